"""Measures of plants and percentiles of flow time, against the closed forms of queueing theory."""

import json
import math

import pytest
from scipy.optimize import brentq

import petrisched as ps
from petrisched.simulation import Experiment, Settings
from petrisched.simulation.parts import following


def near(estimate, value):
    return abs(estimate - value) <= 2 * estimate.half_width < 0.3 * value


def station(arrivals, time, units=1, limit=None, **more):
    product = ps.Product([ps.Stage(time=time, use="mill")], arrivals=arrivals, limit=limit)
    return ps.System({"part": product}, {"mill": units}, **more).to_net()


def one_place(arrivals, **service):
    """The queue and the servers are one place and one transition."""
    net = ps.Net()
    net.timed("arrive", rate=arrivals) >> net.place("jobs", role="waiting") >> net.timed("serve", **service)
    return net


def assert_distribution(net, cdf, time=6000):
    for level, estimate in ps.simulate(net, time=time).flow_times.percentiles.items():
        assert near(estimate, brentq(lambda t, level=level: cdf(t) - level / 100, 1e-9, 25))


@pytest.mark.parametrize("net", [station(0.6, 1), one_place(0.6, rate=1)])
def test_the_time_in_an_mm1_queue_is_exponential(net):
    assert_distribution(net, lambda t: 1 - math.exp(-0.4 * t))


@pytest.mark.parametrize(
    "net", [station(2.4, 1, 3), one_place(2.4, rate=1, servers=3), one_place(2.4, delay=ps.Erlang(1, 1), servers=3)]
)
def test_the_time_in_an_mmc_queue(net):
    all_busy = 2.4**3 / 6 / (1 - 0.8)
    waits = all_busy / (1 + 2.4 + 2.4**2 / 2 + all_busy)  # Erlang's C formula

    def cdf(t):
        return 1 - (1 - waits) * math.exp(-t) - waits * (math.exp(-0.6 * t) - 0.6 * math.exp(-t)) / 0.4

    assert_distribution(net, cdf, time=3000)


@pytest.mark.parametrize("net", [station(0.4, ps.Deterministic(1)), one_place(0.4, delay=ps.Deterministic(1))])
def test_the_time_in_an_md1_queue_follows_erlangs_formula(net):
    def cdf(t):  # the median is the service time itself
        return 0.6 * sum(
            (0.4 * (k + 1 - t)) ** k / math.factorial(k) * math.exp(0.4 * (t - 1 - k)) for k in range(int(t))
        )

    assert_distribution(net, cdf)


def test_parts_that_overtake_each_other_keep_their_own_times():
    assert_distribution(station(20, ps.Uniform(1, 3), 200), lambda t: (t - 1) / 2, time=100)


def test_a_part_resumes_its_own_work_after_a_repair():
    """Its time is 1, and 2 more for each of a Poisson number of failures."""
    net = station(5, ps.Deterministic(1), 200, failures={"mill": {"up": 2, "down": ps.Deterministic(2)}})
    found = ps.simulate(net, time=300, percentiles=(5, 55, 65, 85, 95)).flow_times.percentiles
    assert list(found.values()) == pytest.approx([1, 1, 3, 3, 5], rel=0.006)


def test_a_preempted_part_is_the_first_in_line():
    """The part at work is sent back at each arrival and starts again, which leaves the M/M/1 queue as it was."""
    net = station(0.6, 1, preemptive=["mill"])

    def ask(marking):
        if marking["busy1"]:
            return [(1.0, ("preempt1", "start1"))]
        return [(1.0, ("start1",))]

    settings = Settings(time=4000, percentiles=(50, 95))
    run = Experiment(net, ps.simulation.TableDriver(net, ask), settings).perform()
    assert near(run.throughput["preempt1"], 0.6 * 0.6)
    assert all(near(time, -math.log(1 - level / 100) / 0.4) for level, time in run.flow_times.percentiles.items())


@pytest.fixture(scope="module")
def workshop():
    bake = ps.Stage(time=ps.Uniform(2, 4), use="oven", batch=3, setup="hot")
    frame = ps.Product([ps.Stage(time=ps.Lognormal(1, 1), use="mill"), bake], arrivals=0.6, limit=12, cost=2)
    cart = ps.Product([ps.Stage(time=1, use="mill"), ps.Stage(time=1, use="oven", setup="cold")], parts={"frame": 2})
    failures = {"mill": {"up": 10, "down": 2}}
    system = ps.System({"frame": frame, "cart": cart}, {"mill": 2, "oven": 2}, failures=failures, setups={"oven": 0.5})
    return ps.simulate(system.to_net(), time=3000, replications=8)


def test_followed_parts_obey_littles_law(workshop):
    measures, times = workshop.performance, workshop.flow_times
    assert times.mean == pytest.approx(measures.flow_time, rel=0.005)
    assert times.parts == pytest.approx(measures.finished * workshop.time * 8)
    for name, product in measures.products.items():
        assert times.products[name].mean == pytest.approx(product["flow_time"], rel=0.005)
        assert times.products[name].mean.half_width == pytest.approx(
            measures.errors["products"][name]["flow_time"], 0.2
        )


def test_the_result_as_data_and_as_text(workshop):
    data, text = json.loads(json.dumps(workshop.to_dict())), str(workshop)
    for part in (data, data["half_widths"]):
        assert min(part["utilization"]["oven"], part["availability"]["mill"], part["wip"], part["lost"]) > 0
        assert list(part["products"]["cart"]["flow_time_percentiles"]) == ["50", "90", "95", "99"]
    assert data["half_width"]["mean_tokens"].keys() == data["mean_tokens"].keys()
    assert text.index("flow time") < text.index("99%") < text.index("mean tokens")


def test_a_large_net_prints_only_its_largest_figures():
    text = str(ps.simulate(ps.Line([f"W{k}" for k in range(25)], [1] * 25, 1).to_net(), time=20, replications=2))
    assert text.count("the 10 largest of") == 2
    assert len(text[text.index("the 10 largest of") :].splitlines()) == 22


def test_parts_that_were_there_at_the_start_do_not_count():
    net = ps.Net()
    jobs = net.place("jobs", 50, role="processing")
    net.timed("arrive", delay=ps.Deterministic(1)) >> jobs
    jobs >> net.timed("serve", delay=ps.Deterministic(2.5), servers="infinite")
    times = ps.simulate(net, time=100, warmup=0, replications=2).flow_times
    assert (times.parts, times.mean) == (2 * 97, 2.5)
    assert math.isinf(times.percentiles[99].half_width)


def test_intervals_of_a_queue_with_a_limit():
    chances = [0.9**n / sum(0.9**k for k in range(5)) for n in range(5)]
    wip, served = sum(n * chance for n, chance in enumerate(chances)), 0.9 * (1 - chances[4])
    exact = {"wip": wip, "finished": served, "lost": 0.9 - served, "flow_time": wip / served}
    net = station(0.9, 1, limit=4)
    runs = [ps.simulate(net, time=500, replications=5, percentiles=(), seed=seed).performance for seed in range(30)]
    for key, value in exact.items():
        assert sum(abs(getattr(run, key) - value) <= run.errors[key] < value for run in runs) >= 25
    roomy = station(0.2, 1, limit=50)
    assert min(ps.simulate(roomy, time=50, replications=2, seed=seed).performance.lost for seed in range(6)) == 0


def test_fixed_times_still_leave_an_interval():
    line = ps.Line(["A", "B"], [1, 1.7], 1).to_net().with_delays(ps.Deterministic(1))
    measures = ps.simulate(line, time=50, replications=2).performance
    assert abs(measures.flow_time - 3.4) <= measures.errors["flow_time"] < 1


def test_intervals_of_the_cost_cover_at_high_load():
    net = one_place(0.9, rate=1, output=1)
    settings = [Settings(precision=0.2, seed=k, replications=10, output_only=True, objective="cost") for k in range(20)]
    runs = [Experiment(net, None, each).perform() for each in settings]
    assert all(run.status == "precise" and run.performance.errors["cost"] <= 0.2 * run.performance.cost for run in runs)
    assert sum(abs(run.performance.cost - 9) <= run.performance.errors["cost"] for run in runs) >= 17


def test_a_cost_uses_the_firings_that_it_is_allowed():
    for most in (500_000, 700_000):
        run = Experiment(station(0.9, 1), None, Settings(max_firings=most, objective="cost")).perform()
        assert run.status == "imprecise"
        assert 0.9 * most < run.firings <= most


def test_too_many_parts_are_not_followed(monkeypatch):
    monkeypatch.setattr(following, "MAX_FOLLOWED_PARTS", 1000)
    run = ps.simulate(one_place(2000, rate=1, servers="infinite"), time=6, replications=2)
    assert run.flow_times is None
    assert run.performance.flow_time == pytest.approx(1, rel=0.1)
    assert "holds over 500 parts" in str(run)


def test_a_percentile_is_a_percentage():
    with pytest.raises(ps.ModelError, match="between 0 and 100"):
        ps.simulate(station(0.5, 1), percentiles=[100])
