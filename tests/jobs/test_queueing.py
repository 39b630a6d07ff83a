"""Exact measures and least costs, against the closed forms of queueing theory."""

import json
import math

import numpy as np
import pytest

import petrisched as ps
from petrisched.markov.mdp import optimum


def on(resource, time, **more):
    return ps.Stage(use=resource, time=time, **more)


def lawful(performance):
    """Little's law holds for each product, and each resource's shares sum to 1."""
    for each in [*performance.products.values(), {**vars(performance), "throughput": performance.finished}]:
        assert each["wip"] == pytest.approx(each["throughput"] * each["flow_time"])
    assert sum(each["wip"] for each in performance.products.values()) == pytest.approx(performance.wip)
    for name in performance.idle:
        shares = (getattr(performance, key)[name] for key in ("utilization", "blocking", "setup", "repair", "idle"))
        assert sum(shares) == pytest.approx(1)
    return performance


def by_every_method(plant):
    net = ps.supervise(plant)
    best = ps.solve(net, ["optimal"]).evaluations["optimal"]
    any_action = ps.evaluate(net, lambda decision: decision.actions[0])
    return [lawful(result.performance) for result in (best, any_action, ps.steady_state(net))]


@pytest.mark.parametrize(("servers", "limit", "rate"), [(1, 4, 1.5), (3, 7, 1.8), (2, 60, 0.7)])
def test_mmck(servers, limit, rate):
    odds = np.cumprod([1, *(rate * 1.2 / min(n, servers) for n in range(1, limit + 1))])
    odds /= odds.sum()
    wip, flow = odds @ np.arange(limit + 1), rate * (1 - odds[-1])
    plant = ps.System({"A": ps.Product([on("M", 1.2)], arrivals=rate, limit=limit, cost=3)}, {"M": servers})
    for found in by_every_method(plant):
        for key, value in {"wip": wip, "cost": 3 * wip, "flow_time": wip / flow, "lost": rate - flow}.items():
            assert abs(getattr(found, key) - value) <= found.errors[key] + 1e-14 < 1e-6
        assert found.utilization["M"] == pytest.approx(flow * 1.2 / servers)


def test_jackson():
    plant = ps.System({"A": ps.Product([on("M", 0.2), on("N", 0.6)], arrivals=1, limit=18)}, {"M": 1, "N": 2})
    for found in by_every_method(plant):
        assert found.flow_time == pytest.approx(0.2 / 0.8 + 0.6 / (1 - 0.3**2))


def test_mean_value_analysis():
    times, queues, cards = np.array([1.0, 0.6, 1.3]), np.zeros(3), 4
    for parts in range(1, cards + 1):
        stays = times * (1 + queues)
        queues = parts * stays / stays.sum()
    route = [on(name, time) for name, time in zip("ABC", times, strict=True)]
    for found in by_every_method(ps.System({"P": ps.Product(route, limit=cards)}, dict.fromkeys("ABC", 1))):
        assert found.finished == pytest.approx(cards / stays.sum())
        # A card waits outside until the first machine is free.
        assert found.wip == pytest.approx(cards - queues[0] + found.utilization["A"])


def two_classes(preemptive, limit=14):
    products = {
        "A": ps.Product([on("M", 0.5)], arrivals=0.2, limit=limit, cost=1),
        "B": ps.Product([on("M", 0.8)], arrivals=0.1, limit=limit, cost=5),
    }
    return ps.System(products, {"M": 1}, preemptive=["M"] * preemptive)


def cobham(preemptive):
    """The flow times when B goes first, as the c-mu rule says."""
    first, both, residual = 0.1 * 0.8, 0.1 * 0.8 + 0.2 * 0.5, 0.1 * 0.8**2 + 0.2 * 0.5**2
    if preemptive:
        return {"B": 0.8 / (1 - first), "A": (0.5 + residual / (1 - both)) / (1 - first)}
    return {"B": 0.8 + residual / (1 - first), "A": 0.5 + residual / (1 - first) / (1 - both)}


@pytest.mark.parametrize("method", ["iteration", "lp"])
@pytest.mark.parametrize("preemptive", [False, True])
def test_cobham(preemptive, method):
    best = ps.OptimalPolicy(ps.supervise(two_classes(preemptive)), objective="cost", method=method)
    times, found = cobham(preemptive), lawful(best.evaluation.performance)
    assert best.bounds == pytest.approx([0.2 * times["A"] + 0.5 * times["B"]] * 2)
    assert {name: each["flow_time"] for name, each in found.products.items()} == pytest.approx(times, rel=1e-5)
    assert best.throughput == pytest.approx(0.3)


def trap(cost):
    """A part is either served again and again, or parked for good."""
    net = ps.Net()
    ready, busy = net.place("ready", 1, role="waiting"), net.place("busy", role="processing", cost=2)
    slow, parked = net.place("slow", role="processing", cost=8), net.place("parked", role="waiting", cost=cost)
    ready >> net.immediate("start") >> busy >> net.timed("turn", rate=1) >> slow
    slow >> net.timed("finish", rate=2, output=1) >> ready >> net.immediate("park") >> parked
    return net


@pytest.mark.parametrize("in_floats", [True, False])
def test_bounds_hold_in_floats_and_in_decimals(in_floats, monkeypatch):
    def fail(*_):
        raise ps.SolverError("no floats")

    if not in_floats:
        monkeypatch.setattr(optimum, "best_gains", fail)
    for cost in (5, 3, 0, -1):
        best = ps.OptimalPolicy(trap(cost), objective="cost")
        assert best.bounds[0] <= min(cost, 4) <= best.bounds[1] <= best.bounds[0] + 1e-7
        assert best.evaluation.deadlock_probability == (cost < 4)
    net = ps.supervise(two_classes(True, 3))
    best = ps.OptimalPolicy(net, objective="cost")
    assert ps.evaluate(net, best).value == pytest.approx(best.bounds[0], rel=2e-8)


def test_a_saved_policy_keeps_its_objective(tmp_path):
    net = ps.supervise(two_classes(True, 3))
    best = ps.OptimalPolicy(net, objective="cost")
    ps.save_policy(best, tmp_path / "p.json")
    loaded = ps.load_policy(tmp_path / "p.json", net)
    solution = ps.solve(net, {"saved": loaded, "other": lambda decision: decision.actions[0]}, objective="cost")
    assert solution.evaluations["saved"].value == pytest.approx(best.evaluation.value)
    assert (solution.reference, solution.best) == ("optimal", "saved")
    assert solution.loss("other") == pytest.approx(solution.evaluations["other"].value / best.bounds[0] - 1, abs=1e-7)
    assert ps.solve(net, {"saved": loaded}).reference == "fluid_bound"


def test_solve_compares_costs_and_says_what_is_cheap():
    solution = ps.solve(two_classes(False, 2), ["lbfs", "c-mu", "optimal"], objective="cost")
    entries = json.loads(json.dumps(solution.to_dict(), allow_nan=False))["policies"]
    assert all(entry["cost"] >= entries["optimal"]["cost"] - 1e-7 for entry in entries.values())
    assert all(0 < entry["errors"]["wip"] < 1e-6 < entry["utilization"]["M"] for entry in entries.values())
    assert all(word in str(solution) for word in ("WIP", "flow time", "above optimal", "Under optimal", "lost arrival"))
    line = ps.Line(["W1", "W2"], times=[1, 2], buffers=2)
    idle = ps.solve(line, ["optimal"], objective="cost", idling=True)
    assert idle.evaluations["optimal"].value == pytest.approx(1)
    assert "never run out" in str(idle)


def test_a_study_of_costs():
    study = ps.Study({"two": two_classes(True, 3)}, ["optimal", "fbfs", "lbfs"], objective="cost")
    best, *others = (result := ps.run_study(study, workers=0)).rows
    assert [row["loss_percent"] for row in others] == pytest.approx(
        [100 * (row["cost"] / best["cost"] - 1) for row in others]
    )
    assert f"{best['cost']:.6g}" in str(result)


def queue(time):
    return ps.supervise(ps.System({"A": ps.Product([on("M", time)], arrivals=0.5)}, {"M": 1}))


def test_an_unstable_plant_gets_no_mean():
    net = queue(2)
    for job in (ps.solve, ps.steady_state, ps.OptimalPolicy, lambda net: ps.evaluate(net, "fbfs")):
        with pytest.raises(ps.UnstableError, match=r"M \(load 1\)"):
            job(net)
    (row,) = ps.run_study(ps.Study({"full": net}, ["fbfs"]), workers=0).rows
    assert "unstable" in row["problem"]


def test_an_open_plant_is_simulated():
    net = queue(0.8)
    for job in (ps.steady_state, ps.OptimalPolicy, lambda net: ps.solve(net, ["fbfs", "optimal"])):
        with pytest.raises(ps.UnboundedError, match="a limit"):
            job(net)
    solution = ps.solve(net, precision=0.03)
    for evaluation in solution.evaluations.values():
        found = evaluation.performance
        assert abs(found.wip - 0.4 / 0.6) <= 2 * found.errors["wip"] < 0.3
    assert "half_widths" in solution.to_dict()["policies"]["fbfs"]


def test_a_policy_whose_queues_grow_is_reported_beside_the_others():
    """The network of Rybko and Stolyar."""
    products = {a + b: ps.Product([on(a, 0.05), on(b, 0.7)], arrivals=1) for a, b in ("MN", "NM")}
    plant = ps.System(products, {"M": 1, "N": 1})
    solution = ps.solve(plant, {"bad": "lbfs", "fbfs": "fbfs"}, objective="cost", precision=0.1)
    entries = solution.to_dict()["policies"]
    assert (entries["bad"]["status"], entries["bad"]["cost"], entries["bad"]["loss"]) == ("unstable", None, None)
    assert solution.best == "fbfs"
    assert math.isfinite(entries["fbfs"]["cost"])
    assert "no mean" in str(solution)
    assert "bad is unstable" in solution.warnings[0]


def test_a_fixed_time_that_resumes_is_refused_only_if_it_can_be_interrupted():
    def machine(**equipment):
        product = ps.Product([on("M", ps.Deterministic(1))], arrivals=1, limit=2)
        return ps.System({"A": product}, {"M": 1}, **equipment).to_net()

    with pytest.raises(ps.StructureError, match="'fail1' can interrupt the fixed time of 'finish1'"):
        ps.steady_state(machine(failures={"M": {"up": 5, "down": 1}}))
    busy = lawful(ps.steady_state(machine(preemptive=["M"])).performance).utilization["M"]
    assert busy == pytest.approx(1 / (1 + math.exp(-1)))
