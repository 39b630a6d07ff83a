"""Random shops with every kind of buffer and objective: the default search beside dispatching rules and PyJobShop.

Each job visits every machine once, in a random order, for 1 to 99 as in Taillard's shops. It is due at 1.3 times its
work, plus a uniform share of 50 for each job that the shop has more than machines. `routes` gives each job three such
routes, `machines` each operation a second machine, and `robot` a robot whose moves take 40 over the number of machines.
"""

from __future__ import annotations

import argparse
import random
from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple

from harness import print_machine, print_table
from shops import SECONDS, with_pyjobshop

import petrisched as ps

SIZES = {100: (10, 10), 400: (20, 20), 500: (50, 10), 2000: (100, 20)}
"""Jobs and machines, by the number of operations."""
BUFFERS = "none", "central:2", "central:5", "central:20", "input:2", "feeder", "unlimited"
OBJECTIVES = MAKESPAN, FLOW, TARDINESS = "makespan", "mean-flow-time", "tardiness"
VARIANTS = "plain", "swap", "robot", "routes", "machines"


class Case(NamedTuple):
    size: int
    buffer: str
    objective: str
    variant: str = "plain"


CHOSEN = [
    Case(100, "none", FLOW, "swap"),
    Case(100, "none", TARDINESS, "swap"),
    Case(100, "central:2", TARDINESS, "robot"),
    Case(100, "feeder", MAKESPAN),
    Case(100, "unlimited", FLOW),
    Case(100, "unlimited", TARDINESS),
    Case(100, "unlimited", MAKESPAN, "routes"),
    Case(400, "central:5", MAKESPAN),
    Case(400, "input:2", MAKESPAN),
    Case(400, "unlimited", TARDINESS),
    Case(400, "unlimited", FLOW, "machines"),
    Case(500, "none", FLOW, "swap"),
    Case(500, "none", MAKESPAN, "robot"),
    Case(500, "central:5", FLOW),
    Case(500, "input:2", FLOW, "routes"),
    Case(500, "feeder", TARDINESS),
    Case(500, "unlimited", FLOW),
    Case(2000, "none", TARDINESS),
    Case(2000, "none", FLOW, "swap"),
    Case(2000, "central:2", MAKESPAN, "swap"),
    Case(2000, "central:20", MAKESPAN),
    Case(2000, "central:20", MAKESPAN, "robot"),
    Case(2000, "input:2", MAKESPAN),
    Case(2000, "input:2", TARDINESS),
    Case(2000, "feeder", MAKESPAN),
    Case(2000, "unlimited", MAKESPAN),
    Case(2000, "unlimited", MAKESPAN, "routes"),
    Case(2000, "unlimited", FLOW),
    Case(2000, "unlimited", TARDINESS),
]


def random_shop(size: int, buffer: str, objective: str, variant: str = "plain", seed: int = 0) -> ps.Shop:
    (count, machines), rng = SIZES[size], random.Random(f"{size} {seed}")
    jobs = {}
    for number in range(count):
        routes = [
            [{f"M{m}": rng.randint(1, 99)} for m in rng.sample(range(machines), machines)]
            for _ in range(3 if variant == "routes" else 1)
        ]
        work = min(sum(min(step.values()) for step in route) for route in routes)
        if variant == "machines":
            routes = [[{f"M{rng.randrange(machines)}": rng.randint(1, 99)} | step for step in routes[0]]]
        jobs[f"J{number}"] = ps.Job(*routes, due=round(1.3 * work + rng.uniform(0, 50 * max(count - machines, 0))))
    transport = 40 // machines * (variant == "robot")
    return ps.Shop(jobs, buffer=buffer, objective=objective, swap=variant == "swap", transport=transport)


def fits_pyjobshop(case: Case) -> bool:
    """It has no finite buffers, and cannot forbid swaps. Our model for it has one route and no robot."""
    is_blocking = (case.buffer, case.variant) == ("none", "swap")
    return is_blocking or (case.buffer == "unlimited" and case.variant not in ("robot", "routes"))


def compare(cases: Iterable[Case], seed: int, peer: bool) -> Iterator[tuple[object, ...]]:
    for case in cases:
        shop = random_shop(*case, seed)
        ours, rules = ps.schedule(shop, time_limit=SECONDS, workers=2), ps.schedule(shop, "dispatch")
        others = [rules.value, *([with_pyjobshop(shop)] if peer and fits_pyjobshop(case) else [])]
        cells = [
            cell for value in others for cell in (f"{value:.6g}", f"{value / ours.value:.3f}" if ours.value else "")
        ]
        yield *case, f"{ours.lower_bound:.6g}", f"{ours.value:.6g}", *cells, *[""] * (4 - len(cells))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", action="store_true", help="every combination, in place of the chosen ones")
    parser.add_argument("--sizes", nargs="+", type=int, choices=SIZES, default=list(SIZES))
    parser.add_argument("--buffers", nargs="+", default=BUFFERS)
    parser.add_argument("--objectives", nargs="+", choices=OBJECTIVES, default=OBJECTIVES)
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=VARIANTS)
    parser.add_argument("--seed", type=int, default=0, help="of the shops")
    parser.add_argument("--alone", action="store_true", help="without PyJobShop")
    given = parser.parse_args()
    grid = [Case(*row) for row in product(given.sizes, given.buffers, given.objectives, given.variants)]
    print_machine()
    print_table(
        ["operations", "buffer", "objective", "variant", "bound", "search", "rules", "ratio", "PyJobShop", "ratio"],
        compare(grid if given.grid else [case for case in CHOSEN if case in grid], given.seed, not given.alone),
    )
