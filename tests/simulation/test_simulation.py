import math
import pickle

import pytest
from models import closed_network, kanban, queue, random_line, random_net
from twins import Gspn

import petrisched as ps


def near(estimate, value):
    """Twice the 95% half-width: a right simulator misses that about once in 2,000 times."""
    return abs(estimate - value) <= 2 * estimate.half_width + 1e-9


def test_intervals_cover_the_exact_values_of_random_nets():
    inside = []
    for seed in range(200):
        net = random_net(seed, places=4, transitions=7)
        if Gspn(net).has_trap or ps.behaviour(net).deadlock or not ps.behaviour(net).reversible:
            continue
        exact, run = ps.steady_state(net), ps.simulate(net, time=1500, seed=seed)
        for kind in ("throughput", "mean_tokens"):
            for name, estimate in getattr(run, kind).items():
                miss = abs(estimate - getattr(exact, kind)[name])
                assert miss <= 2.5 * estimate.half_width + 1e-9
                inside += [miss <= estimate.half_width] * (miss > 1e-9)
    assert len(inside) > 100
    assert 0.85 < sum(inside) / len(inside) < 1


def test_it_stops_at_the_precision_asked_for():
    exact = ps.steady_state(kanban(1))
    rough, fine = (ps.simulate(kanban(1), precision=precision) for precision in (0.08, 0.02))
    assert fine.status == "precise"
    assert fine.firings > 4 * rough.firings
    for name, estimate in fine.throughput.items():
        assert estimate.half_width <= 0.02 * estimate
        assert near(estimate, exact.throughput[name])


def test_it_says_when_it_is_not_precise_or_not_settled():
    assert ps.simulate(kanban(1), precision=1e-4, max_firings=200_000).status == "imprecise"
    assert ps.simulate(queue(2, 1, room=None), max_firings=200_000).status == "drifting"
    with pytest.raises(ps.LimitError, match="max_firings"):
        ps.simulate(kanban(1), time=1e9, max_firings=100_000)


def test_warm_up_removes_the_start():
    net = closed_network([1, 0.5], 200)
    assert ps.simulate(net, time=200, warmup=0).status == "drifting"
    assert near(ps.simulate(net, time=2000, warmup=1000).mean_tokens["q0"], 1)


def test_probabilities_and_distributions():
    net = queue(2, 3, room=4)
    exact, run = (
        ps.steady_state(net),
        ps.simulate(net, probabilities={"full": net["jobs"] >= 4}, distributions=["jobs"], precision=0.03),
    )
    assert near(run.probability["full"], exact.probability("jobs == 4"))
    assert all(near(run.distribution["jobs"][level], share) for level, share in exact.distribution("jobs").items())


@pytest.mark.parametrize(
    ("delay", "variance"),
    [
        (ps.Deterministic(0.5), 0),
        (ps.Erlang(3, 0.5), 0.25 / 3),
        (ps.Uniform(0, 1), 1 / 12),
        (ps.Lognormal(0.5, 0.6), 0.36),
    ],
)
def test_other_times_follow_pollaczek_and_khinchine(delay, variance):
    net = ps.Net()
    net.timed("arrive", rate=1) >> net.place("jobs") >> net.timed("serve", delay=delay)
    estimate = ps.simulate(net).mean_tokens["jobs"]
    assert near(estimate, 0.5 + (0.25 + variance) / (2 * 0.5))
    assert estimate.half_width < 0.012


@pytest.mark.parametrize("delay", [ps.Deterministic(40), ps.Lognormal(40, 30)])
def test_many_servers_follow_erlangs_loss_formula(delay):
    net = ps.Net()
    net.timed("call", rate=1) >> net.place("lines", capacity=42) >> net.timed("talk", delay=delay, servers="infinite")
    blocked = 1.0
    for lines in range(1, 43):
        blocked = 40 * blocked / (lines + 40 * blocked)
    assert near(ps.simulate(net, precision=0.005).throughput["talk"], 1 - blocked)


def test_an_interrupted_time_starts_again_and_ties_are_fair():
    net = ps.Net()
    job, gone = net.place("job", 1), net.place("gone")
    racers = [net.timed(name, delay=ps.Deterministic(1)) for name in "ab"] + [net.timed("crash", rate=1)]
    job >> racers >> gone >> net.immediate("again") >> job
    run = ps.simulate(net)
    assert all(near(run.throughput[name], 0.5 / (math.e - 1)) for name in "ab")


def test_chance_that_settles_the_net_for_good_shows_in_the_interval():
    net = ps.Net()
    net.place("start", 1) >> [net.timed("left", rate=1), net.timed("right", rate=3)]
    net["left"] >> net.place("stuck")
    run = ps.simulate(net, replications=200)
    assert (run.status, run.deadlocked) == ("imprecise", 200)
    assert near(run.mean_tokens["stuck"], 0.25)
    assert run.mean_tokens["stuck"].half_width > 0.04


@pytest.mark.parametrize("idling", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_policies_earn_their_exact_throughput(seed, idling):
    net = ps.supervise(random_line(seed, stages=4).to_net())

    def mixed(decision):
        return dict.fromkeys(decision.actions, 1 / len(decision.actions))

    for policy in (mixed, ps.OptimalPolicy(net, idling=idling)):
        run = ps.simulate(net, policy, idling=idling, time=20_000)
        assert near(run.output, ps.evaluate(net, policy, idling=idling).throughput)


def test_one_seed_gives_the_same_run_and_common_random_numbers(cell):
    def output(policy, seed):
        return ps.simulate(cell, policy, time=3000, seed=seed).output

    first, last = (lambda d: d.actions[0]), (lambda d: d.actions[-1])
    assert output(first, 1).samples == pickle.loads(pickle.dumps(output(first, 1))).samples != output(first, 2).samples
    paired, unpaired = output(first, 1).minus(output(last, 1)), output(first, 1).minus(output(last, 2))
    assert paired.half_width < 0.5 * unpaired.half_width
    assert near(paired, 0.48 - ps.evaluate(cell, last).throughput)


def test_a_wide_net_with_very_different_rates():
    net = ps.Net()
    for k in range(300):
        up, down = net.place(f"up{k}", 1), net.place(f"down{k}")
        up >> net.timed(f"fail{k}", rate=0.03 * 1.02**k) >> down >> net.timed(f"mend{k}", rate=1e4) >> up
    run = ps.simulate(net, time=100)
    total = ps.Estimate([sum(run.throughput[f"fail{k}"].samples[r] for k in range(300)) for r in range(20)], 0.95)
    assert near(total, sum(1 / (1 / (0.03 * 1.02**k) + 1e-4) for k in range(300)))


def test_a_small_queue_that_keeps_growing_beside_a_large_pool_is_not_precise():
    assert ps.simulate(closed_network([1, 0.99], 30_000), max_firings=4_000_000).status == "drifting"


@pytest.mark.parametrize("time", [None, 10])
def test_replications_that_agree_still_have_an_interval(time):
    net = closed_network([1, 1 / 2.3], 1).with_delays(ps.Deterministic(1))
    run = ps.simulate(net, time=time, probabilities=["q0 > 5"])
    assert abs(run.mean_tokens["q0"] - 1 / 3.3) <= run.mean_tokens["q0"].half_width
    assert run.probability["q0 > 5"] == 0 < run.probability["q0 > 5"].half_width


def test_a_long_line_is_not_measured_before_its_parts_come_out():
    net = ps.supervise(ps.Line([f"W{k % 12}" for k in range(48)], [1] * 48, 5))
    rough = ps.solve(net, ["lbfs"], evaluate="simulate", precision=0.1).evaluations["lbfs"]
    long_run = ps.simulate(net, ps.RulePolicy(net, "lbfs"), time=5000, replications=2).output
    assert rough.throughput == pytest.approx(long_run, abs=2 * rough.error)
