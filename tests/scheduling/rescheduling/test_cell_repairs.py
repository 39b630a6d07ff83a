"""Repairs in real cells. Making a repair replays it, so each one here has been checked."""

import random

import pytest
from cell_twins import FEATURES, random_cell

import petrisched as ps

METHODS = ("right-shift", "maor", "search")


def repaired(plan, events=(), method="search", **options):
    return ps.reschedule(plan, events, method=method, **options, **({"iterations": 100} if method == "search" else {}))


def plan_of(shop, *moves):
    return ps.Plan(shop, tuple(ps.Move(*move) for move in moves))


def overstay(repair):
    return sum(each.stay - each.longest for each in repair.overstays)


@pytest.mark.parametrize("feature", FEATURES)
def test_each_event_follows_the_last_repair(feature, monkeypatch, tmp_path):
    monkeypatch.setattr("petrisched.scheduling.solvers.cells.search.MOST_PROVABLE", 0)
    rng = random.Random(FEATURES.index(feature))
    shop = random_cell(rng.randrange(100), [feature, "stays"], jobs=4, steps=3)
    plan, route = ps.schedule(shop, iterations=20, workers=1), shop.jobs["J1"].routes[0]
    makers = [
        lambda at: ps.Breakdown(at, "M2", 9),
        lambda at: ps.NewJob(at, "new", route),
        lambda at: ps.TimeChange(at, "J1", next(iter(route[1])), 12),
        lambda at: ps.UrgentJob(at, "J3", at + 10),
        lambda at: ps.Cancellation(at, "J2"),
    ]
    step = plan.makespan / 7
    for number, make in enumerate(rng.sample(makers, 5), 1):
        repairs = [repaired(plan, make(number * step), method) for method in METHODS]
        assert all(repair.moves[: repair.past] == plan.moves[: repair.past] for repair in repairs)
        assert overstay(repairs[2]) <= overstay(repairs[0]) + 1e-9
        plan = rng.choice(repairs)
    ps.save_plan(plan, tmp_path / "repair.json")
    loaded = ps.load_plan(tmp_path / "repair.json")
    assert (loaded.shop, loaded.events, loaded.overstays) == (plan.shop, plan.events, plan.overstays)
    assert loaded.shop.jobs["new"].longest_stays == shop.jobs["J1"].longest_stays


@pytest.fixture
def line():
    shop = ps.Shop({"A": [("M1", 4, 6), ("M2", 4, 7), ("M3", 4)]})
    return plan_of(
        shop, ("A", "in", "M1", 0, 0), ("A", "M1", "M2", 4, 4), ("A", "M2", "M3", 8, 8), ("A", "M3", "out", 12, 12)
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("until", "least"), [(11, 0), (13, 0), (17, 4)])
def test_a_part_uses_up_all_its_stays_before_it_overstays(line, method, until, least):
    repair = repaired(line, ps.Breakdown(1, "M3", until - 1), method)
    assert (overstay(repair), repair.makespan) == (least, until + 4)


def test_overstays_are_listed(line):
    repair = repaired(line, ps.Breakdown(1, "M2", 9))
    assert repair.to_dict()["overstays"] == [{"job": "A", "step": 1, "machine": "M1", "stay": 10, "longest": 6}]
    assert "Overstays" in repr(repair)
    assert repair.notes == ("A stays on a machine for longer than allowed.",)


def test_a_part_waits_where_its_stay_has_no_limit():
    """A can leave M1 only at 10. It waits on M0 if it is still there, and otherwise stays on M1 from 1 to 10."""
    shop = ps.Shop({"A": [("M0", 1), ("M1", 1, 3), ("M2", 1)], "B": [("M1", 1), ("M2", 2)]})
    moves = [("A", "in", "M0", 0), ("B", "in", "M1", 0), ("B", "M1", "M2", 1), ("A", "M0", "M1", 1)]
    moves += [("B", "M2", "out", 3), ("A", "M1", "M2", 3), ("A", "M2", "out", 4)]
    plan = plan_of(shop, *((*move, move[3]) for move in moves))
    assert overstay(repaired(plan, ps.TimeChange(0.5, "B", "M2", 9), "maor")) == 0
    assert overstay(repaired(plan, ps.TimeChange(1.5, "B", "M2", 9), "maor")) == 6


def test_an_overstay_that_the_order_forces_is_the_least():
    """B's operation of 9 lies within A's stay on M1, by the robot's order. Only B's wait for M2 can be kept out."""
    shop = ps.Shop({"A": [("M0", 1), ("M1", 1, 4)], "B": [("M2", 1)]}, transport=1)
    moves = [("A", "in", "M0", 0, 1), ("A", "M0", "M1", 2, 3), ("B", "in", "M2", 3, 4), ("B", "M2", "out", 5, 6)]
    plan = plan_of(shop, *moves, ("A", "M1", "out", 6, 7))
    events = [ps.TimeChange(1, "B", "M2", 9), ps.Breakdown(1, "M2", 20)]
    assert [overstay(repaired(plan, events, method)) for method in METHODS] == [1 + 9 + 1 - 4, 1 + 9 + 1 - 4, 0]


def test_a_right_shift_spares_a_part_that_cannot_wait():
    shop = ps.Shop({"A": [("M1", 4)], "B": [("M2", 6, 6)]})
    plan = plan_of(
        shop, ("A", "in", "M1", 0, 0), ("B", "in", "M2", 0, 0), ("A", "M1", "out", 4, 4), ("B", "M2", "out", 6, 6)
    )
    assert repaired(plan, ps.Breakdown(1, "M1", 10), "right-shift").completions == {"A": 14, "B": 6}


@pytest.mark.parametrize("method", METHODS)
def test_a_robot_starts_while_another_is_under_way(method):
    shop = ps.Shop({"A": [("M1", 1)], "B": ps.Job([("M2", 1)], release=2)}, transport=5, travel=1, robots=2)
    moves = [("A", "in", "M1", 0, 5, 1), ("B", "in", "M2", 2, 7, 2), ("A", "M1", "out", 6, 11, 1)]
    plan = plan_of(shop, *moves, ("B", "M2", "out", 8, 13, 2))
    repair = repaired(plan, method=method, happened=[ps.Move("A", "in", "M1", 1, 6, 1)], now=2)
    assert (repair.moves[1], repair.moves[1].robot) == (("B", "in", "M2", 2, 7), 2)


@pytest.mark.parametrize("method", METHODS)
def test_a_machine_is_set_up_after_its_last_job(method):
    shop = ps.Shop({"A": [("M", 2)], "B": [("M", 2)]}, setups={"M": {"A": {"B": 5}, "B": {"A": 1}}})
    plan = plan_of(
        shop, ("B", "in", "M", 0, 0), ("B", "M", "out", 2, 2), ("A", "in", "M", 3, 3), ("A", "M", "out", 5, 5)
    )
    happened = [ps.Move("A", "in", "M", 0, 0), ps.Move("A", "M", "out", 2, 2)]
    assert repaired(plan, method=method, happened=happened, now=3).makespan == 9


@pytest.mark.parametrize("method", METHODS)
def test_a_cancelled_part_leaves_by_way_of_the_gripper(method):
    shop = ps.Shop({"A": [("M1", 4), ("M2", 4)]}, transport=1, grippers=2)
    repair = repaired(ps.schedule(shop, iterations=1), ps.Cancellation(3, "A"), method)
    assert [move.destination for move in repair.moves] == ["gripper", "M1", "gripper", "out"]


@pytest.mark.parametrize("method", ["gdrs", "total"])
def test_a_method_that_cannot_take_a_feature_names_one_that_can(line, method):
    with pytest.raises(ps.ModelError, match=f"{method} cannot take longest stays; search, maor and right-shift can"):
        ps.reschedule(line, ps.Breakdown(1, "M1", 1), method=method)
