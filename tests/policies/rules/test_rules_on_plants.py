"""The rules on plants with set-ups, batches, assembly, failures and preemption."""

import math
import random
from itertools import permutations

import numpy as np
import pytest
from systems import oven_and_press, random_plant

import petrisched as ps
from petrisched.policies.compiled import chooser
from petrisched.policies.rules import RULES
from petrisched.simulation import run as runs


def walk(net, policy, seed, events):
    """The decisions of a random run, with the policy's actions."""
    rng, tokens, arrays = random.Random(seed), net.initial_marking.to_array(), net.arrays
    for _ in range(events):
        marking = net.marking(dict(zip(net.place_names, tokens.tolist(), strict=True)))
        yield marking, (action := policy.decide(marking))
        tokens = action.marking.to_array()
        if not (rates := arrays.rates_at(tokens)).any():
            return
        tokens = arrays.after(tokens, rng.choices(range(len(rates)), rates))


def stages_of(system):
    return {f"{key}.stage{k}": (p, s) for key, p in system.products.items() for k, s in enumerate(p.route, 1)}


def in_stage(net, marking, stage, roles=("processing", "setup", "repair")):
    return sum(marking[p.name] for p in net.places if p.stage == stage and p.role in roles)


def preempts_what_it_starts(net, action):
    """Such an action can pull new parts into the plant past a busy machine."""
    started, preempted = set(), set()
    for arc in (arc for arc in net.arcs if arc.transition in action.sequence):
        if net[arc.place].role in ("processing", "setup"):
            (started if arc.kind == "output" else preempted).add(net[arc.place].stage)
    return bool(started & preempted)


@pytest.mark.parametrize("seed", range(10))
def test_a_rule_takes_the_best_of_all_actions_and_preempts_only_for_a_more_urgent_part(seed):
    system = random_plant(seed)
    net, stages = system.to_net(), stages_of(system)
    order = random.Random(seed).sample(sorted(stages), len(stages))
    rules = {False: ps.make_policy(net, "buffer-priority", order=order), True: ps.make_policy(net, "setup-avoidance")}
    latest_first = [net[operation.place].stage for operation in reversed(rules[True].operations)]
    for avoids, policy in rules.items():
        ranked = latest_first if avoids else order

        def merit(marking, ranked=ranked, avoids=avoids):
            setups = -sum(in_stage(net, marking, stage, ["setup"]) for stage in stages)
            return setups * avoids, [in_stage(net, marking, stage) for stage in ranked], setups

        for marking, action in walk(net, policy, seed, 40):
            actions = ps.Decision(net, marking).actions
            assert action in actions
            assert merit(action.marking) == max(
                merit(a.marking) for a in actions if not preempts_what_it_starts(net, a)
            )
            preempted = [name for name in action.sequence if net[name].optional]
            lost = sum(max(in_stage(net, marking, s) - in_stage(net, action.marking, s), 0) for s in stages)
            assert len(preempted) == lost


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("rule", ["fifo", "lwnq-fifo", "least-slack"])
@pytest.mark.filterwarnings("error")
def test_the_dispatcher_follows_the_parts_and_the_families_as_the_simulator_does(seed, rule):
    net = oven_and_press() if seed == 5 else random_plant(seed).to_net()
    policy, roles = ps.RulePolicy(net, rule), ps.infer_roles(net)
    run, dispatcher = runs.Run(runs.Blueprint(net), seed, 0, policy._driver()), ps.Dispatcher(net, policy)
    named = [k for k, role in enumerate(roles.values()) if role not in ("resource", "family", "idle")]
    for _ in range(50):
        parts = {net.place_names[k]: int(run.state.tokens[k]) for k in named}
        action = dispatcher.decide(parts, time=float(run.status["now"]))
        assert rule != "fifo" or not any(net[name].optional for name in action.sequence)
        run.run_until(math.inf, max_firings=run.fired + len(action.sequence))
        assert run.state.tokens.tolist() == action.marking.to_array().tolist()
        run.run_until(math.inf, max_firings=run.fired + 1)


def one_machine(rates, times, costs, **options):
    products = {
        f"P{k}": ps.Product([ps.Stage(use="M", time=time)], arrivals=rate, cost=cost, limit=options.get("limit"))
        for k, (rate, time, cost) in enumerate(zip(rates, times, costs, strict=True))
    }
    return ps.System(products, {"M": 1}, preemptive=["M"] * options["preemptive"]).to_net()


@pytest.mark.parametrize("preemptive", [False, True])
def test_c_mu_has_the_least_cost_of_all_orders_by_cobhams_formulas(preemptive):
    rates, times, costs = np.array([0.1, 0.3, 0.2]), np.array([2, 0.5, 1]), np.array([5, 1, 3])

    def parts(order):
        load, residual, found = np.cumsum((rates * times)[order]), np.cumsum((rates * times**2)[order]), np.zeros(3)
        free = 1 - np.append(0, load[:-1])
        waits = (residual if preemptive else residual[-1]) / free / (1 - load)
        found[order] = rates[order] * (waits + times[order] / (free if preemptive else 1))
        return found

    best = min((parts(list(order)) for order in permutations(range(3))), key=lambda found: found @ costs)
    net = one_machine(rates.tolist(), times.tolist(), costs.tolist(), preemptive=preemptive)
    found = ps.simulate(net, "c-mu", time=20_000, confidence=0.999).performance
    for k, expected in enumerate(best):
        assert (
            abs(found.products[f"P{k}"]["wip"] - expected) < found.errors["products"][f"P{k}"]["wip"] < 0.1 * expected
        )


def test_equally_urgent_parts_do_not_preempt_each_other():
    net = one_machine([0.1] * 3, [1, 2, 1], [1, 2, 2], preemptive=True)
    policy = ps.make_policy(net, "c-mu")
    assert policy.decide({"P1.busy1": 1, "P0.wait1": 1}).sequence == ()
    assert policy.decide({"P1.busy1": 1, "P2.wait1": 1}).sequence == ("P1.preempt1", "P2.start1")


@pytest.mark.parametrize(("coupled", "budget"), [(False, 1000), (True, 1000), (True, 2)])
def test_seven_stations_each_preempt_at_once(monkeypatch, coupled, budget):
    monkeypatch.setattr(chooser, "BUDGET", budget)
    hold = {"floor": 1} if coupled else {}
    route = [ps.Stage(hold, 1, use=f"S{k}") for k in range(7) for _ in range(3)]
    units = {f"S{k}": 1 for k in range(7)} | dict.fromkeys(hold, 30)
    net = ps.System({"P": ps.Product(route, arrivals=0.1)}, units, preemptive=[f"S{k}" for k in range(7)]).to_net()
    marking = {f"{kind}{3 * k + j}": 1 for k in range(7) for kind, j in (("busy", 1), ("wait", 2), ("wait", 3))}
    expected = [f"{kind}{3 * k + j}" for k in range(7) for kind, j in (("preempt", 1), ("start", 3))]
    assert sorted(ps.decide(net, "lbfs", marking).sequence) == sorted(expected)


def polling_net(rate, time, change):
    """Two queues, and a server that goes on to the other one also when both are empty."""
    net = ps.Net("polling")
    at = [net.place(f"at{k}", 1 - k, role="family") for k in range(2)]
    for k in range(2):
        queue, busy, moving = net.place(f"queue{k}"), net.place(f"busy{k}"), net.place(f"to{k}")
        net.timed(f"arrive{k}", rate=rate) >> queue
        queue + at[k] >> net.immediate(f"start{k}") >> busy >> net.timed(f"end{k}", mean=time, output=1) >> at[k]
        at[1 - k] >> net.immediate(f"leave{k}") >> moving >> net.timed(f"reach{k}", mean=change) >> at[k]
    return net


def test_set_up_avoidance_is_the_exhaustive_service_of_a_symmetric_polling_system():
    rate, time, change = 0.3, 1.0, 0.5
    load = 2 * rate * time
    wait = change / 2 + (2 * rate * 2 * time**2 + change * (2 - load)) / (2 * (1 - load))
    result = ps.simulate(polling_net(rate, time, change), "setup-avoidance", time=20_000, confidence=0.999)
    for queue in (result.mean_tokens["queue0"], result.mean_tokens["queue1"]):
        assert abs(queue - rate * wait) < queue.half_width < 0.06 * queue


def two_families(**options):
    products = {key: ps.Product([ps.Stage(use="M", time=1, setup=key)], arrivals=0.2, **options) for key in "AB"}
    return ps.System(products, {"M": 1}, setups={"M": 1}).to_net()


def test_least_batch_waits_before_a_change_over_only_while_parts_can_come():
    policy = ps.make_policy(net := two_families(limit=4), "least-batch", size=3)
    assert [bool(policy.decide({"B.wait1": n}).sequence) for n in (1, 2, 3)] == [False, False, True]
    assert policy.decide({"A.wait1": 1, "B.wait1": 2}).marking["A.busy1"] == 1
    assert ps.make_policy(net, "least-batch", size=9).decide({"B.wait1": 4}).marking["B.setup1"] == 1
    for size in (2, 9):
        for plant in (net, oven_and_press()):
            result = ps.evaluate(plant, ps.make_policy(plant, "least-batch", size=size))
            assert result.throughput > 0.1
            assert result.deadlock_probability == result.partial_deadlock_probability == 0


def test_least_batch_gives_the_bulk_queue_of_neuts():
    net, least, most = ps.Net(), 2, 3
    queue, oven = net.timed("arrive", rate=1) >> net.place("queue"), net.place("oven", 1)
    for size in range(1, most + 1):
        busy = net.place(f"busy{size}")
        size * queue + oven >> net.immediate(f"start{size}") >> busy >> net.timed(f"end{size}", mean=1) >> oven
    root = next(r.real for r in np.roots([1, *[0] * (most - 1), -2, 1]) if not r.imag and 0 < r.real < 0.999)
    idle = [(1 - root ** (k + 1)) / (1 - root) for k in range(least)]
    busy = (1 - root**most) / (1 - root) * root
    expected = sum(idle) / (sum(idle) + busy / (1 - root))
    found = ps.simulate(net, ps.make_policy(net, "least-batch", size=least), time=5000, confidence=0.999)
    assert abs(found.mean_tokens["oven"] - expected) < found.mean_tokens["oven"].half_width < 0.02


def test_least_slack_weighs_the_release_against_the_remaining_time():
    routes = {"long": [ps.Stage(use="M", time=1), ps.Stage(use="N", time=5)], "short": [ps.Stage(use="M", time=1)]}
    net = ps.System({k: ps.Product(r, arrivals=0.1) for k, r in routes.items()}, {"M": 1, "N": 1}).to_net()
    for later, options, first in ((4, {}, "long"), (6, {}, "short"), (4, {"lead_times": {"long": 2}}, "short")):
        dispatcher = ps.Dispatcher(net, ps.make_policy(net, "least-slack", **options))
        dispatcher.decide({"short.busy1": 1, "short.wait1": 1}, time=100)
        dispatcher.decide({"short.busy1": 1, "short.wait1": 1, "long.wait1": 1}, time=100 + later)
        assert dispatcher.decide({"short.wait1": 1, "long.wait1": 1}, time=110).sequence == (f"{first}.start1",)
    with pytest.raises(ps.ModelError, match="before that of the last decision"):
        dispatcher.decide({}, time=1)


@pytest.mark.parametrize("name", [*RULES, "ndp", "genetic"])
def test_every_policy_runs_on_batches_and_modes_and_is_saved(name, tmp_path):
    options = {
        "c-mu": {"echelon": True},
        "least-slack": {"factor": 2},
        "setup-avoidance": {"base": "fifo"},
        "least-batch": {"size": 3, "base": "max-pressure"},
        "buffer-priority": {"order": ["queue_b"]},
        "genetic": {"population": 2},
        "ndp": {"delta": 0},
    }
    policy = ps.make_policy(net := oven_and_press(2 if name == "ndp" else 4), name, **options.get(name, {}))
    ps.save_policy(policy, tmp_path / "policy.json")
    outputs = [
        ps.simulate(net, each, time=300, replications=2).output
        for each in (policy, ps.load_policy(tmp_path / "policy.json", net))
    ]
    assert outputs[0] == outputs[1] > 0.2


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("buffer-priority", {"order": ["A.stage9"]}, "unknown operation 'A.stage9'"),
        ("buffer-priority", {"order": ["A.stage1", "A.wait1"]}, "listed twice"),
        ("least-slack", {"lead_times": {"C": 1}}, "unknown product 'C'"),
        ("least-batch", {"size": 0}, "least batch size"),
        ("setup-avoidance", {"base": "optimal"}, "unknown rule 'optimal'"),
    ],
)
def test_a_bad_option_is_named(name, options, message):
    with pytest.raises(ps.ModelError, match=message):
        ps.make_policy(two_families(), name, **options)


def test_solve_measures_a_rule_that_idles_and_genetic_breeds_for_cost():
    net = one_machine([0.2, 0.2], [2, 1], [1, 3], preemptive=True, limit=2)
    found = ps.solve(net, ["c-mu", "fbfs", "genetic"], objective="cost").evaluations
    assert found["genetic"].performance.cost <= found["c-mu"].performance.cost + 1e-9 < found["fbfs"].performance.cost
    net = two_families(limit=2)
    solution = ps.solve(net, {"waits": {"kind": "least-batch", "size": 2}, "lbfs": "lbfs"})
    assert solution.evaluations["waits"].throughput == pytest.approx(ps.evaluate(net, "least-batch").throughput)
    assert solution.evaluations["waits"].performance.setup["M"] < solution.evaluations["lbfs"].performance.setup["M"]
