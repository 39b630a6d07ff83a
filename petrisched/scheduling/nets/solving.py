"""Scheduling any timed net."""

from __future__ import annotations

import time

from petrisched._support.text import clock, listing
from petrisched.errors import LimitError, ModelError, SolverError, StructureError
from petrisched.net import Deterministic, Net
from petrisched.scheduling.nets.firings import FiringSchedule
from petrisched.scheduling.nets.goals import GoalLike, checked_goal, in_words, natural_goal
from petrisched.scheduling.nets.replay import Replay
from petrisched.scheduling.registry import NET_SEARCH
from petrisched.scheduling.solvers.budget import Budget


def goal_and_notes(net: Net, goal: GoalLike | None) -> tuple[dict[str, int], tuple[str, ...]]:
    """The counts to reach, and what any schedule of this net has to say of itself."""
    notes, goal = [], net.goal if goal is None else goal
    if goal is None:
        counts = natural_goal(net)
        notes.append(f"No goal was given, so it is to bring all parts to the sink places: {in_words(counts)}.")
    elif not (counts := checked_goal(net, goal)):
        raise ModelError("the goal names no place; give the tokens that some places must hold, as in done=2")
    if random := [t.name for t in net.transitions if t.timed and not isinstance(t.delay, Deterministic)]:
        notes.append(f"The times of {listing(random, 4)} are random, and are taken at their means.")
    return counts, (*notes, *net.notes)


def search_net(net: Net, counts: dict[str, int], budget: Budget, notes: tuple[str, ...] = ()) -> FiringSchedule:
    """The general search, whatever the net's structure."""
    from petrisched.scheduling.nets.search.firing import NEVER
    from petrisched.scheduling.nets.search.model import Model
    from petrisched.scheduling.nets.search.searches import Searches

    began = time.monotonic()
    if not Replay(net).missed(counts):
        return FiringSchedule(net, (), counts, 0, NET_SEARCH, 0, notes)
    if not net.transitions or (model := Model(net, counts)).firings is None:
        raise _unreachable(counts, "no numbers of firings lead there, by the state equation")
    searches, interrupted = Searches(model, budget, began), False
    try:
        searches.run()
    except KeyboardInterrupt:
        if searches.best is None:
            raise
        interrupted = True
    if searches.best is None:
        if searches.bound >= NEVER:
            raise _unreachable(counts, "the search has ruled out every firing sequence")
        raise LimitError(
            f"no way to the goal {in_words(counts)} was found, nor ruled out; none ends before"
            f" {clock(model.time_of(searches.bound))}. Raise the {'iterations' if budget.iterations else 'time limit'},"
            " or give capacities to places that can grow without end"
        )
    notes += ("The search filled its memory and began anew, so more time may not prove more.",) * bool(
        searches.restarts
    )
    notes += budget.notes(searches.deadline)
    bound, seconds = model.time_of(min(searches.bound, searches.ticks)), time.monotonic() - began
    try:
        return FiringSchedule(net, searches.best, counts, bound, NET_SEARCH, seconds, notes, interrupted=interrupted)
    except ModelError as error:
        raise SolverError(f"{error}; please report this with the net") from None


def _unreachable(goal: dict[str, int], proof: str) -> StructureError:
    return StructureError(f"the goal {in_words(goal)} cannot be reached: {proof}")
