"""Control of systems with choices, bundles and ratios, against exhaustive search."""

import itertools
import random

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog
from systems import random_system, without_roles
from twins import Game, best_throughput

import petrisched as ps


def safe_markings(net):
    """Those that a supervisor can keep to: it can always go home, and cannot stop a timed transition."""
    graph = (game := Game(net)).graph(untimed=True)
    kept = set(graph)
    while game.start in kept:
        home = nx.ancestors(graph.subgraph(kept), game.start) | {game.start}
        calm = {m for m in home if all(end in home for _, end, t in graph.out_edges(m, keys=True) if t.timed)}
        if calm == kept:
            return nx.descendants(graph.subgraph(kept), game.start) | {game.start}
        kept = calm
    return set()


def check(plant, net):
    graph = Game(net).graph(untimed=True)
    assert nx.is_strongly_connected(graph)
    assert {t for _, _, t in graph.edges(keys=True)} == set(net.transitions)
    assert not any(a.kind == "input" and net[a.transition].timed for a in net.arcs if net[a.place] in net.monitors)
    if net.maximally_permissive is not None:
        assert net.maximally_permissive == (len(graph) == len(safe_markings(plant)))


def test_the_three_robot_cell_needs_five_monitors():
    net = ps.supervise(without_roles(ps.load("example:three-robots").to_net(timed=False)), fewest=True)
    found = ps.behaviour(net)
    assert (len(net.monitors), net.supervision.fewest, found.markings, found.live) == (5, True, 21_581, True)


@pytest.mark.parametrize("seed", range(60))
def test_random_systems_are_live_and_keep_what_is_claimed(seed):
    plant = random_system(seed, ratios=seed % 2, limit=[None, None, 1][seed % 3]).to_net()
    net = ps.supervise(plant, fewest=seed % 4 == 0)
    assert net.maximally_permissive is not None
    check(plant, net)
    assert not ps.behaviour(net).deadlock


@pytest.mark.parametrize("seed", range(30))
def test_the_supervisors_without_states_are_live(seed, monkeypatch):
    from petrisched.deadlock.allocation import comparison, siphon_search

    # Each method wins in turn, and the search is cut short in some.
    turns = itertools.count(step=1 if seed % 2 else -1)
    monkeypatch.setattr(comparison, "simulated_output", lambda *_: next(turns))
    monkeypatch.setattr(siphon_search, "MAX_MONITORS", 1 if seed % 4 == 0 else 100)
    plant = random_system(seed, 3, 4, (3, 3), ratios=False, shapes=False).to_net(timed=False)
    check(plant, ps.supervise(plant, max_states=1))


def test_a_conservative_supervisor_says_how_much_it_keeps(monkeypatch):
    from petrisched.deadlock.gmecs import grouping

    monkeypatch.setattr(grouping, "MAX_MONITORS", 0)
    products = {name: product.route for name, product in ps.load("example:cluster-tool").products.items()}
    plant = ps.System(products, 1).to_net(timed=False)
    net = ps.supervise(plant)
    assert net.supervision.method in ("ordered claims", "siphon search")
    assert (net.supervision.safe_states, net.supervision.kept_states) == (
        len(safe_markings(plant)),
        len(ps.explore(net)),
    )


def test_safe_states_without_a_linear_form_cost_some():
    products = {"A": [("a", 1), ({"b": 2}, 1)], "B": [("b", 1), ({"a": 2}, 1)]}
    plant = ps.System(products, 2).to_net(timed=False)
    net = ps.supervise(plant)
    assert net.maximally_permissive is False  # (2, 0) and (0, 2) are safe, and their mean is a deadlock
    check(plant, net)


@pytest.mark.parametrize("seed", range(12))
def test_no_fewer_monitors_keep_all_safe_markings(seed):
    plant = random_system(seed, 3, 3, (3, 3), (1,), ratios=False).to_net(timed=False)
    net = ps.supervise(plant, fewest=True)
    safe, graph = safe_markings(plant), Game(plant).graph(untimed=True)
    columns = [place.index for place in plant.places if place.role == "processing"]
    border = {tuple(np.array(end)[columns]) for m in safe for end in graph[m] if end not in safe}
    border = [u for u in border if not any(v != u and (np.array(v) <= u).all() for v in border)]
    admitted = np.array(list(safe))[:, columns]

    def one_monitor_forbids(group):
        rows = np.block([[admitted, -np.ones((len(safe), 1))], [-np.array(group), np.ones((len(group), 1))]])
        return linprog(np.zeros(len(columns) + 1), rows, [0] * len(safe) + [-1] * len(group)).success

    def fits(states, groups):
        if not states:
            return True
        options = [k for k in range(len(groups)) if not k or groups[k - 1]]
        grown = ([*groups[:k], [*groups[k], states[0]], *groups[k + 1 :]] for k in options)
        return any(one_monitor_forbids(g[k]) and fits(states[1:], g) for k, g in zip(options, grown, strict=True))

    assert net.maximally_permissive
    assert not net.monitors or (net.supervision.fewest and not fits(border, [[]] * (len(net.monitors) - 1)))


@pytest.mark.parametrize("seed", range(25))
def test_timed_transitions_that_take_resources_or_pick_routes_are_never_held_back(seed):
    rng, plant = random.Random(seed), ps.Net()
    stages = random_system(seed, ratios=False, limit=2).to_net(timed=False)
    for place in stages.places:
        plant.place(place.name, place.tokens, role=place.role)
    for name in stages.transition_names:
        plant.timed(name, rate=1) if "load" not in name and rng.random() < 0.4 else plant.immediate(name)
    for arc in stages.arcs:
        plant.add_arc(arc.kind, plant[arc.place], plant[arc.transition], arc.weight)
    check(plant, ps.supervise(plant))
    check(plant, ps.supervise(plant, max_states=1))


def test_rework_by_chance_is_supervised():
    net = ps.Net()
    a, b, x, done, y, bad = net.place("a", 1), net.place("b", 1), *map(net.place, ["x", "done", "y", "bad"])
    a >> net.immediate("load") >> x >> net.timed("make", rate=1) >> done
    done + b >> net.immediate("on") >> y + a
    y >> net.timed("pass", rate=3, output=1) >> b
    y >> net.timed("fail", rate=1) >> bad
    bad + a >> net.immediate("again") >> x + b
    assert ps.behaviour(net).deadlock
    check(net, ps.supervise(net))
    assert ps.OptimalPolicy(ps.supervise(net)).throughput == pytest.approx(0.75 / 1.25)


@pytest.mark.parametrize("seed", range(16))
def test_roles_follow_from_the_semiflows_with_parts_in_the_net(seed):
    plant = random_system(seed, ratios=seed % 2, limit=2, shapes=False).to_net(timed=False)
    start = plant.fire(plant.initial_marking, plant.enabled()[0])
    bare = without_roles(plant, start)
    # A card of a quota can also be read as a part that is about to be loaded.
    assert seed % 2 or ps.infer_roles(bare) == {place.name: place.role for place in plant.places}
    assert ps.behaviour(ps.supervise(bare)).live


def test_a_net_that_starts_unsafe_is_refused():
    plant = ps.System({"A": [("a", 1), ("b", 1), ("c", 1)], "B": [("c", 1), ("b", 1), ("a", 1)]}, 1).to_net(timed=False)
    unsafe = without_roles(plant, plant.fire(plant.initial_marking, "A.load", "B.load"))
    with pytest.raises(ps.StructureError, match="parts that it starts with cannot all be finished"):
        ps.supervise(unsafe)


@pytest.mark.parametrize(("tokens", "live"), [(3, False), (4, True)])
def test_a_ring_of_ratio_places_needs_enough_tokens(tokens, live):
    net = without_roles(ps.System({"A": [("a", 1), ("b", 1)], "B": [("b", 1), ("a", 1)]}, 1).to_net())
    for_a, for_b = net.place("for A", tokens), net.place("for B")
    2 * for_a >> net["A.load"] >> 2 * for_b
    3 * for_b >> net["B.load"] >> 3 * for_a
    if live:
        rates = ps.steady_state(ps.supervise(net)).throughput
        assert rates["A.finish2"] / rates["B.finish2"] == pytest.approx(3 / 2)
    else:
        with pytest.raises(ps.StructureError, match="ration new parts, and stop A.load, B.load for ever"):
            ps.supervise(net)


@pytest.mark.parametrize("seed", range(20))
def test_the_integer_program_finds_a_deadlock_whenever_there_is_one(seed):
    plant = random_system(seed, ratios=False).to_net()
    found = ps.deadly_siphons(plant)
    assert found.complete
    assert found or ps.behaviour(plant, untimed=True).live
    for siphon in (siphon for siphon in found if siphon.sequence is not None):
        ps.siphon_verdicts(plant, [siphon.places])  # raises unless it is a siphon
        end = plant.fire(plant.initial_marking, *siphon.sequence, untimed=True)
        assert all(".load" in name for name in plant.enabled(end, untimed=True))
        assert set(siphon.resources) <= set(siphon.places)


@pytest.mark.parametrize("seed", range(8))
def test_policies_keep_the_ratios_and_the_bounds(seed):
    system = random_system(seed)
    net = ps.supervise(system.to_net())
    best = ps.OptimalPolicy(net)
    assert best.throughput == pytest.approx(best_throughput(net), rel=1e-6)
    assert best.throughput <= ps.fluid_bound(net).flow * (1 + 1e-8)
    policies = [ps.make_policy(net, name) for name in ("fluid", "lbfs", "max-pressure", "lwnq-fbfs")]
    policies += [ps.LearnedPolicy(net, events=2000, rounds=2, start="lbfs")] * (seed < 2)
    assert all(0 < ps.evaluate(best.process, policy).throughput <= best.bounds[1] * (1 + 1e-7) for policy in policies)
    run = ps.simulate(net, ps.RulePolicy(net, "fifo"), time=20_000, replications=2)
    made = [
        sum(run.throughput[t.name] for t in net.transitions if t.output and t.name[:2] == p) for p in system.products
    ]
    ratios = [product.ratio for product in system.products.values()]
    assert (made[0] / made[1], run.deadlocked) == (pytest.approx(ratios[0] / ratios[1], rel=0.02), 0)


def test_learning_finds_a_mix_that_only_the_first_decision_leads_to():
    net = ps.supervise(random_system(15, 3, 4, (2, 4), (1, 2, 2), ratios=False).to_net())
    best = ps.OptimalPolicy(net).throughput
    assert ps.evaluate(net, ps.RulePolicy(net, "max-pressure")).throughput < 0.7 * best
    assert ps.evaluate(net, ps.LearnedPolicy(net, start="max-pressure", events=20_000)).throughput > 0.99 * best


def test_the_fluid_optimum_shuts_down_only_routes_that_never_pay():
    def bound(slow):
        route = [ps.Choice(ps.Stage("M", 1, name="quick"), ps.Stage("M", slow, name="slow"))]
        return ps.fluid_bound(ps.System({"A": route}, 1).to_net())

    assert (bound(2).flow, bound(2).shut_down, bound(1).shut_down) == (pytest.approx(1), ("slow",), ())


def test_monitors_that_a_net_already_has_count_in_what_is_claimed():
    crossing = ps.System({"A": [("a", 1), ("b", 1)], "B": [("b", 1), ("a", 1)]}, 1).to_net(timed=False)
    crossing.monitor("monitor1", "A.stage1 + A.stage2 + B.stage1 + B.stage2 <= 1")
    net = ps.supervise(crossing, fewest=True)
    assert (len(net.monitors), net.supervision.method) == (1, "none needed")


def test_no_monitor_repeats_what_another_resource_ensures():
    route = [(["crane", "M"], 1), ({"crane": 1, "M": 2}, 1), ({"M": 2}, 1)]
    assert not ps.supervise(ps.System({"A": route}, {"crane": 1, "M": 2}), fewest=True).monitors


def test_the_fluid_programs_cannot_pick_the_outcome_of_a_race():
    net = ps.System({"A": [("slow", ps.PhaseType.fit(4, 1.5)), ("quick", 3)]}, 1).to_net()
    bound, path = ps.fluid_bound(net), ps.Relaxation(net).solve()
    assert (bound.flow, bound.bottlenecks[0].name, bound.shut_down) == (pytest.approx(0.25), "slow", ())
    assert path.rate("phase1_1_2") == pytest.approx(
        path.rate("finish1_1") * net["phase1_1_2"].rate / net["finish1_1"].rate
    )


def test_a_resource_that_a_conservative_monitor_could_involve_is_not_set_aside():
    from petrisched.deadlock.allocation.stages import involves_other_resources, stages_of
    from petrisched.deadlock.gmecs.gmec import Gmec

    route = [({"a": 2}, 1), ({"a": 2, "tool": 1}, 1), ("a", 1), ("b", 1)]
    plant = ps.System({"A": route, "B": [("b", 1), ("a", 1)]}, {"a": 4, "b": 1, "tool": 1}).to_net(timed=False)
    stages = stages_of(plant)
    flat, rising = (Gmec(np.array([1, weight, 0, 1, 0]), 4) for weight in (1, 2))
    assert [involves_other_resources(plant, [], stages, [row]) for row in (flat, rising)] == [False, True]
    check(plant, ps.supervise(plant, max_states=1))
