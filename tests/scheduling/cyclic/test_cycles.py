"""Least cycle times, against closed forms and a brute force; and what a cyclic plan offers."""

import json
import random

import pytest
from cell_twins import random_cell
from cycle_twins import hoist_line, least_cycle_times
from typer.testing import CliRunner

import petrisched as ps
from petrisched.cli import app
from petrisched.scheduling import cycle_of
from petrisched.scheduling.cyclic import solving
from petrisched.scheduling.cyclic.solvers.search import Search


def cycle(shop, method="search"):
    return ps.schedule(shop, method, cyclic=True, workers=1, **({"iterations": 2} if method == "search" else {}))


def chambers(times, **handling):
    return ps.Shop({"wafer": [(f"C{k}", time) for k, time in enumerate(times)]}, **handling)


@pytest.fixture
def only_cp_sat(monkeypatch):
    monkeypatch.setattr(Search, "start", lambda *_: None)
    monkeypatch.setattr(solving, "load_bound", lambda _: 0)


@pytest.fixture(scope="module")
def line():
    return cycle(ps.load("example:hoist-line"), "cp-sat")


@pytest.mark.parametrize("times", [(30, 41, 25), (9, 12, 8, 10), (7.5, 60.25)])
def test_cluster_tools_meet_their_closed_forms(times):
    pick, turn, count = 2, 3, len(times)
    one = cycle(chambers(times, transport=2 * pick + turn, travel=turn), "cp-sat")
    assert one.cycle_time == max(max(times) + 4 * pick + 3 * turn, 2 * (count + 1) * (pick + turn))
    two = cycle(chambers(times, transport=pick, travel=turn, grippers=2), "cp-sat")
    assert two.cycle_time == max(max(times) + 2 * pick, 2 * (count + 1) * pick + (count + 2) * turn)
    assert one.status == two.status == "optimal"


def test_the_heuristic_finds_the_swap_sequence_of_a_long_tool():
    plan = cycle(chambers(range(100, 120), transport=1, travel=1, grippers=2))
    assert (plan.cycle_time, plan.status) == (119 + 2, "optimal")


@pytest.mark.parametrize("seed", range(10))
def test_cp_sat_agrees_with_trying_every_order(seed, only_cp_sat):
    features = random.Random(seed).sample(["travel", "exit", "setups", "stays", "grippers"], 2)
    size = (1, 2) if "grippers" in features else ((1, 4), (2, 2))[seed % 2]
    shop = random_cell(seed, features, *size, swap=False)
    shop = shop.replace(buffer="none")
    (least, enough), plan = least_cycle_times(shop), cycle(shop, "cp-sat")
    assert plan.status == "optimal"
    assert least - 1e-9 <= plan.cycle_time <= enough + 1e-9


def test_a_hoist_line_agrees_with_trying_every_order():
    shop = hoist_line(3, 5)
    assert cycle(shop, "cp-sat").cycle_time == pytest.approx(least_cycle_times(shop)[0])


def test_the_optimum_can_be_a_fraction_of_whole_times(only_cp_sat):
    shop = ps.Shop({"J": [("A", 23, 23), ("B", 18, 18), ("C", 23, 23), ("D", 11, 11)]}, transport=4, travel=1)
    plan = cycle(shop, "cp-sat")
    assert plan.cycle_time == 34.5
    assert (plan.cycle_time, plan.status) == (pytest.approx(least_cycle_times(shop)[0]), "optimal")


@pytest.mark.parametrize(
    ("changes", "expected"),
    [({}, 10), ({"swap": True}, 7), ({"buffer": "central:1"}, 7), ({"buffer": "feeder"}, 7), ({"buffer": "local"}, 7)],
)
def test_crossing_parts_need_a_buffer_or_a_swap_to_overlap(changes, expected, only_cp_sat):
    plan = cycle(ps.Shop({"A": [("M1", 3), ("M2", 2)], "B": [("M2", 1), ("M1", 4)]}, **changes), "cp-sat")
    assert (plan.cycle_time, plan.status) == (expected, "optimal")
    assert ps.cycle_time(plan.to_net()).cycle_time == expected
    assert ps.verify_cycle(plan.shop, plan.moves, expected)


def test_a_lot_of_two_uses_parallel_chambers_and_a_second_robot_shares_the_work():
    route = [{"A": 20, "B": 20}, ("C", 4)]
    assert [cycle(ps.Shop({"J": ps.Job(route, lot=lot)})).cycle_time for lot in (1, 2)] == [20, 20]
    shop = ps.Shop({"J": [("A", 1), ("B", 1), ("C", 1)]}, transport=5)
    assert [cycle(shop.replace(robots=robots), "cp-sat").cycle_time for robots in (1, 2)] == [20, 10]


def test_a_direct_way_that_only_the_start_up_takes_is_kept():
    shop = chambers((30, 30), transport=2, travel={"C0": {"in": 1}, "C1": {"C1": 50}, "out": {"in": 1}})
    plan = cycle(shop, "cp-sat")
    assert least_cycle_times(shop)[0] < plan.cycle_time
    assert all(len(plan.unrolled(lots).moves) == 3 * lots for lots in range(1, 5))


def test_many_blocking_parts_overlap_and_the_result_repeats():
    rng = random.Random(0)
    shop = ps.Shop({f"J{j}": [(f"M{m}", rng.randint(1, 20)) for m in rng.sample(range(4), 4)] for j in range(4)})
    plan = cycle(shop)
    assert plan.lower_bound <= plan.cycle_time < sum(op.end - op.start for op in plan.operations) * 0.6
    assert cycle(shop).moves == plan.moves


def test_the_circuit_the_rotations_and_the_unrolled_lots_agree_with_the_cycle_time(line):
    steps, period = line.critical_circuit, line.cycle_time
    assert sum(step.time for step in steps) == period * sum(step.lots for step in steps)
    assert [step.later for step in steps] == [step.earlier for step in steps[1:] + steps[:1]]
    assert {sum(rotation.lots) for rotation in cycle_of(line).rotations} == {1}
    assert line.span > 2 * period
    assert line.unrolled(7).makespan == line.span + 6 * period
    assert "Critical circuit" in str(line)


def test_the_way_from_in_does_not_count_against_a_cycle():
    plan = cycle(chambers((5,), transport=1, travel={"in": {"in": 40}}), "cp-sat")
    assert (plan.cycle_time, plan.unrolled(2).moves[0].start) == (7, 40)


@pytest.mark.parametrize("name", ["cycle.json", "cycle.csv"])
def test_a_stored_cycle_is_checked_as_a_cycle(line, name, tmp_path):
    ps.save_plan(line, path := tmp_path / name)
    assert ps.verify_file(path, line.shop).plan.order == line.order
    if name.endswith("json"):
        assert ps.load_plan(path).to_dict() == line.to_dict()
        stored = json.loads(path.read_text())
        assert (stored["version"], stored["cyclic"]) == (3, True)
        path.write_text(json.dumps(stored | {"cycle_time": line.cycle_time - 1, "lower_bound": 0}))
        assert not ps.verify_file(path)
        with pytest.raises(ps.ModelError, match="the cycle cannot run"):
            ps.load_plan(path)


def test_the_command_writes_a_report_and_a_repair_is_refused(tmp_path):
    plan, page = tmp_path / "cycle.json", tmp_path / "cycle.html"
    given = ["schedule", "example:dual-arm-tool", "--cyclic", "--json", "-o", str(plan), "--report", str(page)]
    assert json.loads(CliRunner().invoke(app, given).stdout)["cycle_time"] == 68
    assert "cycle time of 68" in page.read_text(encoding="utf-8")
    assert "one cycle" in page.read_text(encoding="utf-8")
    with pytest.raises(ps.ModelError, match="unroll it"):
        ps.reschedule(ps.load_plan(plan), [ps.Breakdown(at=1, machine="etch", duration=1)])


def test_dates_are_noted():
    plan = cycle(ps.Shop({"A": ps.Job([("M", 2)], release=9, due=10)}, objective="tardiness"))
    assert (plan.cycle_time, plan.unrolled(2).makespan) == (2, 4)
    assert "no dates" in plan.notes[0]


@pytest.mark.parametrize(
    ("shop", "method", "message"),
    [
        (chambers((2,), breaks={"C0": [(1, 2)]}), "search", "breaks fall on dates"),
        (chambers((0, 0)), "search", "in no time"),
        (chambers((2,)), "oi", "unknown method"),
        (ps.Shop({"A": ps.Job([("M", 1)], lot=101)}), "search", "smaller lot"),
        (ps.Shop({"A": [("M", 1, 2)]}, transport=1, travel={"M": {"M": 5}}), "cp-sat", "no cycle keeps the longest"),
    ],
)
def test_what_has_no_cycle_is_refused(shop, method, message):
    with pytest.raises(ps.PetrischedError, match=message):
        cycle(shop, method)
