"""Whether a real cell can keep machine sequences: with some times, stays in buffers and order of the robots' moves."""

from __future__ import annotations

import math
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from petrisched._support.text import listing
from petrisched.errors import LimitError
from petrisched.plants import GRIPPER, Shop, is_buffer, storage_of
from petrisched.scheduling.checking.reading import InvalidError
from petrisched.scheduling.checking.resolving import Deadlock, resolve
from petrisched.scheduling.model.sequencing import (
    Event,
    ImpossibleOrderError,
    NoScheduleError,
    Sequencing,
    Visit,
    direct_path,
)
from petrisched.scheduling.model.timeline import Timeline
from petrisched.scheduling.solvers.transport import dispatch_robots

_TO_IMPROVE, _TO_DECIDE = 0.1, 3.0
"""In CP-SAT's deterministic seconds, so that every machine gives the same verdict."""
_MOST_TO_IMPROVE = 80
"""Operations. With more, and robots, a schedule that is known to run is not worth the exact model."""


def untimed(shop: Shop) -> Shop:
    """Without robots, and with a buffer for two grippers. Sequences that deadlock in it do so in the shop."""
    buffer = "central:2" if shop.grippers > 1 else shop.buffer
    return shop.replace(transport=0, travel=0, robots=1, grippers=1, swap=shop.allows_swaps, buffer=buffer)


def carried_out(shop: Shop, direct: Sequencing) -> Sequencing:
    """It raises `InvalidError` if that is proved impossible, and `LimitError` if it cannot tell."""
    timeline = Timeline(shop)
    known = _dispatched(timeline.shop, direct) or _one_by_one(timeline.shop, direct)
    if known is None or not shop.has_robot or sum(map(len, direct.orders.values())) <= _MOST_TO_IMPROVE:
        known = _solved(timeline.shop, direct, known)
    if known is None:
        raise LimitError(
            "cannot tell whether the sequences can run: the exact model is too large, or has found neither a schedule"
            " nor a proof that there is none; give the moves"
        )
    return timeline.restored(known)


def _solved(shop: Shop, direct: Sequencing, known: Sequencing | None) -> Sequencing | None:
    from petrisched.scheduling.solvers.cp_sat import ExactModel, conflicting_stays

    try:
        model = ExactModel(shop, given=direct)
    except LimitError:
        return known
    if known:
        model.hint(known)
    for effort in (_TO_IMPROVE, _TO_DECIDE):
        try:
            found = model.solve(math.inf, 1, 0, effort)
        except NoScheduleError:
            raise _refusal(shop, direct, conflicting_stays(shop, direct, _TO_DECIDE)) from None
        if found.interrupted:
            raise KeyboardInterrupt
        if best := min(filter(None, (found.sequencing, known)), key=lambda one: one.value, default=None):
            return best
    return None


def _refusal(shop: Shop, direct: Sequencing, stays: list[tuple[str, str]] | None) -> InvalidError:
    if stays:
        named = listing([f"{part} on {machine}" for part, machine in stays])
        jobs, machines = (tuple(dict.fromkeys(names)) for names in zip(*stays, strict=True))
        plural = "s" * (len(stays) > 1)
        return InvalidError(f"no timing of the sequences keeps the longest stay{plural} of {named}", jobs, machines)
    if stays is None or not isinstance(deadlock := _without_swaps(shop, direct), Deadlock):
        return InvalidError("no timing of the sequences keeps all the cell's rules")
    jobs, waits = deadlock.circle()
    obstacles = ["set-ups"] * ("set-ups" in shop.features) + ["few robots"] * shop.has_robot
    cause = "both grippers are full" if shop.grippers > 1 else f"the {' or the '.join(obstacles)} allow no swap"
    machines = tuple(dict.fromkeys(deadlock.waits[part][0] for part in jobs))
    return InvalidError(f"the sequences deadlock, since {cause}: {waits}", jobs, machines)


def _without_swaps(shop: Shop, direct: Sequencing) -> Sequencing | Deadlock | None:
    """Without swaps and longest stays, and with one gripper kept free."""
    plain = direct.shop.replace(swap=False, buffer="central:1" if shop.grippers > 1 else shop.buffer)
    paths = {part: [Visit(*visit[:2]) for visit in path] for part, path in direct.paths.items()}
    with suppress(LimitError):
        return resolve(Sequencing(plain, paths, direct.orders))
    return None


def _dispatched(shop: Shop, direct: Sequencing) -> Sequencing | None:
    """A schedule by simple rules, if these happen to keep the longest stays."""
    if not isinstance(plain := _without_swaps(shop, direct), Sequencing):
        return None
    paths: dict[str, list[Visit]] = {part: [] for part in shop.parts}
    events, ahead = list[Event](), {part: iter(path) for part, path in direct.paths.items()}
    for event in plain.starts:
        part, location = event[0], plain.visit(event).location
        for visit in _visits(shop, paths[part], Visit(location) if is_buffer(location) else next(ahead[part])):
            events.append((part, len(paths[part])))
            paths[part].append(visit)
    sequencing = Sequencing.in_order(shop, paths, events)
    return _if_timed(dispatch_robots(sequencing) if shop.has_robot else sequencing)


def _one_by_one(shop: Shop, direct: Sequencing) -> Sequencing | None:
    """If all machines take the parts in one order, each part can have the cell to itself."""
    sorter = TopologicalSorter[str](dict.fromkeys(shop.parts, ()))
    for (earlier, k), (later, step) in (pair for order in direct.orders.values() for pair in pairwise(order)):
        if earlier != later or k > step:
            sorter.add(later, earlier)
    try:
        paths = {part: direct_path(shop, direct.paths[part][:-1]) for part in sorter.static_order()}
    except CycleError:
        return None
    return _if_timed(Sequencing.in_order(shop, paths, [(part, k) for part in paths for k in range(len(paths[part]))]))


def _if_timed(sequencing: Sequencing) -> Sequencing | None:
    try:
        return sequencing if sequencing.starts else None
    except ImpossibleOrderError:
        return None


def _visits(shop: Shop, path: list[Visit], visit: Visit) -> list[Visit]:
    """What a visit of the shop without robots becomes, after this path."""
    buffer, is_parked = storage_of(shop), is_buffer(visit.location)
    if shop.grippers > 1:
        return [Visit(GRIPPER)] * (not path or path[-1].location != GRIPPER) + [visit] * (not is_parked)
    if shop.buffer == "local" and shop.is_machine(machine := visit.location):
        return [Visit(buffer.before(machine)), visit, Visit(buffer.after(machine))]
    return [] if is_parked and (shop.buffer == "local" or not path) else [visit]
