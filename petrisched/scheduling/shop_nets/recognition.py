"""Finds the shop that a timed net is, and turns that shop's plans into firings of the net.

The shop's schedules are the net's and the other way round, but for waiting that gains nothing. So the optimum and
every lower bound carry over.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from petrisched._support.machine import collector_paused
from petrisched.errors import LimitError
from petrisched.net import Net
from petrisched.plants import IN, MAX_CHOICES, OUT, Job, Shop
from petrisched.scheduling.model.moves import Move, by_part
from petrisched.scheduling.model.plan import Plan
from petrisched.scheduling.model.times import total
from petrisched.scheduling.nets.firings import Firing
from petrisched.scheduling.shop_nets.routes import Hop, NoShopError, PartRoutes, require

_MOST_ROUTES = 64
_MOST_WAYS = 1000

Way: TypeAlias = tuple[Hop, ...]
Ways: TypeAlias = dict[frozenset[str] | None, Way]
"""From one operation to the next, by the buffer that it passes: None for none, and the empty set for unlimited room."""
_UNLIMITED = frozenset[str]()


class _Operation(NamedTuple):
    """Places in a row in which a part holds the same. `onward` is by the next one's first place, or None at the end."""

    resource: str | None
    time: float
    inner: Way
    onward: dict[str | None, Ways]


@collector_paused()
def recognise(net: Net, goal: Mapping[str, int]) -> NetShop | None:
    try:
        routes = PartRoutes(net, goal)
    except NoShopError:
        return None
    working = {name for place, hops in routes.hops.items() if any(h.time for h in hops) for name in routes.held[place]}
    # A place to wait in that fits no kind of buffer is a machine with the time 0.
    for buffers in ({_UNLIMITED, *(frozenset([name]) for name in routes.resources.keys() - working)}, set()):
        try:
            return NetShop(routes, buffers)
        except (NoShopError, LimitError):
            continue
    return None


class NetShop:
    """`shop` has a job for each place that parts start in, and a machine for each unit of a resource."""

    def __init__(self, routes: PartRoutes, buffers: set[frozenset[str]]) -> None:
        self.routes, self.buffers, self.operations = routes, buffers, dict[str, _Operation]()
        self.sources = {f"J{k}": source for k, source in enumerate(routes.lots, 1)}
        places = list(routes.lots)
        seen = set(places)
        for place in places:
            self.operations[place] = operation = self._operation(place)
            places += [target for target in operation.onward if target is not None and target not in seen]
            seen.update(filter(None, operation.onward))
        self.users = Counter[str]()
        for source, lot in routes.lots.items():
            self.users.update(dict.fromkeys({name for p in routes.reached[source] for name in routes.held[p]}, lot))
        self.machines: dict[tuple[str, int], str] = {}
        self.steps: dict[str, list[list[dict[str, str]]]] = {}
        self.choices, buffer = 0, self._buffer()
        self.shop = Shop({name: self._job(name) for name in self.sources}, buffer=buffer, name=routes.net.name)

    def _operation(self, place: str) -> _Operation:
        """That of a place in which parts start stands for their release."""
        hops, held, inner = self.routes.hops, self.routes.held[place], []
        while len(hops[place]) == 1 and (target := hops[place][0].target) and hops[target]:
            if self.routes.held[target] != held:
                break
            inner.append(hops[place][0])
            place = target
        time = total(*(hop.time for hop in inner), hops[place][0].time)
        return _Operation(next(iter(held), None), time, tuple(inner), self._onward(place))

    def _onward(self, place: str) -> dict[str | None, Ways]:
        hops, held, found = self.routes.hops, self.routes.held, dict[str | None, Ways]()
        ways: list[tuple[Way, frozenset[str] | None]] = [((hop,), None) for hop in hops[place]]
        for way, passed in ways:
            require(len(ways) <= _MOST_WAYS, "too many ways")
            if (target := way[-1].target) is None or not hops[target]:
                found.setdefault(None, {}).setdefault(passed, way)
            elif held[target] in self.buffers and not hops[target][0].time:
                require(passed in (None, held[target]), "two buffers in a row")
                ways += [((*way, hop), held[target]) for hop in hops[target]]
            else:
                found.setdefault(target, {}).setdefault(passed, way)
        return found

    def _buffer(self) -> str:
        """The kind that allows just the ways between operations that the net has."""
        links = []
        for place, operation in self.operations.items():
            for target, ways in operation.onward.items():
                if place in self.routes.lots or target is None:
                    require(None in ways or _UNLIMITED in ways, "parts enter or leave by a buffer")
                else:
                    links.append((operation.resource, self.operations[target].resource, ways))
        if all(_UNLIMITED in ways or (None in ways and None in ends) for *ends, ways in links):
            return "unlimited"
        if all(ways.keys() == {None} for _, _, ways in links):
            return "none"
        before: dict[str | None, str] = {}
        for _, machine, ways in links:
            require(None in ways and len(ways) == 2 and _UNLIMITED not in ways, "buffers of several kinds")
            (buffer,) = next(filter(None, ways))
            require(before.setdefault(machine, buffer) == buffer, "a machine has several buffers")
        slots = {self.routes.resources[buffer] for buffer in before.values()}
        if len(set(before.values())) == 1:
            return f"central:{slots.pop()}"
        require(len(slots) == 1 and len(set(before.values())) == len(before), "buffers differ, or are shared")
        require(all(name and self.routes.resources[name] == 1 for name in before), "units share an input buffer")
        return f"input:{slots.pop()}"

    def _units(self, place: str, source: str) -> Iterator[str]:
        """Where a part holds nothing for a time, it has a machine of its own."""
        resource = self.operations[place].resource
        count = min(self.routes.resources[resource], self.users[resource]) if resource else self.routes.lots[source]
        self.choices += count
        require(self.choices <= MAX_CHOICES, "too many choices")
        for unit in range(count):
            yield self.machines.setdefault((resource or source, unit), f"M{len(self.machines) + 1}")

    def _job(self, name: str) -> Job:
        """Operations that the same ones can follow are the alternatives of one step. Other choices are routes."""
        source, operations = self.sources[name], self.operations
        self.steps[name] = []
        unfinished: list[tuple[list[dict[str, str]], Iterable[str | None]]] = [([], operations[source].onward)]
        while unfinished:
            route, options = unfinished.pop()
            steps: dict[frozenset[str | None], dict[str, str]] = {}
            for place in sorted(filter(None, options), key=lambda place: operations[place].time):
                step = steps.setdefault(frozenset(operations[place].onward), {})
                step |= {machine: place for machine in self._units(place, source) if machine not in step}
            self.steps[name] += [route] * (None in options)
            unfinished += [([*route, step], operations[next(iter(step.values()))].onward) for step in steps.values()]
            require(len(self.steps[name]) + len(unfinished) <= _MOST_ROUTES, "too many routes")
        require(all(self.steps[name]), "a route without an operation")
        routes = ([{m: operations[p].time for m, p in step.items()} for step in route] for route in self.steps[name])
        return Job(*routes, lot=self.routes.lots[source], release=operations[source].time)

    def firings(self, plan: Plan) -> list[Firing]:
        """A transition that takes no resource fires as early as it can, as a timed one must."""
        routes = {operation.job: operation.route - 1 for operation in plan.operations}
        hops = {part: self._hops(part, routes[part], moves) for part, moves in by_part(plan.moves).items()}
        came, firings = dict[str, float](), []
        for move in plan.moves:
            for hop in next(hops[move.job]):
                came[move.job] = move.start if hop.taken else min(total(came.get(move.job, 0), hop.time), move.start)
                firings.append(Firing(hop.transition, came[move.job]))
        return sorted(firings, key=lambda firing: firing.time)

    def _hops(self, part: str, route: int, moves: Sequence[Move]) -> Iterator[Way]:
        """For each of the part's moves, the hops that it has made by then."""
        job = self.shop.parts[part]
        steps, operation = iter(self.steps[job][route]), self.operations[self.sources[job]]
        rest: Way = ()
        for (_, origin, target, _, _), ahead in pairwise([*moves, moves[-1]]):
            waits = target != OUT and not self.shop.is_machine(target)
            if origin == IN or self.shop.is_machine(origin):
                machine = ahead[2] if waits else target
                place = None if machine == OUT else next(steps)[machine]
                ways = operation.onward[place]
                takes_slot = waits and origin != IN and self.shop.buffer != "unlimited"
                way = ways[next(filter(None, ways))] if takes_slot else ways.get(_UNLIMITED) or ways[None]
                rest, operation = operation.inner + way, self.operations[place] if place else operation
            made, rest = (rest[:-1], rest[-1:]) if waits and rest[-1].taken else (rest, ())
            yield made
