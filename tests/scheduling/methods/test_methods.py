import math
import os
import random
import signal
import threading

import pytest
from shop_twins import best_value, random_shop

import petrisched as ps
from petrisched.scheduling.mip.formulations import FORMULATIONS
from petrisched.scheduling.solvers.bounds import quick_bound
from petrisched.scheduling.solvers.search import beam
from petrisched.scheduling.solvers.search import neighbourhood_search as search
from petrisched.scheduling.solvers.search.options import Options
from petrisched.scheduling.solvers.search.partial_schedule import PartialSchedule

SEEDS = range(60)
MODELS = {model.name: model for model in FORMULATIONS}


def square_shop(seed, jobs, machines, **settings):
    rng = random.Random(seed)
    routes = {
        f"J{j}": [(f"M{m}", rng.randint(1, 99)) for m in rng.sample(range(machines), machines)] for j in range(jobs)
    }
    return ps.Shop(routes, **settings)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_method_against_brute_force(seed, monkeypatch):
    shop = random_shop(seed)
    best = best_value(shop)
    exact = ps.schedule(shop, "cp-sat", workers=1)
    assert (exact.value, exact.status) == (pytest.approx(best), "optimal")
    assert quick_bound(shop) <= best + 1e-9
    monkeypatch.setattr(search, "MOST_PROVABLE", 0)
    assert ps.schedule(shop, iterations=3000).value == pytest.approx(best)
    assert min(ps.schedule(shop, method).value for method in ("oi", "oi-toi")) >= best - 1e-9


@pytest.mark.parametrize("seed", SEEDS[::12])
@pytest.mark.parametrize("model", MODELS)
def test_each_mip_against_brute_force(model, seed):
    kind, swap = MODELS[model].buffer, MODELS[model].swaps
    shop = random_shop(
        f"{model}{seed}",
        3 + seed % 24 // 12,
        plain=True,
        swap=swap,
        buffer=kind + ":1" * (kind in ("input", "central")),
    )
    plan = ps.schedule(shop, model)
    assert (plan.value, plan.status, plan.method) == (pytest.approx(best_value(shop)), "optimal", model)


@pytest.mark.parametrize(
    ("example", "settings", "method", "value"),
    [
        ("six-jobs", {"buffer": "none", "swap": True}, "search", 148.667),
        ("six-jobs", {"buffer": "feeder", "swap": True}, "search", 144),
        ("six-jobs", {}, "search", 140.167),
        ("four-jobs", {}, "rjp1", 512),
        ("four-jobs", {"objective": "mean-flow-time"}, "oi", 301.5),
        ("four-jobs", {"objective": "mean-flow-time", "buffer": "central:1"}, "oi", 272.75),
        ("four-jobs", {"buffer": "central:1", "swap": True}, "cba", 427),
    ],
)
def test_the_values_of_the_thesis(example, settings, method, value):
    plan = ps.schedule(ps.load(f"example:{example}").replace(**settings), method)
    assert plan.value == pytest.approx(value, abs=1e-3)


def test_the_insertion_order_of_the_thesis():
    from petrisched.scheduling.solvers.insertion import insertion_order

    assert insertion_order(ps.load("example:six-jobs")) == ["J1", "J5", "J4", "J2", "J6", "J3"]


def test_the_least_buffers_of_the_thesis():
    shop = ps.load("example:six-jobs").replace(swap=True)
    central, inputs = ps.least_buffer(shop), ps.least_buffer(shop, "input")
    assert (central.slots, central.proved, inputs.slots, inputs.proved) == (2, True, 1, True)
    assert central.plans[1].value == 140.5


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_the_kernel_predicts_each_cost_exactly_also_in_a_narrow_window(seed):
    shop = random_shop(seed, jobs=45)
    schedule = PartialSchedule(Options(shop), (seed,), window=64)
    schedule.append(shop.parts, start_weight=0.3)
    first = schedule.status["best"]
    for _ in range(15):
        schedule.anneal(10, 0.3, 4)
        assert int(schedule.status["cost"]) == schedule.append([])
    schedule.resume(schedule.states[2])
    assert ps.Plan._of(schedule.sequencing()).value <= schedule.options.ticks.value(schedule.status["best"]) + 1e-6
    assert schedule.status["best"] <= first


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_a_beam_gives_a_schedule_that_runs(seed):
    rng = random.Random(seed)
    routes = [[(f"M{rng.randrange(5)}", rng.randint(1, 9)) for _ in range(rng.randint(1, 6))] for _ in range(20)]
    release = 0 if seed % 2 else 40
    jobs = {
        f"J{k}": ps.Job(route, lot=rng.randint(1, 3), release=rng.randint(0, release)) for k, route in enumerate(routes)
    }
    shop = ps.Shop(jobs, swap=seed % 4 < 2)
    schedule = PartialSchedule(Options(shop))
    events = beam.beam_search(
        shop, schedule.options.ticks, beam.WITHOUT_SWAPS, 60, backward=not release, looks_ahead=seed > 30
    )
    cost = schedule.reorder_plainly(events)
    assert ps.Plan._of(schedule.sequencing()).makespan == cost < ps.schedule(shop, "oi").makespan * 1.1


@pytest.mark.parametrize("settings", [{}, {"buffer": "central:1", "transport": 3}])
def test_a_seed_and_iterations_repeat(settings):
    shop = square_shop(0, 12, 7, **settings)
    plans = [ps.schedule(shop, iterations=300, seed=seed) for seed in (1, 1, 2)]
    assert plans[0].moves == plans[1].moves != plans[2].moves
    assert plans[0].status == "feasible"


@pytest.mark.parametrize("method", ["search", "cp-sat", "ibs"])
def test_there_is_a_schedule_however_short_the_time(method):
    plan = ps.schedule(square_shop(0, 12, 8, swap=True), method, time_limit=1e-4)
    assert plan.lower_bound < plan.makespan < math.inf


@pytest.fixture
def ctrl_c():
    """A background job inherits SIGINT as ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize("method", ["search", "cp-sat", "ibs"])
def test_ctrl_c_returns_the_best_so_far(method):
    shop = square_shop(0, 15, 8, swap=True)
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))

    def listen(message):
        if message.startswith(("Searching", "Solving")) and timer.ident is None:
            timer.start()

    with ps.progress(listen):
        plan = ps.schedule(shop, method, time_limit=200)
    assert plan.interrupted
    assert ps.verify(shop, moves=plan.moves)


def test_the_search_stops_at_a_proof():
    assert ps.schedule(ps.load("example:robot-cell"), time_limit=1e6).status == "optimal"


def test_times_without_a_common_tick_keep_a_true_bound():
    shop = ps.Shop({"A": [("M1", math.pi), ("M2", math.e)], "B": [("M2", 2**0.5), ("M1", 1e-9)]})
    for method in ("search", "cp-sat", "mip"):
        plan = ps.schedule(shop, method, time_limit=5)
        assert plan.lower_bound <= plan.value + 1e-12
        assert plan.value == pytest.approx(best_value(shop))


@pytest.mark.parametrize(
    ("settings", "method", "message"),
    [
        ({}, "ibs", "with swaps"),
        ({"buffer": "central:1"}, "mip", "use the method cp-sat"),
        ({}, "cpsat", "did you mean"),
    ],
)
def test_a_method_that_does_not_fit_says_so(settings, method, message):
    with pytest.raises(ps.ModelError, match=message):
        ps.schedule(ps.load("example:four-jobs").replace(**settings), method)
