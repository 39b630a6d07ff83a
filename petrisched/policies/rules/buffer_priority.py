"""The buffer priority rules of Lu and Kumar, "Distributed scheduling based on due dates and buffer priorities"."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from petrisched._support.text import unknown
from petrisched.errors import ModelError
from petrisched.net import Net
from petrisched.policies.protocol import Traits
from petrisched.policies.rules.base import DispatchingRule
from petrisched.policies.rules.operations import NetOperation


class Fbfs(DispatchingRule):
    """First-buffer-first-served (FBFS): the stage with the fewest steps before it."""

    name = "fbfs"
    _traits = Traits("the earliest stage first")

    def key(self, operation: NetOperation) -> int:
        return operation.index


class Lbfs(DispatchingRule):
    """Last-buffer-first-served (LBFS): the stage with the most steps before it."""

    name = "lbfs"
    _traits = Traits("the latest stage first")

    def key(self, operation: NetOperation) -> int:
        return -operation.index


class BufferPriority(DispatchingRule):
    """Buffer priority in your own `order`: the most urgent operation first, and those left out last, as in FBFS.

    An operation goes by its stage, or by a place in which its parts are in process or wait.
    """

    name = "buffer-priority"
    _traits = Traits("the stages in a given order")
    _starts_learning = False

    def __init__(self, net: Net, order: Sequence[str] = ()) -> None:
        super().__init__(net)
        if isinstance(order, str) or not isinstance(order, Sequence):
            raise ModelError(f"the order is a list of stages or places, the most urgent first, not {order!r}")
        self.order, self._positions = list(map(str, order)), dict[int, int]()
        meant = defaultdict[str, set[int]](set)
        for operation in self.operations:
            for name in filter(None, (self.net.get_place(operation.place).stage, *operation.phases, *operation.before)):
                meant[name].add(operation.index)
        for position, name in enumerate(self.order):
            if name not in meant:
                raise ModelError(f"order: {unknown('operation', name, meant)}")
            if not (fresh := meant[name] - self._positions.keys()):
                raise ModelError(f"order: the operation of {name!r} is listed twice")
            self._positions |= dict.fromkeys(fresh, position)

    def key(self, operation: NetOperation) -> tuple[int, int]:
        return self._positions.get(operation.index, len(self.order)), operation.index

    def to_data(self) -> dict[str, Any]:
        return {"rule": self.name, "order": self.order}
