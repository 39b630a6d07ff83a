"""CP-SAT on real cells, against optima from trying every order of moves."""

import math
import random

import pytest
from cell_twins import FEATURES, best_moves, random_cell
from shop_twins import best_value, random_shop

import petrisched as ps
from petrisched.scheduling.solvers.bounds import quick_bound


def proved(shop):
    plan = ps.schedule(shop, "cp-sat", workers=1, time_limit=600)
    assert plan.status == "optimal"
    assert not plan.overstays
    return plan


def odd_cell(seed, jobs=2, buffers=()):
    """With zero times, lots, returns to a machine, set-ups within a job, and travel from a place to itself."""
    rng = random.Random(seed)
    shop = random_cell(seed, rng.sample(FEATURES, rng.randint(1, 5)), jobs=jobs)

    def step(machines):
        times = {machine: rng.choice([0, 1, 2, 5]) for machine in machines}
        slack = [0, 2, math.inf] if "longest stays" in shop.features else [math.inf]
        return {machine: (time, time + rng.choice(slack)) for machine, time in times.items()}

    def job(lot):
        route = [step(rng.choices(shop.machines, k=1 + (rng.random() < 0.15))) for _ in range(2)]
        return ps.Job(route, lot=lot, release=rng.choice([0, 0, 3]), due=rng.randint(2, 14))

    lots = [2, *[1] * (jobs - 2)] if rng.random() < 0.25 else [1] * jobs
    jobs = {f"J{k}": job(lot) for k, lot in enumerate(lots, 1)}
    machines = ps.Shop(jobs).machines
    gone = set(shop.machines) - set(machines)

    def table(rows, draw):
        if not isinstance(rows, dict):
            return rows
        return {
            a: {b: draw(time) for b, time in row.items() if b not in gone} for a, row in rows.items() if a not in gone
        }

    travel = table(shop.travel, lambda time: time * rng.choice([1, 1, 3]))
    if travel and rng.random() < 0.3:
        travel[machines[0]][machines[0]] = 1
    return shop.replace(
        jobs=jobs,
        buffer=rng.choice(buffers) if buffers and shop.buffer not in ("none", "local") else shop.buffer,
        swap=rng.random() < 0.5,
        transport=table(shop.transport, (lambda time: time - 1) if rng.random() < 0.4 else int),
        travel=travel,
        setups={m: {a: {b: rng.choice([0, 1, 7]) for b in jobs} for a in jobs} for m in machines if shop.setups},
        breaks={machine: spans for machine, spans in shop.breaks.items() if machine in machines},
    )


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


@pytest.mark.parametrize("seed", range(8))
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
        assert proved(shop).value == pytest.approx(value)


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
