"""CP-SAT on real cells, against optima from trying every order of moves."""

import math
import random

import pytest
from cell_twins import FEATURES, best_moves, odd_cell, random_cell
from ortools.sat.python import cp_model
from shop_twins import best_value, random_shop

import petrisched as ps
from petrisched.scheduling.model.sequencing import NoScheduleError
from petrisched.scheduling.model.timeline import Timeline
from petrisched.scheduling.solvers.bounds import quick_bound
from petrisched.scheduling.solvers.cp_sat import ExactModel


def proved(shop):
    plan = ps.schedule(shop, "cp-sat", workers=1, time_limit=600)
    assert plan.status == "optimal"
    assert not plan.overstays
    return plan


def retimed(shop, time, date):
    def mapped(table):
        return {key: mapped(value) for key, value in table.items()} if isinstance(table, dict) else time(table)

    def job(old):
        steps = zip(old.routes[0], old.longest_stays[0], strict=True)
        route = [{m: (time(t), time(stays[m])) if m in stays else time(t) for m, t in s.items()} for s, stays in steps]
        return ps.Job(route, lot=old.lot, release=date(old.release), due=date(old.due))

    return shop.replace(
        jobs={name: job(old) for name, old in shop.jobs.items()},
        breaks={machine: [(date(a), date(b)) for a, b in spans] for machine, spans in shop.breaks.items()},
        **{key: mapped(getattr(shop, key)) for key in ("transport", "travel", "setups")},
    )


@pytest.mark.parametrize("seed", range(8))
def test_each_feature_gets_the_twin_s_optimum(seed):
    shop = random_cell(seed, [FEATURES[seed % 8]] if seed < 8 else None, jobs=2)
    assert quick_bound(shop) - 1e-9 <= proved(shop).value == pytest.approx(best_moves(shop)[0])


@pytest.mark.parametrize("seed", [0, *range(2, 8)])
def test_odd_cells_get_the_twin_s_optimum(seed):
    shop = odd_cell(seed)
    if not shop.features:
        shop = shop.replace(breaks={shop.machines[0]: [(1, 2)]})
    if (value := best_moves(shop)[0]) == math.inf:
        with pytest.raises(ps.ModelError, match="the shop has no schedule"):
            proved(shop)
    elif shop.buffer == "local" and shop.setups:
        # The twin always passes the queues, and so sets a machine up for a part that could have stayed on it.
        assert proved(shop).value <= value + 1e-9
    else:
        assert quick_bound(shop) - 1e-9 <= proved(shop).value == pytest.approx(value)


@pytest.mark.parametrize("seed", range(6))
def test_a_stay_that_never_binds_changes_no_optimum(seed):
    """This covers feeders, input buffers and alternative routes."""
    shop = random_shop(seed, jobs=2 + seed % 2, steps=(2,))
    shop = shop.replace(transport=min(shop.has_robot, 1) * 2) if shop.buffer != "none" else shop
    name, job = next(iter(shop.jobs.items()))
    routes = [[{m: (time, 900) for m, time in step.items()} for step in route] for route in job.routes]
    cell = shop.replace(jobs=shop.jobs | {name: ps.Job(*routes, lot=job.lot, release=job.release, due=job.due)})
    value, plain = proved(cell).value, best_value(shop)
    # In a real cell a robot may also bring a part to the buffer before its first operation.
    assert value <= plain + 1e-9 if shop.has_robot and shop.buffer != "none" else value == pytest.approx(plain)


@pytest.mark.parametrize("seed", range(4))
def test_long_decimals_keep_the_bound_and_the_rules(seed):
    rng = random.Random(seed)
    noisy = {time: time * rng.uniform(0.999, 1.001) for time in range(40)}
    shop = retimed(random_cell(seed, ["stays", "breaks", *rng.sample(FEATURES, 2)], jobs=2), noisy.get, noisy.get)
    plan, value = proved(shop), best_moves(shop)[0]
    assert plan.lower_bound - 1e-9 <= value == pytest.approx(plan.value, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_unix_time_changes_nothing_but_the_dates(seed):
    shop, origin = random_cell(seed, ["breaks", *random.Random(seed).sample(FEATURES, 3)], jobs=2), 1_797_000_000
    near, far = (retimed(shop, lambda time: time / 10, lambda date, at=at: at + date / 10) for at in (10, origin))
    shift = (origin - 10) * (shop.objective == "makespan")
    assert proved(far).value - shift == pytest.approx(proved(near).value, abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_every_buffer_gives_a_plan_that_meets_the_bound(seed):
    shop = odd_cell(seed, 3, ("feeder", "feeder", "input:1", "central:2"), FEATURES[:-1])
    try:
        plan = proved(shop)
    except NoScheduleError:
        assert any(site in row for site, row in shop.travel.items())
    else:
        assert quick_bound(shop) <= plan.value + 1e-9


def test_an_operation_that_just_misses_a_break_is_not_taken_to_fit():
    shop = ps.Shop({"A": [("M1", math.pi + 1e-7)], "B": [("M1", math.e)]}, breaks={"M1": [(math.pi, 900)]})
    plan = ps.schedule(shop, "cp-sat", workers=1)
    assert plan.lower_bound <= plan.makespan == pytest.approx(900 + math.pi)


def test_a_part_that_is_just_too_slow_does_not_overtake():
    def no_wait(machine, time):
        return [("M1", 1, 1), (machine, time, time), ("M4", 1, 1)]

    shop = ps.Shop({"A": no_wait("M2", math.pi), "B": no_wait("M3", math.pi - 2 + 1e-8)})
    plan = ps.schedule(shop, "cp-sat", workers=1)
    assert plan.lower_bound <= plan.makespan == pytest.approx(3 + math.pi)
    assert not plan.notes


def test_a_shop_without_a_schedule_is_told_so():
    shop = ps.Shop({"A": [("M1", 1, 2)]}, transport=1, travel={"M1": {"M1": 3}})
    with pytest.raises(ps.ModelError, match="the shop has no schedule: .* `travel` from a machine to itself"):
        ps.schedule(shop, "cp-sat")
    assert proved(shop.replace(robots=2)).makespan == 3


def test_a_large_cell_is_refused():
    with pytest.raises(ps.LimitError, match="limit for a real cell is 50,000; use the method search"):
        ps.schedule(ps.Shop({"A": ps.Job([("M1", 1), ("M2", 1)], lot=200)}, transport=1, travel=1), "cp-sat")


@pytest.mark.parametrize("seed", range(3))
def test_a_hint_is_a_solution(seed):
    shop = Timeline(odd_cell(seed, features=FEATURES[:-1])).shop
    known = ExactModel(shop).solve(math.inf, 1, 0).sequencing
    model = ExactModel(shop)
    model.hint(known)
    solver = cp_model.CpSolver()
    solver.parameters.num_workers, solver.parameters.fix_variables_to_their_hinted_value = 1, True
    assert solver.solve(model.formulation.model) == cp_model.OPTIMAL
    assert model.formulation.sequencing(solver).value == known.value
