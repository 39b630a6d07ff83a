"""No unit of time, origin of dates, name or order changes an answer, and no bound passes an optimum."""

import decimal
import json
import math
import random
from typing import NamedTuple

import pytest
from repair_twins import best_repair, random_events, retimed_event
from shop_twins import best_value, random_shop, retimed, with_long_decimals

import petrisched as ps
from petrisched.scheduling import REPAIR_METHODS
from petrisched.scheduling.mip.formulations import FORMULATIONS

MODELS = {model.name: model for model in FORMULATIONS}
UNIX = 1_797_000_000


class Clock(NamedTuple):
    unit: float
    origin: float

    def time(self, time):
        return time * self.unit

    def date(self, date):
        return date * self.unit + self.origin

    def of(self, shop):
        return retimed(shop, self.time, self.date)

    def moves(self, plan):
        return [move._replace(start=self.date(move.start), end=self.date(move.end)) for move in plan.moves]

    def reads(self, value, objective=None):
        """Up to the spacing of floats at the origin."""
        expected = self.date(value) if objective == "makespan" else self.time(value)
        return pytest.approx(expected, rel=0, abs=8 * math.ulp(self.origin) + 1e-7 * self.unit)


CLOCKS = [
    Clock(1, UNIX),
    Clock(1, UNIX + 0.1),
    Clock(1, UNIX + 0.123456),
    Clock(1, 1000 * UNIX),
    Clock(1e6, 1e6 * UNIX),
    Clock(1e-12, 0),
    Clock(1e9, 0),
    Clock(1 / 60, 0),
    Clock(math.pi, 7),
]


def plain_shop(model, seed):
    kind, swap = MODELS[model].buffer, MODELS[model].swaps
    return random_shop(f"{model}{seed}", plain=True, swap=swap, buffer=kind + ":1" * (kind in ("input", "central")))


def assert_proved(plan, best):
    assert (plan.value, plan.status) == (pytest.approx(best, rel=1e-7, abs=1e-9), "optimal")
    assert plan.lower_bound <= best * (1 + 1e-13)


@pytest.mark.parametrize("method", ["search", "cp-sat"])
def test_an_overflow_in_the_solver_proves_no_false_optimum(method):
    jobs = {
        "free": ps.Job([{"B": 6.405593393135811, "A": 3.73806437553315}, ("A", 8.196452293739245)]),
        "long": ps.Job([("B", 7.569777369239442), ("B", 8.611661446244653)], due=4.4),
        "short": ps.Job([("B", 6.331829747244965), ("B", 4.556168364779596)], due=3.4),
    }
    table = {"in": {"A": 0.2, "B": 0}, "buffer": {"A": 0.2, "B": 3}}
    table |= {"A": {"B": 3, "buffer": 1, "out": 1}, "B": {"A": 0.5, "buffer": 3, "out": 0.5}}
    plan = ps.schedule(ps.Shop(jobs, buffer="central:1", transport=table, objective="tardiness"), method)
    assert_proved(plan, 10.552478346511332)
    assert "10.552478  optimal" in repr(plan)


# With more ticks, CP-SAT called the shops after the first six infeasible, or worse schedules of them optimal.
@pytest.mark.parametrize("seed", [*range(6), 76, 169, 324, 1034, 1098, 1364, 1525, 1568])
def test_long_decimals_against_brute_force(seed):
    shop = with_long_decimals(random_shop(seed), seed)
    best = best_value(shop)
    assert_proved(ps.schedule(shop, "cp-sat", workers=1), best)
    assert ps.schedule(shop, "oi").lower_bound <= best * (1 + 1e-13)


@pytest.mark.parametrize("model", MODELS)
def test_each_mip_with_long_decimals(model):
    shop = with_long_decimals(plain_shop(model, 0), 0)
    assert_proved(ps.schedule(shop, model), best_value(shop))


@pytest.mark.parametrize("method", ["search", "cp-sat", "mip"])
def test_a_prohibitive_time_does_not_blur_the_others(method):
    shop = ps.Shop({"A": [{"M1": math.pi, "M2": 1e10}, ("M2", math.e)], "B": [("M2", 2**0.5), ("M1", 1.1)]})
    assert_proved(ps.schedule(shop, method), best_value(shop))


@pytest.mark.parametrize("seed", range(9))
def test_the_clock_changes_no_schedule(seed):
    shop, clock = random_shop(seed, jobs=3 + seed % 4), CLOCKS[seed % len(CLOCKS)]
    for method, options in {"oi": {}, "oi-toi": {}, "search": {"iterations": 50, "workers": 1}}.items():
        plan, other = (ps.schedule(each, method, **options) for each in (shop, clock.of(shop)))
        assert (other.value, other.status) == (clock.reads(plan.value, shop.objective), plan.status)
        assert other.lower_bound == clock.reads(plan.lower_bound, shop.objective)


@pytest.mark.parametrize(("model", "clock"), list(zip([*MODELS, "rjp1", "cba"], CLOCKS, strict=True)))
def test_the_clock_changes_no_optimum(model, clock):
    shop = plain_shop(model, 1)
    best = clock.reads(best_value(shop), shop.objective)
    for method in (model, "cp-sat"):
        plan = ps.schedule(clock.of(shop), method, workers=1)
        assert (plan.value, plan.lower_bound, plan.status) == (best, best, "optimal")


@pytest.mark.parametrize("seed", range(20, 38))
def test_the_clock_changes_no_repair(seed):
    plan, clock = ps.schedule(random_shop(seed, jobs=4), "oi"), CLOCKS[seed % len(CLOCKS)]
    other, events = ps.verify(clock.of(plan.shop), moves=clock.moves(plan)).plan, random_events(plan, seed, seed % 4)
    moved = [retimed_event(event, clock.time, clock.date) for event in events]
    for method in REPAIR_METHODS.built_in:
        options = {"method": method, "iterations": 40 if method == "search" else None}
        expected, got = ps.reschedule(plan, events, **options), ps.reschedule(other, moved, **options)
        assert (got.status, got.past, got.missed.keys()) == (expected.status, expected.past, expected.missed.keys())
        assert (got.now, got.value) == (
            clock.reads(expected.now, "makespan"),
            clock.reads(expected.value, plan.shop.objective),
        )
        assert got.deviation == clock.reads(expected.deviation)
        assert got.efficiency == pytest.approx(expected.efficiency, abs=0.01)


def test_thirds_on_top_of_unix_time_change_no_repair():
    plan, clock = ps.schedule(random_shop(193, jobs=4), "oi"), Clock(1, UNIX + 0.1)
    other, events = ps.verify(clock.of(plan.shop), moves=clock.moves(plan)).plan, random_events(plan, 193, 3)
    got = ps.reschedule(other, [retimed_event(event, clock.time, clock.date) for event in events], method="maor")
    assert got.deviation == clock.reads(ps.reschedule(plan, events, method="maor").deviation)


@pytest.mark.parametrize("seed", range(10))
def test_no_bound_passes_the_best_repair(seed):
    plan = ps.schedule(with_long_decimals(random_shop(seed, plain=True), seed), "oi")
    now = plan.makespan / math.pi
    events = [e for e in random_events(plan, seed, 1, now) if not isinstance(e, ps.UrgentJob | ps.NewJob)]
    best = best_repair(plan, events, [move for move in plan.moves if move.start < now], now)
    got = ps.reschedule(plan, events, now=now, weight=0, iterations=500)
    assert got.lower_bound <= best * (1 + 1e-13)
    assert got.value == pytest.approx(best)


@pytest.mark.parametrize("clock", CLOCKS)
def test_the_clock_changes_no_verdict(clock):
    shop = clock.of(ps.Shop({"A": [("M1", 1.5)], "B": [("M1", 2)]}))

    def verdicts(leaves):
        dates = [clock.date(date) for date in (0, leaves, leaves, leaves + 2)]
        ways = [(part, *way) for part in "AB" for way in (("in", "M1"), ("M1", "out"))]
        moves = [ps.Move(*way, date, date) for way, date in zip(ways, dates, strict=True)]
        listed = [{"job": part, "machine": "M1", "start": date} for part, date in zip("AB", dates[::2], strict=True)]
        return bool(ps.verify(shop, moves=moves)), bool(ps.verify(shop, operations=listed))

    assert [verdicts(leaves) for leaves in (0, 1.498, 1.5)] == [(False, False), (False, False), (True, True)]


@pytest.mark.parametrize("clock", CLOCKS[1::4])
def test_the_clock_changes_no_least_buffer(clock):
    sizing = ps.least_buffer(clock.of(ps.load("example:four-jobs")))
    assert (sizing.slots, sizing.proved, sizing.plans[0].value) == (1, True, clock.reads(512, "makespan"))


@pytest.mark.parametrize("seed", range(40, 50))
def test_dates_far_apart_against_brute_force(seed):
    """One job stays at 0 and the others move to Unix time. Some are long overdue, and some not due for ages."""
    shop, rng, jobs = random_shop(seed, plain=True, buffer="none"), random.Random(seed), {}
    for k, (name, job) in enumerate(shop.jobs.items()):
        origin = UNIX * bool(k)
        due = job.due + rng.choice([origin, origin, 0, 1e15])
        jobs[name] = ps.Job(*job.routes, lot=job.lot, release=job.release + origin, due=due)
    shop = shop.replace(jobs=jobs)
    best = pytest.approx(best_value(shop), rel=0, abs=1e-5)
    for method in ("search", "cp-sat", "mip"):
        plan = ps.schedule(shop, method, workers=1)
        assert (plan.value, plan.lower_bound, plan.status) == (best, best, "optimal")
        assert min(plan.completions.values()) < 100


def test_a_long_wait_does_not_blur_a_repair():
    late = {name: ps.Job(job.routes[0], release=UNIX) for name, job in ps.load("example:four-jobs").jobs.items()}
    shop = ps.Shop({"early": [("M1", 9)], **late})
    plan = ps.verify(shop, sequences={m: ["early"] * (m == "M1") + list(late) for m in shop.machines}).plan
    got = ps.reschedule(plan, ps.Breakdown(1, "M1", 2), weight=0, iterations=500)
    assert plan.makespan > got.makespan == UNIX + 512


@pytest.mark.parametrize("seed", range(60, 72))
def test_names_and_order_change_no_optimum(seed):
    shop, rng = random_shop(seed), random.Random(seed)
    names = dict(zip(shop.machines, rng.sample(["saw", "Mill 10", "é"], 3), strict=False))

    def shuffled(items):
        return rng.sample(list(items), len(items))

    def renamed(job):
        routes = ([{names[m]: t for m, t in shuffled(step.items())} for step in r] for r in shuffled(job.routes))
        return ps.Job(*routes, lot=job.lot, release=job.release, due=job.due)

    table = shop.transport
    if isinstance(table, dict):
        table = {names.get(a, a): {names.get(b, b): t for b, t in row.items()} for a, row in shuffled(table.items())}
    jobs = {f"order {9 - k}": renamed(job) for k, job in enumerate(shuffled(shop.jobs.values()))}
    assert_proved(ps.schedule(shop.replace(jobs=jobs, transport=table), workers=1), best_value(shop))


@pytest.fixture
def dated():
    routes = {"A": [("M1", 3.1), ("M2", 2.2)], "B": [("M1", 4.4), ("M2", 1.5)]}
    return ps.schedule(ps.Shop({name: ps.Job(route, release=UNIX + 0.1) for name, route in routes.items()}))


def test_dates_add_and_print_as_on_paper(dated, tmp_path):
    with decimal.localcontext(prec=3):
        repair = ps.reschedule(dated, ps.Breakdown(UNIX + 1.3, "M1", 0.7), method="maor")
    assert (dated.makespan, dated.mean_flow_time, repair.makespan) == (1797000009.1, 7.15, 1797000009.8)
    assert "1797000009.1  optimal" in repr(dated)
    assert "at 1797000001.3  M1 is down until 1797000002" in repr(repair)
    assert (
        "not finished until 1797000004.1"
        in ps.verify(
            dated.shop.replace(jobs={**dated.shop.jobs, "A": ps.Job([("M1", 4), ("M2", 2.2)])}), moves=dated.moves
        ).message
    )
    ps.save_plan(repair, tmp_path / "repair.json")
    ps.save_plan(dated, tmp_path / "plan.csv")
    assert ps.load_plan(tmp_path / "repair.json") == repair
    assert ps.verify_file(tmp_path / "plan.csv", dated.shop).plan.moves == dated.moves


def test_the_chart_and_the_report_begin_at_the_first_release(dated, tmp_path):
    (axes,) = dated.plot().axes
    assert axes.get_xlim() == (1797000000.1, 1797000009.1)
    assert "1797000004" in [label.get_text() for label in axes.get_xticklabels()]
    ps.report(dated, tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert "makespan of 1,797,000,009.1" in page
    assert "works for 83% of the 9 that the plan lasts" in page


def test_the_chart_breaks_at_a_long_pause(dated):
    plan = ps.schedule(dated.shop.replace(jobs={**dated.shop.jobs, "C": [("M1", 5)]}))
    assert [axes.get_xlim() for axes in plan.plot().axes] == [(0, 5), (1797000000.1, 1797000009.1)]


def test_a_stored_plan_with_fourteen_digits_opens(tmp_path):
    plan = ps.schedule(retimed(with_long_decimals(random_shop(3, jobs=4), 3), date=lambda date: date + UNIX), "oi")
    ps.save_plan(plan, tmp_path / "plan.json")
    data = json.loads((tmp_path / "plan.json").read_text(encoding="utf-8"))
    for row in (*data["moves"], *data["operations"]):
        row |= {key: float(f"{row[key]:.14g}") for key in ("start", "end")}
    (tmp_path / "plan.json").write_text(json.dumps(data), encoding="utf-8")
    assert plan.makespan != ps.load_plan(tmp_path / "plan.json").makespan == pytest.approx(plan.makespan, abs=1e-4)
    assert ps.verify_file(tmp_path / "plan.json")
    repair = ps.reschedule(ps.load_plan(tmp_path / "plan.json"), now=UNIX + 9, method="maor")
    assert repair.makespan == pytest.approx(plan.makespan, abs=1e-3)


def test_times_that_vanish_beside_their_dates_are_refused():
    with pytest.raises(ps.LimitError, match="jobs.A: at the release date 1797000000, .*from a later origin"):
        ps.schedule(ps.Shop({"A": ps.Job([("M1", 1e-7)], release=UNIX)}))
