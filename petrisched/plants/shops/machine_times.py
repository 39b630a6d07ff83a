"""The times in which a shop's machine does no work: set-ups between jobs, and breaks."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from petrisched._support.checks import duration
from petrisched._support.text import clock, unknown
from petrisched.errors import ModelError

Setups: TypeAlias = Mapping[str, Mapping[str, Mapping[str, float]]]
Breaks: TypeAlias = Mapping[str, Sequence[tuple[float, float]]]


def _entries(given: object, key: str, kind: str, known: Collection[str], example: str) -> Iterator[tuple[str, Any]]:
    if not isinstance(given, Mapping):
        raise ModelError(f"{key}: expected a table by {kind}, such as {{ {example} }}, not {given!r}")
    for name, value in given.items():
        if name not in known:
            raise ModelError(f"{key}.{name}: {unknown(kind, name, known)}")
        yield name, value


def checked_setups(given: object, machines: Collection[str], jobs: Collection[str]) -> Setups:
    def row(key: str, times: object) -> dict[str, float]:
        listed = _entries(times, key, "job", jobs, "B = 3")
        return {job: duration(time, f"{key}: the set-up for {job}") for job, time in listed}

    def table(key: str, rows: object) -> dict[str, dict[str, float]]:
        return {job: row(f"{key}.{job}", times) for job, times in _entries(rows, key, "job", jobs, "A = { B = 3 }")}

    tables = _entries(given, "setups", "machine", machines, "M1 = { A = { B = 3 } }")
    return {machine: table(f"setups.{machine}", rows) for machine, rows in tables}


def setup_times(setups: Setups) -> tuple[float, ...]:
    return tuple(time for table in setups.values() for row in table.values() for time in row.values())


def checked_breaks(given: object, machines: Collection[str]) -> Breaks:
    """In order, and with those that overlap joined."""
    listed = _entries(given, "breaks", "machine", machines, "M1 = [[10, 15]]")
    return {machine: _spans(f"breaks.{machine}", spans) for machine, spans in listed}


def _spans(key: str, given: object) -> tuple[tuple[float, float], ...]:
    if not isinstance(given, list | tuple) or not all(isinstance(s, list | tuple) and len(s) == 2 for s in given):
        raise ModelError(f"{key}: expected a list of pairs of start and end, such as [[10, 15]], not {given!r}")
    joined: list[tuple[float, float]] = []
    for start, end in sorted((duration(a, f"{key}: a start"), duration(b, f"{key}: an end")) for a, b in given):
        if end <= start:
            raise ModelError(f"{key}: the break from {clock(start)} must end after that, and not at {clock(end)}")
        if joined and start < joined[-1][1]:
            start, end = joined[-1][0], max(joined.pop()[1], end)
        joined.append((start, end))
    return tuple(joined)
