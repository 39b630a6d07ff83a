"""A net's accounts: which tokens are parts of which product, what they cost, and what they do with the resources."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from petrisched._support.arrays import Floats, Sparse
from petrisched.errors import StructureError
from petrisched.net import NO_LIMIT, PROCESS_ROLES, Net, Role, memoized
from petrisched.structure.allocation.general_model import (
    Allocation,
    Resource,
    allocation,
    known_roles,
    named_resource,
    read_by_roles,
)
from petrisched.structure.allocation.role_inference import is_labelled
from petrisched.structure.incidence import Vector, incidence_rows

Key: TypeAlias = tuple[str, ...]
"""The path of a figure in a result, such as ("utilization", "mill") or ("products", "frame", "wip")."""
_Form: TypeAlias = defaultdict[int, float]

SHARES = ("utilization", "blocking", "setup", "repair", "idle")


@dataclass(frozen=True)
class Accounts:
    """Figures that are linear in the means: the throughput of each transition, and then the tokens of each place.

    keys, matrix, offset: the figures are `matrix @ means + offset`. A flow time is the ratio of two, by Little's law.
    parts, product: for each place, the parts that a token stands for, and their position in `products`, or -1.
    cost: for each place, the holding cost of a token.
    held: for each process place by index, the units that a token has of each resource, by its key in `allocation`.
    resource_table: the `resources` by that key.
    arrivals: for each timed transition that brings parts from outside at a pace of its own, the parts of one firing.
    """

    products: tuple[str, ...]
    resources: tuple[str, ...]
    keys: tuple[Key, ...]
    matrix: Sparse
    offset: Floats
    parts: Floats
    product: Sequence[int]
    cost: Floats
    held: Mapping[int, Mapping[int, float]]
    arrivals: Mapping[int, float]
    resource_table: Mapping[int, Resource]

    @property
    def flow_times(self) -> dict[Key, tuple[Key, Key]]:
        """The work in process and the rate of departures whose ratio each is."""
        each = (("products", name) for name in self.products)
        whole: dict[Key, tuple[Key, Key]] = {("flow_time",): (("wip",), ("finished",))}
        return whole | {(*path, "flow_time"): ((*path, "wip"), (*path, "throughput")) for path in each}


def accounts(net: Net) -> Accounts:
    """Raises `StructureError` if the net does not show which of its tokens are parts."""
    return memoized(net, "accounts", lambda: _Ledger(net).accounts())


def holding_costs(net: Net) -> Floats:
    """The cost of a token in each place for a unit of time."""
    return accounts(net).cost


class _Ledger:
    def __init__(self, net: Net) -> None:
        self.net, self.effects = net, incidence_rows(net, transposed=True)
        self.found = found = _reading(net, self.effects)
        self.roles, self.parts = found.roles, found.parts.astype(float)
        self.places = [net.places[place] for place in found.places]
        self.cost = self.parts * [1 if place.cost is None else place.cost for place in net.places]
        self.forms: dict[Key, _Form] = {}
        self.offsets: dict[Key, float] = defaultdict(float)

    def add(self, key: Key, column: int, weight: float) -> None:
        self.forms[key][column] += weight

    def open(self, *keys: Key) -> None:
        self.forms |= {key: defaultdict(float) for key in keys}

    def accounts(self) -> Accounts:
        from scipy import sparse

        names, transitions = self.product_names(), len(self.net.transitions)
        products = tuple(dict.fromkeys(names.values()))
        self.open(("wip",), ("cost",), ("finished",), ("lost",))
        self.open(*(("products", name, key) for name in products for key in ("throughput", "wip", "lost")))
        for place, name in names.items():
            self.add(("cost",), transitions + place, self.cost[place])
            for key in (("wip",), ("products", name, "wip")):
                self.add(key, transitions + place, self.parts[place])
        arrivals = self.enter_flows(names)
        resources = {key: each for key, each in self.found.resources.items() if each.role == Role.RESOURCE}
        held = {place: {k: n for k, n in each.items() if k in resources} for place, each in self.found.held.items()}
        self.enter_shares(resources, held)
        entries = [(row, *item) for row, form in enumerate(self.forms.values()) for item in form.items()]
        rows, columns, weights = zip(*entries, strict=True)
        matrix = sparse.csr_array((weights, (rows, columns)), (len(self.forms), transitions + len(self.parts)))
        position = {name: k for k, name in enumerate(products)}
        return Accounts(
            *(products, tuple(resource.name for resource in resources.values()), tuple(self.forms), matrix),
            offset=np.array([self.offsets[key] for key in self.forms]),
            parts=self.parts,
            product=[position[names[k]] if k in names else -1 for k in range(len(self.parts))],
            cost=self.cost,
            held=held,
            arrivals=arrivals,
            resource_table=resources,
        )

    def product_names(self) -> dict[int, str]:
        """Places that parts pass between are one product, which goes by its first place unless it has a name."""
        counted = [place for place in self.places if self.parts[place.index]]
        names = {place.index: place.product for place in counted if place.product}
        neighbours = defaultdict[int, list[int]](list)
        for effect in self.effects if len(names) < len(counted) else ():
            touched = [place for place in effect if self.parts[place]]
            is_assembly = sum(effect[place] < 0 for place in touched) > 1
            for place in () if is_assembly else touched:
                neighbours[place] += touched
        groups = []
        for first in [*names, *(place.index for place in counted)]:
            if first not in names:
                groups.append(first)
                names[first] = self.net.place_names[first]
            pending = [first]
            while pending:
                fresh = [other for other in neighbours.pop(pending.pop(), ()) if other not in names]
                names |= dict.fromkeys(fresh, names[first])
                pending += fresh
        is_lone = len(groups) == 1 == len(set(names.values()))
        return {place: "part" if is_lone else name for place, name in sorted(names.items())}

    def enter_flows(self, names: Mapping[int, str]) -> dict[int, float]:
        arrivals = {}
        for transition in self.net.transitions:
            moved = {
                place: n * self.parts[place] for place, n in self.effects[transition.index].items() if place in names
            }
            changes, entered = defaultdict[str, float](float), {names[place] for place, n in moved.items() if n > 0}
            for place, parts in moved.items():
                changes[names[place]] += parts
            for name, change in changes.items():
                if change < 0:
                    self.add(("products", name, "throughput"), transition.index, -change)
                    self.add(("finished",), transition.index, -change * (entered <= {name}))
                elif change and min(moved.values()) > 0 and transition.timed and transition.servers < np.inf:
                    arrivals[transition.index] = sum(moved.values())
                    self.enter_losses(transition.index, name, change)
        return arrivals

    def enter_losses(self, transition: int, product: str, parts: float) -> None:
        """Poisson arrivals are lost at the rate by which the transition falls short of firing all the time."""
        arrays, source = self.net.arrays, self.net.transitions[transition]
        entries = arrays.entries(transition)
        may_stop = (
            (arrays.least[entries] > 0).any() or (arrays.most[entries] < NO_LIMIT).any() or source.guard is not None
        )
        if may_stop and source.delay is None and source.formula is None:
            for key in (("lost",), ("products", product, "lost")):
                self.add(key, transition, -parts)
                self.offsets[key] += parts * arrays.rate[transition] * source.servers

    def enter_shares(self, resources: Mapping[int, Resource], held: Mapping[int, Mapping[int, float]]) -> None:
        transitions = len(self.net.transitions)
        self.open(*((share, each.name) for share in (*SHARES, "availability") for each in resources.values()))
        for resource in resources.values():
            for place in resource.free:
                self.add(("idle", resource.name), transitions + place, 1 / (resource.units or 1))
            self.offsets["availability", resource.name] = 1
        for place, bundle in held.items():
            role, own, column = self.roles[place], self.stopped_in(place, bundle), transitions + place
            for key, count in bundle.items():
                name, share = resources[key].name, 1 / (resources[key].units or 1)
                if role in (Role.SETUP, Role.REPAIR) and own in resources[key].free:
                    self.add((str(role), name), column, share)
                    self.add(("availability", name), column, -share * (role == Role.REPAIR))
                    count -= 1
                self.add(("utilization" if role == Role.PROCESSING else "blocking", name), column, count * share)

    def stopped_in(self, place: int, bundle: Mapping[int, float]) -> int | None:
        """The resource that is changed over or repaired there. Where only one can be meant, it need not be named."""
        if (named := named_resource(self.net, place)) is not None:
            return named
        with_modes = [key for key in bundle if self.found.resources[key].families and self.roles[place] == Role.SETUP]
        return meant[0] if len(meant := with_modes or list(bundle)) == 1 else None


def _reading(net: Net, effects: Sequence[Vector]) -> Allocation:
    """A place with a product or a cost holds parts, whatever the structure suggests."""
    known = known_roles(net)
    roles = [None if is_labelled(p) and known[p.name] not in PROCESS_ROLES else known[p.name] for p in net.places]
    if roles == list(known.values()):
        with suppress(StructureError):
            return allocation(net)
    if not any(role in PROCESS_ROLES or is_labelled(place) for place, role in zip(net.places, roles, strict=True)):
        raise StructureError(
            f"net {net.name!r} does not say which of its tokens are parts; give their places a role such as"
            ' "waiting" or "processing", or a cost'
        )
    try:
        return read_by_roles(net, [None if role == Role.IDLE else role for role in roles], effects)
    except StructureError as error:
        raise StructureError(f"the parts of net {net.name!r} cannot be counted: {error}") from None
