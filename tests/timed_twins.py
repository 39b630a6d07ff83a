"""Random timed nets, and their earliest time to a goal by trying every firing at every whole time."""

import random

import petrisched as ps


class TooManyStatesError(Exception):
    pass


def earliest(net, goal, most_states=3000):
    """None if the goal cannot be reached. A token is the time that it has yet to wait, and so is a busy server."""
    names, timed = net.place_names, [t for t in net.transitions if t.timed]
    arcs = {t.name: [arc for arc in net.arcs if arc.transition == t.name] for t in net.transitions}

    def value(formula, tokens):
        return ps.net.evaluate(formula, net.parameters.get, lambda place: len(tokens[net[place].index]))

    def weights(t, tokens, kind):
        own = (arc for arc in arcs[t.name] if arc.kind == kind)
        return {net[arc.place].index: round(value(arc.declared, tokens)) for arc in own}

    def degree(t, tokens):
        taken, given, read, limit = (weights(t, tokens, kind) for kind in ("input", "output", "read", "inhibitor"))
        if any(tokens[p].count(0) < n for p, n in [*taken.items(), *read.items()]):
            return 0
        if any(len(tokens[p]) >= n for p, n in limit.items()) or (t.guard is not None and not value(t.guard, tokens)):
            return 0
        if any(len(tokens[p]) + n - taken.get(p, 0) > (net.places[p].capacity or 1e9) for p, n in given.items()):
            return 0
        return int(min([t.servers, *(tokens[p].count(0) // n for p, n in taken.items() if n)]))

    def settled(tokens, clocks):
        result = []
        for t, (running, paused) in zip(timed, clocks, strict=True):
            count = degree(t, tokens)
            running, paused = [*running[:count]], sorted([*paused, *running[count:]]) if t.resume else []
            while len(running) < count:
                running.append(paused.pop() if paused else t.delay.mean)
            result.append((tuple(sorted(running)), tuple(paused)))
        return tokens, tuple(result)

    def successors(tokens, clocks):
        able = [t for t in net.transitions if degree(t, tokens)]
        top = max((t.priority for t in able), default=0)
        for t in able:
            left = list(clocks)
            if t.timed:
                running, paused = clocks[timed.index(t)]
                left[timed.index(t)] = running[1:], paused
            if running[0] == 0 if t.timed else t.priority == top:
                taken, given = weights(t, tokens, "input"), weights(t, tokens, "output")
                after = [
                    own[taken.get(p, 0) :] + (net.places[p].delay,) * given.get(p, 0) for p, own in enumerate(tokens)
                ]
                yield settled(tuple(after), left)

    def sooner(times):
        return tuple(max(time - 1, 0) for time in times)

    start = settled(tuple((0,) * place.tokens for place in net.places), [((), ())] * len(timed))
    seen, layer, now = {start}, [start], 0
    while layer:
        for state in layer:
            if all(len(state[0][names.index(place)]) == count for place, count in goal.items()):
                return now
            layer += (new := [after for after in dict.fromkeys(successors(*state)) if after not in seen])
            seen.update(new)
            if len(seen) > most_states:
                raise TooManyStatesError
        patient = (state for state in layer if not any(0 in running for running, _ in state[1]))
        later = (settled(tuple(map(sooner, tokens)), [(sooner(a), b) for a, b in clocks]) for tokens, clocks in patient)
        layer, now = [state for state in dict.fromkeys(later) if state not in seen], now + 1
        seen.update(layer)
    return None


def _transition(net, draw, timed_share, **more):
    name = f"t{len(net.transitions)}"
    if draw.random() < timed_share:
        time, servers = ps.Deterministic(draw.randint(1, 4)), draw.choice([1, 1, 2, 3])
        return net.timed(name, delay=time, servers=servers, resume=draw.random() < 0.15, **more)
    return net.immediate(name, priority=1 + (draw.random() < 0.08), **more)


def _add_tests(net, draw, count):
    for _ in range(count):
        kind, place, transition = (
            draw.choice(["read", "inhibitor"]),
            draw.choice(net.places),
            draw.choice(net.transitions),
        )
        if not net.get_arc(kind, place, transition):
            net.add_arc(kind, place, transition, draw.choice([1, 1, 2]))


def tangle(seed):
    """Arcs of every kind between any nodes, and as the goal a part of a marking on a random walk."""
    draw, net = random.Random(seed), ps.Net(f"tangle {seed}")
    timed_share = draw.choice([0, 0.3, 0.6])
    for k in range(draw.randint(3, 5)):
        delay, capacity = draw.choice([0, 1, 2, 3]), draw.choice([None, 2, 3])
        net.place(f"p{k}", draw.choice([0, 1, 1, 2]), delay=delay, capacity=capacity)
    for _ in range(draw.randint(4, 7)):
        a, b = draw.sample(net.places, 2)
        transition = _transition(net, draw, timed_share, guard=a + b <= 2 if draw.random() < 0.15 else None)
        if draw.random() < 0.08:
            transition.transfers(a, b)
            continue
        for kind in ("input", "output"):
            for place in draw.sample(net.places, draw.choice([1, 1, 2])):
                net.add_arc(kind, place, transition, draw.choice([1, 1, 1, 2]))
    _add_tests(net, draw, draw.randint(0, 2))
    game = ps.TokenGame(net, untimed=True, seed=seed)
    marking = [*dict.fromkeys(game.play().marking for _ in range(12))][-1]
    if marking == net.initial_marking:
        return tangle(seed + 10**6)
    return net, {place: marking[place] for place in draw.sample(net.place_names, len(net.places) - draw.randint(0, 1))}


def workshop(seed):
    """Lots on routes with choices, batches, blocking and an assembly. The goal may leave parts over."""
    draw, net = random.Random(seed), ps.Net(f"workshop {seed}")
    timed_share, ends = draw.choice([0, 0, 0.5, 1]), []
    resources = [net.place(f"r{k}", draw.choice([1, 1, 2]), delay=draw.choice([0, 0, 0, 1])) for k in range(3)]
    for job in "AB":
        lot = draw.randint(1, 2)
        before, held = net.place(job, lot), None
        for step in range(draw.randint(1, 2)):
            after = net.place(f"{job}{step}", capacity=draw.choice([None, None, 2]), delay=draw.choice([0, 0, 1]))
            choices, batch = draw.sample(resources, draw.choice([1, 1, 2])), draw.choice([1, 1, lot])
            keeps = choices[0] if len(choices) == batch == 1 and not step and draw.random() < 0.5 else None
            for resource in choices:
                is_timed = draw.random() < timed_share
                busy = net.place(f"{job}{step}.{resource}", delay=0 if is_timed else draw.randint(1, 4))
                start = batch * before + resource >> _transition(net, draw, 0)
                start >> (busy + batch * held if held else busy)
                busy >> _transition(net, draw, is_timed) >> (batch * after if keeps else batch * after + resource)
            before, held = after, keeps
        done = net.place(f"{job}.done")
        before >> _transition(net, draw, 0) >> (done + held if held else done)
        ends.append((done, lot))
    goal = {done.name: lot - (draw.random() < 0.15) for done, lot in ends}
    if draw.random() < 0.25:
        ends[0][0] + ends[1][0] >> _transition(net, draw, timed_share) >> net.place("product")
        goal = {"product": min(lot for _, lot in ends)}
    _add_tests(net, draw, draw.choice([0, 0, 1, 2]))
    return net, goal
