import math
import random

import pytest

import petrisched as ps
from petrisched.scheduling.solvers.budget import Budget
from petrisched.scheduling.solvers.tabu.population import TabuSearch


def flexible_shop(seed, jobs, steps, machines, unit=1, **options):
    """With times of zero, machines that come again at once, release dates and lots."""
    rng = random.Random(seed)

    def step():
        return {f"M{k}": unit * rng.randint(0, 9) for k in rng.sample(range(machines), rng.choice([1, 1, 2]))}

    made = {
        f"J{j}": ps.Job(
            [step() for _ in range(rng.randint(1, steps))], release=unit * rng.choice([0, 0, 7]), lot=1 + (j == 1)
        )
        for j in range(jobs)
    }
    return ps.Shop(made, **{"buffer": "unlimited", **options})


@pytest.mark.parametrize("seed", range(12))
def test_it_reaches_the_optimum_that_cp_sat_proves(seed):
    shop = flexible_shop(seed, 4, 4, 3)
    found = TabuSearch(shop, Budget(math.inf, 400, 2, seed), 0).run().sequencing
    exact = ps.schedule(shop, "cp-sat", workers=1)
    assert exact.status == "optimal"
    assert ps.verify(shop, moves=found.moves).plan.makespan == found.value == exact.makespan


@pytest.mark.parametrize(("buffer", "unit"), [("unlimited", 1), ("input:40", 0.1), ("central:40", math.pi)])
def test_a_large_plan_repeats_and_meets_its_bound_or_nearly(buffer, unit):
    shop = flexible_shop(1, 30, 12, 6, unit, buffer=buffer)
    first, second = (ps.schedule(shop, iterations=1500, seed=3) for _ in range(2))
    assert first.moves == second.moves
    assert ps.verify(shop, moves=first.moves).plan.makespan == pytest.approx(first.makespan)
    assert first.lower_bound <= first.makespan <= 1.05 * first.lower_bound


def test_a_time_limit_that_has_passed_still_gives_a_dispatched_plan():
    plan = ps.schedule(flexible_shop(2, 30, 12, 6), time_limit=1e-6)
    assert plan.makespan <= 1.5 * plan.lower_bound
