"""What the compiler takes: each product as a graph of stages, and what happens to the resources."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from petrisched.errors import LimitError
from petrisched.net import Delay
from petrisched.plants.phases import PhaseType

MAX_STAGES = 5000
MAX_MOVES = 50_000
OUTSIDE = -1

Bundle: TypeAlias = Mapping[str, int]
Time: TypeAlias = float | Delay | PhaseType


@dataclass(frozen=True)
class Node:
    """A stage. With `flows_on`, a finished part enters the one next stage at once, for which it needs nothing more."""

    label: int | str
    hold: Bundle
    time: Time
    use: Bundle = field(default_factory=dict)
    flows_on: bool = False
    batch: int = 1
    family: str | None = None

    @property
    def at_work(self) -> Counter[str]:
        """What one batch has while it is in process."""
        return Counter(self.use) + times(self.batch, self.hold)


@dataclass(frozen=True)
class Routing:
    """A product. `moves` join positions in `nodes`, or `OUTSIDE`, and lead from earlier nodes to later ones."""

    nodes: Sequence[Node]
    moves: Sequence[tuple[int, int]]
    ratio: int | None = None
    limit: int | None = None
    value: float = 1
    arrivals: float | None = None
    cost: float = 1
    parts: Bundle = field(default_factory=dict)
    lot: int | None = None
    """With a number, only so many parts are loaded, and those that leave are counted in a place."""

    @property
    def first_nodes(self) -> list[Node]:
        return [self.nodes[target] for source, target in self.moves if source == OUTSIDE]


@dataclass(frozen=True)
class Equipment:
    """As the arguments of `System`."""

    failures: Mapping[str, Mapping[str, float | Delay]] = field(default_factory=dict)
    setups: Mapping[str, float | Delay] = field(default_factory=dict)
    preemptive: tuple[str, ...] = ()

    def preempts(self, node: Node) -> bool:
        return any(resource in self.preemptive for resource in node.use)

    def families(self, routings: Collection[Routing]) -> dict[str, list[str]]:
        """The families in which parts leave the units of each resource with set-ups."""
        return {
            resource: list(dict.fromkeys(family for routing in routings for family in _left_in(routing, resource)))
            for resource in self.setups
        }


def _left_in(routing: Routing, resource: str) -> Iterator[str]:
    """A part that keeps a unit for its next stage leaves it in the last family that it gave it."""
    nodes, kept = routing.nodes, defaultdict[int, list[str]](list)
    for source, target in sorted(move for move in routing.moves if move[0] != OUTSIDE):
        if resource in (node := nodes[source]).at_work:
            families = [node.family] if node.family else list(dict.fromkeys(kept[source]))
            if target != OUTSIDE and resource in node.hold and resource in nodes[target].hold:
                kept[target] += families
            else:
                yield from families


def times(count: int, bundle: Bundle) -> Counter[str]:
    return Counter({resource: count * units for resource, units in bundle.items()})


def require_few_stages(stages: int) -> None:
    if stages > MAX_STAGES:
        raise LimitError(
            f"the net would have more stages and phases than the limit of {MAX_STAGES:,}; merge similar products,"
            " or use fewer phases"
        )


def require_few_moves(moves: int) -> None:
    if moves > MAX_MOVES:
        raise LimitError(
            f"the net would have over {MAX_MOVES:,} moves between stages and phases; give fewer alternatives in a row,"
            " or fewer families"
        )
