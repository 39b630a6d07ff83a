import math
import random
from itertools import accumulate

import pytest
from shop_twins import BUFFERS, random_shop

import petrisched as ps
from petrisched.scheduling.model.timeline import Timeline
from petrisched.scheduling.solvers.budget import Budget
from petrisched.scheduling.solvers.dispatching.dispatcher import Dispatcher
from petrisched.scheduling.solvers.dispatching.rolling import roll
from petrisched.scheduling.solvers.dispatching.rules import blended_rules, classical_rules
from petrisched.scheduling.solvers.dispatching.tables import Tables
from petrisched.scheduling.solvers.effort import Effort
from petrisched.scheduling.solvers.search import portfolio
from petrisched.scheduling.solvers.search.options import Options
from petrisched.scheduling.solvers.search.partial_schedule import PartialSchedule


def job_shop(jobs, machines, routes=1, **settings):
    rng = random.Random(0)

    def route():
        return [(f"M{m}", rng.randint(1, 99)) for m in rng.sample(range(machines), machines)]

    made = {f"J{j}": ps.Job(*(route() for _ in range(routes)), due=rng.randint(300, 900)) for j in range(jobs)}
    return ps.Shop(made, **settings)


@pytest.mark.parametrize("seed", range(48))
def test_no_rule_deadlocks_and_insertion_can_take_over(seed):
    shop = Timeline(random_shop(seed, jobs=12, buffer=BUFFERS[seed % 6], swap=seed % 12 < 6)).shop
    tables = Tables(shop)
    dispatcher = Dispatcher(tables, [seed])
    for rule in [*classical_rules(shop).values(), *blended_rules(shop)][seed % 3 :: 3]:
        dispatcher.follow(rule)
        assert (dispatcher.floor.state.parts["place"] == -2).all()
    roll(blended_rules(shop)[0], 3, [dispatcher], Effort(Budget(math.inf, 30, 1, 0), bool, print), 1)
    value = tables.ticks.value(dispatcher.best)
    assert ps.verify(shop, moves=tables.sequencing(dispatcher.floor.best).moves).plan.value <= value + 1e-6
    schedule = PartialSchedule(Options(shop))
    cost = schedule.adopt(*tables.execution(dispatcher.floor.best))
    assert ps.Plan._of(schedule.sequencing()).value <= tables.ticks.value(cost) + 1e-6 <= value + 2e-6


def test_on_one_machine_the_shortest_go_first():
    times = [7, 2, 9, 4, 1]
    plan = ps.schedule(ps.Shop({f"J{t}": [("M", t)] for t in times}, objective="mean-flow-time"), "dispatch")
    assert plan.value == pytest.approx(sum(accumulate(sorted(times))) / 5)
    assert plan.notes == ("The best rule was SPT.",)


def test_due_dates_that_can_be_met_on_one_machine_are():
    jobs = {f"J{t}": ps.Job([("M", t)], due=due) for t, due in [(2, 22), (9, 9), (4, 20), (7, 16)]}
    assert ps.schedule(ps.Shop(jobs, objective="tardiness"), "dispatch").value == 0


@pytest.mark.parametrize(
    "settings",
    [
        {"buffer": "central:1", "swap": True},
        {"buffer": "input:1", "routes": 2},
        {"buffer": "feeder", "objective": "tardiness"},
        {"buffer": "none", "objective": "mean-flow-time", "transport": 2},
    ],
)
def test_the_search_repeats_and_beats_the_rules(settings):
    shop = job_shop(14, 6, **settings)
    first, second = (ps.schedule(shop, iterations=400, seed=1) for _ in range(2))
    assert first.moves == second.moves
    assert first.lower_bound <= first.value < ps.schedule(shop, "dispatch").value


@pytest.mark.parametrize("swap", [False, True])
def test_insertion_takes_over_from_a_beam_that_beats_the_rules(swap, monkeypatch):
    shop = job_shop(14, 6, buffer="central:1", swap=swap)
    monkeypatch.setattr(portfolio, "classical_rules", lambda shop: {})
    monkeypatch.setattr(portfolio, "blended_rules", lambda shop: [{"cap": 1}])
    monkeypatch.setattr(portfolio.Portfolio, "_good_rule", lambda self, rule, share: rule)
    search = portfolio.Portfolio(shop, Budget(math.inf, 200, 2, 0), 0)
    plan = ps.Plan._of(search.run().sequencing)
    assert plan.makespan <= min(cost for cost, _ in search.beamed) < min(own.best for own in search.dispatchers)


def test_a_buffer_that_seldom_fills_is_as_good_as_an_unlimited_one():
    values = [ps.schedule(job_shop(12, 8, buffer=b), iterations=1500).value for b in ("central:10", "unlimited")]
    assert values[0] <= 1.02 * values[1]


@pytest.mark.parametrize("method", ["search", "dispatch"])
def test_a_time_limit_that_has_passed_still_gives_a_dispatched_plan(method):
    plan = ps.schedule(job_shop(30, 6, buffer="input:3"), method, time_limit=1e-6)
    assert plan.makespan < sum(operation.end - operation.start for operation in plan.operations) / 3
