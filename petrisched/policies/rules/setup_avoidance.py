"""Set-up avoidance, which on one machine is the exhaustive service of a polling system."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from petrisched.net import Net
from petrisched.policies.compiled.preference_kernels import Preference
from petrisched.policies.protocol import Traits
from petrisched.policies.rules.derived import DerivedRule


class SetupAvoidance(DerivedRule):
    """Set-up avoidance: a unit stays in its family while that has work; otherwise as the rule `base`."""

    name = "setup-avoidance"
    _traits = Traits("stays in a family while it has work")

    def __init__(self, net: Net, base: str = "lbfs") -> None:
        super().__init__(net, base)

    @cached_property
    def _ranking(self) -> tuple[Preference, list[int]]:
        preference, order = self._rule._ranking
        preference.ranks.flags["avoids_setups"] = 1
        return preference, order

    def to_data(self) -> dict[str, Any]:
        return {"rule": self.name, "base": self.base}
