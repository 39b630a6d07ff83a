"""The lines of Table VI in Ibrahim and Reveliotis: the time of a decision, and the learned policy against the rules."""

from __future__ import annotations

import argparse
import math
import random
import time
from collections.abc import Iterator
from functools import cache
from itertools import product

from harness import print_machine, print_table
from printed_lp import solve_cold

import petrisched as ps

RULES = ("fbfs", "lbfs", "spt-fbfs", "spt-lbfs", "max-pressure", "fifo", "lwnq-fbfs", "lwnq-lbfs", "lwnq-fifo")
PEER_SECONDS = 8


def lines(passes: list[int], stations: list[int], later: list[int], uneven: bool) -> Iterator[ps.Line]:
    if uneven:
        for count, laps in product(stations, passes):
            source, route = random.Random(0), [f"W{k + 1}" for k in range(count)] * laps
            times = [source.randint(1, 10) for _ in route]
            yield ps.Line(route, times=times, buffers=5, name=f"{count} | {len(route)} | 1 to 10")
        return
    for count, slow, laps in product(stations, later, passes):
        route = [f"W{k + 1}" for k in range(count)] * laps
        yield ps.Line(route, times=[1] + [slow] * (len(route) - 1), buffers=5, name=f"{count} | {len(route)} | {slow}")


def choices(net: ps.Net, policy: ps.NetPolicy, count: int) -> list[ps.Marking]:
    """Markings of a run in which two rules disagree, so that there is a choice to make."""
    source, game, found = random.Random(0), ps.TokenGame(net), []
    rules = [ps.RulePolicy(net, rule) for rule in ("fbfs", "lbfs")]
    for event in range(10**6):
        due = event > 10 * len(net.transitions) and event % 7 == 0
        if due and len({rule.decide(game.marking).marking for rule in rules}) > 1:
            found.append(game.marking)
            if len(found) == count:
                break
        game.fire(*policy.decide(game.marking).sequence)
        running = [net[name] for name in game.enabled]
        game.fire(source.choices(running, [transition.rate for transition in running])[0])
    return found


def seconds_of(policy: ps.NetPolicy, marking: ps.Marking) -> float:
    began = time.perf_counter()
    policy.decide(marking)
    return time.perf_counter() - began


def fluid_row(line: ps.Line) -> tuple[str, ...]:
    net = ps.supervise(line.to_net())
    warm_up, *markings = choices(net, ps.RulePolicy(net, "max-pressure"), 11)
    policy = ps.FluidPolicy(net)
    policy.decide(warm_up)
    ours = [seconds_of(policy, marking) for marking in markings]
    # The paper's horizon would take up to 57 million variables; this one is shorter, and empties the line too.
    parts = sum(5 - markings[0][f"{station}.slots"] for station in line.stations)
    periods = int(2 * len(line.route) + sum(line.times) + parts / ps.fluid_bound(net).flow)
    peer, value = solve_cold(line, net, markings[0], periods, PEER_SECONDS)
    over = "over " * math.isnan(value)
    return (
        line.name,
        f"{sum(ours) / 10:.3f} s",
        f"{max(ours):.3f} s",
        f"{over}{peer:.1f} s",
        f"{over}{peer / ours[0]:.0f}",
    )


@cache
def open_line(stations: int, slow: float) -> str:
    """One pass with no way back: the stations block each other no more than in the ring, so no policy loses less."""
    line = ps.Line([f"W{k}" for k in range(stations)], times=[1] + [slow] * (stations - 1), buffers=5)
    return below_bound(ps.solve(line, ["lbfs"], evaluate="simulate", precision=0.001), "lbfs")


def below_bound(solution: ps.Solution, name: str) -> str:
    return f"{100 * solution.loss(name):.2f} ± {100 * solution.evaluations[name].error / solution.bound.flow:.2f}"


def learned_row(line: ps.Line) -> tuple[str, ...]:
    net = ps.supervise(line.to_net())
    began = time.perf_counter()
    policy = ps.LearnedPolicy(net)
    training = time.perf_counter() - began
    decisions = [seconds_of(policy, marking) for marking in choices(net, policy, 31)][1:]
    rough = ps.solve(net, RULES, evaluate="simulate", precision=0.01).evaluations
    rules = sorted({policy.start, max(RULES, key=lambda name: rough[name].throughput)})
    policies = {"learned": policy, **{rule: rule for rule in rules}}
    solution = ps.solve(net, policies, evaluate="simulate", precision=0.0025, seed=1)
    rule = min(rules, key=solution.loss)
    least = "" if len(set(line.times)) > 2 else open_line(len(line.stations), line.times[1])
    speed = f"{training:.0f} s", f"{1000 * max(decisions):.2f} ms"
    return line.name, *speed, below_bound(solution, "learned"), below_bound(solution, rule), rule, least


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policy", choices=["fluid", "learned"])
    parser.add_argument("--passes", type=int, nargs="+", default=[2, 3, 4, 5, 6])
    parser.add_argument("--stations", type=int, nargs="+", default=[5, 20])
    parser.add_argument("--later", type=int, nargs="+", default=[1, 10], help="the time of the later stages")
    parser.add_argument("--uneven", action="store_true", help="the same rings with random times")
    given = parser.parse_args()
    print_machine()
    row, heading = {
        "fluid": (fluid_row, ["mean decision", "longest", "printed LP, cold", "ratio"]),
        "learned": (learned_row, ["training", "longest decision", "% below f*", "best rule", "which", "open line"]),
    }[given.policy]
    print_table(
        ["stations", "stages", "time of later stages", *heading],
        map(row, lines(given.passes, given.stations, given.later, given.uneven)),
    )
