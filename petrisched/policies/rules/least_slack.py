"""Least slack.

From Lu, Ramaswamy and Kumar, "Efficient scheduling policies to reduce mean and variance of cycle-time in semiconductor
manufacturing plants".
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from statistics import fmean
from typing import Any

from petrisched._support.checks import finite
from petrisched._support.text import unknown
from petrisched.errors import ModelError
from petrisched.net import Net
from petrisched.policies.compiled.preference_kernels import Preference
from petrisched.policies.protocol import Traits
from petrisched.policies.rules.buffer_priority import Lbfs
from petrisched.structure import accounts


class LeastSlack(Lbfs):
    """Least slack: the part with the earliest due date less its remaining time; ties as in LBFS.

    A part is due at its release plus its product's entry in `lead_times`, or 0. Its remaining time is `factor` times
    the mean processing times that are still to come.
    """

    name = "least-slack"
    needs_arrivals = True
    _by_release = True
    _traits = Traits("the earliest release or due date less the remaining time first")

    def __init__(self, net: Net, lead_times: Mapping[str, float] | None = None, factor: float = 1.0) -> None:
        super().__init__(net)
        if not isinstance(lead_times := {} if lead_times is None else lead_times, Mapping):
            raise ModelError(f"lead_times is a table by the names of products, not {lead_times!r}")
        for name in (name for name in lead_times if name not in accounts(self.net).products):
            raise ModelError(f"lead_times: {unknown('product', name, accounts(self.net).products)}")
        self.lead_times = {name: finite(time, f"the lead time of {name!r}") for name, time in lead_times.items()}
        self.factor = finite(factor, "the factor")
        if self.factor < 0:
            raise ModelError(f"the factor of the remaining time cannot be negative, and {factor} is")

    @cached_property
    def _ranking(self) -> tuple[Preference, list[int]]:
        (preference, order), remaining = super()._ranking, dict[int, float]()
        for operation in reversed(self.operations):
            # Alternative routes are averaged, and a way back for rework is left out.
            onward = [remaining[k] for k in operation.following if k in remaining]
            remaining[operation.index] = operation.time * operation.batch + fmean(onward or [0])
        offsets = [self._lead_time(each.place) - self.factor * remaining[each.index] for each in self._ranked]
        preference.ranks.rows["offset"] = (self._moves.ticks * offsets).round()
        preference.ranks.flags["by_release"] = 1
        return preference, order

    def _lead_time(self, place: str) -> float:
        if not self.lead_times:
            return 0.0
        found = accounts(self.net)
        return self.lead_times.get(found.products[found.product[self.net.place_index[place]]], 0.0)

    def to_data(self) -> dict[str, Any]:
        return {"rule": self.name, "lead_times": self.lead_times, "factor": self.factor}
