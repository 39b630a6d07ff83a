"""Job shops: the default search beside PyJobShop, the classical shop, and Table 3.3 of Fahmy's thesis.

FOLDER holds the instances in JSPLIB format, and mk01.fjs. REFERENCE is a JSON list with `file`, `blocking_swap` and
`unlimited` for each, or for `classical` with `file` and `best`.
"""

from __future__ import annotations

import argparse
import json
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import Any

from harness import print_machine, print_table

import petrisched as ps

SECONDS = 10
FLOW = "mean-flow-time"
TABLE_3_3 = (
    ("example:four-jobs", "none", FLOW, 301.5, 301.5),
    ("example:four-jobs", "central:1", FLOW, 272.75, 272.75),
    ("example:four-jobs", "none", "makespan", 512, 512),
    ("example:four-jobs", "central:1", "makespan", 433, 433),
    ("la01.txt", "central:5", "makespan", 666, 666),
    ("ft06.txt", "none", "makespan", 69, 69),
    ("ft10.txt", "none", "makespan", 1324, 1252),
)
"""The shop, its buffer and objective, the thesis's OI, and the best entry."""


def with_pyjobshop(shop: ps.Shop) -> float:
    """Without a buffer it blocks, with swaps: a task may idle on its machine, and ends when the next one starts."""
    from pyjobshop import Model

    model, blocks = Model(), shop.buffer == "none"
    follow = model.add_end_at_start if blocks else model.add_end_before_start
    machines = {name: model.add_machine() for name in shop.machines}
    for job in shop.jobs.values():
        owner, before = model.add_job(due_date=None if job.due is None else int(job.due)), None
        for step in job.routes[0]:
            task = model.add_task(job=owner, allow_idle=blocks)
            for machine, duration in step.items():
                model.add_mode(task, machines[machine], int(duration))
            if before is not None:
                follow(before, task)
            before = task
    weight = {"makespan": "makespan", FLOW: "total_flow_time", "tardiness": "total_tardiness"}[shop.objective]
    model.set_objective(**{f"weight_{weight}": 1})
    total = model.solve(time_limit=SECONDS, num_workers=2, display=False).objective
    return total if shop.objective == "makespan" else total / len(shop.jobs)


def compare(folder: Path, cases: list[dict[str, Any]], key: str, peer: bool) -> Iterator[tuple[object, ...]]:
    gaps = []
    for case in cases:
        kind = {"swap": True} if key == "blocking_swap" else {"buffer": "unlimited"}
        shop = ps.load(folder / case["file"]).replace(**kind)
        ours = ps.schedule(shop, time_limit=SECONDS, workers=2).makespan
        gaps.append(100 * (ours / case[key] - 1))
        theirs = [value := with_pyjobshop(shop), f"{value / ours:.3f}"] if peer else []
        yield shop.name, shop.summary().split(",")[0], case[key], ours, f"{gaps[-1]:+.2f}", *theirs
    yield "mean, worst", "", "", "", f"{fmean(gaps):+.2f}, {max(gaps):+.2f}"


def thesis(folder: Path) -> Iterator[tuple[object, ...]]:
    for file, buffer, objective, inserted, best in TABLE_3_3:
        shop = ps.load(file if ":" in file else folder / file).replace(buffer=buffer, objective=objective)
        ps.schedule(shop, "oi")
        oi, found = ps.schedule(shop, "oi"), ps.schedule(shop, time_limit=SECONDS)
        yield shop.name, buffer, objective, inserted, oi.value, f"{oi.seconds:.3f} s", best, found.value, found.status


def others(folder: Path) -> Iterator[tuple[object, ...]]:
    flexible = ps.schedule(ps.load(folder / "mk01.fjs").replace(buffer="unlimited"))
    yield "mk01, unlimited buffer", flexible.makespan, f"{flexible.seconds:.1f} s"
    for swap in (True, False):
        began = time.perf_counter()
        plan = ps.schedule(ps.load(folder / "ta71.txt").replace(swap=swap), time_limit=1)
        yield f"ta71, no buffer, swap {swap}, limit 1 s", plan.makespan, f"{time.perf_counter() - began:.1f} s"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["blocking", "unlimited", "classical", "thesis"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("reference", type=Path, nargs="?")
    parser.add_argument("--only", nargs="+", default=[""], help="the beginnings of the instances' names")
    parser.add_argument("--alone", action="store_true", help="without PyJobShop")
    given = parser.parse_args()
    print_machine()
    if given.what == "thesis":
        heading = ["shop", "buffer", "objective", "thesis's OI", "our OI", "in", "best entry", "search", "status"]
        print_table(heading, thesis(given.folder))
        print_table(["case", "makespan", "time"], others(given.folder))
    else:
        key = {"blocking": "blocking_swap", "unlimited": "unlimited", "classical": "best"}[given.what]
        peer = not given.alone and key != "unlimited"
        listed = [
            c for c in json.loads(given.reference.read_text()) if c[key] and c["file"].startswith(tuple(given.only))
        ]
        heading = ["shop", "size", "reference", "petrisched", "% above", *["PyJobShop", "ratio"] * peer]
        print_table(heading, compare(given.folder, listed, key, peer))
