"""Which of two markings a dispatching rule would rather wait in, and when it preempts."""

from __future__ import annotations

import math

from petrisched._support.arrays import Floats, Ints
from petrisched._support.compiled import inner_kernel
from petrisched.policies.compiled.preference_kernels import Preference, form_at
from petrisched.policies.compiled.waiting_parts import latest_ticket, ticket_in_line


@inner_kernel
def started(preference: Preference, row: int, tokens: Ints) -> int:
    """The parts that have the operation's resources."""
    if len(preference.ranks.working.places):
        return int(form_at(preference.ranks.working, row, tokens))
    return int(tokens[preference.busy[row]])


@inner_kernel
def _served(preference: Preference, row: int, tokens: Ints) -> int:
    """With the waiting parts for which a unit changes over."""
    count = started(preference, row, tokens)
    if len(preference.ranks.changing.places):
        count += int(min(form_at(preference.ranks.changing, row, tokens), form_at(preference.arrivals, row, tokens)))
    return count


@inner_kernel
def _claim(
    preference: Preference, keys: Floats, parts: Ints, start: Ints, row: int, ahead: int
) -> tuple[float, float, int]:
    """The urgency of the operation's part that has `ahead` others before it. One in process at `start` wins ties."""
    ranks, running, key, ticket = preference.ranks, started(preference, row, start), keys[row], 0.0
    if len(parts):
        if ahead >= running:
            way = preference.arrivals
            ticket = ticket_in_line(parts, way.places, way.starts[row], way.starts[row + 1], ahead - running)
        elif ranks.flags[0].by_release and len(ranks.working.places):
            way = ranks.working
            ticket = ticket_in_line(parts, way.places, way.starts[row], way.starts[row + 1], ahead)
        else:
            ticket = -math.inf
        if ranks.flags[0].by_release:
            key, ticket = key + ranks.rows[row].offset + min(ticket, latest_ticket(parts)), 0.0
    return key, ticket, 2 * ranks.rows[row].level + int(ahead >= running)


@inner_kernel
def is_outranked(preference: Preference, keys: Floats, parts: Ints, start: Ints, tokens: Ints, row: int) -> bool:
    """Whether a part waits for the operation's resources that is more urgent than its least urgent one in process."""
    rivals = preference.ranks.rivals
    for k in range(rivals.starts[row], rivals.starts[row + 1]):
        other = int(rivals.places[k])
        if preference.ranks.rows[other].is_loadable or form_at(preference.arrivals, other, tokens):
            theirs = _claim(preference, keys, parts, start, other, started(preference, other, tokens))
            if theirs < _claim(preference, keys, parts, start, row, started(preference, row, tokens) - 1):
                return True
    return False


@inner_kernel
def setups_saved(preference: Preference, form: int, tokens: Ints, rival: Ints) -> float:
    setups = preference.ranks.setups
    return form_at(setups, form, rival) - form_at(setups, form, tokens) if len(setups.places) else 0.0


@inner_kernel
def wins_by_rule(preference: Preference, keys: Floats, parts: Ints, start: Ints, tokens: Ints, rival: Ints) -> bool:
    """Of the parts that only one of the two markings has in process, the most urgent one decides.

    Then come the fewer change-overs, the fewer batches, and how far the parts have come.
    """
    lead, urgency = 0, (math.inf, math.inf, 0)
    busy, is_plain = preference.busy, len(preference.ranks.working.places) == 0
    for row in range(len(busy)):
        if is_plain and tokens[busy[row]] == rival[busy[row]]:
            continue
        ours, theirs = _served(preference, row, tokens), _served(preference, row, rival)
        if ours != theirs:
            claim = _claim(preference, keys, parts, start, row, min(ours, theirs))
            if not lead or claim < urgency:
                lead, urgency = ours - theirs, claim
    if lead:
        return lead > 0
    for form in range(0 if is_plain else 2):
        saved = setups_saved(preference, form, tokens, rival)
        if saved:
            return saved > 0
    for place in range(len(preference.depth)):
        lead += preference.depth[place] * (tokens[place] - rival[place])
    if lead:
        return lead > 0
    for row in range(len(preference.busy)):
        ours, theirs = int(form_at(preference.queues, row, tokens)), int(form_at(preference.queues, row, rival))
        if ours != theirs:
            claim = _claim(preference, keys, parts, start, row, min(ours, theirs) + started(preference, row, tokens))
            if not lead or claim < urgency:
                lead, urgency = ours - theirs, claim
    if lead:
        return lead > 0
    for place in range(len(tokens)):
        if tokens[place] != rival[place]:
            return bool(tokens[place] > rival[place])
    return False
