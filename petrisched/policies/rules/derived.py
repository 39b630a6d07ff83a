"""The base of the rules that add one condition to another rule."""

from __future__ import annotations

from typing import Any

from petrisched._support.arrays import Floats
from petrisched.errors import ModelError, StructureError
from petrisched.net import Marking, Net
from petrisched.policies.protocol import NetPolicy
from petrisched.policies.rules.base import DispatchingRule, RulePolicy
from petrisched.policies.rules.operations import NetOperation


class DerivedRule(DispatchingRule):
    """Its keys are those of the rule named `base`. A subclass changes that rule's `_ranking`."""

    def __init__(self, net: Net, base: str) -> None:
        NetPolicy.__init__(self, net)
        if not isinstance(base, str):
            raise ModelError(f"the base of {self.name} is the name of a rule, not {base!r}")
        self.base, self._rule = base, RulePolicy(self.net, base)._rule
        self._act_like(self._rule)
        self.operations = self._rule.operations
        if self._is_greedy:
            raise StructureError(
                f"{self.name} compares whole actions, and rules decide net {self.net.name!r} one firing at a time,"
                " since it has counters or is very large; use a rule with fixed keys, such as fifo, lbfs or spt-lbfs"
            )

    def key(self, operation: NetOperation) -> Any:
        return self._rule.key(operation)

    def _keys_at(self, marking: Marking) -> Floats:
        return self._rule._keys_at(marking)
