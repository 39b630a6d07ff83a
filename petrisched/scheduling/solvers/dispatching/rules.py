"""Dispatching rules as weights. A part's score is a weighted sum of these terms, and the least goes first.

    rest, work    the work that the part has left, and all its work
    date          its release, or for tardiness its due date
    time          that of the operation; `logarithm` is its logarithm
    guide         when another schedule starts the operation; it does not start before `pace` times that
    slack, late   the time to the due date less `lead` times the work left, if that is positive, and if it is negative;
                  for the makespan, the machine's remaining load stands for the time to the due date
    since, wait   when the part was ready, and how long the machine would idle for it
    queue         the work that waits for its next machine; `starving` is a concave function of it
    second        the same for the machine after that
    load          how much less work the next machine has left than this one
    blocking      1 if the part holds a machine; `outside` if it has not entered; `parking` for a move to a buffer

A part enters only if fewer than `cap` are in the shop, and at most `window` places before its turn. It leaves its
assigned machine for another if that saves over `loyalty`, in waiting work plus `haste` times its own.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

from petrisched.plants import Shop, storage_of

Rule: TypeAlias = Mapping[str, float]

_RULES: dict[str, Rule] = {
    "FIFO": {"since": 1},
    "SPT": {"time": 1},
    "MWKR": {"rest": -1},
    "LWKR": {"rest": 1},
    "TWORK": {"work": 1},
    "WINQ": {"queue": 1},
    "PT+WINQ": {"time": 1, "queue": 1},
}
_RULES_FOR_DUE_DATES: dict[str, Rule] = {
    "EDD": {"date": 1},
    "MST": {"date": 1, "rest": -1},
    "MDD": {"rest": 1, "slack": 1},
    "ATC": {"logarithm": 1, "slack": 1 / 3, "lead": 2},
}
_BLEND: Rule = {
    "time": 2.5,
    "logarithm": 0.8,
    "queue": 1.1,
    "starving": 4,
    "second": 0.6,
    "blocking": 1.3,
    "outside": 2,
}
_MANNERS: Rule = {"wait": 12, "lead": 2, "haste": 2.5, "parking": 4}
_LEANINGS: dict[str, Rule] = {
    "makespan": {"rest": -0.15, "slack": -0.1, "late": 0.6},
    "mean-flow-time": {"rest": 0.5, "work": 0.1},
    "tardiness": {"date": 0.1, "slack": 0.2},
}


def caps(shop: Shop) -> list[int]:
    """Limits worth trying on the parts in the shop, from one that never binds down."""
    buffer, machines = storage_of(shop), len(shop.machines)
    most = min(machines + buffer.slots * (machines if buffer.kind in ("input", "feeder") else 1), len(shop.parts))
    return sorted({max(round(most * 0.8**k), 1) for k in range(10)}, reverse=True)


def classical_rules(shop: Shop) -> dict[str, Rule]:
    """By name, each without a cap and then with several."""
    rules = _RULES | (_RULES_FOR_DUE_DATES if shop.objective == "tardiness" else {})
    return rules | {
        f"{name} with at most {cap} in the shop": {**rule, "cap": cap}
        for cap in caps(shop)[1:]
        for name, rule in rules.items()
    }


def blended_rules(shop: Shop) -> list[Rule]:
    """Where tuning tends to end on random shops, for each cap."""
    blend = {**_BLEND, **_MANNERS, **_LEANINGS[shop.objective], "window": len(shop.parts) / 4}
    return [{**blend, "cap": cap} for cap in caps(shop)]
