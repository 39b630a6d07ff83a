"""Finds the best action under a preference, in a time that does not grow with the tangible reach.

The search branches only over stubborn sets: an enabled transition, with all that could compete with it. That skips
the orders of independent firings and misses no tangible marking. If it passes its budget even so, a local search
takes over, which tries each alternative along the best sequence and keeps as much of the rest as still fires.

Where only optional transitions are enabled, an action may end or go on. Every station then has a choice at all times,
so groups of transitions that share no place are decided one after the other, and not in all their combinations.
"""

from __future__ import annotations

import numpy as np

from petrisched._support.arrays import Ints
from petrisched._support.compiled import by_reference, inner_kernel, lean_kernel, long_kernel
from petrisched.policies.compiled.preference_kernels import (
    TIE,
    Gates,
    Preference,
    distances,
    fill_features,
    fill_keys,
    form_at,
    value_gained,
)
from petrisched.policies.compiled.rule_kernels import is_outranked, setups_saved, started, wins_by_rule
from petrisched.policies.compiled.stepping_kernels import Search, fire, first_enabled, load, shift, unwind
from petrisched.policies.compiled.waiting_parts import Moves, admit, follow, room_in
from petrisched.simulation import DECIDE, OUT_OF_MEMORY, State, proceed, uniform

__all__ = ["FAILED", "Search", "advance_by_search", "choose", "choose_rows", "exhaust_rows", "load", "shift"]

FAILED = -1


@inner_kernel
def _need_keys(search: Search, preference: Preference) -> None:
    if not search.progress[0].has_keys:
        search.progress[0].has_keys = 1
        fill_keys(preference, search.start, search.keys)


@inner_kernel
def _may_fire(search: Search, preference: Preference, number: int) -> bool:
    """No operation is both started and preempted. Without a value, only a more urgent part preempts."""
    if not len(preference.ranks.row_of):
        return True
    row = preference.ranks.row_of[number]
    if row < 0 or search.progress[0].is_exploring:
        return True
    gain = started(preference, row, search.tokens) - started(preference, row, search.start)
    if not search.optional[number]:
        return gain >= 0
    if gain > 0 or len(preference.low) or len(preference.target):
        return gain <= 0
    _need_keys(search, preference)
    return is_outranked(preference, search.keys, search.parts, search.start, search.tokens, row)


@inner_kernel
def _may_stop(search: Search, seed: int) -> bool:
    progress = search.progress[0]
    return bool((seed < 0 and not progress.must_run) or (progress.idling and progress.running))


@inner_kernel
def _disabling_place(search: Search, number: int) -> int:
    """Of the places that keep a transition from firing, the one that the fewest immediate transitions fill; or -1."""
    starts, choice = search.producer_starts, -1
    for k in range(search.transitions[number].first, search.transitions[number].last):
        place = search.effects[k].place
        if search.tokens[place] < search.effects[k].taken and (
            choice < 0 or starts[place + 1] - starts[place] < starts[choice + 1] - starts[choice]
        ):
            choice = place
    return choice


@inner_kernel
def _list_options(search: Search, preference: Preference, seed: int, end: int) -> int:
    """Appends the transitions to branch over at `options[end]`, and returns the new end.

    `seed` is an enabled one that is not optional, or -1 if there is none.
    """
    progress, transitions, member, pending = search.progress[0], search.transitions, search.member, search.pending
    if seed < 0 and not progress.has_optional:
        return end
    if seed < 0 or not progress.reduce:
        for k in range(progress.begin, progress.end):
            number = search.immediate[k]
            if search.unmet[number] or (seed >= 0 and transitions[number].priority < transitions[seed].priority):
                continue
            if _may_fire(search, preference, number):
                search.options[end] = number
                end += 1
        return end
    progress.stamp += 1
    member[seed], pending[0] = progress.stamp, seed
    head, tail = 0, 1
    while head < tail:
        number = pending[head]
        head += 1
        if search.unmet[number]:
            place = _disabling_place(search, number)
            for j in range(search.producer_starts[max(place, 0)], search.producer_starts[place + 1]):
                if member[search.producers[j]] != progress.stamp:
                    member[search.producers[j]], pending[tail] = progress.stamp, search.producers[j]
                    tail += 1
            continue
        if not progress.has_optional or _may_fire(search, preference, number):
            search.options[end] = number
            end += 1
        for k in range(transitions[number].first, transitions[number].last):
            if search.effects[k].taken:
                for j in range(
                    search.places[search.effects[k].place].first, search.places[search.effects[k].place].last
                ):
                    rival = search.watches[j].transition
                    if member[rival] != progress.stamp and transitions[rival].priority:
                        member[rival], pending[tail] = progress.stamp, rival
                        tail += 1
    return end


@inner_kernel
def _keep(search: Search) -> None:
    progress = search.progress[0]
    progress.length = progress.depth
    for k in range(progress.depth):
        search.plan[k] = search.path[k]
    for place in range(len(search.best)):
        search.best[place] = search.tokens[place]


@inner_kernel
def _offer(search: Search, preference: Preference) -> None:
    """Keeps the present marking if it beats the best so far. Nothing is scored until there is a second."""
    progress = search.progress[0]
    progress.offers += 1
    if progress.offers == 1:
        _keep(search)
        return
    if progress.offers == 2:
        fill_features(preference.features, preference.low, preference.high, search.best, search.tally, search.origin)
        progress.first, progress.second = distances(preference, search.best)
        _need_keys(search, preference)
    first, second = distances(preference, search.tokens)
    first += value_gained(preference, search.tokens, search.tally, search.origin, search.values)
    saved = setups_saved(preference, 0, search.tokens, search.best) if preference.ranks.flags[0].avoids_setups else 0.0
    if saved:
        wins = saved > 0
    elif abs(first - progress.first) > (TIE if len(preference.target) else 1e-11):
        wins = first > progress.first
    elif abs(second - progress.second) > 1e-9:
        wins = second > progress.second
    else:
        wins = wins_by_rule(preference, search.keys, search.parts, search.start, search.tokens, search.best)
    if wins:
        progress.first, progress.second = first, second
        _keep(search)


@inner_kernel
def _is_new(search: Search) -> bool:
    progress, seen = search.progress[0], search.seen
    cell = np.int64(progress.hash >> np.uint64(32)) & (len(seen) - 1)
    while seen[cell, 1] == progress.visit:
        if seen[cell, 0] == progress.hash:
            return False
        cell = (cell + 1) & (len(seen) - 1)
    seen[cell, 0], seen[cell, 1] = progress.hash, progress.visit
    return True


@inner_kernel
def _exhaust(search: Search, preference: Preference) -> bool:
    """Depth first; False if the budget ran out. A frame holds the next option to try, and the end of its options."""
    progress, frames, base = search.progress[0], search.frames, search.progress[0].base
    progress.visit += 1
    end = 0
    for _ in range(progress.budget):
        level = progress.depth - base
        frames[level, 0] = end
        if _is_new(search):
            seed = first_enabled(search)
            if _may_stop(search, seed):
                _offer(search, preference)
            if end + len(search.immediate) > len(search.options) or progress.depth == len(search.path):
                break
            end = _list_options(search, preference, seed, end)
        frames[level, 1] = end
        while frames[level, 0] == frames[level, 1]:
            if level == 0:
                return True
            level -= 1
            unwind(search, base + level)
        end = frames[level, 1]
        frames[level, 0] += 1
        fire(search, search.options[frames[level, 0] - 1])
    unwind(search, base)
    return False


@inner_kernel
def _complete(search: Search, preference: Preference, resume: int, spare: int) -> None:
    """Fires what it can of the best plan from step `resume`, and then whatever comes first; offers the result.

    `options` is free from `spare` on.
    """
    progress = search.progress[0]
    for k in range(resume, progress.length):
        number = search.plan[k]
        if not search.unmet[number] and progress.depth < len(search.path) and _may_fire(search, preference, number):
            top = -1 if progress.reduce else first_enabled(search)
            if top < 0 or search.transitions[number].priority >= search.transitions[top].priority:
                fire(search, number)
    if progress.idling and progress.running:
        _offer(search, preference)
    while progress.depth < len(search.path):
        number = first_enabled(search)
        if number < 0:
            if _may_stop(search, number):
                _offer(search, preference)
            return
        if not _may_fire(search, preference, number):
            if _list_options(search, preference, number, spare) == spare:
                return
            number = search.options[spare]
        fire(search, number)


@inner_kernel
def _improve(search: Search, preference: Preference) -> None:
    progress, depth = search.progress[0], search.progress[0].base
    if not progress.offers:
        _complete(search, preference, 0, 0)
        unwind(search, depth)
    while depth < min(progress.length + progress.has_optional, len(search.path) - 1):
        planned = search.plan[depth] if depth < progress.length else -1
        seed = first_enabled(search) if planned < 0 or search.optional[planned] else planned
        end = _list_options(search, preference, seed, 0)
        for k in range(end):
            if search.options[k] != planned:
                fire(search, search.options[k])
                # A preemption pays only together with what takes its place.
                last = end
                if search.optional[search.options[k]]:
                    last = _list_options(search, preference, first_enabled(search), end)
                for j in range(end, last + 1):
                    if j < last:
                        fire(search, search.options[j])
                    _complete(search, preference, depth + 1, last)
                    unwind(search, depth + 1)
                unwind(search, depth)
        if progress.idling:
            _complete(search, preference, depth + 1, 0)
            unwind(search, depth)
        if depth < progress.length:
            fire(search, search.plan[depth])
        depth += 1
    unwind(search, progress.base)


@inner_kernel
def _search_groups(search: Search, preference: Preference) -> None:
    """Each group's best firings, after those of the groups before it."""
    progress, count, most = search.progress[0], len(search.groups) - 1, 1
    progress.length = 0
    for group in range(count):
        progress.begin, progress.end, progress.base = search.groups[group], search.groups[group + 1], progress.depth
        if count > 1 and first_enabled(search) < 0 and not _list_options(search, preference, -1, 0):
            continue
        progress.offers, progress.length = 0, FAILED
        if not _exhaust(search, preference):
            _improve(search, preference)
            most = max(most, 2)
        most = max(most, progress.offers)
        if progress.length == FAILED or count == 1:
            break
        for k in range(progress.base, progress.length):
            fire(search, search.plan[k])
        progress.must_run |= int(first_enabled(search) >= 0)
    if count > 1 and progress.length != FAILED:
        _keep(search)
    unwind(search, 0)
    progress.offers, progress.end = most, len(search.immediate)
    progress.begin = progress.base = progress.must_run = 0


@inner_kernel
def _set_gate(search: Search, number: int, is_shut: int) -> None:
    search.unmet[number] += is_shut - search.shut[number]
    search.shut[number] = is_shut


@inner_kernel
def _open_starved_gates(search: Search, gates: Gates) -> bool:
    """Opens those that hold work back after the best plan although no more parts are on their way; True if any."""
    for k in range(search.progress[0].length):
        fire(search, search.plan[k])
    has_opened = False
    for gate in range(len(gates.transitions)):
        number, product = gates.transitions[gate], gates.products[gate]
        if search.shut[number] and search.unmet[number] == 1:
            is_supplied = False
            for k in range(gates.supply_starts[product], gates.supply_starts[product + 1]):
                queue = gates.supply[k, 1]
                if not search.unmet[gates.supply[k, 0]] and (queue < 0 or search.tokens[queue] < gates.sizes[gate]):
                    is_supplied = True
            if not is_supplied:
                _set_gate(search, number, 0)
                has_opened = True
    unwind(search, 0)
    return has_opened


@inner_kernel
def _random_action(search: Search, preference: Preference) -> None:
    progress = search.progress[0]
    progress.is_exploring = 1
    while progress.depth < len(search.path):
        seed = first_enabled(search)
        count = _list_options(search, preference, seed, 0)
        pick = int(uniform(progress) * (count + int(_may_stop(search, seed))))
        if pick >= count:
            _keep(search)
            break
        fire(search, search.options[pick])
    unwind(search, 0)
    progress.is_exploring = 0


@inner_kernel
def _begin(search: Search) -> None:
    progress = search.progress[0]
    progress.offers, progress.length, progress.has_keys = 0, FAILED, 0
    for place in range(len(search.start)):
        search.start[place] = search.tokens[place]


@inner_kernel
def choose(search: Search, preference: Preference) -> int:
    """Decides in the loaded marking, and leaves it as it was. Fills `plan` and `best`; returns the length or FAILED."""
    progress, gates = search.progress[0], preference.gates
    _begin(search)
    if progress.exploration and uniform(progress) < progress.exploration:
        _random_action(search, preference)
    else:
        for gate in range(len(gates.transitions)):
            _set_gate(
                search, gates.transitions[gate], int(form_at(gates.waiting, gate, search.tokens) < gates.sizes[gate])
            )
        while True:
            _search_groups(search, preference)
            if not len(gates.transitions) or not _open_starved_gates(search, gates):
                break
        for gate in range(len(gates.transitions)):
            _set_gate(search, gates.transitions[gate], 0)
    return FAILED if progress.faulty else int(progress.length)


@lean_kernel
def exhaust_rows(memory: Search, criteria: Preference, markings: Ints, offers: Ints) -> int:
    """`choose_rows` up to the first row that is past the budget, whose number it returns.

    It takes one group and no gates, and compiles much sooner.
    """
    search, preference = by_reference(memory), by_reference(criteria)
    for row in range(len(markings)):
        load(search, markings[row])
        _begin(search)
        if not _exhaust(search, preference) or search.progress[0].length == FAILED or search.progress[0].faulty:
            return row
        offers[row] = search.progress[0].offers
        for place in range(len(search.best)):
            markings[row, place] = search.best[place]
    return len(markings)


@lean_kernel
def choose_rows(memory: Search, criteria: Preference, markings: Ints, offers: Ints) -> None:
    """Replaces each marking by the one to wait in; `offers` says how many were considered, or FAILED."""
    search, preference = by_reference(memory), by_reference(criteria)
    for row in range(len(markings)):
        load(search, markings[row])
        offers[row] = FAILED if choose(search, preference) == FAILED else search.progress[0].offers
        for place in range(len(search.best)):
            markings[row, place] = search.best[place]


@long_kernel
def advance_by_search(run: State, memory: Search, criteria: Preference, moves: Moves) -> int:
    """`advance`, deciding by the search. It returns DECIDE only where that fails."""
    state, search, preference = by_reference(run), by_reference(memory), by_reference(criteria)
    status, progress, parts = state.status[0], search.progress[0], search.parts
    while True:
        outcome = proceed(state, state.formulas)
        if outcome != DECIDE:
            return outcome
        if len(parts) and not admit(parts, moves, state.tokens, status.now):
            return OUT_OF_MEMORY
        if not status.ready:
            status.plan_length = 0
            continue
        load(search, state.tokens)
        progress.stream = status.stream
        if choose(search, preference) == FAILED:
            return DECIDE
        if len(parts):
            if room_in(parts, len(state.tokens)) < progress.length * moves.most[0]:
                return OUT_OF_MEMORY
            for k in range(progress.length):
                follow(parts, moves, len(state.tokens), search.plan[k])
        status.stream, status.plan_length = progress.stream, progress.length
        for k in range(progress.length):
            state.plan[k] = search.plan[k]
