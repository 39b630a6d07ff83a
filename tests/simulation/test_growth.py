"""Queues that grow without end are reported, and long ones are not."""

import pytest

import petrisched as ps
from petrisched.policies import simulated_throughput
from petrisched.simulation import Settings


def lu_kumar(first):
    """Both stations are loaded to 70%. Steps 2 and 4 starve each other if they go `first`, and need 120% together."""
    net = ps.Net()
    stations = [net.place(name, 1, role="resource") for name in "AB"]
    last = net.timed("arrive", rate=1)
    for step, (station, time) in enumerate([(0, 0.1), (1, 0.6), (1, 0.1), (0, 0.6)], 1):
        queue, busy = last >> net.place(f"queue{step}"), net.place(f"busy{step}")
        last = net.timed(f"end{step}", mean=time, output=int(step == 4))
        start = net.immediate(f"start{step}", priority=1 + (step in first))
        queue + stations[station] >> start >> busy >> last >> stations[station]
    return net


def tandem(second, **product):
    route = [ps.Stage(time=1, use="saw"), ps.Stage(time=second, use="mill")]
    return ps.System({"part": ps.Product(route, **product)}, {"saw": 1, "mill": 1}).to_net()


@pytest.mark.parametrize("options", [{}, {"replications": 4}, {"warmup": 5000}])
def test_the_lu_kumar_network_is_unstable_under_its_bad_priorities(options):
    run = ps.simulate(lu_kumar((2, 4)), **options)
    assert (run.status, run.performance, run.flow_times) == ("unstable", None, None)
    assert set(run.growing) == {"queue1", "queue2", "queue3", "queue4"}
    assert run.firings < 5_000_000
    assert "wip" not in run.to_dict()
    assert "pile up without end in queue" in str(run)


def test_and_stable_under_others():
    run = ps.simulate(lu_kumar((3, 4)), precision=0.05)
    assert (run.status, run.growing) == ("precise", ())


def test_a_fixed_time_keeps_its_token_means():
    run = ps.simulate(lu_kumar((2, 4)), time=5000)
    assert (run.status, run.performance) == ("drifting", None)
    assert run.mean_tokens[run.growing[0]] > 100


@pytest.mark.parametrize("objective", ["throughput", "cost"])
def test_an_endless_supply_floods_a_slower_stage(objective):
    net = tandem(1.25)
    found = simulated_throughput(net, lambda decision: decision.actions[0], False, Settings(objective=objective))
    assert (found.simulation.status, found.simulation.growing, found.performance) == ("unstable", ("wait2",), None)
    assert found.throughput == pytest.approx(0.8, rel=0.05)


def test_an_overloaded_plant_gets_no_mean():
    net = tandem(2, arrivals=0.6)
    with pytest.raises(ps.UnstableError, match=r"mill \(load 1.2\)"):
        ps.simulate(net)
    with pytest.raises(ps.UnstableError, match="mill"):
        simulated_throughput(net, lambda decision: decision.actions[0], False, Settings())
    run = ps.simulate(net, time=100)
    assert (run.performance, run.flow_times) == (None, None)
    assert run.throughput["finish2"] == pytest.approx(0.5, rel=0.15)
    assert "mill (load 1.2) cannot keep up" in str(run)


@pytest.mark.parametrize("load", [0.95, 0.999])
def test_a_stable_queue_is_not_accused(load):
    for replications in (2, 20):
        run = ps.simulate(tandem(1, arrivals=load), replications=replications, max_firings=1_000_000)
        assert run.status in ("imprecise", "drifting")
        assert run.performance.wip > 10


def test_nor_is_a_long_way_to_a_limit():
    capped = ps.Net()
    (
        capped.timed("arrive", rate=2)
        >> capped.place("jobs", capacity=10**5, role="waiting")
        >> capped.timed("end", rate=1)
    )
    for net in (tandem(2, arrivals=0.9, limit=10**5), capped):
        run = ps.simulate(net, max_firings=400_000)
        assert (run.status, run.growing) == ("drifting", ())


def test_counts_that_agree_by_chance_are_no_drift():
    net = ps.Net()
    for k in range(100):
        net.timed(f"tick{k}", rate=1)
    net.place("unused")
    assert ps.simulate(net, time=40, replications=2).status == "fixed time"


def test_an_overloaded_net_without_products_is_solved_for_its_throughput_alone():
    net = ps.Net("queue")
    wait, busy, free = net.place("wait"), net.place("busy"), net.place("free", 1)
    net.timed("arrive", rate=2) >> wait
    wait + free >> net.immediate("start") >> busy >> net.timed("serve", rate=1, output=1) >> free
    solution = ps.solve(net, ["fbfs"], evaluate="simulate", precision=0.1)
    (warning,), found = solution.warnings, solution.evaluations["fbfs"]
    assert "free (load 2)" in warning
    assert found.throughput == pytest.approx(1, abs=0.05)
    assert found.performance is None
    with pytest.raises(ps.UnstableError):
        ps.solve(net, ["fbfs"], evaluate="simulate", objective="cost")


def test_the_doubt_about_a_product_that_is_never_seen_does_not_grow_with_its_route():
    def width(stages):
        stage = ps.Stage(use="mill", time=1)
        products = {"usual": ps.Product([stage], arrivals=0.5), "rare": ps.Product([stage] * stages, arrivals=1e-12)}
        run = ps.simulate(ps.System(products, 1).to_net(), time=500, replications=4)
        return run.performance.errors["products"]["rare"]["wip"]

    assert 0 < width(30) < 2 * width(1)
