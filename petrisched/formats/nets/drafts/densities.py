"""GreatSPN's general distributions, as its projects and its text files both spell them."""

from __future__ import annotations

import re

from petrisched._support.checks import positive, whole
from petrisched.formats.nets.drafts.draft import Draft, Timing
from petrisched.formats.nets.drafts.formulas import read_foreign
from petrisched.net import Deterministic, Erlang, Uniform

_DENSITY = re.compile(r"(I|Uniform|Erlang)\s*\[([^\[\]#]*)\]")


def read_density(text: str, draft: Draft) -> Timing | None:
    """None for one that a net cannot hold, if the draft may go without its timing."""
    match = _DENSITY.fullmatch(text)
    if not match or match[2].count(",") != (match[1] != "I"):
        known = "I[time], Uniform[low, high] and Erlang[rate, phases] of constants"
        draft.drop_timing(f"general distributions other than {known}", f"its delay is {text[:60]!r}")
        return None
    arguments = tuple(read_foreign(part.strip(), "its delay") for part in match[2].split(","))
    return Timing(Deterministic if match[1] == "I" else Uniform if match[1] == "Uniform" else _erlang, arguments)


def _erlang(rate: float, phases: float) -> Erlang:
    count = whole(phases, "the phases of an Erlang time", 1)
    return Erlang(count, count / positive(rate, "the rate of an Erlang time"))
