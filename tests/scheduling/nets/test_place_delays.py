"""Delays on places: what keeps them, what refuses them, and the check of a firing sequence."""

import json

import pytest
from timed_twins import earliest, workshop
from typer.testing import CliRunner

import petrisched as ps
from petrisched.cli import app


def oven():
    net = ps.Net("oven")
    raw, free, done = net.place("raw", 2), net.place("free", 1), net.place("done")
    cooling = net.place("cooling", delay=net.parameter("d", 5))
    raw + free >> net.immediate("load") >> net.place("hot") >> net.timed("bake", delay=ps.Deterministic(2)) >> free
    net["bake"] >> cooling >> net.immediate("out", output=1) >> done
    return net


def test_copies_and_files_keep_delays(tmp_path):
    net = oven()
    net.notes, net.goal = ("Doors take no time.",), {"done": 1}
    with pytest.warns(UserWarning, match="would ignore the delays of cooling"):
        ps.save(net, tmp_path / "oven.pnml")
    again = ps.load_net(tmp_path / "oven.pnml")
    assert (again.notes, again.goal, again.bind(d=7)["cooling"].delay) == (net.notes, net.goal, 7)
    assert ps.compose(net)["cooling"].delay == net.prefixed("a.")["a.cooling"].delay == 5
    assert "delays cooling=5" in str(net)
    assert ps.explore(net).ignored_times == ("cooling", "bake")
    with pytest.raises(ps.ModelError, match="no delays on places"):
        ps.save(net, tmp_path / "oven.pnpro")
    with pytest.raises(ps.ModelError, match="the delay of place 'p'"):
        net.place("p", delay=-1)


@pytest.mark.parametrize(
    "method",
    [
        *(ps.simulate, ps.steady_state, ps.solve, ps.fluid_bound, ps.resource_loads, ps.Relaxation, ps.DecisionProcess),
        lambda net: ps.transient(net, 1),
        lambda net: ps.uncontrolled_trajectory(net, 1),
        lambda net: ps.make_policy(net, "fifo"),
    ],
)
def test_no_timed_method_ignores_a_delay(method):
    with pytest.raises(ps.StructureError, match=r"cooling has a delay.*with_delays_as_transitions"):
        method(oven())


@pytest.mark.parametrize("seed", [7, 31, 37])
def test_delays_as_transitions_take_the_same_time(seed):
    net, goal = workshop(seed)
    assert earliest(net.with_delays_as_transitions(), goal, 20_000) == earliest(net, goal)


@pytest.mark.parametrize(
    ("firings", "cause"),
    [
        ([("load", 0), ("bake", 1)], "not over until 2"),
        ([("load", 0), ("bake", 3)], "cannot be held back"),
        ([("load", 0), ("load", 0)], "'free' holds 0 tokens"),
        ([("load", 1), ("bake", 0)], "backwards"),
        ([("load", 0), ("bake", 2), ("out", 6)], "ready only at 7"),
        ([("load", 0), ("bake", 2)], "done=0 in place of 1"),
    ],
)
def test_the_check_names_the_fault(firings, cause):
    verdict = ps.verify_firings(oven(), firings, {"done": 1})
    assert not verdict
    assert cause in verdict.message


@pytest.mark.filterwarnings("ignore:.*other tools")
def test_the_commands(tmp_path):
    def run(*arguments):
        return CliRunner().invoke(app, list(map(str, arguments)))

    net, plan, sheet, chart = (tmp_path / name for name in ("oven.pnml", "plan.json", "plan.csv", "plan.svg"))
    ps.save(oven(), net)
    found = json.loads(run("schedule", net, "--goal", "done=2", "--method", "net-search", "-o", plan, "--json").stdout)
    assert (found["makespan"], found["status"], found["firings"][-1]) == (
        9,
        "optimal",
        {"transition": "out", "time": 9},
    )
    assert run("verify", plan, "-o", sheet, "--gantt", chart).exit_code == 0
    assert "cooling" in chart.read_text()
    assert ps.load_plan(plan).status == "optimal"
    assert run("verify", sheet, "--shop", net).exit_code == 0
    assert run("verify", plan, "--shop", net, "--set", "d=6").exit_code == 1
    assert "--buffer is for a shop" in run("schedule", net, "--buffer", "none").output
