"""Cycle times of hoist lines, cluster tools and job shops, at the usual size and at ten times it; and of marked graphs.

The peers are a schedule of one lot that is repeated without overlap, and HiGHS on the cycle time's linear program.

Usage: python benchmarks/cycles.py [SECONDS]
"""

from __future__ import annotations

import random
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from harness import print_machine, print_table
from scipy.optimize import linprog
from scipy.sparse import coo_array

import petrisched as ps

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from cycle_twins import hoist_line, random_marked_graph


def cluster_tool(chambers: int, grippers: int) -> ps.Shop:
    rng = random.Random(chambers)
    route = [(f"C{k}", time := rng.randint(8, 16) * chambers, time + 8 * chambers) for k in range(chambers)]
    return ps.Shop({"wafer": route}, grippers=grippers, transport=2 if grippers > 1 else 5, travel=1)


def job_shop(jobs: int, machines: int, buffer: str) -> ps.Shop:
    rng = random.Random(jobs)
    order = lambda: rng.sample(range(machines), machines)  # noqa: E731
    return ps.Shop({f"J{j}": [(f"M{m}", rng.randint(1, 99)) for m in order()] for j in range(jobs)}, buffer=buffer)


SHOPS = {
    "hoist line, 12 tanks": lambda: hoist_line(1, 12),
    "hoist line, 30 tanks": lambda: hoist_line(1, 30),
    "hoist line, 100 tanks": lambda: hoist_line(1, 100),
    "hoist line, 12 tanks, 4 jobs": lambda: hoist_line(1, 12, 4),
    "hoist line, 40 tanks, 3 hoists": lambda: hoist_line(1, 40, robots=3),
    "one arm, 4 chambers": lambda: cluster_tool(4, 1),
    "two arms, 4 chambers": lambda: cluster_tool(4, 2),
    "two arms, 40 chambers": lambda: cluster_tool(40, 2),
    "job shop 3 x 3, no buffer": lambda: job_shop(3, 3, "none"),
    "job shop 10 x 10, no buffer": lambda: job_shop(10, 10, "none"),
    "job shop 10 x 10, unlimited": lambda: job_shop(10, 10, "unlimited"),
}


def shops(seconds: float) -> Iterator[tuple[object, ...]]:
    for name, make in SHOPS.items():
        plan, once = ps.schedule(make(), cyclic=True, time_limit=seconds), ps.schedule(make(), time_limit=1)
        figures = (f"{value:.6g}" for value in (plan.cycle_time, plan.lower_bound))
        yield (
            name,
            len(plan.moves),
            *figures,
            plan.status,
            f"{plan.seconds:.1f}",
            f"{once.makespan / plan.cycle_time:.2f}",
        )


def marked_graphs() -> Iterator[tuple[object, ...]]:
    for size in (1000, 10_000):
        net, arcs = random_marked_graph(0, size, 2 * size)
        began = time.perf_counter()
        found = ps.cycle_time(net).cycle_time
        ours = time.perf_counter() - began
        entries = [(k, c, v) for k, (a, b, _, tokens) in enumerate(arcs) for c, v in ((a, 1), (b, -1), (size, -tokens))]
        rows, columns, values = zip(*entries, strict=True)
        matrix, began = coo_array((values, (rows, columns))), time.perf_counter()
        peer = linprog([0] * size + [1], matrix, [-delay for _, _, delay, _ in arcs], options={"time_limit": 10})
        theirs = time.perf_counter() - began
        assert not peer.success or abs(peer.fun - found) <= 1e-6 * found
        yield f"{size:,}", f"{len(arcs):,}", f"{ours:.2f}", f"{'' if peer.success else 'over '}{theirs / ours:.1f}"


if __name__ == "__main__":
    print_machine()
    heading = "shop", "moves", "cycle time", "lower bound", "status", "seconds", "one lot's makespan / cycle time"
    print_table(heading, shops(float(sys.argv[1]) if sys.argv[1:] else 10))
    print_table(("transitions", "places", "seconds", "HiGHS's time / ours"), marked_graphs())
