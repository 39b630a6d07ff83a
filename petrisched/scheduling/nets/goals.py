"""The goal of a schedule: token counts for some of the places."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from petrisched._support.text import listing
from petrisched.errors import ModelError
from petrisched.net import Net, Role

GoalLike: TypeAlias = Mapping[Any, int]


def checked_goal(net: Net, goal: GoalLike) -> dict[str, int]:
    if not isinstance(goal, Mapping):
        raise ModelError(f"a goal maps the names of places to tokens, as in {{'done': 2}}, and {goal!r} does not")
    try:
        marking = net.marking(dict(goal))
    except ModelError as error:
        raise ModelError(f"the goal: {error}") from None
    return {str(place): marking[str(place)] for place in goal}


def in_words(goal: Mapping[str, int], most: int = 8) -> str:
    return listing((f"{place}={count}" for place, count in goal.items()), most)


def natural_goal(net: Net) -> dict[str, int]:
    """As many tokens as can be in the sink places, from which no transition takes any.

    Where the parts have a choice of sinks, it is that the places before those are empty.
    """
    from petrisched.scheduling.nets.state_equation import StateEquation

    arrays, count, names = net.arrays, len(net.places), net.place_names
    fed = np.bincount(arrays.place[arrays.change > 0], minlength=count) > 0
    taken = np.bincount(arrays.place[(arrays.taken > 0) | arrays.variable], minlength=count) > 0
    sinks, equation = fed & ~taken, StateEquation(net, {})
    if not sinks.any() or (total := equation.greatest(1.0 * sinks)) == math.inf:
        reason = "its sink places can fill without end" if sinks.any() else "it has no sink place for finished parts"
        raise _no_goal(net, reason)
    most = {names[p]: equation.greatest(np.eye(1, count, int(p))[0]) for p in np.flatnonzero(sinks)}
    if sum(most.values()) <= total + 1e-6:
        return {name: math.floor(tokens + 1e-6) for name, tokens in most.items()}
    goal = {names[p]: 0 for p in np.flatnonzero(taken & ~(fed & (equation.initial > 0)))}
    goal = {name: 0 for name in goal if net[name].role not in (Role.FAMILY, Role.COUNTER, Role.MONITOR)}
    if not goal or StateEquation(net, goal).fewest_firings() is None:
        raise _no_goal(net, "its parts have a choice of sink places, and cannot all reach one")
    return goal


def _no_goal(net: Net, reason: str) -> ModelError:
    return ModelError(
        f"net {net.name!r} needs a goal, since {reason}; give the tokens that some places must hold, as in"
        " --goal done=2 (goal={'done': 2} in Python)"
    )
