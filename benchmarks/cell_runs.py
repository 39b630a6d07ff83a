"""Random runs with delays and disruptions, in plain and in real cells, and the time to build a supervisor.

Usage: python benchmarks/cell_runs.py [RUNS]
"""

from __future__ import annotations

import random
import statistics
import sys
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from harness import print_machine, print_table

import petrisched as ps

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from execution.floors import audit, audit_real, random_day, real_day

REPEATS = 9


def build_times() -> Iterator[tuple[object, ...]]:
    rng = random.Random(0)
    jobs = {f"J{j}": [(f"M{m}", rng.randint(1, 99)) for m in rng.sample(range(1, 16), 15)] for j in range(1, 21)}
    for buffer, transport in (("none", 0), ("none", 2), ("central:3", 2), ("unlimited", 2)):
        plan = ps.schedule(ps.Shop(jobs, buffer=buffer, transport=transport), iterations=50, workers=1)
        seconds = []
        for _ in range(REPEATS):
            # A new plan each time, so that nothing that it has worked out is reused.
            fresh, began = ps.Plan(plan.shop, plan.moves), time.perf_counter()
            net = ps.supervise_plan(fresh)
            built = time.perf_counter()
            net.cycle_time  # noqa: B018
            seconds.append((built - began, time.perf_counter() - built))
        builds, cycles = zip(*seconds, strict=True)
        figures = (statistics.median(builds), max(builds), statistics.median(cycles))
        yield buffer, "yes" if transport else "no", len(net.transitions), *(f"{value:.3f}" for value in figures)


def random_runs(count: int) -> tuple[list[object], list[str]]:
    totals, failures, began = Counter[str](), [], time.perf_counter()
    for seed in range(count):
        try:
            run, cell = random_day(seed, jobs=(3, 7))
            audit(run, cell)
        except (ps.PetrischedError, AssertionError) as error:
            failures.append(f"seed {seed}: {error!r}")
        else:
            totals.update(parts=len(run.completions), moves=len(run.moves), events=len(run.events))
            totals.update(replacements=len(run.replacements))
    sums = (f"{totals[key]:,}" for key in ("parts", "moves", "events", "replacements"))
    return [f"{count:,}", *sums, len(failures), f"{time.perf_counter() - began:.0f}"], failures


def real_runs(count: int) -> tuple[list[object], list[str]]:
    """Every tenth runs a cycle. The simulated cell reports a collision, and a run that can do nothing a deadlock."""
    totals, failures, began = Counter[str](), [], time.perf_counter()
    for seed in range(count):
        try:
            run, cell = real_day(seed, is_cyclic=seed % 10 == 9)
            totals["left"] += len({move.job for move in run.moves} - run.completions.keys())
            audit_real(run, cell)
        except (ps.PetrischedError, AssertionError) as error:
            kind = "deadlocks" if "nothing will happen" in str(error) else "other"
            totals["collisions" if "the cell objects" in str(error) else kind] += 1
            failures.append(f"real cell, seed {seed}: {error!r}")
        else:
            routes = ((op, run.shop.job_of(op.job).longest_stays[op.route - 1]) for op in run.operations)
            totals.update(parts=len(run.completions), moves=len(run.moves), events=len(run.events))
            totals.update(stays=sum(op.machine in stays[op.step - 1] for op, stays in routes), late=len(run.overstays))
    keys = "parts", "moves", "events", "deadlocks", "collisions", "left", "other", "stays", "late"
    return [f"{count:,}", *(f"{totals[key]:,}" for key in keys), f"{time.perf_counter() - began:.0f}"], failures


if __name__ == "__main__":
    print_machine()
    print_table(("buffer", "robot", "transitions", "build (s)", "slowest (s)", "cycle time (s)"), build_times())
    runs = int(sys.argv[1]) if sys.argv[1:] else 1000
    row, failed = random_runs(runs)
    print_table(("runs", "parts", "moves", "disruptions", "supervisors replaced", "failed runs", "seconds"), [row])
    row, more = real_runs(runs)
    faults = "deadlocks", "collisions or broken rules", "parts left", "other failures"
    print_table(
        ("runs of real cells", "parts", "moves", "disruptions", *faults, "limited stays", "overstays", "seconds"), [row]
    )
    sys.exit("\n".join(failed + more) or None)
