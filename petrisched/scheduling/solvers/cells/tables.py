"""The arrays of the kernels. Times are floats from the outset's origin, and -1 stands for none."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np


def _record(whole: str, real: str = "", words: str = "") -> np.dtype[Any]:
    kinds = {"u8": words, "f8": real, "i8": whole}
    return np.dtype([(name, kind) for kind, names in kinds.items() for name in names.split()], align=True)


NODE = _record("first last is_limited")
"""A place on a part's way, with the range of the edges that an insertion tries from it."""
EDGE = _record(
    "target claims frees passes is_carried begins ends is_hard lift first_break last_break",
    "length dwell limit floor work rest planned",
)
"""A move. It claims and frees places, may need to pass an empty feeder, and takes a robot from one site to another.
dwell, limit: the least and the longest stay before it; a limit that is not hard costs a penalty.
lift: 1 for the first half of a split move, and -1 for the second. work: the time at the target.
rest: the least time from its start until the part is out. planned: the arrival that a repair should keep."""
PART = _record("start family holds is_in last", "release date due")
"""Its lateness after `date` counts in a mean objective, and that after `due` before any objective."""
PLACE = _record("capacity offset table family claims frees upcoming", "left")
"""A machine or a limited buffer. A part of `family` has `left` it last. `upcoming` is its next claim in the list."""
ROBOT = _record("site last upcoming", "free")
ITEM = _record("part edge robot next_claim next_use reach", "time latest guard key")
"""A move of a list. After `latest` it raises the objective, and after `guard` an overstay."""
LAID = _record(
    "part edge robot before room turn carrier mark", "time own_lag room_lag robot_lag turn_lag most latest guard"
)
"""A timed move, with those that it waits for: the part's own, the one that makes room, the feeder's and the robot's."""
FRAME = _record("node done own choice until", "excess harm extra weight ready cost")
"""A state of an insertion, after `done` moves of the list. `own` is the inserted part's last move."""
LINK = _record("earlier later own")
"""Two for each move: its neighbours on its machine, with the part's next move, and those on its robot."""
MEMO = _record("key stamp", "ready cost")
CHANGE = _record("move", "time")
STATUS = _record(
    "size best_size is_sum can_swap has_stays airborne changes has_jumped stamp effort most_removed exchanges",
    "gap unit least weight makespan cost best excess harm haste thrift margin blink crowding exchange_heat bias",
    "stream",
)
"""gap: a length that only rounding could hide. unit: a typical time. least, weight: as in the `Outset`.
airborne: how many moves are half made. excess, harm: the most by which a move is after its `latest` and its `guard`.
An insertion takes `effort` steps for each move of the list before it settles for what it has. Beside the excess it
counts `haste` times the part's completion and `thrift` times the time wasted; for a mean objective, the excess grows by
`crowding` for each later move. It looks only for gains over `margin`, and overlooks a share `blink` of the places.
A step of annealing tries `exchanges`, at `exchange_heat` times its temperature, and then removes some parts."""


class Cell(NamedTuple):
    """`current`, `best` and `trial` are lists of moves. `laid` has the times of a list, and `changes` undoes delays.
    `freed` has each place's departures in order. `kept`, `links` and `path` describe the current list for exchanges."""

    nodes: Any
    edges: Any
    parts: Any
    places: Any
    robots: Any
    travel: Any
    setups: Any
    breaks: Any
    status: Any
    current: Any
    best: Any
    trial: Any
    spare: Any
    found: Any
    laid: Any
    freed: Any
    changes: Any
    frames: Any
    memo: Any
    removed: Any
    kept: Any
    links: Any
    path: Any
