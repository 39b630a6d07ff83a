"""Policies on small random systems beside the optimum, and supervisors for large ones."""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Iterator, Sequence
from itertools import compress, count, islice
from pathlib import Path
from statistics import fmean

from harness import print_machine, print_table

import petrisched as ps

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from systems import random_system

POLICIES = ("learned", "fluid", "fbfs", "lbfs", "spt-fbfs", "spt-lbfs", "max-pressure", "lwnq-fbfs", "lwnq-lbfs")
EVENTS = 10_000_000
MANY_MARKINGS = 5000
"""Several times what the fluid policy explores in a decision."""


def small_processes(first_seed: int) -> Iterator[ps.DecisionProcess]:
    """Two or three products on four resources, some in ratio, with 100 to 5,000 markings to wait in."""
    for seed in count(first_seed):
        system = random_system(seed, 2 + seed % 4 // 2, 4, (2, 4), (1, 2, 2), ratios=seed % 2 == 0)
        try:
            process = ps.DecisionProcess(ps.supervise(system.to_net()), max_markings=100_000)
        except ps.LimitError:
            continue
        if 100 <= process.waiting_markings <= 5000:
            yield process


def policy_rows(systems: int, first_seed: int, policies: Sequence[str]) -> Iterator[list[str]]:
    losses: dict[str, list[float]] = {name: [] for name in policies}
    kinds = []
    for process in islice(small_processes(first_seed), systems):
        best, in_ratio = ps.OptimalPolicy(process).throughput, "next_lot" in process.net
        kinds.append((True, in_ratio, not in_ratio, len(process.space) > MANY_MARKINGS))
        for name in policies:
            losses[name].append(1 - ps.evaluate(process, ps.make_policy(process, name)).throughput / best)
    columns = list(zip(*kinds, strict=True))
    yield ["systems", *(str(sum(column)) for column in columns)]
    for name, found in losses.items():
        groups = (list(compress(found, column)) for column in columns)
        yield [name, *(f"{100 * fmean(group):.2f} ({100 * max(group):.1f})" if group else "" for group in groups)]


def large_row(seed: int, units: tuple[int, ...]) -> list[object]:
    began = time.perf_counter()
    plant = random_system(seed, 10, 20, (4, 8), units).to_net()
    net = ps.supervise(plant)
    bound = ps.fluid_bound(net).flow
    seconds = time.perf_counter() - began
    policy, timed = ps.RulePolicy(net, "lbfs"), [t.name for t in net.transitions if t.timed]
    pace = sum(ps.simulate(net, policy, time=2000, replications=2).throughput[name] for name in timed)
    span = 1.2 * EVENTS / pace / 4
    run = ps.simulate(net, policy, time=span, warmup=span / 100, replications=4)
    events = 4 * span * sum(run.throughput[name] for name in timed)
    sizes = [len(plant.transitions), ", ".join(map(str, units)), len(net.monitors), net.supervision.method]
    bounds = f"{bound:.3f} ({ps.fluid_bound(plant).flow:.3f})"
    return [*sizes, f"{seconds:.0f} s", bounds, run.output, f"{events / 1e6:.1f} million", run.deadlocked]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("systems", type=int, nargs="?", default=30)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--policy", action="append", help="only these policies, and no large systems")
    given = parser.parse_args()
    print_machine()
    heading = ["mean (worst) loss in %", "all", "in ratio", "any mix", f"over {MANY_MARKINGS:,} markings"]
    print_table(heading, policy_rows(given.systems, given.first_seed, given.policy or POLICIES))
    if given.policy:
        sys.exit()
    heading = ["transitions", "units", "monitors", "method", "supervisor and f*", "f* (without monitors)", "lbfs"]
    cases = enumerate([(1, 2, 3), (2, 3, 4), (1,)])
    print_table([*heading, "timed firings", "deadlocks"], (large_row(seed, units) for seed, units in cases))
