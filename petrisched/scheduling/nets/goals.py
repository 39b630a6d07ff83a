"""The goal of a schedule: token counts for some of the places."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

from petrisched._support.text import listing
from petrisched.errors import ModelError
from petrisched.net import Net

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
