"""Recognises an open multiclass queueing network in a net, whatever its names, labels and order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from petrisched._support.arrays import Flags, Floats, Ints, starts_of
from petrisched.net import NO_LIMIT, Net
from petrisched.policies.compiled.score_kernels import EXIT, JOB_CLASS, SOURCE, STATION, Network
from petrisched.structure import holding_costs

Vector = dict[int, int]


@dataclass(frozen=True)
class Queues:
    """The network, with its classes in the order of their stations. The events are their services, then the arrivals.

    moves: what each event (row) adds to the parts of each class.
    route, position: the source of each class, and the number of classes before it.
    limits: for each source, the most parts on its route; infinite without a limit.
    """

    network: Network
    moves: Floats
    route: Ints
    position: Ints
    limits: Floats

    @property
    def members(self) -> Flags:
        """Whether each station (row) serves each class."""
        return self.network.classes["station"] == np.arange(len(self.network.stations))[:, None]

    @property
    def pace(self) -> float:
        """The events per unit time, if no arrival is lost."""
        rates = self.network.sources["rate"]
        return float(rates.sum() + rates[self.route].sum())

    def parts(self, markings: Ints) -> Ints:
        """Of each class, waiting or in service."""
        return markings[..., self.network.classes["waiting"]] + markings[..., self.network.classes["busy"]]


@dataclass(frozen=True)
class _Class:
    server: int
    waiting: int
    busy: int
    start: int
    preempt: int
    finish: int
    onward: Vector


def queues_of(net: Net) -> Queues | None:
    """None unless Poisson arrivals follow fixed routes, on which a part waits without holding anything for one server.

    A route may have a limit on its parts. A station may have several servers, and preempts all its classes or none.
    """
    arrays = net.arrays
    is_plain = (arrays.most == NO_LIMIT) & (arrays.least == arrays.taken) & (abs(arrays.change) == 1)
    is_plain &= arrays.taken == (arrays.change < 0)
    if arrays.dependent.any() or not is_plain.all() or len(set(arrays.priority[~arrays.timed])) != 1:
        return None
    entries = map(arrays.entries, range(arrays.shape[1]))
    effects = [dict(zip(arrays.place[own].tolist(), arrays.change[own].tolist(), strict=True)) for own in entries]
    if not (classes := _classes(net, effects)):
        return None
    used = {number for each in classes for number in (each.start, each.preempt, each.finish)}
    arrivals = [number for number in range(len(effects)) if number not in used]
    if not (arrays.timed[arrivals] & (arrays.servers[arrivals] == 1)).all():
        return None
    routes = [_route(classes, effects[number]) for number in arrivals]
    if sorted(k for route in routes for k in route) != list(range(len(classes))) or not all(routes):
        return None
    cards = [place for number in arrivals for place, change in effects[number].items() if change < 0]
    places = [*{each.server for each in classes}, *cards, *(p for each in classes for p in (each.waiting, each.busy))]
    if len(set(places)) < len(places):
        return None
    return _tables(net, classes, arrivals, routes)


def _classes(net: Net, effects: list[Vector]) -> list[_Class]:
    """Each immediate transition that must fire starts one; none if it does anything else."""
    arrays, classes = net.arrays, []
    for start in np.flatnonzero(~arrays.timed & ~arrays.optional).tolist():
        taken, given = ([place for place, change in effects[start].items() if change == sign] for sign in (-1, 1))
        if (len(taken), len(given)) != (2, 1):
            return []
        ends = arrays.transition[(arrays.place == given[0]) & (arrays.change < 0)].tolist()
        finishes = [number for number in ends if arrays.timed[number]]
        undoing = {place: -change for place, change in effects[start].items()}
        preempts = [number for number in ends if arrays.optional[number] and effects[number] == undoing]
        servers = [place for place in taken if len(finishes) == 1 and effects[finishes[0]].get(place) == 1]
        if len(servers) != 1:
            return []
        onward = {place: change for place, change in effects[finishes[0]].items() if place not in (*servers, *given)}
        waiting = sum(taken) - servers[0]
        classes.append(_Class(servers[0], waiting, given[0], start, (*preempts, -1)[0], finishes[0], onward))
    return sorted(classes, key=lambda each: each.server)


def _route(classes: list[_Class], arrival: Vector) -> list[int]:
    """The classes that an arrival passes; none unless it then leaves, and gives back just what it took."""
    numbers, route = {each.waiting: k for k, each in enumerate(classes)}, list[int]()
    cards = {place: 1 for place, change in arrival.items() if change < 0}
    onward = {place: change for place, change in arrival.items() if change > 0}
    while len(onward) == 1 and min(onward) in numbers and min(onward.values()) > 0 and len(route) <= len(classes):
        route.append(numbers[min(onward)])
        onward = classes[route[-1]].onward
    return route if onward == cards and len(cards) < 2 else []


def _tables(net: Net, found: list[_Class], arrivals: list[int], routes: list[list[int]]) -> Queues | None:
    arrays, tokens, costs = net.arrays, net.initial_marking.to_array(), holding_costs(net)
    classes, sources = np.zeros(len(found), JOB_CLASS), np.zeros(len(arrivals), SOURCE)
    for field in ("waiting", "busy", "start", "preempt"):
        classes[field] = [getattr(each, field) for each in found]
    finishes = [each.finish for each in found]
    classes["rate"], classes["cost"] = arrays.rate[finishes], costs[classes["waiting"]]
    servers, classes["station"], sizes = np.unique([each.server for each in found], False, True, True)
    stations, bounds = np.zeros(len(servers), STATION), starts_of(sizes)
    stations["first"], stations["last"], stations["pool"] = bounds[:-1], bounds[1:], servers
    stations["preempts"] = classes["preempt"][bounds[:-1]] >= 0
    stations["servers"] = tokens[servers] + np.bincount(classes["station"], tokens[classes["busy"]])
    own = stations[classes["station"]]
    is_alike = (own["preempts"] == (classes["preempt"] >= 0)) & (classes["cost"] == costs[classes["busy"]])
    if not (is_alike & (arrays.servers[finishes] >= own["servers"]) & (own["servers"] > 0)).all():
        return None

    moves, limits = -np.eye(len(found) + len(routes), len(found)), np.full(len(routes), np.inf)
    position, parts = np.zeros(len(found), np.int64), tokens[classes["waiting"]] + tokens[classes["busy"]]
    for number, route in enumerate(routes):
        classes["onward"][route], classes["source"][route] = [*route[1:], EXIT], number
        position[route], moves[[len(found) + number, *route[:-1]], route] = np.arange(len(route)), 1
        for card in found[route[-1]].onward:
            limits[number] = tokens[card] + parts[route].sum()
    sources["rate"], sources["first"] = arrays.rate[arrivals], [route[0] for route in routes]
    if not limits.all():
        return None
    return Queues(Network(classes, stations, sources), moves, classes["source"].astype(np.int64), position, limits)
