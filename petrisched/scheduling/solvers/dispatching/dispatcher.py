"""One thread's floor, run by a rule."""

from __future__ import annotations

import numpy as np

from petrisched._support.arrays import Floats
from petrisched._support.compiled import compiling
from petrisched.plants import Shop
from petrisched.scheduling.solvers.dispatching.events import NEVER
from petrisched.scheduling.solvers.dispatching.floor import WEIGHTS
from petrisched.scheduling.solvers.dispatching.rules import Rule
from petrisched.scheduling.solvers.dispatching.tables import Tables
from petrisched.scheduling.solvers.dispatching.trials import try_changes

_USUAL: Rule = {"lead": 1, "wait": 1e9, "parking": 1e6, "cap": NEVER, "window": NEVER, "haste": 2}
"""No machine idles while a part waits for it, and a part is parked only if no other can move."""
_IN_TYPICAL_TIMES = "blocking", "outside", "parking", "starving", "loyalty"
SOFTNESS = 0.3
"""How far from the makespan a part's end still counts, in typical times."""


def warm_up() -> None:
    """Compiles or loads the kernel."""
    with compiling():
        Dispatcher(Tables(Shop({"A": [("M", 1)]})), [0]).follow({})


class Dispatcher:
    """It keeps the best schedule of all its runs in `floor.best`."""

    def __init__(self, tables: Tables, seed: list[int]) -> None:
        self.tables, self.floor = tables, tables.new_floor(seed)
        self.status, steps, orders = self.floor.status[0], tables.steps, tables.orders
        times = np.minimum.reduceat(tables.options["time"], steps["first"])
        self.features: dict[str, Floats] = {
            "rest": steps["rest"],
            "work": np.repeat(steps["rest"][tables.routes[:-1]], np.diff(tables.routes)),
            "date": np.repeat(orders["date"], orders["high"] - orders["low"]),
            "logarithm": tables.unit * np.log(times / tables.unit + 1e-3),
        }
        self.guided_options = steps["assigned"]
        """Where the schedule behind the feature `guide` does each operation."""
        self._empty = tables.empty_state()

    @property
    def best(self) -> float:
        """In ticks."""
        return float(self.status["best"])

    def follow(self, rule: Rule) -> float:
        """Runs the shop from its start by this rule, and returns the cost."""
        floor, status, tables, weights = self.floor, self.status, self.tables, {**_USUAL, **rule}
        for name in WEIGHTS.split():
            status[name] = weights.get(name, 0) * (tables.unit if name in _IN_TYPICAL_TIMES else 1)
        keys = sum((float(rule[name]) * values for name, values in self.features.items() if name in rule), 0.0)
        floor.steps["key"], floor.orders["route"] = keys, tables.orders["route"]
        floor.steps["assigned"] = self.guided_options if "guide" in rule else tables.steps["assigned"]
        floor.steps["floor"] = self.features["guide"] * np.clip(rule["pace"], 0, 1.5) if "pace" in rule else 0
        floor.orders["rank"] = np.argsort(np.argsort(floor.steps["key"][tables.routes[tables.orders["route"]]]))
        for array, empty in zip(floor.base, self._empty, strict=True):
            array[:] = empty
        status["softness"] = SOFTNESS * tables.unit
        self.run()
        return float(status["cost"])

    def run(self, until: int = NEVER) -> int:
        """From the base state with the priorities as they are. It returns the number of moves made by then."""
        self.status["until"] = until
        return try_changes(self.floor, 1, 0)

    def take_over(self, other: Dispatcher) -> None:
        """Stands where another one stands that has followed the same rule."""
        ours, theirs = self.floor, other.floor
        for target, source in [(ours.steps, theirs.steps), (ours.orders, theirs.orders), (ours.moves, theirs.moves)]:
            target[:] = source
        for target, source in zip(ours.base, theirs.state, strict=True):
            target[:] = source
