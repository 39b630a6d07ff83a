"""Place-timed nets: the general search beside the published optima and seconds, and at ten times the lots.

FILE is a JSON list with `name`, `incidence` (a row for each transition), `initial`, `delay`, `goal`, `optimum` and
`source_seconds` for each net, as in Huang, Yang and Zhou, "Symbolically scheduling of FMS on timed Petri nets".
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from harness import print_machine, print_table

import petrisched as ps

SECONDS = 10
SCALE = 10


def net_of(case: dict[str, Any], scale: int = 1) -> ps.Net:
    """The lots are the tokens of the places that only lose or only gain."""
    net, goal = ps.Net(case["name"]), {}
    for p, column in enumerate(zip(*case["incidence"], strict=True)):
        factor = scale if min(column) >= 0 or max(column) <= 0 else 1
        net.place(f"p{p}", case["initial"][p] * factor, delay=case["delay"][p])
        goal[f"p{p}"] = case["goal"][p] * factor
    for t, row in enumerate(case["incidence"]):
        transition = net.immediate(f"t{t}")
        for place, change in zip(net.places, row, strict=True):
            if change:
                net.add_arc("input" if change < 0 else "output", place, transition, abs(change))
    net.goal = goal
    return net


def published(cases: list[dict[str, Any]]) -> Iterator[tuple[object, ...]]:
    for case in cases:
        found = ps.schedule(net_of(case), "net-search", time_limit=SECONDS)
        theirs = case["optimum"] or "", case["source_seconds"] or ""
        yield case["name"], *theirs, found.makespan, found.status, f"{found.seconds:.2f}"


def scaled(cases: list[dict[str, Any]]) -> Iterator[tuple[object, ...]]:
    """The last net of each family."""
    for case in {len(case["incidence"]): case for case in cases}.values():
        for method in ("net-search", "search"):
            found = ps.schedule(net_of(case, SCALE), method, time_limit=SECONDS)
            figures = len(found.firings), found.makespan, found.lower_bound, f"{found.seconds:.2f}"
            yield f"{case['name']} × {SCALE}", method, *figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    cases = json.loads(parser.parse_args().file.read_text())
    print_machine()
    ps.schedule(net_of(cases[-1], SCALE), "net-search", iterations=2000)  # compiles
    print_table(("net", "known optimum", "their seconds", "makespan", "status", "seconds"), published(cases))
    print_table(("net", "method", "firings", "makespan", "lower bound", "seconds"), scaled(cases))


if __name__ == "__main__":
    main()
