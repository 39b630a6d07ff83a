"""Plans fire in their shop's timed net, and that net allows no more than the shop."""

import random

import networkx as nx
import pytest
from cell_twins import FEATURES, best_moves, random_cell
from shop_twins import BUFFERS, best_value, random_shop, with_long_decimals

import petrisched as ps
from petrisched.scheduling import Sequencing
from petrisched.scheduling.shop_nets.firings import fire

CROSSING = {"A": [("M1", 3), ("M2", 2)], "B": [("M2", 3), ("M1", 2)]}
SWAP = [
    ("A", "in", "M1", 0, 0),
    ("B", "in", "M2", 0, 0),
    ("A", "M1", "M2", 3, 3),
    ("B", "M2", "M1", 3, 3),
    ("A", "M2", "out", 5, 5),
    ("B", "M1", "out", 5, 5),
]


def assert_fires(plan):
    net = plan.shop.to_timed_net()
    verdict = ps.verify_firings(net, plan.firings, net.goal)
    assert verdict, verdict
    assert verdict.plan.makespan == pytest.approx(plan.makespan)


def cell_plan(seed, features):
    shop = random_cell(seed, features, jobs=2, steps=1 if "grippers" in features else 2)
    return ps.Plan(shop, tuple(best_moves(shop)[1]))


@pytest.mark.parametrize("seed", range(18))
def test_plans_of_shops_fire(seed):
    shop = random_shop(seed, jobs=4, buffer=BUFFERS[seed % 6])
    assert_fires(ps.schedule(with_long_decimals(shop, seed) if seed % 4 == 0 else shop, "oi"))


@pytest.mark.parametrize("feature", FEATURES)
def test_plans_of_cells_fire_and_are_marked_graphs_with_their_times(feature):
    plan = cell_plan(FEATURES.index(feature), [feature, "setups"])
    assert_fires(plan)
    net, graph, starts = plan.to_net(timed=True), nx.MultiDiGraph(), {}
    assert ps.classify(net).marked_graph
    assert sum(p.tokens for p in net.places if p.name.startswith("robot")) == len(
        {m.robot for m in plan.moves} - {None}
    )
    ends = {(arc.place, arc.kind): arc.transition for arc in net.arcs}
    for place in (place.name for place in net.places if not place.tokens):
        graph.add_edge(ends[place, "output"], ends[place, "input"], time=net[place].delay)
    for node in nx.topological_sort(graph):
        release = max(plan.shop.jobs[name.split("/")[0]].release for name in node.split(" & "))
        starts[node] = max([release, *(starts[a] + time for a, _, time in graph.in_edges(node, data="time"))])
    found = sorted(start for node, start in starts.items() for _ in node.split(" & "))
    assert bool(net.notes) == (feature in ("breaks", "stays"))
    assert net.notes or found == sorted(move.start for move in plan.moves)


def test_a_swap_fires_in_one_instant_and_lends_no_room():
    plan = ps.Plan(ps.Shop(CROSSING, swap=True), tuple(ps.Move(*move) for move in SWAP))
    assert_fires(plan)
    early = [("A/1 in>M1", 0), ("swap begins", 3), ("A/2 M1>M2 lift", 3), ("B/1 in>M2", 3)]
    assert "swap none" in ps.verify_firings(plan.shop.to_timed_net(), early).message


def test_a_part_that_stays_on_its_machine_makes_no_room():
    shop = ps.Shop({"A": [("M1", 1), ("M1", 5)], "B": [("M1", 1)]}, swap=True)
    moves = [("A", "in", "M1", 0), ("B", "in", "M1", 1), ("A", "M1", "M1", 1), ("B", "M1", "out", 2)]
    assert not ps.verify(shop, moves=[ps.Move(*move, move[3]) for move in [*moves, ("A", "M1", "out", 6)]])


@pytest.mark.parametrize(
    "change",
    [
        {"jobs": CROSSING | {"A": [("M1", 4), ("M2", 2)]}},
        {"jobs": CROSSING | {"A": ps.Job(CROSSING["A"], release=1)}},
        {"setups": {"M1": {"A": {"B": 1}}}},
        {"breaks": {"M1": [(4, 9)]}},
        {"breaks": {"M1": [(1, 2)]}},
        {"travel": 1},
    ],
)
def test_firing_refuses_moves_that_break_a_rule(change):
    shop = ps.Shop(CROSSING, buffer="central:1")
    plan = ps.verify(shop, sequences={"M1": ["A", "B"], "M2": ["B", "A"]}).plan
    vars(plan)["shop"] = shop.replace(**change)
    with pytest.raises(ps.SolverError, match="cannot fire"):
        fire(plan)


def test_names_stay_apart_and_dates_may_be_large():
    rng, names = random.Random(1), ["robots idle", "swap", "A/1", "M.free", "it's"]
    jobs = {name: ps.Job([(m, 0.1) for m in rng.sample(names, 3)], release=1797000000.1) for name in names}
    shop = ps.Shop(jobs, travel=0.3, transport=0.7, setups={"swap": {"A/1": {"swap": 9.1}}})
    assert_fires(ps.Plan(shop, Sequencing.one_by_one(shop).moves))


def test_a_repair_with_other_times_has_no_firings():
    plan = ps.schedule(ps.Shop(CROSSING), "oi")
    repair = ps.reschedule(plan, [ps.TimeChange(at=0, job="A", machine="M2", time=1)], method="gdrs")
    with pytest.raises(ps.ModelError, match="no disruptions"):
        _ = repair.firings


@pytest.mark.parametrize("setup", [0, 1, 3])
def test_a_swap_by_two_robots_fires_with_its_set_ups(setup):
    shop = ps.Shop(CROSSING, swap=True, transport=1, robots=2, travel=1, setups={"M1": {"A": {"B": setup}}})
    plan = ps.Plan(shop, tuple(best_moves(shop)[1]))
    assert any(firing.transition == "swap turns" for firing in plan.firings) == (setup <= 1)
    assert_fires(plan)


def least_makespan_of_net(shop):
    found = ps.schedule(shop.to_timed_net(), "net-search", iterations=300_000, workers=1)
    assert found.status == "optimal"
    return found.makespan


@pytest.mark.parametrize("seed", range(6))
def test_the_net_of_a_shop_has_its_optimum(seed):
    shop = random_shop(seed, jobs=2, buffer=BUFFERS[seed], objective="makespan")
    assert least_makespan_of_net(shop) == pytest.approx(best_value(shop))


@pytest.mark.parametrize("feature", FEATURES)
def test_the_net_of_a_cell_has_its_optimum_or_says_that_it_is_a_bound(feature):
    shop = random_cell(3, [feature], jobs=2, steps=1 if feature == "grippers" else 2, objective="makespan")
    found, best = least_makespan_of_net(shop), best_moves(shop)[0]
    assert bool(shop.to_timed_net().notes) == (feature in ("breaks", "stays"))
    assert found <= best if feature in ("breaks", "stays") else found == best


@pytest.mark.parametrize(("setup", "makespan"), [(0, 5), (1, 10)])
def test_a_swap_does_not_wait_for_a_set_up(setup, makespan):
    assert least_makespan_of_net(ps.Shop(CROSSING, swap=True, setups={"M1": {"A": {"B": setup}}})) == makespan
