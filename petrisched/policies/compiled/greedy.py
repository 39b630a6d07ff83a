"""Decides one firing at a time: always the most urgent immediate transition that is enabled, until none is.

It never looks ahead, and so it needs to know nothing of parts and resources, and its work does not grow with the net.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from petrisched._support.arrays import Flags, Ints, starts_of
from petrisched.errors import LimitError
from petrisched.net import NO_LIMIT, Marking, Net
from petrisched.policies.compiled import greedy_kernels as kernels
from petrisched.policies.compiled.greedy_kernels import NO_TICKET, Queues
from petrisched.simulation import DECIDE, MAX_PLAN, OUT_OF_MEMORY, State
from petrisched.states import Action

_COLUMNS = len(kernels.ARRIVAL.names or ())


class GreedyDriver:
    """A higher priority goes first, then the oldest token in an `aged` place, and then the earlier one in `order`.

    `order` lists the immediate transitions that may fire. None has a formula, and no arc of the net is one. A run's
    memory holds a copy of the `template`, and then a row for each arrival.
    """

    parallel = True
    watches_immediates = True

    def __init__(self, net: Net, order: Sequence[int], aged: Flags) -> None:
        self.net, arrays = net, net.arrays
        rank = np.full(arrays.shape[1], -1)
        rank[list(order)] = np.arange(len(order))
        tested = np.flatnonzero((rank[arrays.transition] >= 0) & ((arrays.least > 0) | (arrays.most < NO_LIMIT)))
        move = rank[arrays.transition[tested]]
        for number in np.flatnonzero(np.bincount(move, minlength=len(order)) == 0).tolist():
            raise self._endless(net.transition_names[order[number]])
        tests = np.column_stack([arrays.place[tested], arrays.least[tested], arrays.most[tested]])
        distinct, gate, users = np.unique(tests, axis=0, return_inverse=True, return_counts=True)
        # A move is parked at the last of its gates that is shut, so the least shared one comes last.
        needs = gate.ravel()[np.lexsort((-users[gate.ravel()], move))].astype(np.int32)

        moves, levels = np.zeros(len(order), kernels.MOVE), np.unique(-arrays.priority[rank >= 0])
        moves["transition"], bounds = order, starts_of(np.bincount(move, minlength=len(order)))
        moves["first"], moves["last"] = bounds[:-1], bounds[1:]
        moves["level"] = np.searchsorted(levels, -arrays.priority[list(order)]) * 2 * NO_TICKET

        self.watched, counts = np.unique(distinct[:, 0], return_counts=True)
        self.position = np.full(arrays.shape[0], -1)
        self.position[self.watched] = np.arange(len(self.watched))
        places, bounds = np.zeros(len(self.watched), kernels.PLACE), starts_of(counts)
        places["first"], places["last"], places["aged"] = bounds[:-1], bounds[1:], aged[self.watched]
        gates = np.zeros(len(distinct), kernels.GATE)
        gates["least"], gates["most"], gates["start"] = distinct[:, 1], distinct[:, 2], starts_of(users)[:-1]
        gates["is_open"] = (gates["least"] == 0) & (gates["most"] >= 0)
        gates["ticket"] = np.where(aged[distinct[:, 0]] & (gates["least"] > 0), 0, NO_TICKET)

        felt = np.flatnonzero((arrays.change != 0) & (self.position[arrays.place] >= 0))
        changes, lengths = (
            np.zeros(len(felt), kernels.CHANGE),
            np.bincount(arrays.transition[felt], minlength=len(rank)),
        )
        changes["place"], changes["change"] = self.position[arrays.place[felt]], arrays.change[felt]
        totals = np.zeros(1, kernels.TOTALS)
        totals["spare"] = lengths.max(initial=0)
        self.tables = moves, needs, starts_of(lengths).astype(np.int32), changes
        self.template = totals, places, gates, np.zeros(len(needs), kernels.ENTRY), np.zeros(len(gates), np.int64)
        self.rows = -(-sum(part.nbytes for part in self.template) // kernels.ARRIVAL.itemsize)
        # Of the tokens at the start, those that the earlier moves need count as older.
        self.oldest_first = np.array(list(dict.fromkeys(distinct[needs, 0].tolist())), np.int64)
        self.memory = self.rows + len(places) + 1, _COLUMNS

    def _queues(self, memory: Ints) -> Queues:
        data, parts = memory.reshape(-1).view(np.uint8), list[Any]()
        for part, start in zip(self.template, starts_of([part.nbytes for part in self.template]), strict=False):
            parts.append(data[start : start + part.nbytes].view(part.dtype))
        return Queues(*self.tables, *parts, memory[self.rows :].reshape(-1).view(kernels.ARRIVAL))  # type: ignore[call-arg]

    def _fill(self, queues: Queues, tokens: Ints, arrivals: Sequence[int] = ()) -> None:
        for own, part in zip(queues[len(self.tables) :], self.template, strict=False):
            own[:] = part
        listed = np.array([place for place in arrivals if self.position[place] >= 0], np.int64)
        rest = tokens - np.bincount(listed, minlength=len(tokens))
        others = self.oldest_first[rest[self.oldest_first] > 0]
        kernels.fill(queues, self.position[np.append(listed, others)], np.append(np.ones_like(listed), rest[others]))

    def advance(self, state: State, memory: Ints) -> int:
        queues = self._queues(memory)
        if not queues.totals[0]["seen"]:
            self._fill(queues, state.tokens)
        if (outcome := kernels.advance_greedily(state, queues)) == DECIDE:
            raise self._endless(self.net.transition_names[state.plan[-1]])
        return outcome

    def action(self, tokens: Ints, arrivals: Sequence[int] = ()) -> Action:
        """`arrivals` has the place of each waiting token, the oldest first."""
        memory, plan = np.zeros((self.memory[0] + len(arrivals), _COLUMNS), np.int64), np.zeros(MAX_PLAN, np.int32)
        self._fill(self._queues(memory), tokens, arrivals)
        while (outcome := kernels.decide_greedily(queues := self._queues(memory), plan)) == OUT_OF_MEMORY:
            memory = np.pad(memory, ((0, len(memory)), (0, 0)))
        if outcome == DECIDE:
            raise self._endless(self.net.transition_names[plan[-1]])
        fired = plan[: queues.totals[0]["length"]].tolist()
        sequence = tuple(self.net.transition_names[number] for number in fired)
        return Action(Marking(self.net.place_index, self.net.arrays.after(tokens, fired).tolist()), lambda: sequence)

    def _endless(self, name: str) -> LimitError:
        return LimitError(
            f"in net {self.net.name!r}, immediate transitions such as {name!r} fire over {MAX_PLAN:,} times before"
            " time passes"
        )
