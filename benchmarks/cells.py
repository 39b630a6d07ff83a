"""Real cells: the default search beside CP-SAT alone, PyJobShop, and one part at a time.

Each kind of cell is drawn at a usual size, and at ten times as many operations. It takes under four minutes.
"""

from __future__ import annotations

import argparse
import random
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from itertools import pairwise
from typing import Any

from harness import print_machine, print_table

import petrisched as ps


def job_shop(rng: random.Random, jobs: int, machines: int, stay: float | None = None) -> dict[str, Any]:
    """Each job visits every machine. `stay` is the longest stay as a multiple of the time."""

    def operation(machine: int) -> tuple[Any, ...]:
        time = rng.randint(5, 30)
        return (f"M{machine + 1}", time, *([round(time * stay)] if stay else []))

    return {f"J{j + 1}": list(map(operation, rng.sample(range(machines), machines))) for j in range(jobs)}


def in_a_row(machines: int, pace: int, handling: int) -> dict[str, Any]:
    """The tables of a robot on a rail."""
    sites = list(enumerate(["in", *(f"M{k + 1}" for k in range(machines)), "out"]))
    travel = {a: {b: pace * abs(i - j) for j, b in sites if a != b} for i, a in sites}
    transport = {a: {b: time + handling for b, time in row.items() if b != "in"} for a, row in travel.items()}
    return {"travel": travel, "transport": {a: row for a, row in transport.items() if a != "out"}}


def with_setups(rng: random.Random, jobs: int, machines: int, **others: Any) -> ps.Shop:
    shop = ps.Shop(job_shop(rng, jobs, machines), **others)
    setups = {m: {a: {b: rng.randint(1, 12) for b in shop.jobs if a != b} for a in shop.jobs} for m in shop.machines}
    return shop.replace(setups=setups)


def with_breaks(rng: random.Random, jobs: int, machines: int) -> ps.Shop:
    shop = ps.Shop(job_shop(rng, jobs, machines), buffer="unlimited")
    starts = {machine: range(rng.randint(30, 120), 20 * jobs, 120) for machine in shop.machines}
    return shop.replace(breaks={machine: [(at, at + 15) for at in own] for machine, own in starts.items()})


def hoist_line(rng: random.Random, jobs: int, tanks: int) -> ps.Shop:
    """Three recipes, each of which passes all tanks in turn."""
    times = [[rng.randint(30, 120) for _ in range(tanks)] for _ in range(3)]
    recipes = [
        [(f"M{k + 1}", time, round(time * rng.uniform(1.2, 1.8))) for k, time in enumerate(row)] for row in times
    ]
    return ps.Shop({f"J{j + 1}": recipes[j % 3] for j in range(jobs)}, **in_a_row(tanks, 1, 6))


def cluster_tool(rng: random.Random, wafers: int, steps: int) -> ps.Shop:
    """A dual-arm robot, and a second chamber for the slow first step."""
    route = [{"PM1a": (150, 190), "PM1b": (150, 190)}]
    route += [{f"PM{k}": (time := rng.randint(60, 80), time + 30)} for k in range(2, steps + 1)]
    return ps.Shop({"wafer": ps.Job(route, lot=wafers)}, transport=3, travel=2, grippers=2)


def with_robot(rng: random.Random, jobs: int, machines: int, stay: float | None = None, **others: Any) -> ps.Shop:
    return ps.Shop(job_shop(rng, jobs, machines, stay), **in_a_row(machines, 1, 2), **others)


Size = tuple[int, int]
KINDS: dict[str, tuple[Callable[..., ps.Shop], Size, Size]] = {
    "set-ups": (lambda *given: with_setups(*given, buffer="unlimited"), (7, 4), (35, 8)),
    "set-ups, blocking": (lambda *given: with_setups(*given, swap=True), (6, 4), (30, 8)),
    "breaks": (with_breaks, (8, 5), (40, 10)),
    "no-wait": (lambda *given: ps.Shop(job_shop(*given, stay=1), swap=True), (8, 5), (40, 10)),
    "empty travel": (with_robot, (5, 3), (25, 6)),
    "hoist line": (hoist_line, (4, 4), (20, 8)),
    "vehicles": (lambda *given: with_robot(*given, buffer="local", robots=2, exit="free"), (5, 4), (25, 8)),
    "dual-arm tool": (cluster_tool, (5, 3), (50, 3)),
}


def with_pyjobshop(shop: ps.Shop, seconds: float) -> float:
    """Without a buffer a task may idle on its machine, unless its stay is limited, and ends as the next one starts."""
    from pyjobshop import Model

    model, blocks = Model(), shop.buffer == "none"
    follow = model.add_end_at_start if blocks else model.add_end_before_start
    machines = {name: model.add_machine(breaks=list(shop.breaks.get(name, ()))) for name in shop.machines}
    visits: dict[str, dict[str, Any]] = {name: {} for name in machines}
    for name, job in shop.jobs.items():
        owner, tasks = model.add_job(), []
        for step, stays in zip(job.routes[0], job.longest_stays[0], strict=True):
            ((machine, time),) = step.items()
            tasks.append(model.add_task(job=owner, allow_idle=blocks and not stays))
            model.add_mode(tasks[-1], machines[machine], int(time))
            visits[machine][name] = tasks[-1]
        for pair in pairwise(tasks):
            follow(*pair)
    for machine, table in shop.setups.items():
        for first, row in table.items():
            for second, time in row.items():
                model.add_setup_time(machines[machine], visits[machine][first], visits[machine][second], int(time))
    return model.solve(time_limit=seconds, num_workers=2, display=False).objective


@ps.register
class OneAtATime(ps.SchedulingMethod):
    """Each part enters when the one before it is out."""

    name = "one-at-a-time"

    def solve(self, shop: ps.Shop) -> Any:
        return None


def compare(name: str, shop: ps.Shop, seconds: float, has_peer: bool) -> tuple[object, ...]:
    ours, rivals = ps.schedule(shop, time_limit=seconds, workers=2), []
    try:
        exact = ps.schedule(shop, "cp-sat", time_limit=seconds, workers=2)
        rivals.append("none found" if exact.notes else exact.makespan)
    except ps.LimitError:
        rivals.append("too large")
    rivals.append(with_pyjobshop(shop, seconds) if has_peer and not shop.has_robot else "")
    rivals.append(ps.schedule(shop, OneAtATime.name).makespan)
    shown = [
        f"{value:g} ({value / ours.makespan:.2f})" if isinstance(value, int | float) else value for value in rivals
    ]
    return name, len(ours.operations), f"{ours.makespan:g}", f"{ours.lower_bound:g}", f"{ours.seconds:.1f} s", *shown


def rows(only: list[str], seconds: float) -> Iterator[tuple[object, ...]]:
    for name, (make, usual, tenfold) in KINDS.items():
        if name.startswith(tuple(only)):
            yield compare(name, make(random.Random(1), *usual), seconds / 2, has_peer=False)
            yield compare(name, make(random.Random(1), *tenfold), seconds, has_peer=bool(find_spec("pyjobshop")))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[""], help="the beginnings of the kinds' names")
    parser.add_argument("--seconds", type=float, default=6, help="for each large cell; a usual one gets half")
    given = parser.parse_args()
    print_machine()
    heading = ["cell", "operations", "search", "bound", "in", "cp-sat (ratio)", "PyJobShop", "one at a time"]
    print_table(heading, rows(given.only, given.seconds))
