"""f*, the relaxations and their policies with arrivals, failures, set-ups, batches, preemption and costs."""

import cvxpy as cp
import numpy as np
import pytest
from systems import random_system

import petrisched as ps


def mill(products, **features):
    return ps.supervise(ps.System(products, {"mill": 1}, **features))


def job(time, arrivals=None, limit=None, cost=1, **stage):
    return ps.Product([ps.Stage(use="mill", time=time, **stage)], arrivals=arrivals, limit=limit, cost=cost)


@pytest.mark.parametrize("time", [2, ps.Deterministic(2), ps.Erlang(2, 2)])
def test_failures_take_their_share_of_the_bound_whatever_the_time(time):
    net = mill({"A": job(time)}, failures={"mill": {"up": 9, "down": 3}})
    assert ps.fluid_bound(net).flow == pytest.approx(0.75 / 2)
    assert ps.Relaxation(net).solve().rate("fail1").sum() > 0


def test_a_queue_drains_at_the_cost_of_the_closed_form():
    relaxation = ps.Relaxation(mill({"A": job(1, 0.5, cost=3)}), objective="cost", step=2, growth=1, horizon=100)
    path = relaxation.solve({"wait1": 40, "mill": 1})
    # 40 parts fall by 0.5 in each unit of time, down to the half part that is in process.
    assert path.cost == pytest.approx(3 * (39.5**2 + 0.5 * 100), rel=0.01)
    assert path.rate("arrive") == pytest.approx(0.5, abs=1e-4)
    assert path.to_dict()["cost"] == path.cost
    assert "holding cost" in str(path)
    relaxation.start.value = relaxation.net.marking({"wait1": 40, "mill": 1}).to_array()
    assert relaxation.problem.solve(solver=cp.CLARABEL) == pytest.approx(path.cost, rel=1e-4)
    assert relaxation.cost.value == pytest.approx(path.cost, rel=1e-4)


def test_the_default_horizon_works_off_a_long_queue():
    path = ps.Relaxation(mill({"A": job(1, 0.9)}), objective="cost").solve({"wait1": 40, "mill": 1})
    assert path.tokens("stage1")[-1] < 1


@pytest.mark.parametrize("kind", ["fluid", "fluid-delay"])
def test_the_cost_policy_follows_the_c_mu_rule_also_when_loaded(kind, tmp_path):
    net = mill({"A": job(1, 0.3), "B": job(2, 0.2, cost=5)}, preemptive=["mill"])
    policy = ps.make_policy(net, kind, objective="cost")
    ps.save_policy(policy, tmp_path / "policy.json")
    for each in (policy, ps.load_policy(tmp_path / "policy.json", net)):
        assert each.decide({"A.busy1": 1, "A.wait1": 30, "B.wait1": 1}).sequence == ("A.preempt1", "B.start1")
        assert each.decide({"B.busy1": 1, "A.wait1": 2}).sequence == ()


def test_fluid_with_delays_takes_the_whole_time_to_pass():
    net = ps.supervise(ps.Line(["A", "B"], [2, 3], 5))
    path = ps.Relaxation(net, delays=True, step=1, growth=1, horizon=11).solve()
    assert path.output == pytest.approx(3, abs=1e-4)  # at the times 5, 8 and 11
    assert np.abs(path.rate("finish2")[:4]).max() < 1e-4


def test_the_look_ahead_sees_set_ups_that_the_fluid_shares_out():
    net = mill({name: job(1, 0.3, 4, setup=name) for name in "AB"}, setups={"mill": 1})
    least = ps.OptimalPolicy(net, objective="cost").evaluation.performance.cost
    plain, ahead = (
        ps.evaluate(net, ps.FluidPolicy(net, objective="cost", lookahead=size)).performance.cost for size in (0, 60)
    )
    assert least * (1 - 1e-6) <= ahead < (least + plain) / 2


def test_the_look_ahead_avoids_a_mix_that_it_could_not_leave():
    process = ps.DecisionProcess(ps.supervise(random_system(7, 3, 4, (2, 4), (1, 2, 2), ratios=False)))
    policy = ps.FluidPolicy(process.net, lookahead=100)
    assert len(process.space) > 200
    assert ps.evaluate(process, policy).throughput > 0.98 * ps.OptimalPolicy(process).throughput


def test_a_stored_policy_without_a_look_ahead_gets_none(cell):
    for cls in (ps.FluidPolicy, ps.FluidDelayPolicy):
        data = {k: v for k, v in cls(cell).to_data().items() if k not in ("lookahead", "objective", "delays")}
        assert cls.from_data(cell, data).to_data()["lookahead"] == 0


def test_a_relaxation_for_another_objective_is_refused(cell):
    with pytest.raises(ps.ModelError, match="objective='cost'"):
        ps.FluidPolicy(cell, ps.Relaxation(cell), objective="cost")
