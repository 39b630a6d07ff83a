import math
from itertools import permutations

import cvxpy as cp
import pytest
from shop_twins import best_value, random_shop, retimed, with_long_decimals

import petrisched as ps

SETTINGS = {
    "rji": ("unlimited", False),
    "rjp1": ("none", False),
    "rjp3": ("none", True),
    "ibs": ("none", True),
    "ib1": ("feeder", True),
    "iba": ("input:1", True),
    "cba": ("central:1", True),
}
PAIR = ps.Shop({"A": [("M1", 3), ("M2", 2)], "B": [("M1", 1), {"M2": 4, "M3": 9}]})


def shop_for(model, seed):
    return random_shop(seed, plain=True, buffer=SETTINGS[model][0], swap=SETTINGS[model][1]).replace(transport=0)


def assert_has_its_times(plan, mip):
    slack = 1e-8 * (plan.makespan - plan.shop.first_release) + 4 * math.ulp(plan.makespan)
    for op in plan.operations:
        stated = mip.start(op.job, op.step).value, mip.end(op.job, op.step).value
        assert (op.start, op.end) == pytest.approx(stated, rel=0, abs=slack)
        assert mip.uses(op.job, op.step, op.machine).value == 1
    left = sorted(move.start for move in plan.moves if plan.shop.is_machine(move.origin))
    assert left == pytest.approx(sorted(mip.leave(op.job, op.step).value for op in plan.operations), rel=0, abs=slack)


def check_against_brute_force(model, seed):
    """A constraint on a job's first start is a release date, which the twin knows. It is off the grid of the times."""
    shop = shop_for(model, seed)
    shop = (with_long_decimals(shop, seed) if seed % 3 == 2 else shop).replace(objective="makespan")
    mip = ps.ShopMip(shop, model)
    plain = mip.solve()
    assert (plain.value, plain.status) == (pytest.approx(best_value(shop)), "optimal")
    name, job = next(iter(shop.jobs.items()))
    mip.extend(*(mip.start(part, 1) >= 6.3 for part in shop.parts if shop.parts[part] == name))
    plan = mip.solve()
    later = shop.replace(jobs={**shop.jobs, name: ps.Job(*job.routes, lot=job.lot, release=6.3)})
    assert (plan.value, plan.problem_bound) == pytest.approx([best_value(later)] * 2)
    assert ps.verify(later, moves=plan.moves).plan
    assert plan.lower_bound <= plain.value + 1e-9
    assert_has_its_times(plan, mip)


@pytest.mark.parametrize(("seed", "model"), list(enumerate(SETTINGS)))
def test_each_model_against_brute_force(seed, model):
    check_against_brute_force(model, seed)


@pytest.mark.parametrize("objective", ["mean-flow-time", "tardiness"])
def test_the_means_as_objectives(objective):
    shop = shop_for("rjp1", 3).replace(objective=objective)
    plan = ps.ShopMip(shop).solve()
    assert [plan.value, plan.problem_value, plan.lower_bound] == pytest.approx([best_value(shop)] * 3)


def test_the_bound_of_an_extension_is_not_the_shops(tmp_path):
    mip = ps.ShopMip(PAIR)
    mip.extend(mip.precedes("A", 1, "B", 1) == 1, mip.uses("B", 2, "M3") == 1)
    plan = mip.solve()
    assert (plan.makespan, plan.problem_bound, plan.problem_status) == (13, 13, "optimal")
    assert plan.status == "feasible"
    assert plan.lower_bound <= best_value(PAIR) == 7
    assert plan.completions["A"] == 5  # though the objective does not mind a later one
    ps.save_plan(plan, tmp_path / "plan.json")
    stored = ps.load_plan(tmp_path / "plan.json")
    assert (stored.moves, stored.status) == (plan.moves, "feasible")


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-7, 0), (1e7, 0), (1, 1797000000.1)])
def test_a_handover_at_a_fixed_time_in_any_clock(unit, origin):
    mip = ps.ShopMip(retimed(PAIR, lambda time: time * unit, lambda date: date * unit + origin))
    mip.extend(mip.start("A", 1) == origin + 0.7 * unit, mip.start("B", 1) == origin + 3.7 * unit)
    plan = mip.solve()
    assert (plan.makespan - origin) / unit == pytest.approx(9.7)
    assert_has_its_times(plan, mip)


def test_earliness_and_tardiness_on_one_machine():
    """For a common due date that is late enough, some optimum has no gap and ends a job at that date."""
    times = {"A": 2, "B": 3, "C": 7}
    mip = ps.ShopMip(ps.Shop({name: [("M", time)] for name, time in times.items()}), horizon=60)
    mip.extend(objective=cp.Maximize(5 - sum(cp.abs(mip.completion(name) - 40.5) for name in times)))
    ends = [[sum(order[: k + 1]) for k in range(3)] for order in permutations(times.values())]
    best = min(sum(abs(end - due) for end in each) for each in ends for due in each)
    plan = mip.solve()
    assert sum(abs(end - 40.5) for end in plan.completions.values()) == best == 5 - plan.problem_value
    assert (plan.problem_status, plan.status) == ("optimal", "feasible")


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
def test_the_solvers_bound_comes_back_in_the_users_terms(sense):
    from petrisched._support.mip import solve_in_place

    x = cp.Variable(integer=True)
    problem = cp.Problem(sense(100 + 3 * x), [x >= 1.5, x <= 4.5])
    assert solve_in_place(problem, 5, 0, 0).bound == pytest.approx(106 if sense is cp.Minimize else 112)


def test_a_variable_and_a_solver_of_ones_own():
    mip, is_early = ps.ShopMip(PAIR), cp.Variable(boolean=True)
    with pytest.raises(ps.ModelError, match="no solution yet"):
        mip.plan()
    mip.extend(mip.leave("A", 1) <= 2 + mip.horizon * (1 - is_early), mip.start("A", 1) >= 5 - mip.horizon * is_early)
    assert (mip.solve().makespan, is_early.value) == (10, 0)
    mip.problem.solve(solver=cp.SCIPY)
    plan = mip.plan()
    assert (plan.makespan, plan.problem_bound, plan.problem_status) == (pytest.approx(10), None, "feasible")


def test_three_parts_that_leave_a_buffer_in_one_instant_must_fit():
    shop = ps.Shop({name: [("M", 1), (name.lower(), 1)] for name in "ABC"}, buffer="central:2", swap=True)
    mip = ps.ShopMip(shop)
    mip.extend(*(mip.start(name, 2) == 4.25 for name in "ABC"))
    assert mip.solve().makespan == 5.25  # one waits on its machine
    mip.extend(*(mip.leave(name, 1) <= 4 for name in "ABC"))
    with pytest.raises(ps.SolverError, match="infeasible: no schedule that ends by the horizon, 12,"):
        mip.solve()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: ps.ShopMip(PAIR.replace(breaks={"M1": [(1, 2)]})), "cannot take breaks; the methods search and"),
        (lambda _: ps.ShopMip(PAIR.replace(transport=1)), "no robot"),
        (lambda _: ps.ShopMip(PAIR, "cba"), "cba is the model for"),
        (lambda _: ps.ShopMip(PAIR, "rjp"), "unknown MIP model"),
        (lambda _: ps.ShopMip(PAIR, horizon=2), "no schedule ends before"),
        (lambda _: ps.ShopMip(PAIR, horizon=1e9), "give an earlier horizon"),
        (lambda _: ps.ShopMip(PAIR, horizon=math.inf), "the horizon must be"),
        (lambda mip: mip.start("C", 1), "unknown part"),
        (lambda mip: mip.end("A", 3), "A has 2 steps"),
        (lambda mip: mip.uses("A", 1, "M2"), "runs on M1"),
        (lambda mip: mip.precedes("A", 1, "B", 2), "do not compete"),
        (lambda mip: mip.extend(True), "no cvxpy constraint"),
        (lambda mip: mip.extend(objective=mip.makespan), "no cvxpy objective"),
        (lambda mip: (mip.extend(mip.makespan >= 9), mip.solve()), "not convex"),
        (lambda mip: (mip.extend(objective=cp.Minimize(mip.end("A", 1) ** 2)), mip.solve()), "solver of your own"),
    ],
)
def test_what_cannot_be_done_is_refused(call, message):
    with pytest.raises(ps.PetrischedError, match=message):
        call(ps.ShopMip(PAIR))
