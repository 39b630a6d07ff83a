"""A net's accounts: which tokens are parts of which product, what they cost, and what they do with the resources."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from petrisched._support.arrays import Floats, Sparse
from petrisched._support.text import listing, unknown
from petrisched.errors import ModelError, StructureError
from petrisched.net import NO_LIMIT, PROCESS_ROLES, Net, Place, Role, memoized
from petrisched.structure.allocation.process_model import known_roles
from petrisched.structure.incidence import incidence_rows

Key: TypeAlias = tuple[str, ...]
"""The path of a figure in a result, such as ("utilization", "mill") or ("products", "frame", "wip")."""
_Form: TypeAlias = defaultdict[int, float]

SHARES = ("utilization", "blocking", "setup", "repair", "idle")
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Accounts:
    """Figures that are linear in the means: the throughput of each transition, and then the tokens of each place.

    keys, matrix, offset: the figures are `matrix @ means + offset`. A flow time is the ratio of two, by Little's law.
    parts, product: for each place, the parts that a token stands for, and their position in `products`, or -1.
    cost: for each place, the holding cost of a token.
    held: for each process place by index, the units that a token has of each resource place by index.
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
        self.net, self.roles = net, list(known_roles(net).values())
        self.effects = incidence_rows(net, transposed=True)
        self.places = [place for place in net.places if self.roles[place.index] in PROCESS_ROLES or _is_labelled(place)]
        if not self.places:
            raise StructureError(
                f"net {net.name!r} does not say which of its tokens are parts; give their places a role such as"
                ' "waiting" or "processing", or a cost'
            )
        self.parts = np.zeros(len(net.places))
        self.parts[[p.index for p in self.places]] = [1 if p.parts is None else p.parts for p in self.places]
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
        resources = [place for place in self.net.places if self.roles[place.index] == Role.RESOURCE]
        held = self.holdings({place.index for place in resources})
        self.enter_shares(resources, held)
        entries = [(row, *item) for row, form in enumerate(self.forms.values()) for item in form.items()]
        rows, columns, weights = zip(*entries, strict=True)
        matrix = sparse.csr_array((weights, (rows, columns)), (len(self.forms), transitions + len(self.parts)))
        position = {name: k for k, name in enumerate(products)}
        return Accounts(
            *(products, tuple(place.name for place in resources), tuple(self.forms), matrix),
            offset=np.array([self.offsets[key] for key in self.forms]),
            parts=self.parts,
            product=[position[names[k]] if k in names else -1 for k in range(len(self.parts))],
            cost=self.cost,
            held=held,
            arrivals=arrivals,
        )

    def product_names(self) -> dict[int, str]:
        """Places that parts pass between are one product, which goes by its first place unless it has a name."""
        counted = [place for place in self.places if self.parts[place.index]]
        names = {place.index: place.product for place in counted if place.product}
        neighbours = defaultdict[int, list[int]](list)
        for effect in self.effects if len(names) < len(counted) else ():
            touched = [place for place in effect if self.parts[place]]
            for place in touched:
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
        arrays, arrivals = self.net.arrays, {}
        if any(self.parts[place] for effect in self.effects[arrays.shape[1] :] for place in effect):
            raise StructureError(f"an arc of net {self.net.name!r} moves a number of parts that depends on the marking")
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

    def holdings(self, resources: set[int]) -> dict[int, dict[int, float]]:
        """Each resource's P-invariant, found place by place: a firing conserves it, so one unknown weight follows."""
        process = {place.index for place in self.places}
        unknown_at = [process & effect.keys() for effect in self.effects]
        touching = defaultdict(list)
        for number, places in enumerate(unknown_at):
            for place in places:
                touching[place].append(number)
        held: dict[int, dict[int, float]] = {}

        def imbalance(effect: Mapping[int, int]) -> dict[int, float]:
            total = defaultdict[int, float](float)
            for place, change in effect.items():
                for resource, units in ({place: 1} if place in resources else held.get(place, {})).items():
                    total[resource] += change * units
            return {resource: units for resource, units in total.items() if abs(units) > _ROUNDING}

        ready = deque(number for number, places in enumerate(unknown_at) if len(places) == 1)
        while ready:
            for place in list(unknown_at[number := ready.popleft()]):
                effect = self.effects[number]
                held[place] = {resource: -units / effect[place] for resource, units in imbalance(effect).items()}
                for other in touching[place]:
                    unknown_at[other].discard(place)
                    ready += [other] * (len(unknown_at[other]) == 1)
        for number, effect in enumerate(self.effects):
            if broken := imbalance(effect):
                at = f" at {self.net.transition_names[number]!r}" if number < len(self.net.transitions) else ""
                names = listing(self.net.place_names[resource] for resource in broken)
                raise StructureError(
                    f"in net {self.net.name!r}, the parts do not give back{at} what they took of {names}"
                )
        return held

    def enter_shares(self, resources: Sequence[Place], held: Mapping[int, Mapping[int, float]]) -> None:
        net, transitions, start = self.net, len(self.net.transitions), self.net.initial_fluid
        self.open(*((share, place.name) for share in (*SHARES, "availability") for place in resources))
        units = {place.index: float(start[place.index]) for place in resources}
        for index, bundle in held.items():
            for resource, count in bundle.items():
                units[resource] += count * start[index]
        for place in resources:
            self.add(("idle", place.name), transitions + place.index, 1 / (units[place.index] or 1))
            self.offsets["availability", place.name] = 1
        for index, bundle in held.items():
            role, own = self.roles[index], self.resource_of(net.places[index], bundle)
            for resource, count in bundle.items():
                name, share, column = net.place_names[resource], 1 / (units[resource] or 1), transitions + index
                if role in (Role.SETUP, Role.REPAIR) and resource == own:
                    self.add((str(role), name), column, share)
                    self.add(("availability", name), column, -share * (role == Role.REPAIR))
                    count -= 1
                self.add(("utilization" if role == Role.PROCESSING else "blocking", name), column, count * share)

    def resource_of(self, place: Place, bundle: Mapping[int, float]) -> int | None:
        """The one that is changed over or repaired there. A place that holds only one need not name it."""
        if place.resource is None:
            return next(iter(bundle)) if len(bundle) == 1 else None
        if place.resource not in self.net.place_index:
            raise ModelError(f"place {place.name!r}: {unknown('resource', place.resource, self.net.place_names)}")
        return self.net.place_index[place.resource]


def _is_labelled(place: Place) -> bool:
    return place.role is None and (place.product, place.parts, place.cost) != (None, None, None)
