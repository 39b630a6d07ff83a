"""The optimal policy as it is stored: a table that needs no state space."""

from __future__ import annotations

import base64
import zlib
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from petrisched._support.arrays import Floats, Ints
from petrisched._support.checks import whole
from petrisched.errors import ModelError
from petrisched.net import Net
from petrisched.policies.protocol import NetPolicy, Traits
from petrisched.states import Action, Decision
from petrisched.structure import Objective, checked_objective

_TYPES = ("|u1", "<u2", "<u4", "<u8", "<f8")
_MOST_BYTES = 2**31

OPTIMAL = Traits("the best choice in every state", assumes_exponential=True, needs_process=True, is_optimal=True)


def _packed(array: Ints | Floats) -> dict[str, Any]:
    """Column by column, since neighbouring markings differ in few places."""
    if array.dtype.kind != "f":
        array = array.astype(np.min_scalar_type(array.max(initial=0)))
    array = array.astype(array.dtype.newbyteorder("<"))
    data = base64.b64encode(zlib.compress(array.tobytes(order="F"))).decode()
    return {"type": array.dtype.str, "shape": array.shape, "zlib_base64": data}


def _unpacked(entry: Mapping[str, Any]) -> Ints:
    shape = [whole(length, "a table's size") for length in entry["shape"]]
    if (
        entry["type"] not in _TYPES
        or (size := np.dtype(entry["type"]).itemsize * np.prod(shape, dtype=float)) > _MOST_BYTES
    ):
        raise ModelError("a table has an unknown type or is too large")
    try:
        stream = zlib.decompressobj()
        data = stream.decompress(base64.b64decode(entry["zlib_base64"], validate=True), int(size) + 1)
    except zlib.error as error:
        raise ModelError(f"a table is damaged: {error}") from None
    if not stream.eof:
        raise ModelError("a table is damaged: its length is wrong")
    return np.frombuffer(data, entry["type"]).reshape(shape, order="F")


class TablePolicy(NetPolicy):
    """Takes the action whose marking has the highest value, unless the decision is listed with another."""

    name = "optimal"
    _traits = OPTIMAL
    _is_stand_in = True

    def __init__(
        self,
        net: Net,
        waits: Ints,
        values: Floats,
        listed: Ints,
        picks: Ints,
        bounds: tuple[float, float],
        idling: bool,
        objective: Objective = "throughput",
    ) -> None:
        super().__init__(net)
        self._tables = {"waits": waits, "values": values, "listed": listed, "picks": picks}
        self.bounds, self.idling, self.objective = bounds, idling, objective
        self._index: dict[str, dict[bytes, int]] = {}

    def _row(self, table: str, action_or_decision: Action | Decision) -> int | None:
        rows = self._tables[table]
        if table not in self._index:
            self._index[table] = {row.tobytes(): k for k, row in enumerate(np.ascontiguousarray(rows))}
        tokens = self.net.marking(action_or_decision.marking).to_array()
        narrow = tokens.astype(rows.dtype)
        return self._index[table].get(narrow.tobytes()) if (narrow == tokens).all() else None

    def __call__(self, decision: Decision, /) -> Action:
        actions = decision.actions
        if len(actions) == 1:
            return actions[0]
        rows = [self._row("waits", action) for action in actions]
        if None in rows:
            raise ModelError(f"the optimal policy does not cover {decision.marking}, which the net cannot reach")
        if (listed := self._row("listed", decision)) is not None and self._tables["picks"][listed] in rows:
            return actions[rows.index(self._tables["picks"][listed])]
        return actions[int(self._tables["values"][np.array(rows)].argmax())]

    def to_data(self) -> dict[str, Any]:
        tables = {key: _packed(table) for key, table in self._tables.items()}
        settings = {"bounds": self.bounds, "idling": self.idling, "objective": self.objective}
        return {"places": self.net.place_names, **settings, **tables}

    @classmethod
    def from_data(cls, net: Net, data: Mapping[str, Any]) -> Self:
        waits, values, listed, picks = (_unpacked(data[key]) for key in ("waits", "values", "listed", "picks"))
        if values.shape != (len(waits),) or picks.shape != (len(listed),):
            raise ModelError("the tables differ in length")
        columns = [data["places"].index(name) for name in net.place_names]
        lower, upper = map(float, data["bounds"])
        settings = bool(data["idling"]), checked_objective(data.get("objective", "throughput"))
        return cls(net, waits[:, columns], values, listed[:, columns], picks, (lower, upper), *settings)
