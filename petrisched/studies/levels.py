"""Checks of the levels of a factorial study."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from petrisched._support.text import unknown
from petrisched.errors import LimitError, ModelError
from petrisched.studies.study import MAX_TASKS


def check_levels(given: Any, key: str, expected: str) -> None:
    if not isinstance(given, list | tuple) or not given:
        raise ModelError(f"{key}: expected a list of one or more {expected}")
    for level in given:
        if given.count(level) > 1:
            raise ModelError(f"{key}: {level!r} is listed twice")


def check_names(given: Any, key: str, known: Collection[str]) -> None:
    check_levels(given, key, f"of {', '.join(known)}")
    for name in given:
        if name not in tuple(known):
            raise ModelError(f"{key}: {unknown(key[:-1], name, known)}")


def check_shops(shops: int) -> None:
    if shops > MAX_TASKS:
        raise LimitError(f"the study has {shops:,} shops, and the limit is {MAX_TASKS:,}; split it")
