"""One worker's list of moves, and what can be done with it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from petrisched._support.compiled import compiling
from petrisched.plants import Shop, times_of, travel_between
from petrisched.scheduling.model.times import elapsed
from petrisched.scheduling.solvers.cells import tables
from petrisched.scheduling.solvers.cells.annealing import ANNEAL, DISPATCH, EVALUATE, INSERT, work_on
from petrisched.scheduling.solvers.cells.outset import Outset
from petrisched.scheduling.solvers.cells.ways import Carried, Ways

_WINDOW = 5000
_MOST_MEMOS = 2**18
_EFFORT_AT_FIRST, _EFFORT = 40, 12
_THRIFT = 0.15
_SMALL = 60
"""Operations."""
_EXCHANGES = {"small": (8, 0.8), "robots": (2, 0.3), "machines": (5, 1.2)}
"""How many a step tries for each operation, and at what multiple of its temperature."""


def warm_up() -> None:
    """Compiles or loads the kernel."""
    with compiling():
        MoveList(Ways(Outset.of(Shop({"A": [("M", 1)]}))), (0,)).insert("A")


class MoveList:
    """The current list, which may lack parts, and the best one since parts were last added."""

    def __init__(self, ways: Ways, seed: Sequence[int]) -> None:
        self.ways, self.names = ways, list(ways.outset.tasks)
        self.numbers = {part: k for k, part in enumerate(self.names)}
        self.cell = _arrays(ways, seed)
        self.status, size = self.cell.status[0], ways.outset.size
        trials, heat = _EXCHANGES["small" if size <= _SMALL else "robots" if ways.shop.has_robot else "machines"]
        self.status["most_removed"] = 2 if ways.is_ample and size > _SMALL else 4
        # Where parts block their machines, few exchanges leave a list that can run.
        self.status["exchanges"], self.status["exchange_heat"] = ways.is_ample * trials * size, heat

    @property
    def best(self) -> float:
        return float(self.status["best"])

    def _work(self, task: int, steps: int = 1, temperature: float = 0, window: int | None = None) -> int:
        return work_on(self.cell, task, steps, float(temperature), window or _WINDOW)

    def load(self, items: Any) -> bool:
        """Goes on from these items of a list. Returns whether they can run."""
        self.cell.current[: len(items)], self.status["size"] = items, len(items)
        return bool(self._work(EVALUATE))

    def load_listed(self) -> bool:
        """The moves that the ways were given."""
        items = np.zeros(len(self.ways.listed), tables.ITEM)
        items[["part", "edge", "robot"]] = [(self.numbers[part], *rest) for part, *rest in self.ways.listed]
        return self.load(items)

    def best_items(self) -> Any:
        return self.cell.best[: self.status["best_size"]].copy()

    def insert(self, part: str, haste: float = 0, window: int | None = None) -> bool:
        """Inserts or moves the part, within the last `window` moves. `haste` is the weight of its own completion."""
        status, best = self.status, self.best
        self.cell.removed[0], status["best"], status["haste"] = self.numbers[part], math.inf, haste
        status["thrift"], status["margin"], status["blink"] = _THRIFT, status["unit"] / 20, 0
        status["crowding"] = status["is_sum"] * len(self.names) / (3 * status["size"] + 1) / 2
        status["effort"] = _EFFORT_AT_FIRST
        is_done = self._work(INSERT, window=window)
        status["best"], status["haste"] = self.best if is_done else best, 0
        return bool(is_done)

    def improve(self, part: str) -> None:
        """Moves the part, if that lowers the cost."""
        items, best = self.best_items(), self.best
        if self.insert(part) and self.best > best:
            self.status["best"] = math.inf
            self.load(items)

    def append(self, part: str, window: int | None = None) -> bool:
        """Inserts a part that the list lacks, if need be behind all others."""
        return self.insert(part, 0.01, window) or self.insert(part, 1, window=1)

    def dispatch(self, parts: Sequence[str], bias: float) -> bool:
        """Makes a list of all parts anew, if that can be. Of very many parts, the first ones enter first."""
        self.cell.path[: len(parts)], self.status["bias"] = [self.numbers[part] for part in parts], bias
        return bool(self._work(DISPATCH))

    def anneal(self, steps: int, temperature: float) -> None:
        """The temperature is in typical processing times."""
        self.status["effort"] = _EFFORT
        self._work(ANNEAL, steps, temperature * self.status["unit"])

    def moves(self) -> list[Carried]:
        """The best list, in the order of its times, with split moves joined."""
        items = self.best_items()
        items = items[np.argsort(items["time"], kind="stable")]
        targets = self.ways.edges["target"][items["edge"]].tolist()
        return [
            (self.names[part], self.ways.spots[target].visit, robot + 1)
            for (part, robot), target in zip(items[["part", "robot"]].tolist(), targets, strict=True)
            if not self.ways.spots[target].has_left
        ]


def _arrays(ways: Ways, seed: Sequence[int]) -> tables.Cell:
    outset, shop, tasks = ways.outset, ways.shop, ways.outset.tasks
    named = dict.fromkeys(
        job for table in shop.setups.values() for first, row in table.items() for job in (first, *row)
    )
    families = {job: k for k, job in enumerate(named, 1)}
    parts = np.zeros(len(tasks), tables.PART)
    parts[["start", "family", "holds", "release", "date", "due"]] = [
        (
            ways.starts[part],
            families.get(shop.parts[part], 0),
            ways.place(task.place),
            *map(ways.since, (task.release, task.date, task.due)),
        )
        for part, task in tasks.items()
    ]
    places, frees = np.zeros(len(ways.places), tables.PLACE), ways.most_frees()
    setups, offset = np.zeros((len(shop.setups), len(families) + 1, len(families) + 1)), 0
    numbers = {machine: k for k, machine in enumerate(shop.setups)}
    for location, k in ways.places.items():
        last, left = outset.left.get(location, ("", outset.origin))
        place, family = places[k], families.get(shop.parts.get(last, ""), 0)
        place["capacity"], place["offset"], place["table"] = ways.capacity(location), offset, numbers.get(location, -1)
        place["family"], place["left"], offset = family, elapsed(outset.origin, left), offset + frees[k]
        for first, row in shop.setups.get(location, {}).items():
            setups[numbers[location], families[first], [families[job] for job in row]] = list(row.values())
    robots = np.zeros(len(outset.robots), tables.ROBOT)
    robots[["site", "free"]] = [(ways.sites[site], ways.since(free)) for site, free in outset.robots]
    travel = np.array([[travel_between(shop, one, other) for other in ways.sites] for one in ways.sites], float)
    status = np.zeros(1, tables.STATUS)
    status[["is_sum", "can_swap", "has_stays", "gap", "unit", "least", "weight", "best"]] = (
        shop.objective != "makespan",
        shop.allows_swaps,
        "longest stays" in shop.features,
        ways.gap,
        times_of(shop).typical or 1,
        max(ways.since(outset.least), 0),
        outset.weight,
        math.inf,
    )
    status["stream"] = np.random.SeedSequence(list(seed)).generate_state(1, np.uint64)
    size, longest = sum(map(ways.most_moves, tasks)), max(map(ways.most_moves, tasks))
    return tables.Cell(
        ways.nodes,
        ways.edges,
        parts,
        places,
        robots,
        travel,
        setups,
        np.array(ways.breaks, float).reshape(-1, 2),
        status,
        current=np.zeros(size, tables.ITEM),
        best=np.zeros(size, tables.ITEM),
        trial=np.zeros(size, tables.ITEM),
        spare=np.zeros(size, tables.ITEM),
        found=np.zeros(longest, tables.ITEM),
        laid=np.zeros(size, tables.LAID),
        freed=np.zeros(offset, np.int64),
        changes=np.zeros(20 * size + 2000, tables.CHANGE),
        frames=np.zeros(size + 1, tables.FRAME),
        memo=np.zeros(min(1 << (size * longest // 4).bit_length(), _MOST_MEMOS), tables.MEMO),
        kept=np.zeros(size, tables.LAID),
        links=np.zeros(2 * size, tables.LINK),
        path=np.zeros(size, np.int64),
        removed=np.zeros(16, np.int64),
    )
