"""The rules of a real cell: in the replay, in a sequencing's times, and in files."""

import json
import pickle

import pytest
from cell_twins import FEATURES, best_moves, random_cell

import petrisched as ps
from petrisched.scheduling import Sequencing, sequencing_of
from petrisched.scheduling.solvers.bounds import quick_bound

TWO = {"A": [("M1", 3)], "B": [("M1", 2)]}


def moves(*rows):
    return [ps.Move(*row) for row in rows]


@pytest.mark.parametrize("seed", range(32))
def test_a_twin_s_optimum_replays_and_is_as_early_as_its_orders_allow(seed, tmp_path):
    shop = random_cell(seed, [FEATURES[seed % 8]] if seed < 8 else None, jobs=2)
    value, listed = best_moves(shop)
    plan = ps.Plan(shop, tuple(listed))
    assert quick_bound(shop) - 1e-9 <= plan.value == pytest.approx(value)
    assert not plan.overstays
    retimed = sequencing_of(plan).moves
    assert sorted((*move, move.robot or 0) for move in retimed) == sorted((*move, move.robot or 0) for move in listed)
    assert ps.Plan(shop, Sequencing.one_by_one(shop).moves).value >= value
    for name in ("plan.json", "plan.csv"):
        ps.save_plan(plan, tmp_path / name)
        again = ps.verify_file(tmp_path / name, shop).plan
        assert [(*move, move.robot or 1) for move in again.moves] == [(*move, move.robot or 1) for move in listed]
    assert ps.load_plan(tmp_path / "plan.json").shop == shop == pickle.loads(pickle.dumps(shop))
    assert json.loads((tmp_path / "plan.json").read_text())["version"] == 3


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"setups": {"M1": {"A": {"B": 2}}}}, "it arrives at 4, and the set-up after A lasts until 6"),
        ({"breaks": {"M1": [(5, 9)]}}, "in process until 6, which runs into the break from 5 to 9"),
        ({"jobs": TWO | {"A": [("M1", 3, 3.5)]}}, "its longest stay ended at 3.5"),
    ],
)
def test_machines_refuse(given, cause):
    listed = moves(("A", "in", "M1", 0, 0), ("A", "M1", "out", 4, 4), ("B", "in", "M1", 4, 4), ("B", "M1", "out", 6, 6))
    assert ps.verify(ps.Shop(TWO), moves=listed)
    assert cause in ps.verify(ps.Shop(TWO).replace(**given), moves=listed).message


@pytest.mark.parametrize(
    ("given", "robots", "cause"),
    [
        ({"travel": {"out": {"in": 2}}}, (1, 1, 1, 1), "the robot cannot come from out before 7"),
        ({"robots": 2, "travel": {"in": {"M1": 9}}}, (1, 2, 1, 1), "robot 2 cannot come from in before 9"),
        ({"robots": 2}, (1, None, 1, 1), "it names none of the 2 robots"),
        ({"robots": 2}, (1, 3, 1, 1), "it names robot 3, and the shop has 2 robots"),
        ({"grippers": 2}, (1, 1, 1, 1), "it can go only to gripper"),
        ({"exit": "free"}, (1, 1, 1, 1), "that takes 0 and not 1"),
    ],
)
def test_robots_refuse(given, robots, cause):
    rows = ("A", "in", "M1", 0, 1), ("A", "M1", "out", 4, 5), ("B", "in", "M1", 5, 6), ("B", "M1", "out", 8, 9)
    listed = [ps.Move(*row, robot) for row, robot in zip(rows, robots, strict=True)]
    assert cause in ps.verify(ps.Shop(TWO, transport=1, **given), moves=listed).message


def test_a_swap_takes_a_robot_for_each_part():
    table = {"in": {"M1": 0, "M2": 0}, "M1": {"M2": 0, "out": 0}, "M2": {"M1": 0, "out": 0}}
    shop = ps.Shop({"A": [("M1", 1), ("M2", 1)], "B": [("M2", 1), ("M1", 1)]}, swap=True, robots=2, transport=table)
    rows = [("A", "in", "M1", 0), ("B", "in", "M2", 0), ("A", "M1", "M2", 1), ("B", "M2", "M1", 1)]
    rows += [("A", "M2", "out", 2), ("B", "M1", "out", 2)]
    assert ps.verify(shop, moves=[ps.Move(*row, row[3], 1 + k % 2) for k, row in enumerate(rows)])
    assert "a robot for each" in ps.verify(shop, moves=[ps.Move(*row, row[3], 1) for row in rows]).message


def test_a_move_is_still_a_tuple_of_five():
    move = ps.Move("A", "in", "M1", 0, 1, robot=2)
    assert tuple(move) == ("A", "in", "M1", 0, 1)
    assert len(move._fields) == 5
    assert move._replace(end=3).robot == pickle.loads(pickle.dumps(move)).robot == 2


def test_the_new_locations_are_still_names_for_machines_elsewhere():
    shop = ps.Shop({"A": [("gripper", 1), ("output:M1", 2)]}, transport=1)
    assert [op.machine for op in ps.schedule(shop, "cp-sat").operations] == ["gripper", "output:M1"]
    for change in ({"grippers": 2}, {"buffer": "local"}):
        with pytest.raises(ps.ModelError, match="names a place off the machines here"):
            shop.replace(**change)


def test_longest_stays_go_along_with_a_job_s_routes():
    job = ps.Job([("M1", 3, 5), {"M2": (1, 1), "M3": 2}])
    assert ps.Job(*job.routes).longest_stays == (({"M1": 5}, {"M2": 1}),)
    assert ps.Job(*job.routes) == job != ps.Job([("M1", 3), {"M2": 1, "M3": 2}])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("robots = 2", "robots: the shop has no robot"),
        ("robots = 0", "robots: their number must be a whole number"),
        ('transport = 1\ngrippers = 2\nbuffer = "central:1"', "two grippers need one robot, no buffer"),
        ('exit = "open"', "exit: "),
        ("[shop.travel]\nM9 = { in = 1 }", "travel.M9: "),
        ("[shop.travel]\nrobots = 2", r"travel.robots: belongs under \[shop\], above \[shop.travel\]"),
        ("[shop.setups.M1]\nA = { Z = 1 }", "setups.M1.A.Z: "),
        ("[shop.setups]\nM1 = 3", "setups.M1: expected a table by job"),
        ("[shop.breaks]\nM1 = [10, 15]", "breaks.M1: expected a list of pairs"),
        ("[shop.breaks]\nM1 = [[10, 5]]", "the break from 10 must end after that"),
        ('jobs.B = [["M1", 3, 2]]', "jobs.B: operation 1: the longest stay on M1, 2, is below its time, 3"),
    ],
)
def test_bad_keys_are_named(text, message, tmp_path):
    (tmp_path / "cell.toml").write_text(f'[shop]\njobs.A = [["M1", 3]]\n{text}\n')
    with pytest.raises(ps.ModelError, match=f"cell.toml.*{message}"):
        ps.load(tmp_path / "cell.toml")


def test_a_method_names_what_it_cannot_take():
    with pytest.raises(ps.ModelError, match="the method oi cannot take breaks; search and cp-sat can"):
        ps.schedule(ps.Shop(TWO, breaks={"M1": [(1, 2)]}), "oi")
