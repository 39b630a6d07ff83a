import math

import cvxpy as cp
import numpy as np
import pytest
from models import closed_network, queue, random_line, random_net
from twins import Gspn

import petrisched as ps


def test_the_example_has_the_papers_bound_and_marking(cell):
    bound = ps.fluid_bound(cell)
    assert bound.flow == pytest.approx(0.5)
    held = {"busy1": 0.5, "busy2": 0.5, "busy3": 0.5, "W1.slots": 1, "W2.servers": 0.5, "W2.slots": 1.5, "monitor1": 2}
    assert {place: fluid for place, fluid in bound.marking.items() if fluid} == pytest.approx(held)
    assert bound.bottlenecks == (ps.Bottleneck("W1.servers", "server", 0.5),)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("seed", range(15))
def test_the_bound_is_the_tightest_resource_and_the_bottlenecks_are_all_that_tie(seed, scale):
    line = random_line(seed, stages=7, slots=(1, 2, 3), servers=(1, 2, 3))
    times = [scale * time for time in line.times]
    net = ps.supervise(ps.Line(line.route, times, line.buffers, servers=line.servers).to_net())
    limits = {}
    for station in line.stations:
        work = sum(time for time, visited in zip(times, line.route, strict=True) if visited == station)
        limits |= {f"{station}.servers": line.servers[station] / work, f"{station}.slots": line.buffers[station] / work}
    for monitor in net.monitors:
        work = sum(monitor.constraint.weights.get(f"busy{j}", 0) * time for j, time in enumerate(times, 1))
        limits[monitor.name] = monitor.tokens / work
    bound = ps.fluid_bound(net)
    assert bound.flow == pytest.approx(min(limits.values()), rel=1e-8)
    assert {b.name for b in bound.bottlenecks} == {k for k, limit in limits.items() if math.isclose(limit, bound.flow)}
    assert sum(b.price * net[b.name].tokens for b in bound.bottlenecks) == pytest.approx(bound.flow, rel=1e-4)


def test_each_kind_of_bottleneck(plant):
    def kinds(net):
        return [(b.name, b.kind) for b in ps.fluid_bound(net).bottlenecks]

    assert kinds(ps.supervise(plant, "stage1 + stage2 + stage3 <= 1")) == [("constraint1", "monitor")]
    assert kinds(ps.Line(list("AB"), [5, 1], 2, servers=3).to_net()) == [("A.slots", "buffer")]
    assert kinds(queue(5, 1, room=9, servers=2)) == [("serve", "server")]
    assert kinds(queue(5, 1, room=2, servers="infinite")) == [("jobs", "buffer")]
    assert kinds(ps.load_net("example:machine-repair")) == [("up", "tokens")]


@pytest.mark.parametrize("seed", range(40))
def test_no_net_beats_its_bound(seed):
    net = random_net(seed).with_output("t0")
    if not Gspn(net).has_trap:
        assert ps.OptimalPolicy(net, idling=True).throughput <= ps.fluid_bound(net).flow + 1e-7


def printed_program(net, start, step, periods):
    """Equations 17 to 22, written out afresh; immediate transitions may also fire before the first period."""
    timed = [t for t in net.transitions if t.timed]
    m, w = (
        cp.Variable((periods + 1, len(net.places)), nonneg=True),
        cp.Variable((periods, len(net.transitions)), nonneg=True),
    )
    at_once = cp.Variable(len(net.transitions), nonneg=True)
    rules = [m[0] == start.to_array() + net.flow @ at_once, m[1:] == m[:-1] + step * w @ net.flow.T]
    rules += [at_once[t.index] == 0 for t in timed]
    rules += [w[:, t.index] <= t.rate * m[:-1, net[t.name.replace("finish", "busy")].index] for t in timed]
    return cp.Problem(cp.Maximize(step * cp.sum(w[:, timed[-1].index])), rules).solve(solver=cp.HIGHS)


@pytest.mark.parametrize("seed", range(10))
def test_the_relaxation_solves_the_papers_program(seed):
    net = ps.supervise(random_line(seed).to_net())
    start = ps.TokenGame(net, seed=seed).play(60).marking
    relaxation = ps.Relaxation(net, step=0.8, horizon=24, growth=1)
    path = relaxation.solve(start)
    assert path.output == pytest.approx(printed_program(net, start, 0.8, 30), abs=path.error)
    assert path.error < 1e-4
    assert np.diff(path.marking, axis=0) == pytest.approx(0.8 * path.flow @ net.flow.T, abs=1e-6)
    relaxation.start.value = start.to_array()
    assert relaxation.problem.solve(solver=cp.HIGHS) == pytest.approx(path.output, abs=path.error)
    assert relaxation.trajectory().marking[0] @ np.ones(len(net.places)) > 0


@pytest.mark.parametrize("seed", range(8))
def test_the_automatic_horizon_is_long_enough(seed):
    net = ps.supervise(random_line(seed, slots=(2, 4)).to_net())
    start, relaxation = ps.TokenGame(net, seed=seed).play(200).marking, ps.Relaxation(net)
    longer = ps.Relaxation(net, horizon=8 * relaxation.times[-1])
    assert relaxation.solve(start).loss == pytest.approx(longer.solve(start).loss, abs=0.05)


def test_a_users_constraint_steers_the_policy(cell):
    relaxation = ps.Relaxation(cell)
    policy = ps.FluidPolicy(cell, relaxation)
    assert policy.decide({"wait3": 1}).sequence == ("load",)
    relaxation.extend(relaxation.tokens("stage1")[0] == 0, relaxation.rate("finish2") <= 0.25)
    assert relaxation.solve().rate("finish2").max() == pytest.approx(0.25, abs=1e-6)
    assert policy.decide({"wait3": 1}).sequence == ("start3",)
    with pytest.raises(ps.SolverError, match="infeasible"):
        relaxation.solve({"busy1": 1})


def test_immediate_cycles_have_a_relaxation_too():
    net = ps.load_net("example:machine-repair")
    net["down"] >> net.immediate("look") >> net.place("seen") >> net.immediate("forget") >> net["down"]
    path = ps.Relaxation(net).solve()
    assert path.output == pytest.approx(
        ps.Relaxation(ps.load_net("example:machine-repair"), horizon=path.times[-1]).solve().output, abs=1e-4
    )


def test_a_grid_that_is_too_fine_is_refused(cell):
    with pytest.raises(ps.LimitError, match="longer step"):
        ps.Relaxation(cell, step=1e-9, growth=1)


def test_the_fluid_policy_is_optimal_on_the_example(cell):
    assert ps.evaluate(cell, ps.FluidPolicy(cell)).throughput == pytest.approx(0.48)


def test_the_policy_applies_equations_23_and_24():
    net = ps.supervise(ps.Line(list("ABCAB"), [4, 1, 3, 9, 5], 2).to_net())
    policy, compared = ps.FluidPolicy(net, smoothing=1e-9, lookahead=0), 0
    for marking in list(ps.explore(net))[::15]:
        fluid = dict(zip(net.place_names, policy.relaxation.solve(marking).marking[0], strict=True))

        def distances(action, fluid=fluid):
            gaps = {p: abs(action.marking[p.name] - fluid[p.name]) for p in net.places if p.stage}
            return round(sum(gap for p, gap in gaps.items() if p.role == "processing"), 2), sum(gaps.values())

        actions = ps.tangible_reach(net, marking)
        compared += len(actions) > 1
        assert distances(policy.decide(marking)) == pytest.approx(min(map(distances, actions)), abs=1e-6)
    assert compared > 10


def test_uncontrolled_fluid_follows_the_closed_form():
    net = ps.load_net("example:machine-repair")
    path = ps.uncontrolled_trajectory(net, 5)
    assert path.tokens("down") == pytest.approx(3 / 11 * (1 - np.exp(-1.1 * path.times)), abs=1e-7)
    assert path.error < 1e-6


def test_servers_and_capacities_limit_the_fluid():
    assert ps.uncontrolled_trajectory(closed_network([1, 3], 10), 50).flow[-1] == pytest.approx([1, 1])
    assert ps.uncontrolled_trajectory(queue(5, 1, room=4), 50).tokens("jobs")[-1] == pytest.approx(3.8)
    assert ps.uncontrolled_trajectory(closed_network([1] * 250, 1), 3).marking[-1, 2] == pytest.approx(4.5 / math.e**3)


def test_immediate_transitions_split_the_fluid_by_weight():
    net = ps.Net()
    source, fork = net.place("source", 1), net.place("fork")
    source >> net.timed("drip", rate=1) >> fork
    for name, weight in (("left", 1), ("right", 3)):
        fork >> net.immediate(f"to_{name}", weight=weight) >> net.place(name)
    path = ps.uncontrolled_trajectory(net, 4)
    assert path.tokens("right") == pytest.approx(0.75 * (1 - np.exp(-path.times)), abs=path.error)
    assert path.error < 1e-3
    net["drip"].inhibited_by(fork)
    with pytest.raises(ps.StructureError, match="inhibitor or read arcs of drip"):
        ps.uncontrolled_trajectory(net)
