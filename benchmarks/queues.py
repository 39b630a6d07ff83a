"""The learned policy on the open networks of Dai and Gluzman, beside their published costs and our best rule.

The file is a JSON list of networks. Each has a `name`, the published mean numbers of jobs under `ppo`, `robust_fluid`
and perhaps `optimal`, and `products`, each with its rate of `arrivals` and a `route` of [station, mean time].
"""

from __future__ import annotations

import argparse
import json
import time
from pathlib import Path
from statistics import fmean
from typing import Any

from harness import print_machine, print_table

import petrisched as ps

RULES = ("lbfs", "c-mu", "max-pressure", "least-slack")
ROUGH_FIRINGS = 10_000_000


def net_of(case: dict[str, Any]) -> ps.Net:
    stations = sorted({f"S{station}" for product in case["products"] for station, _ in product["route"]})
    products = {
        f"P{number}": ps.Product([ps.Stage(use=f"S{k}", time=t) for k, t in each["route"]], arrivals=each["arrivals"])
        for number, each in enumerate(case["products"], 1)
    }
    return ps.supervise(ps.System(products, dict.fromkeys(stations, 1), preemptive=stations, name=case["name"]))


def best_rule(net: ps.Net, case: dict[str, Any]) -> tuple[str, str]:
    """In runs of one length on common random numbers. The least of several estimates flatters the rules a little."""
    firings = sum(each["arrivals"] * (1 + 3 * len(each["route"])) for each in case["products"])
    runs = {rule: ps.simulate(net, rule, time=ROUGH_FIRINGS / firings / 10, replications=10) for rule in RULES}
    costs = {rule: run.performance for rule, run in runs.items() if run.performance}
    rule = min(costs, key=lambda rule: costs[rule].cost)
    return f"{costs[rule].cost:.2f} ± {costs[rule].errors['cost']:.2f}", rule


def row(case: dict[str, Any], seed: int, with_rules: bool, ratios: list[float]) -> tuple[object, ...]:
    net, began = net_of(case), time.perf_counter()
    policy = ps.LearnedPolicy(net, objective="cost", seed=seed)
    training = time.perf_counter() - began
    ours = ps.solve(net, {"learned": policy}, objective="cost", seed=seed).to_dict()["policies"]["learned"]
    seconds = f"{training:.0f} s", f"{time.perf_counter() - began - training:.0f} s"
    ratios.append(ours["cost"] / case["ppo"])
    return (
        *(case["name"], f"{ours['cost']:.2f} ± {ours['half_widths']['cost']:.2f}", f"{ratios[-1]:.3f}"),
        *(case.get(key, "") for key in ("ppo", "robust_fluid", "optimal")),
        *(best_rule(net, case) if with_rules else ("", "")),
        *seconds,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="queues.json, or its folder")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="the networks to run; by default all")
    parser.add_argument("--no-rules", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    cases = json.loads((given.data / "queues.json" if given.data.is_dir() else given.data).read_text())
    if unknown := set(given.only or ()) - {case["name"] for case in cases}:
        parser.error(f"{given.data} has no network {', '.join(sorted(unknown))}")
    cases, ratios = [case for case in cases if not given.only or case["name"] in given.only], list[float]()
    print_machine()
    print_table(
        [
            "network",
            "learned",
            "over PPO",
            "PPO",
            "robust fluid",
            "optimal",
            "best rule",
            "which",
            "training",
            "evaluation",
        ],
        (row(case, given.seed, not given.no_rules, ratios) for case in cases),
    )
    print(f"\nOver PPO: {fmean(ratios):.3f} on average, {max(ratios):.3f} at worst")
