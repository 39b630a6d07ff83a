"""The stations and the codes of a shop's default signal map."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import count, islice, product
from typing import NamedTuple

from petrisched.errors import LimitError, ModelError
from petrisched.execution.cell import slot_station
from petrisched.plants import GRIPPER, IN, OUT, Shop, needs_robot, possible_moves, storage_of

MOST_CODE_BITS = 16
_MOST_SLOTS = 1000


class Codes(NamedTuple):
    """`has_conveyor` says whether a cell with robots also has moves that need none."""

    moves: dict[str, dict[str, int]]
    trips: dict[str, int]
    slots: list[str]
    bits: int
    has_conveyor: bool


def default_codes(shop: Shop) -> Codes:
    if shop.buffer == "unlimited":
        raise ModelError("an unlimited buffer cannot be wired; schedule the shop with central:N")
    slots, ways = (_gripped if shop.grippers > 1 else _queued if shop.buffer == "local" else _buffered)(shop)
    pairs, sites = list(islice(ways, 2**MOST_CODE_BITS)), _sites(shop)
    _check_size(len(pairs) + len(sites), len(slots) * (shop.buffer == "local"))
    moves: dict[str, dict[str, int]] = {}
    codes = count(1)
    for origin, destination in pairs:
        moves.setdefault(origin, {})[destination] = next(codes)
    planned = (way for job in shop.jobs.values() for way in possible_moves(shop, job))
    has_conveyor = shop.has_robot and (shop.buffer == "local" or not all(needs_robot(shop, *way) for way in planned))
    bits = (len(pairs) + len(sites)).bit_length()
    return Codes(moves, dict(zip(sites, codes, strict=False)), slots, bits, has_conveyor)


def _check_size(codes: float, sensors: int = 0) -> None:
    if codes >= 2**MOST_CODE_BITS:
        raise LimitError(f"the cell has too many stations for a code of {MOST_CODE_BITS} bits; write its map by hand")
    if sensors > _MOST_SLOTS:
        raise LimitError(f"the cell's queues would have over {_MOST_SLOTS:,} slots; write its map by hand")


def _sites(shop: Shop) -> list[str]:
    """Where a move can begin."""
    if "empty travel" not in shop.features:
        return []
    has_buffers = 0 < storage_of(shop).slots < math.inf and shop.grippers == 1
    buffers = dict.fromkeys(map(storage_of(shop).before, shop.machines)) if has_buffers else {}
    return [IN, *shop.machines, *buffers, *[OUT] * (shop.grippers > 1)]


def _entries(shop: Shop) -> list[str]:
    return [f"{IN}:{job}" for job in shop.jobs]


def _stations(shop: Shop, location: str, room: float) -> list[str]:
    return [slot_station(shop, location, k) for k in range(int(room))]


def _buffered(shop: Shop) -> tuple[list[str], Iterable[tuple[str, str]]]:
    """The codes begin with those of the cell in Fahmy's thesis."""
    machines, entries, storage = shop.machines, _entries(shop), storage_of(shop)
    buffers = len(set(map(storage.before, machines)))
    _check_size((len(entries) + len(machines) + 1) * (len(machines) + (buffers + 1) * storage.slots + 1))
    before = {machine: _stations(shop, storage.before(machine), storage.slots) for machine in machines}
    slots = list(dict.fromkeys(slot for own in before.values() for slot in own))
    return slots, [
        *product(entries, machines),
        *((origin, end) for origin in machines for end in [*machines, *slots] if end != origin),
        *((slot, machine) for machine in machines for slot in before[machine]),
        *product(machines, [OUT]),
        *((machine, machine) for machine in machines),
        *product(slots, [OUT]),
        *product(entries, slots),
    ]


def _gripped(shop: Shop) -> tuple[list[str], Iterable[tuple[str, str]]]:
    hands = _stations(shop, GRIPPER, shop.grippers)
    return hands, [*product([*_entries(shop), *shop.machines], hands), *product(hands, [*shop.machines, OUT])]


def _queued(shop: Shop) -> tuple[list[str], Iterable[tuple[str, str]]]:
    """With so many slots, only the ways between machines that some route takes get codes."""
    storage, room = storage_of(shop), dict.fromkeys(shop.machines, 0)
    for job, machine in product(shop.jobs.values(), shop.machines):
        room[machine] += job.lot * max(sum(machine in step for step in route) for route in job.routes)
    before = {machine: _stations(shop, storage.before(machine), slots) for machine, slots in room.items()}
    after = {machine: _stations(shop, storage.after(machine), slots) for machine, slots in room.items()}
    taken = dict.fromkeys(
        (f"{IN}:{name}" if origin == IN else origin, target)
        for name, job in shop.jobs.items()
        for origin, target in possible_moves(shop, job)
        if target != OUT
    )

    def ways() -> Iterator[tuple[str, str]]:
        for origin, target in taken:
            starts: Sequence[str] = [origin, *after.get(origin, ())]
            yield from product(starts, [target, *before[target]])
        for machine in shop.machines:
            yield from (*product(before[machine], [machine]), *product([machine], after[machine]))
            yield from product([machine, *before[machine], *after[machine]], [OUT])

    return [slot for machine in shop.machines for slot in (*before[machine], *after[machine])], ways()
