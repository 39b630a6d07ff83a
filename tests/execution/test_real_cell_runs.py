"""Supervisors and runs with travel, several robots, grippers, queues, set-ups, breaks and longest stays."""

import json
from contextlib import suppress

import networkx as nx
import pytest
from cell_twins import FEATURES, random_cell
from execution.floors import audit_real, quick_plan, real_day
from execution.supervisor.test_building import least_period, markings
from execution.test_running import WithoutDoneSignals
from typer.testing import CliRunner

import petrisched as ps
from petrisched.cli import app


def plan_of(shop, *ways):
    """Each way is a part, its origin and destination, the start, and perhaps a robot."""
    return ps.Plan(shop, tuple(ps.Move(*w[:4], w[3] + shop.move_time(*w[:3]), *w[4:]) for w in ways))


BATH = ps.Shop({"A": [("M2", 10)], "B": [("M1", 2, 3), ("M2", 1)]})
HELD = plan_of(
    BATH,
    ("A", "in", "M2", 0),
    ("B", "in", "M1", 7),
    ("A", "M2", "out", 10),
    ("B", "M1", "M2", 10),
    ("B", "M2", "out", 11),
)
PAIR = ps.Shop(
    {"A": [("M1", 3), ("M2", 4, 6)], "B": [("M2", 2)]},
    transport=2,
    travel=1,
    robots=2,
    exit="free",
    setups={"M2": {"B": {"A": 5}}},
    breaks={"M1": [(14, 20)]},
)
TOGETHER = plan_of(
    PAIR,
    *[("A", "in", "M1", 0, 1), ("B", "in", "M2", 0, 2), ("B", "M2", "out", 4)],
    *[("A", "M1", "M2", 7, 2), ("A", "M2", "out", 13)],
)
TOOL = ps.Shop({"W": [("P1", 20, 24), ("P2", 30, 32)]}, transport=1, travel=2, grippers=2)
STOPS = ["in", "gripper", "P1", "gripper", "P2", "gripper", "out"]
SWAPPING = ps.CyclicPlan(
    TOOL, tuple(ps.Move("W", *STOPS[k : k + 2], t, t + 1, 1) for k, t in enumerate([0, 3, 24, 28, 59, 70])), 32
)


@pytest.mark.parametrize("feature", FEATURES)
def test_the_supervisor_is_live_and_an_undisturbed_run_keeps_every_rule(feature):
    seed = FEATURES.index(feature)
    shop = random_cell(seed, {feature, FEATURES[seed - 3], "stays" if seed % 2 else "travel"})
    net = ps.supervise_plan(quick_plan(shop))
    graph = markings(net)
    assert nx.is_strongly_connected(graph)
    assert {name for _, _, name in graph.edges} == set(net.transition_names)
    assert "longest stays" in shop.features or net.cycle_time == pytest.approx(least_period(net))
    for lots, kind in ((1, WithoutDoneSignals), (3, ps.SimulatedCell)):
        run = ps.run(net, cell := kind(shop), lots=lots)
        assert ps.verify(run.shop, moves=run.moves)
        assert all(end <= run.planned.completions[part] for part, end in run.completions.items())
        audit_real(run, cell)


@pytest.mark.parametrize("seed", range(6))
def test_random_days_with_delays_and_disruptions(seed):
    audit_real(*real_day(seed))


def test_the_cycle_time_counts_the_longest_stays():
    """B may leave M3 only 1 before A leaves M2, and only then can C begin: 10 - 1 + 10 + 1."""
    shop = ps.Shop({"A": [("M2", 10)], "B": [("M3", 1), ("M1", 1, 1), ("M2", 1)], "C": [("M3", 10), ("M2", 1)]})
    ways = [("A", "in", "M2", 0), ("B", "in", "M3", 0), ("B", "M3", "M1", 9), ("C", "in", "M3", 9)]
    ways += [("A", "M2", "out", 10), ("B", "M1", "M2", 10), ("B", "M2", "out", 11), ("C", "M3", "M2", 19)]
    net = ps.supervise_plan(plan_of(shop, *ways, ("C", "M2", "out", 20)))
    assert (net.cycle_time, least_period(net)) == (20, 12)
    assert " / ".join(net.critical_circuit).count("B/3 M1>M2 / B/2 done / B/2 M3>M1") == 1
    assert [ps.run(net, lots=3).completions[f"C.{lot}"] for lot in (1, 2, 3)] == [20, 40, 60]


def test_a_part_is_held_back_for_its_stay_and_longer_after_a_delay():
    assert ps.run(HELD).moves[1].start == 7
    late = [ps.Breakdown(2, "M2", 4)]
    run = ps.run(HELD, ps.SimulatedCell(BATH, events=late), events=late, iterations=5)
    assert not run.overstays
    slow = plan_of(
        BATH.replace(transport=1), *[(*m[:3], t) for m, t in zip(HELD.moves, [0, 8, 11, 12, 14], strict=True)]
    )

    class SlowAtFirst(ps.SimulatedCell):
        def _stretched(self, time):
            self.patience = 10
            return time + 5 * (not self.moves)

    run = ps.run(slow, SlowAtFirst(slow.shop))
    assert (run.moves[1].start, run.overstays) == (13, ())


def test_a_broken_stay_is_reported_and_the_run_goes_on(tmp_path):
    run = ps.run(HELD, ps.SimulatedCell(BATH, events=[ps.Breakdown(8, "M2", 4)]))
    assert (run.overstays, run.makespan) == ((("B", 1, "M1", 7, 3),), 15)
    assert "B stayed 7 on M1, and may stay 3." in str(run)
    assert run.to_dict()["overstays"] == [{"job": "B", "step": 1, "machine": "M1", "stay": 7, "longest": 3}]
    assert "1 stay too long" in run.plot(tmp_path / "run.svg").axes[1].get_title()


def test_a_late_machine_stops_for_its_break_and_the_next_lot_waits_for_the_end():
    shop = ps.Shop({"A": [("M1", 4)]}, breaks={"M1": [(5, 8), (11, 13)]})
    cell = ps.SimulatedCell(shop, events=[ps.Breakdown(1, "M1", 2)])
    run = ps.run(plan_of(shop, ("A", "in", "M1", 0), ("A", "M1", "out", 4)), cell, lots=2)
    assert run.completions == {"A.1": 9, "A.2": 17}


def test_robots_move_at_once_and_leave_early():
    run = ps.run(TOGETHER)
    assert [(*move, move.robot) for move in run.moves] == [(*move, move.robot) for move in TOGETHER.moves]
    assert run.robot_utilization == pytest.approx(6 / 13 / 2)
    net = ps.supervise_plan(TOGETHER)
    assert net.draw().svg.count('class="edge"') == len(net.arcs)


@pytest.mark.parametrize(
    ("time", "transfer", "cause"),
    [
        (0, ("in:B", "M2", "B", None, 1), "robot 1 is not at home"),
        (0, ("in:A", "M1", "A.2", None, 2), "A is on its way to M1"),
        (0, ("in:B", "M2", "B", None, 0), "that takes a robot"),
        (0, ("in:B", "M2", "B", None, 3), "it has no handshake 3"),
        (5, ("M1", "M2", "A", None, 2), "robot 2 has not travelled from in to M1"),
    ],
)
def test_the_simulated_cell_objects_for_its_robots(time, transfer, cause):
    cell = ps.SimulatedCell(PAIR)
    cell.send(1, [ps.Transfer("in:A", "M1", "A")])
    while cell.read().time < time:
        cell.wait(time)
    with pytest.raises(ps.CellFault, match=cause):
        cell.send(1 + (transfer[4] == 1), [ps.Transfer(*transfer)])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"setups": {"M2": {"B": {"A": 6}}}}, "the set-up of M2 after B lasts until 10"),
        ({"breaks": {"M2": [(12, 14)]}}, "M2 would be at work in its break from 12 to 14"),
    ],
)
def test_the_simulated_cell_keeps_its_own_set_ups_and_breaks(change, cause):
    with pytest.raises(ps.CellFault, match=cause):
        ps.run(TOGETHER, ps.SimulatedCell(PAIR.replace(**change)))


def test_what_a_cell_or_a_free_robot_cannot_do_is_refused():
    class Released(ps.Cell):
        read = send = wait = None

    with pytest.raises(ps.ModelError, match="no handshake for robot 2"):
        ps.run(TOGETHER, Released())
    with pytest.raises(ps.ModelError, match="sends a robot ahead to P1, .* needs `send_ahead`"):
        ps.run(SWAPPING, Released())
    with pytest.raises(ps.ModelError, match="cannot be free with empty travel"):
        ps.supervise_plan(TOGETHER, "free")


@pytest.mark.parametrize("plan", [TOGETHER, SWAPPING], ids=["robots", "cycle"])
def test_a_run_resumes_before_and_after_every_command(plan, tmp_path):
    class Killed(BaseException):
        pass

    class Hesitant(ps.SimulatedCell):
        refused = stopped = 0

        def _takes(self, *command):
            if self.refused == self._commands:
                self.refused += 1
                raise Killed
            return super()._takes(*command)

        def read(self):
            if self.stopped < self._commands:
                self.stopped += 1
                raise Killed
            return super().read()

    options = {"lots": 2, "events": [ps.Breakdown(6, plan.shop.machines[1], 3)], "iterations": 3}
    calm, run = ps.run(plan, **options), None
    cell = Hesitant(calm.shop, events=options["events"])
    while run is None:
        with suppress(Killed):
            run = ps.run(plan, cell, journal=tmp_path / "j", **options)
    assert (run.moves, run.operations, run.overstays) == (calm.moves, calm.operations, calm.overstays)
    assert (tmp_path / "j").read_text().count('"withdrawn"') == cell.refused > len(run.moves)


def test_a_cycle_runs_lot_after_lot(tmp_path):
    net = ps.supervise_plan(SWAPPING)
    assert net.cycle_time == least_period(net) == 32
    assert nx.is_strongly_connected(markings(net))
    ps.save_plan(SWAPPING, path := tmp_path / "cycle.json")
    for lots in (1, 12):
        answer = json.loads(CliRunner().invoke(app, ["run", str(path), "--lots", str(lots), "--json"]).stdout)
        assert [m["end"] for m in answer["moves"] if m["to"] == "out"] == [71 + 32 * k for k in range(lots)]
        assert answer["overstays"] == []
    assert json.loads(CliRunner().invoke(app, ["supervise", str(path), "--json"]).stdout)["cycle_time"] == 32
    slower = ps.CyclicPlan(BATH.replace(jobs={"A": BATH.jobs["A"]}), (HELD.moves[0], HELD.moves[2]), 15)
    assert ps.run(slower, lots=2).completions == {"A.1": 10, "A.2": 25}
    assert (ps.supervise_plan(slower).cycle_time, ps.supervise_plan(slower).critical_circuit) == (15, ())


def test_a_break_far_ahead_holds_back_a_whole_chain_of_stays():
    """Further than the times are worked out for each move."""
    shop = ps.Shop({"A": [(f"M{k % 2}", 1, 1) for k in range(79)] + [("last", 1)]}, breaks={"last": [(70, 100)]})
    stops = ["in", *(f"M{k % 2}" for k in range(79)), "last", "out"]
    run = ps.run(plan_of(shop, *(("A", *stops[k : k + 2], 30 + k) for k in range(81))))
    assert (run.moves[0].start, run.overstays) == (21, ())
