"""The default method on real cells. Making a plan replays it, so each plan here has been checked."""

import random

import pytest
from cell_twins import FEATURES, best_moves, random_cell

import petrisched as ps
from petrisched.scheduling import Sequencing
from petrisched.scheduling.solvers.cells import search
from petrisched.scheduling.solvers.cells.move_list import MoveList, warm_up


@pytest.fixture
def alone(monkeypatch):
    """Without CP-SAT."""
    monkeypatch.setattr(search, "MOST_PROVABLE", 0)


@pytest.mark.usefixtures("alone")
@pytest.mark.parametrize("feature", FEATURES)
def test_the_search_finds_the_optimum_of_the_twin(feature):
    shop = random_cell(FEATURES.index(feature), [feature, "setups"], jobs=2)
    assert ps.schedule(shop, iterations=4000, workers=1).value == pytest.approx(best_moves(shop)[0])


@pytest.mark.usefixtures("alone")
@pytest.mark.parametrize("buffer", ["none", "feeder", "input:1", "central:2", "unlimited", "local"])
def test_every_buffer_takes_lots_routes_stays_and_thirds(buffer):
    for seed in range(4):
        shop = random_cell(seed, ["setups", "breaks", "stays"], jobs=3, steps=3, transport=0)
        third = [{"M1": (1 / 3, 1 / 3), "M2": 0}, ("M2", 2 / 3), ("M2", 0, 0)]
        jobs = {**shop.jobs, "lot": ps.Job(third, [("M3", 4)], lot=2, due=5)}
        handling = {"transport": 1, "travel": 0.1, "robots": 2} if seed > 1 else {}
        shop = shop.replace(jobs=jobs, buffer=buffer, swap=seed % 2 == 1, **handling)
        assert ps.schedule(shop, iterations=60, workers=1).value < Sequencing.one_by_one(shop).value


@pytest.mark.usefixtures("alone")
@pytest.mark.parametrize(("swap", "makespan"), [(True, 6), (False, 12)])
def test_parts_that_cannot_wait_cross_only_by_a_swap(swap, makespan):
    shop = ps.Shop({"A": [("M1", 3, 3), ("M2", 3, 3)], "B": [("M2", 3, 3), ("M1", 3, 3)]}, swap=swap)
    assert ps.schedule(shop, iterations=20).makespan == makespan


def test_a_dual_arm_tool_swaps_each_wafer():
    """In the swap sequence, each further wafer adds the longest time with a pick and a place."""
    route = [("PM1", 50, 70), ("PM2", 60, 70), ("PM3", 55, 70)]
    shop = ps.Shop({"wafer": ps.Job(route, lot=25)}, transport=2, travel=1, grippers=2)
    alone = 50 + 60 + 55 + 8 * 2 + 4 * 1
    assert ps.schedule(shop, iterations=100).makespan <= alone + 24 * (60 + 2 * 2) + 12


def test_iterations_repeat_and_improve():
    rng = random.Random(0)
    jobs = {f"J{j}": [(f"M{m}", rng.randint(1, 20)) for m in rng.sample(range(5), 5)] for j in range(13)}
    shop = ps.Shop(jobs, buffer="local", robots=2, transport=2, travel=1)
    first, plan, again = (ps.schedule(shop, iterations=steps) for steps in (1, 100, 100))
    assert [(*move, move.robot) for move in plan.moves] == [(*move, move.robot) for move in again.moves]
    assert plan.makespan < first.makespan


@pytest.mark.parametrize("handling", [{}, {"transport": 1, "robots": 2, "buffer": "local"}])
def test_dispatching_keeps_a_bottleneck_busy(monkeypatch, handling):
    monkeypatch.setattr(search, "_MOST_TO_INSERT", 0)
    jobs = {"A": ps.Job([("M1", 2, 40), ("M2", 9)], lot=16), "B": ps.Job([("M2", 9), ("M1", 3)], lot=16)}
    plan = ps.schedule(ps.Shop(jobs, **{"buffer": "unlimited"} | handling), iterations=1, workers=1)
    assert plan.makespan <= 1.1 * plan.lower_bound


def test_it_stops_at_the_bound(monkeypatch):
    warm_up()
    monkeypatch.setattr(MoveList, "anneal", lambda *_: pytest.fail("it went on"))
    assert ps.schedule(ps.Shop({"A": ps.Job([("M", 2, 2)], lot=70)})).status == "optimal"


def test_a_small_cell_is_proved_without_the_compiler(monkeypatch):
    monkeypatch.setattr(search, "is_ready", lambda _: False)
    monkeypatch.setattr(MoveList, "_work", lambda *_, **__: pytest.fail("it ran the kernel"))
    assert ps.schedule(random_cell(1, ["travel"], jobs=2)).status == "optimal"


@pytest.mark.usefixtures("alone")
@pytest.mark.parametrize("during", ["append", "anneal"])
def test_ctrl_c_gives_the_best_so_far(monkeypatch, during):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(MoveList, during, interrupt)
    plan = ps.schedule(random_cell(3, ["travel", "setups"], jobs=5), iterations=10)
    assert plan.interrupted
    assert len(plan.completions) == 5
