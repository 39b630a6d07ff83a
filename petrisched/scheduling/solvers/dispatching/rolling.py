"""A rolling horizon: the decisions of a stretch of time are annealed, and those of its first half are kept."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from petrisched.scheduling.solvers.dispatching.dispatcher import SOFTNESS, Dispatcher
from petrisched.scheduling.solvers.dispatching.events import NEVER
from petrisched.scheduling.solvers.dispatching.rules import Rule
from petrisched.scheduling.solvers.dispatching.trials import try_changes
from petrisched.scheduling.solvers.effort import Effort

_TEMPERATURE, _FORESIGHT = 0.01, 1.0
"""In typical times."""
_SOFTNESS_AHEAD = 0.1
"""A machine whose load is within this share of the time left may yet become the bottleneck."""
_BREADTH = 0.3
_MOVES_IN_A_CHUNK = 4000
_STAGES = 10
"""In which the decisions are settled if every run goes to the end."""


def roll(rule: Rule, horizon: float, dispatchers: Sequence[Dispatcher], effort: Effort, end: float) -> None:
    """Goes through the shop's time once, until the share `end` of the effort. `horizon` is in typical times."""
    if not effort.lasts_until(end):
        return
    for dispatcher in dispatchers:
        dispatcher.follow(rule)
        _weigh_work(dispatcher)
    leader, tables = dispatchers[0], dispatchers[0].tables
    keys, moves = leader.floor.steps["key"].copy(), int(leader.floor.state.clock[0]["moves"])
    span, now, length = int(leader.floor.state.clock[0]["now"]), 0, horizon * tables.unit
    stride = math.ceil(length / 2 if length < span else span / _STAGES) or 1
    while effort.lasts_until(end):
        made = int(leader.floor.base.clock[0]["moves"])
        until = int(now + length) if now + 1.5 * length < span else NEVER
        ahead = leader.floor.moves["start"][made:moves]
        # Each stretch gets its share of the moves that are left, so a pause in the shop costs nothing.
        settled, seen = (max(int(np.searchsorted(ahead, time)), 1) for time in (now + stride, until))
        stop = effort.share_of_rest(settled / max(len(ahead), 1), end)
        trials = effort.steps_until(stop) * moves / seen / len(dispatchers)
        tasks = [partial(_anneal, own, until, span - now, seen, trials, effort, stop) for own in dispatchers]
        effort.spend(tasks, effort.steps_until(stop))
        leader = min(dispatchers, key=lambda dispatcher: float(dispatcher.status["cost"]))
        leader.run(now + stride)
        if (now := int(leader.floor.state.clock[0]["now"])) < leader.status["until"]:
            return
        if until != NEVER:
            # Changes that a short run has not paid for would pile up and spoil the rule.
            leader.floor.steps["key"] = keys
        for dispatcher in dispatchers:
            dispatcher.take_over(leader)
        moves = leader.run()
        span = int(leader.floor.state.clock[0]["now"])


def _weigh_work(dispatcher: Dispatcher) -> None:
    """Work that a part has left holds up the later parts that count, as if the shop were one machine."""
    floor, tables = dispatcher.floor, dispatcher.tables
    ends = floor.state.parts["done"]
    counted = np.sort(ends[ends > floor.orders["date"]])
    work = floor.steps["rest"][tables.routes[floor.orders["route"]]].sum()
    floor.orders["share"] = (len(counted) - np.searchsorted(counted, ends, "right")) * float(ends.max()) / max(work, 1)


def _anneal(
    dispatcher: Dispatcher, until: int, left: int, moves: int, trials: float, effort: Effort, stop: float
) -> None:
    status, unit, is_whole = dispatcher.status, dispatcher.tables.unit, until == NEVER
    status["temperature"], status["breadth"] = _TEMPERATURE * unit, _BREADTH * is_whole
    status["softness"] = SOFTNESS * unit + _SOFTNESS_AHEAD * left * (not is_whole)
    status["foresight"] = _FORESIGHT * unit
    if status["is_sum"]:
        shares = dispatcher.floor.orders["share"][dispatcher.floor.base.parts["place"] >= 0]
        status["foresight"] *= shares.mean() if len(shares) else dispatcher.floor.orders["share"].max()
    count, done, chunk = dispatcher.run(until), 0, max(_MOVES_IN_A_CHUNK // moves, 1)
    while done < trials and not effort.is_past(stop):
        count = try_changes(dispatcher.floor, math.ceil(min(chunk, trials - done)), count)
        done += chunk
