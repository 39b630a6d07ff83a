"""The rules against closed forms, and against twins that follow single parts."""

import heapq
import itertools
import math
import random
import warnings
from collections import Counter, defaultdict

import pytest
import twins
from models import random_line

import petrisched as ps
from petrisched.policies.rules import RULES
from petrisched.simulation import run as runs


def open_network(gaps, routes, servers, fixed=False):
    """Each class arrives from outside, and queues without limit for the (station, time) of each step."""
    net = ps.Net("open")
    stations = {name: net.place(name, count, role="resource") for name, count in servers.items()}

    def timed(name, mean, **more):
        return net.timed(name, **({"delay": ps.Deterministic(mean)} if fixed else {"mean": mean}), **more)

    for kind, route in enumerate(routes):
        last = timed(f"arrive{kind}", gaps[kind])
        for step, (station, time) in enumerate(route):
            name = f"{kind}_{step}"
            queue, busy = last >> net.place(f"queue{name}"), net.place(f"busy{name}")
            last = timed(f"end{name}", time, servers="infinite", output=int(step == len(route) - 1))
            queue + stations[station] >> net.immediate(f"start{name}") >> busy >> last >> stations[station]
    return net


@pytest.mark.parametrize(
    ("rule", "order"), [("fifo", None), ("lwnq-fifo", None), ("fbfs", (0, 1)), ("lbfs", (1, 0)), ("spt-lbfs", (0, 1))]
)
def test_one_server_has_the_queues_of_pollaczek_khinchine_and_cobham(rule, order):
    rate, times = 0.3, (0.5, 1 / 0.6)
    net = open_network([1 / rate] * 2, [[("S", time)] for time in times], {"S": 1})
    residual, load = sum(rate * time**2 for time in times), rate * sum(times)
    waits = [residual / (1 - load)] * 2
    if order:
        free = 1 - rate * times[order[0]]
        waits[order[0]], waits[order[1]] = residual / free, residual / free / (1 - load)
    else:
        assert rate * waits[0] == pytest.approx(0.7786, abs=1e-4)
    result = ps.simulate(net, ps.RulePolicy(net, rule), time=60_000, confidence=0.999)
    for kind, wait in enumerate(waits):
        found = result.mean_tokens[f"queue{kind}_0"]
        assert abs(found - rate * wait) < found.half_width < 0.06 * found


def test_fifo_gives_a_reentrant_network_kellys_product_form():
    routes = [[("A", 0.5), ("B", 1.0), ("A", 0.5)], [("B", 1.0), ("A", 0.5)]]
    net, rates = open_network([2.5, 4], routes, {"A": 1, "B": 1}), (0.4, 0.25)
    result = ps.simulate(net, ps.RulePolicy(net, "fifo"), time=30_000, confidence=0.999)
    load = {"A": 0.525, "B": 0.65}
    for kind, route in enumerate(routes):
        for step, (station, time) in enumerate(route):
            found = result.mean_tokens[f"queue{kind}_{step}"]
            assert abs(found - rates[kind] * time * load[station] / (1 - load[station])) < found.half_width < 0.05


def queues_by_single_parts(rule, gaps, routes, servers, end):
    """With fixed times, the mean length of each queue from time 0."""
    steps = [(kind, step) for kind, route in enumerate(routes) for step in range(len(route))]
    station, time = ({(kind, step): routes[kind][step][k] for kind, step in steps} for k in (0, 1))
    queues, busy, waited = defaultdict(list), Counter(), Counter()
    released = defaultdict(list)
    events = [(gap, (kind, -1), gap) for kind, gap in enumerate(gaps)]
    heapq.heapify(events)

    def level(at):
        return len(queues[at]) + busy[at]

    def after(at):
        return at[0], at[1] + 1

    def urgency(at):
        stage = (at[1], at[0]) if rule.endswith(("fbfs", "c-mu", "priority")) else (-at[1], -at[0])
        work = sum(level(other) * time[other] for other in steps if station[other] == station.get(after(at)))
        pressure = (level(at) - level(after(at))) / time[at]
        slack = released[at][0] - sum(later for _, later in routes[at[0]][at[1] :])
        first = {"spt": time[at], "c": time[at], "lwnq": work, "max": -pressure}.get(rule.split("-")[0], 0)
        first = slack if rule == "least-slack" else first
        return first, queues[at][0] * rule.endswith("fifo"), stage

    while events[0][0] < end:
        now, done, release = heapq.heappop(events)
        if done[1] < 0:
            heapq.heappush(events, (now + gaps[done[0]], done, now + gaps[done[0]]))
        else:
            busy[done] -= 1
        if after(done) in steps:
            queues[after(done)].append(now)
            released[after(done)].append(release)
        for name, count in servers.items():
            here = [at for at in steps if station[at] == name]
            if sum(busy[at] for at in here) < count and (waiting := [at for at in here if queues[at]]):
                at = min(waiting, key=urgency)
                waited[at] += now - queues[at].pop(0)
                busy[at] += 1
                heapq.heappush(events, (now + time[at], at, released[at].pop(0)))
    return {f"queue{k}_{s}": (waited[k, s] + sum(end - since for since in queues[k, s])) / end for k, s in steps}


@pytest.mark.parametrize("seed", range(8))
def test_every_rule_serves_an_open_network_as_a_twin_with_single_parts_does(seed):
    rng = random.Random(seed)
    routes = [[(rng.choice("ABC"), rng.uniform(0.3, 2)) for _ in range(rng.randint(1, 4))] for _ in range(3)]
    servers = {name: rng.choice([1, 1, 2]) for name in sorted({name for route in routes for name, _ in route})}
    heaviest = max(sum(t for route in routes for s, t in route if s == name) / servers[name] for name in servers)
    gaps = [heaviest * rng.uniform(0.75, 1.1) for _ in routes]
    net, seen = open_network(gaps, routes, servers, fixed=True), set()
    for rule in RULES:
        result = ps.simulate(net, ps.RulePolicy(net, rule), time=300, warmup=0, replications=2)
        expected = queues_by_single_parts(rule, gaps, routes, servers, 300)
        assert {name: float(result.mean_tokens[name]) for name in expected} == pytest.approx(expected), rule
        seen.add(tuple(expected.values()))
    assert len(seen) > 1


class Parts:
    """When each waiting part's last operation ended. A firing takes the oldest part of its place."""

    def __init__(self, net):
        self.game, roles = twins.Game(net), list(ps.infer_roles(net).values())
        self.waits = [k for k, role in enumerate(roles) if role in ("waiting", "blocked")]
        self.marking, self.since = self.game.start, dict.fromkeys(self.waits, ())

    def fired(self, marking, since, t, now):
        """The marking, the waiting parts, and the parts that have stopped waiting for an operation."""
        after, since, moved = self.game.result(marking, t), dict(since), ()
        for place in (place for place in self.waits if after[place] < marking[place]):
            moved, since[place] = since[place][:1], since[place][1:]
        for place in (place for place in self.waits if after[place] > marking[place]):
            return after, since | {place: tuple(sorted(since[place] + (moved or (now,))))}, ()
        starts = any(
            u.timed and self.game.speed(after, u) > self.game.speed(marking, u) for u in self.game.races(after)
        )
        return after, since, moved * starts

    def outcomes(self, now):
        """For each marking to wait in, the waiting parts and those that start."""
        found, pending = {}, [(self.marking, self.since, ())]
        for marking, since, started in pending:
            if marking not in found:
                found[marking] = since, started
                for t in (t for t in self.game.moves(marking) if not t.timed):
                    after, later, more = self.fired(marking, since, t, now)
                    pending.append((after, later, tuple(sorted(started + more))))
        return {marking: rest for marking, rest in found.items() if self.game.is_tangible(marking)}


def system_with_fixed_routes(seed):
    rng = random.Random(seed)
    steps = [[ps.Stage({f"R{rng.randint(1, 3)}": 1}, rng.randint(1, 9)) for _ in range(3)] for _ in range(2)]
    units = {name: rng.randint(1, 3) for route in steps for stage in route for name in stage.hold}
    return ps.System({f"P{k}": ps.Product(route) for k, route in enumerate(steps)}, units)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(10))
def test_on_lines_and_systems_fifo_starts_the_oldest_parts_that_any_action_can(seed):
    plant = random_line(seed, stages=7, slots=(2, 3)) if seed % 2 else system_with_fixed_routes(seed)
    net = ps.supervise(plant.to_net())
    policy, parts = ps.RulePolicy(net, "fifo"), Parts(net)
    run, dispatcher = runs.Run(runs.Blueprint(net), seed, 0, policy._driver()), ps.Dispatcher(net, policy)

    def next_firing():
        before = run.state.transitions["count"].copy()
        run.run_until(math.inf, max_firings=run.fired + 1)
        return net.transitions[(run.state.transitions["count"] - before).argmax()]

    t = next_firing()
    for now in range(0, 25_000, 100):
        outcomes = parts.outcomes(math.inf)
        told = dispatcher.decide(dict(zip(parts.game.names, parts.marking, strict=True)))
        for tick in itertools.count(now + 1):
            if t.timed:
                break
            parts.marking, parts.since, _ = parts.fired(parts.marking, parts.since, t, tick)
            t = next_firing()
        assert parts.marking == tuple(told.marking.values())
        ages = {m: (*(age for age in started if age < math.inf), math.inf) for m, (_, started) in outcomes.items()}
        assert ages[parts.marking] == min(ages.values())
        parts.marking, parts.since, _ = parts.fired(parts.marking, parts.since, t, now + 99)
        t = next_firing()


def test_servers_that_come_free_together_go_to_the_oldest_parts():
    net = open_network([1, 1], [[("S", 1)], [("S", 1)]], {"S": 2})
    dispatcher = ps.Dispatcher(net, ps.RulePolicy(net, "fifo"))
    for order, started in (("0101", "01"), ("0011", "00"), ("1001", "01"), ("1100", "11")):
        action = dispatcher.decide({"queue0_0": 2, "queue1_0": 2}, [f"queue{kind}_0" for kind in order])
        assert sorted(action.sequence) == [f"start{kind}_0" for kind in started]


def test_a_marking_alone_gives_no_quiet_answer():
    net = open_network([1, 1], [[("S", 1)], [("S", 1)]], {"S": 1})
    policy, both = ps.RulePolicy(net, "fifo"), {"queue0_0": 1, "queue1_0": 1}
    with pytest.raises(ps.StructureError, match="order in which parts arrived"):
        policy.decide(both)
    with pytest.raises(ps.StructureError, match="order in which parts arrived"):
        ps.simulate(net, lambda decision: policy(decision), time=10)
    with pytest.warns(UserWarning, match="depends on the order of parts that appeared together"):
        ps.Dispatcher(net, policy).decide(both)
    with warnings.catch_warnings(action="error"):
        assert not ps.Dispatcher(net, policy).decide(both | {"busy0_0": 1}).sequence


def test_fifo_refuses_a_queue_that_parts_give_up_on():
    net = open_network([1, 1], [[("S", 1)], [("S", 1)]], {"S": 1})
    net["queue0_0"] >> net.timed("give up", rate=1, servers="infinite")
    with pytest.raises(ps.StructureError, match="'queue0_0'.*does not say which of them goes"):
        ps.RulePolicy(net, "fifo")


def test_fifo_says_when_it_takes_a_marked_queue_for_new_parts():
    def closed(role):
        net = ps.Net()
        server = net.place("server", 1)
        for kind in "ab":
            queue = net.place(f"queue_{kind}", 2, role=role)
            queue + server >> net.immediate(f"start_{kind}") >> net.place(f"busy_{kind}")
            net[f"busy_{kind}"] >> net.timed(f"end_{kind}", rate=1) >> queue + server
        return net

    with pytest.warns(UserWarning, match="tokens in queue_a.* queue_b for parts that are yet to be loaded"):
        ps.RulePolicy(closed(None), "fifo")
    with warnings.catch_warnings(action="error"):
        ps.RulePolicy(closed("idle"), "fifo")


def test_an_overloaded_server_keeps_the_order_up_to_the_limit(monkeypatch):
    net = open_network([1, 0.5], [[("S", 1)], [("S", 2)]], {"S": 1})
    policy = ps.RulePolicy(net, "fifo")
    served = ps.simulate(net, policy, time=20_000, replications=4).throughput
    assert (served["end0_0"], served["end1_0"]) == pytest.approx((0.2, 0.4), rel=0.03)
    monkeypatch.setattr(runs, "MAX_WAITING", 100)
    assert ps.simulate(net, policy, replications=4).status == "drifting"
    with pytest.raises(ps.LimitError, match="over 100 parts wait"):
        ps.simulate(net, policy, time=100_000, replications=2)
