"""The least cycle time of a small cell, by trying every cyclic order of its moves. It shares no library code."""

import itertools
import math
import random
from collections import defaultdict
from typing import NamedTuple

import petrisched as ps


def hoist_line(seed, tanks, jobs=1, stays=True, **changes):
    """Tanks in a row, which each job but the first visits only in part. Longer lines have longer baths."""
    rng = random.Random(seed)
    names = [f"T{k}" for k in range(1, tanks + 1)]
    at = dict(zip(["in", *names, "out"], itertools.accumulate(rng.randint(1, 3) for _ in range(tanks + 2))))  # noqa: B905

    def steps():
        times = [(name, rng.randint(3 * tanks, 14 * tanks), rng.randint(tanks, 9 * tanks)) for name in names]
        return [(name, time, time + slack)[: 2 + stays] for name, time, slack in times]

    routes = {f"J{j + 1}": [step for step in steps() if not j or rng.random() < 0.7] for j in range(jobs)}
    travel = {a: {b: abs(at[a] - at[b]) for b in at if a != b} for a in at}
    transport = {a: {b: 9 + time for b, time in row.items() if b != "in"} for a, row in travel.items() if a != "out"}
    return ps.Shop(routes, transport=transport, travel=travel, name=f"line {seed}", **changes)


class _Shift(NamedTuple):
    job: str
    origin: str
    target: str
    time: float
    longest: float


def _paths(shop, name):
    """A part may wait in a central buffer before any operation but the first, and always passes local queues."""
    for route, stays in zip(shop.jobs[name].routes, shop.jobs[name].longest_stays, strict=True):
        for machines in itertools.product(*route):
            choices = []
            for k, target in enumerate([*machines, "out"]):
                visit = (target, 0, math.inf)
                if target != "out":
                    visit = (target, route[k][target], stays[k].get(target, math.inf))
                before = [[]]
                if shop.grippers > 1:
                    before = [["gripper"]]
                elif shop.buffer != "none" and k and target != "out":
                    before = [[], ["buffer"]]
                choices.append([[*((place, 0, math.inf) for place in places), visit] for places in before])
            for chosen in itertools.product(*choices):
                stops = [("in",), *itertools.chain(*chosen)]
                yield [_Shift(name, a[0], *b) for a, b in itertools.pairwise(stops)]


def least_cycle_times(shop):
    """With the lags only between neighbours, which no cycle beats; and between all turns, which any start-up keeps.

    For one robot or none, no swaps, lots of one, and no buffer or a central one.
    """
    best = [math.inf, math.inf]
    for paths in itertools.product(*(list(_paths(shop, name)) for name in shop.jobs)):
        moves = [move for path in paths for move in path]
        inside = [k for k, move in enumerate(moves) if move.target != "out"]
        for others in itertools.permutations(range(1, len(moves))):
            order = (0, *others)
            wraps = {k: order.index(k + 1) < order.index(k) for k in inside}
            shared = [k for k in inside if moves[k].target not in shop.machines]
            for extra in itertools.product(*(range(_slots(shop, moves[k].target) + 1 - wraps[k]) for k in shared)):
                cycles = wraps | {k: wraps[k] + more for k, more in zip(shared, extra, strict=True)}
                if _has_room(shop, moves, order, cycles):
                    for every in (False, True):
                        best[every] = min(
                            best[every], least_period(len(moves), _arcs(shop, moves, order, cycles, every))
                        )
    return best


def _slots(shop, place):
    return 1 if place in shop.machines else 2 if place == "gripper" else int(shop.buffer.partition(":")[2])


def _has_room(shop, moves, order, cycles):
    held = defaultdict(int)
    for k, count in cycles.items():
        held[moves[k].target] += count
    for move in map(moves.__getitem__, order):
        held[move.origin] -= 1
        held[move.target] += 1
        if move.target != "out" and held[move.target] > _slots(shop, move.target):
            return False
    return True


def _arcs(shop, moves, order, cycles, every):
    lasts = [shop.move_time(*move[:3]) for move in moves]
    arcs = [(a, b, 0, int(b == 0)) for a, b in itertools.pairwise([*order, 0])]
    for k, count in cycles.items():
        arcs += [(k, k + 1, lasts[k] + moves[k].time, count), (k + 1, k, -lasts[k] - moves[k].longest, -count)]

    def pairs(turns):
        for i, a in enumerate(turns):
            for j in range(i + 1, i + 1 + (len(turns) if every else 1)):
                yield a, turns[j % len(turns)], j // len(turns)

    for machine in shop.machines:
        for a, b, later in pairs([k for k in order if moves[k].target == machine]):
            if moves[b].origin != machine:
                setup = shop.setups.get(machine, {}).get(moves[a].job, {}).get(moves[b].job, 0)
                arcs.append((a + 1, b, setup - lasts[b], later - cycles[a]))
    is_free = lambda move: move.target == "out" and shop.exit == "free"  # noqa: E731
    for a, b, later in pairs([k for k in order if shop.has_robot and not is_free(moves[k])]):
        end = moves[a].origin if moves[a].target == "gripper" else moves[a].target
        begin = moves[b].target if moves[b].origin == "gripper" else moves[b].origin
        is_table = isinstance(shop.travel, dict)
        travel = shop.travel.get(end, {}).get(begin, 0) if is_table else shop.travel * (end != begin)
        arcs.append((a, b, lasts[a] + travel, later))
    return [arc for arc in arcs if arc[2] > -math.inf]


def least_period(size, arcs):
    """Raises the cycle time to the ratio of any circuit that gains time, as Bellman and Ford's passes find it."""
    period = 0
    while True:
        start, came = [0] * size, {}
        for _ in range(size + 1):
            last = None
            for arc in arcs:
                a, b, time, cycles = arc
                if start[a] + time - cycles * period > start[b] + 1e-9:
                    start[b], came[b], last = start[a] + time - cycles * period, arc, b
            if last is None:
                return period
        for _ in range(size):
            last = came[last][0]
        circuit = [came[last]]
        while circuit[-1][0] != last:
            circuit.append(came[circuit[-1][0]])
        if (tokens := sum(arc[3] for arc in circuit)) <= 0:
            return math.inf
        period = sum(arc[2] for arc in circuit) / tokens


def random_marked_graph(seed, size, chords):
    """A live ring with chords, and its places as (source, target, delay, tokens)."""
    rng, net = random.Random(seed), ps.Net(f"graph {seed}")
    pairs = [(k, (k + 1) % size) for k in range(size)] + [rng.choices(range(size), k=2) for _ in range(chords)]
    arcs = [(a, b, rng.randint(0, 20), rng.randint(int(b <= a), 2)) for a, b in pairs]
    transitions = [net.immediate(f"t{k}") for k in range(size)]
    for k, (a, b, delay, tokens) in enumerate(arcs):
        transitions[a] >> net.place(f"p{k}", tokens, delay=delay) >> transitions[b]
    return net, arcs
