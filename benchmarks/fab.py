"""A wafer fab in SMT2020 files: the time for two years, and the agreement with a published simulation.

Usage: python benchmarks/fab.py FOLDER [REFERENCE.json] [--days DAYS]

The reference has "lots", each with "flow_days", and "tools", each with "utilisation" as a share of the available time.
A second run is on a fab of ten products, which is made from the first by splitting each of its products into several.
"""

from __future__ import annotations

import argparse
import csv
import json
import shutil
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from harness import COMMAND, measure, print_machine, print_table

import petrisched as ps

DAY = 1440
PRODUCTS = 10
PEER_SECONDS = 30 * 60
"""What PySCFabSim is reported to need for two years. It is not run here."""

Rows = list[dict[str, str]]


def read(path: Path) -> Rows:
    with path.open(newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def write(path: Path, rows: Rows) -> None:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), delimiter="\t")
        writer.writeheader()
        writer.writerows(rows)


def split_products(source: Path, target: Path) -> Path:
    """The same work on the same tools, but each copy has its own batches, and own set-ups where steps time them."""
    shutil.copytree(source, target, copy_function=shutil.copyfile)
    target.chmod(0o755)
    parts, orders, lots = (read(source / f"{name}.txt") for name in ("part", "order", "WIP"))
    copies, new_parts, new_orders = range(max(PRODUCTS // len(parts), 1)), [], []
    for copy in copies:
        for part in parts:
            new_parts.append(part | {"PART": f"{part['PART']}_{copy}", "ROUTEFILE": f"{copy}_{part['ROUTEFILE']}"})
            steps = read(source / part["ROUTEFILE"])
            steps = [step | {"SETUP": f"{step['SETUP']}_{copy}"} if step["STIME"] else step for step in steps]
            write(target / new_parts[-1]["ROUTEFILE"], steps)
        for order in orders:
            # A little apart, so that the copies are not released in step.
            repeat = float(order["REPEAT"]) * len(copies) * (1 + 0.002 * (copy - copies[-1] / 2))
            names = {column: f"{order[column]}_{copy}" for column in ("LOT", "PART")}
            new_orders.append(order | names | {"REPEAT": f"{repeat:.2f}"})
    write(target / "part.txt", new_parts)
    write(target / "order.txt", new_orders)
    write(target / "WIP.txt", [lot | {"PART": f"{lot['PART']}_{k % len(copies)}"} for k, lot in enumerate(lots)])
    return target


def simulated(folder: Path, days: float) -> tuple[tuple[object, ...], dict[str, Any]]:
    """Two replications, side by side if there are two cores, with the first half as the warm-up."""
    half, net = days * DAY / 2, ps.load_net(folder)
    run = measure(
        *(*COMMAND, "simulate", folder, "--policy", "fifo", "--json"),
        *("--warmup", half, "--time", half, "--replications", 2),
    )
    began = time.perf_counter()
    capacity = ps.fluid_capacity(net)
    row = (
        folder.name,
        f"{len(net.places):,} / {len(net.transitions):,}",
        f"{run.answer['firings'] / 2e6:.1f} million",
        f"{run.seconds:.0f} s",
        f"{PEER_SECONDS * days / 730 / run.seconds:.0f}",
        f"{run.megabytes:.0f} MB",
        f"{run.answer['wip']:,.0f}",
        f"{run.answer['finished'] * DAY:.1f}",
        f"{capacity.flow * DAY:.2f} ({capacity.bottlenecks[0].name}; {time.perf_counter() - began:.1f} s)",
    )
    return row, run.answer


def agreement(answer: dict[str, Any], reference: dict[str, Any]) -> Iterator[tuple[object, ...]]:
    for lot, published in reference["lots"].items():
        days, doubt = (data["products"][lot]["flow_time"] / DAY for data in (answer, answer["half_widths"]))
        ratio = days / published["flow_days"]
        yield f"flow time of {lot}", f"{days:.1f} ± {doubt:.1f} days", f"{published['flow_days']:.1f}", f"{ratio:.2f}"
    for what, shares in (("work", ("utilization",)), ("work and set-ups", ("utilization", "setup"))):
        gaps = [
            100 * abs(sum(answer[share][tool] for share in shares) / answer["availability"][tool] - want["utilisation"])
            for tool, want in reference["tools"].items()
        ]
        close = f"{sum(gap <= 5 for gap in gaps)} of {len(gaps)} within 5"
        yield f"utilisation, as {what}", f"median gap {statistics.median(gaps):.1f} points; {close}", "", ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("reference", type=Path, nargs="?")
    parser.add_argument("--days", type=float, default=730)
    given = parser.parse_args()
    print_machine()
    measure(*COMMAND, "simulate", given.folder, "--policy", "fifo", "--time", 10 * DAY, "--replications", 2)  # compiles
    with tempfile.TemporaryDirectory() as scratch:
        folders = given.folder, split_products(given.folder, Path(scratch, "ten products"))
        rows, answers = zip(*(simulated(folder, given.days) for folder in folders), strict=True)
    heading = ["fab", "places / transitions", "firings in each replication", "whole command", "reported peer / ours"]
    print_table([*heading, "memory", "lots in process", "lots a day", "f* in lots a day"], rows)
    if given.reference:
        print_table(
            ["figure", "ours", "published", "ratio"], agreement(answers[0], json.loads(given.reference.read_text()))
        )


if __name__ == "__main__":
    main()
