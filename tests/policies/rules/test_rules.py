import random

import numpy as np
import pytest
import twins
from models import random_line, random_net
from systems import random_plant

import petrisched as ps
from petrisched.policies.compiled import chooser
from petrisched.policies.compiled.features import ONE, Feature, Polynomial
from petrisched.policies.compiled.preferences import blank_preference, with_value


def decisions(net, most=60):
    """Markings that follow a timed firing, with their actions, from the twin."""
    game = twins.Game(net)
    graph = game.graph()
    markings = sorted({after for _, after, t in graph.edges(keys=True) if t.timed})
    for marking in random.Random(0).sample(markings, min(most, len(markings))):
        named = [dict(zip(game.names, m, strict=True)) for m in (marking, *game.actions(marking))]
        yield named[0], named[1:]


def urgency(rule, line, marking):
    """The stages, most urgent first, from the line's description alone."""
    last = len(line.route)

    def work_after(j):
        at_next = [k for k in range(1, last + 1) if j < last and line.route[k - 1] == line.route[j]]
        present = {k: marking[f"busy{k}"] + marking.get(f"wait{k}", 0) for k in at_next}
        return sum(
            line.times[k - 1] * (n + marking.get(f"done{k - 1}", 0) * (k - 1 in at_next)) for k, n in present.items()
        )

    first = {"spt": lambda j: line.times[j - 1], "lwnq": work_after}.get(rule.split("-")[0], lambda j: 0)
    return sorted(range(1, last + 1), key=lambda j: (first(j), j if rule.endswith("fbfs") else -j))


@pytest.mark.parametrize("seed", range(12))
def test_a_rule_starts_the_most_urgent_stages_that_any_action_can(seed):
    line = random_line(seed)
    net = ps.supervise(line.to_net())
    for rule in ("fbfs", "lbfs", "spt-fbfs", "spt-lbfs", "lwnq-fbfs", "lwnq-lbfs"):
        policy = ps.RulePolicy(net, rule)
        for marking, actions in decisions(net, 25):
            chosen = dict(policy.decide(marking).marking)
            order = urgency(rule, line, marking)
            assert chosen in actions
            assert [chosen[f"busy{j}"] for j in order] == max([a[f"busy{j}"] for j in order] for a in actions)


@pytest.mark.parametrize("seed", range(8))
def test_maximum_pressure_has_the_most(seed):
    line = random_line(seed, servers=(1,))
    net = ps.supervise(line.to_net())

    def pressure(marking):
        def level(j):
            return sum(marking.get(name, 0) for name in (f"done{j - 1}", f"wait{j}", f"busy{j}"))

        return sum(marking[f"busy{j}"] * (level(j) - level(j + 1)) / t for j, t in enumerate(line.times, 1))

    policy = ps.RulePolicy(net, "max-pressure")
    for marking, actions in decisions(net):
        assert pressure(dict(policy.decide(marking).marking)) == pytest.approx(max(map(pressure, actions)))


def random_value(net, seed):
    rng = np.random.default_rng(seed)
    features = [ONE, *(Feature({place: 1}) for place in range(len(net.places)))]
    value = Polynomial(features, rng.integers(len(features), size=(60, 2)), rng.normal(size=60))
    return value, lambda markings: value.basis(np.array(markings)) @ value.coefficients


@pytest.mark.parametrize("seed", range(40))
def test_the_search_finds_the_best_action_in_any_net(seed):
    net = random_net(seed, guards=seed % 2) if seed > 10 else ps.supervise(random_line(seed).to_net())
    game, (value, worth) = twins.Game(net), random_value(net, seed)
    for idling in (False, True):
        search = chooser.Chooser(net, idling)
        for marking in list(game.graph())[:80]:
            if actions := game.actions(marking, idling):
                action, _ = search.action(with_value(blank_preference(), value), np.array(marking))
                reached = marking
                for name in action.sequence:
                    reached = game.moves(reached)[net[name]]
                assert reached == tuple(action.marking.values())
                assert worth([reached])[0] == pytest.approx(worth(actions).max())


@pytest.mark.parametrize("seed", range(6))
def test_the_search_finds_the_best_action_for_a_linear_value_with_preemptions(seed):
    net = random_plant(seed).to_net()
    features = [ONE, *(Feature({place: 1}) for place in range(len(net.places)))]
    slopes = np.random.default_rng(seed).normal(size=len(net.places))
    value = Polynomial(features, np.array([(0, k) for k in range(1, len(features))]), slopes)
    search, rng = chooser.Chooser(net), random.Random(seed)
    tokens = net.initial_marking.to_array()
    for _ in range(25):
        actions = ps.Decision(net, dict(zip(net.place_names, tokens.tolist(), strict=True))).actions
        action, _ = search.action(with_value(blank_preference(), value), tokens)
        assert action == max(actions, key=lambda other: other.marking.to_array() @ slopes)
        tokens = rng.choice(actions).marking.to_array()
        if (rates := net.arrays.rates_at(tokens)).any():
            tokens = net.arrays.after(tokens, rng.choices(range(len(rates)), rates))


def test_past_its_budget_the_search_is_local_and_still_legal(monkeypatch):
    monkeypatch.setattr(chooser, "BUDGET", 2)
    net = ps.supervise(ps.load_net("example:conf10"))
    value, worth = random_value(net, 0)
    search, best, choices = chooser.Chooser(net), 0, 0
    for marking, actions in decisions(net, 300):
        action, _ = search.action(with_value(blank_preference(), value), np.array(list(marking.values())))
        assert dict(action.marking) in actions
        if len(actions) > 1:
            choices += 1
            best += dict(action.marking) == actions[worth([list(a.values()) for a in actions]).argmax()]
    assert best > 0.85 * choices > 20


def test_fifo_serves_the_part_that_came_first():
    net = ps.supervise(ps.Line(["A", "B", "A", "B", "A"], times=[1] * 5, buffers=4).to_net())
    for first, second in (("wait3", "wait5"), ("wait5", "wait3")):
        dispatcher = ps.Dispatcher(net, ps.RulePolicy(net, "fifo"))
        dispatcher.decide({"busy1": 1, first: 1})
        dispatcher.decide({"busy1": 1, first: 1, second: 1})
        assert f"start{first[-1]}" in dispatcher.decide({"done1": 1, first: 1, second: 1}).sequence
        assert f"start{second[-1]}" in dispatcher.decide({first: 1, second: 1}, [second, first]).sequence
    with pytest.raises(ps.StructureError, match="order in which parts arrived"):
        ps.evaluate(net, ps.RulePolicy(net, "fifo"))


@pytest.mark.parametrize("rule", ["fifo", "lwnq-fifo"])
def test_the_compiled_fifo_makes_what_the_dispatcher_makes(rule):
    net = ps.supervise(ps.Line(["A", "B", "A", "B", "A"], times=[1, 3, 2, 1, 1], buffers=3).to_net())
    game, rng, policy = twins.Game(net), random.Random(1), ps.RulePolicy(net, rule)
    dispatcher, marking, made, now = ps.Dispatcher(net, policy), game.start, 0.0, 0.0
    for _ in range(6000):
        marking = tuple(dispatcher.decide(dict(zip(game.names, marking, strict=True))).marking.values())
        races = game.races(marking)
        speeds = [game.speed(marking, t) for t in races]
        now += 1 / sum(speeds)
        (fired,) = rng.choices(list(races), speeds)
        marking, made = races[fired], made + fired.output
    assert ps.simulate(net, policy, time=20_000).output == pytest.approx(made / now, rel=0.04)


def test_fbfs_is_optimal_on_the_first_benchmark_line():
    net = ps.supervise(ps.load_net("example:conf01"))
    best = ps.OptimalPolicy(net).throughput
    assert ps.evaluate(net, ps.RulePolicy(net, "fbfs")).throughput == pytest.approx(best)
    assert ps.evaluate(net, ps.RulePolicy(net, "lbfs")).throughput < best - 1e-3
