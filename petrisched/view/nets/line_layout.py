"""The layout of a net whose parts follow one route: the route runs straight, with lanes above and below it.

Each resource or monitor sits in a lane, and its arcs run along that lane and turn off to their transitions. Servers
lie above the route; other resources lie below it, and monitors below those.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import graphviz
import numpy as np

from petrisched.errors import StructureError
from petrisched.net import Arc, Net, Place, Role, Transition
from petrisched.structure import OUTSIDE, infer_roles, processes
from petrisched.view import style
from petrisched.view.nets.splines import Point, spline

_FIRST_LANE, _LANE_GAP, _TRACK = 66.0, 48.0, 5.0
_FAN = 7.0
_HALF_HEIGHT = style.TRANSITION_HEIGHT / 2


def single_route(net: Net) -> list[Place | Transition] | None:
    """The transitions and process places in the order that a part meets them, if that is all there is."""
    try:
        found = processes(net)
    except StructureError:
        return None
    if len(found.places) + len(found.resources) < len(net.places):  # only a resource gets a lane
        return None
    if sorted(found.source.tolist()) != list(range(OUTSIDE, len(found.places))):
        return None
    leaving = dict(zip(found.source.tolist(), net.transitions, strict=True))
    route: list[Place | Transition] = [leaving[OUTSIDE]]
    while (place := found.target[route[-1].index]) != OUTSIDE and len(route) <= 2 * len(leaving):
        route += [net.places[found.places[place]], leaving[place]]
    on_route = {node.name for node in route}
    along = sum(arc.place in on_route for arc in net.arcs)
    return route if along == len(route) - 1 == 2 * len(found.places) else None


@dataclass
class _Lane:
    place: Place
    role: Role
    side: int
    arcs: list[Arc] = field(default_factory=list)
    x: float = 0.0
    y: float = 0.0


def line_graph(net: Net, route: Sequence[Place | Transition], marking: style.Contents) -> graphviz.Digraph:
    return _Layout(net, route, marking).graph


class _Layout:
    def __init__(self, net: Net, route: Sequence[Place | Transition], marking: style.Contents) -> None:
        self.net, self.marking = net, marking
        self.roles = infer_roles(net)
        self.graph = style.new_graph(layout="nop2", splines="true")
        widest = [max(map(style.text_width, style.caption(node))) for node in route]
        gaps = [max(42.0, (left + right) / 2 + 6) for left, right in pairwise(widest)]
        self.first_lane = _FIRST_LANE
        for k, node in enumerate(route):
            if style.formulas_in_full(node):
                # Such a caption must fit under the first lane, and beside its own arcs.
                self.first_lane = max(self.first_lane, _HALF_HEIGHT + 20 + style.text_size(style.caption(node))[1])
                gaps[k : k + 1] = [max(gap, widest[k] - 16) for gap in gaps[k : k + 1]]
        self.x = dict(zip((node.name for node in route), np.cumsum([0, *gaps]).tolist(), strict=True))
        lanes = self.lanes([self.x[node.name] for node in route[1::2]])

        ports: dict[tuple[str, int], list[tuple[_Lane, Arc]]] = {}
        for lane in lanes:
            for arc in lane.arcs:
                ports.setdefault((arc.transition, lane.side), []).append((lane, arc))
        self.draw_route(route, set(ports))
        ink = {}
        for side, role in dict.fromkeys((lane.side, lane.role) for lane in lanes):
            for number, lane in enumerate(lane for lane in lanes if (lane.side, lane.role) == (side, role)):
                ink[lane.place.name], fill = style.colours(role, number)
                self.draw_place(lane.place, (lane.x, lane.y), ink[lane.place.name], fill, side)
        for arrivals in ports.values():
            # Arcs from the left stay left, and a nearer lane turns off sooner, so that no two cross here.
            arrivals.sort(key=lambda pair: -1 / self.signed_distance(*pair))
            for k, (lane, arc) in enumerate(arrivals):
                self.draw_lane_arc(lane, arc, (k - (len(arrivals) - 1) / 2) * _FAN, ink[lane.place.name])

    def signed_distance(self, lane: _Lane, arc: Arc) -> float:
        return (abs(lane.y) + (_TRACK if arc.kind != "output" else 0)) * np.sign(self.x[arc.transition] - lane.x)

    def lanes(self, columns: list[float]) -> list[_Lane]:
        found = processes(self.net)
        lanes = {}
        for index, usage in zip(found.resources, found.usage, strict=True):
            place = self.net.places[index]
            role = self.roles[place.name]
            holders = {self.roles[self.net.place_names[holder]] for holder in found.places[usage != 0]}
            above = role == Role.IDLE or (role == Role.RESOURCE and holders == {Role.PROCESSING})
            lanes[place.name] = _Lane(place, role, 1 if above else -1)
        for arc in self.net.arcs:
            if arc.place in lanes:
                lanes[arc.place].arcs.append(arc)

        extents = {}
        for name, lane in lanes.items():
            ends = [self.x[arc.transition] for arc in lane.arcs] or columns[:1]
            # In a process place's column, no arc that turns off to a transition can run through it.
            lane.x = min(columns, key=lambda x: abs(x - (min(ends) + max(ends)) / 2))
            half = max(style.text_width(name) / 2, style.PLACE_RADIUS)
            extents[name] = (min(*ends, lane.x - half), max(*ends, lane.x + half))
        for side in (1, -1):
            rows: list[list[tuple[float, float]]] = []
            for is_resource in (True, False):
                floor = len(rows)
                group = [
                    n for n, lane in lanes.items() if (lane.side, lane.role == Role.RESOURCE) == (side, is_resource)
                ]
                for name in sorted(group, key=lambda name: extents[name][1] - extents[name][0]):
                    left, right = extents[name]
                    free = (
                        k for k in range(floor, len(rows)) if all(b < left - 8 or a > right + 8 for a, b in rows[k])
                    )
                    if (row := next(free, len(rows))) == len(rows):
                        rows.append([])
                    rows[row].append((left, right))
                    lanes[name].y = side * (self.first_lane + row * _LANE_GAP)
        return list(lanes.values())

    def draw_place(self, place: Place, at: Point, line: str, fill: str, side: int) -> None:
        look = style.place_look(place, self.marking[place.name], line, fill)
        self.graph.node(style.node_id(place), pos=style.point(at), **look)
        lines = style.caption(place)
        style.write_caption(self.graph, place, (at[0], at[1] + side * (style.PLACE_RADIUS + 3 + 6 * len(lines))), line)

    def draw_route(self, route: Sequence[Place | Transition], busy: set[tuple[str, int]]) -> None:
        for node in route:
            x = self.x[node.name]
            if isinstance(node, Place):
                self.draw_place(node, (x, 0), *style.colours(self.roles[node.name]), side=-1)
                continue
            self.graph.node(style.node_id(node), pos=style.point((x, 0)), **style.transition_look(node))
            lines = style.caption(node)
            aside, away = max(map(style.text_width, lines)) / 2 + 10, _HALF_HEIGHT + 2 + 6 * len(lines)
            if side := next((side for side in (1, -1) if (node.name, side) not in busy), 0):
                style.write_caption(self.graph, node, (x, side * away))
            elif node in (route[0], route[-1]):
                style.write_caption(self.graph, node, (x + (-aside if node is route[0] else aside), 0))
            else:
                style.write_caption(self.graph, node, (x + aside, away))
        for arc in self.net.arcs:
            if arc.place in self.x:
                place, transition = self.x[arc.place], self.x[arc.transition]
                towards = np.sign(transition - place)
                half_width = style.transition_width(self.net[arc.transition]) / 2
                ends = [(place + towards * style.PLACE_RADIUS, 0.0), (transition - towards * half_width, 0.0)]
                self.draw_arc(arc, ends, style.INK, ((place + transition) / 2, 7))

    def draw_lane_arc(self, lane: _Lane, arc: Arc, fan: float, line: str) -> None:
        """Arcs that take tokens use the lane's outer track, and those that give them back the inner one."""
        x = self.x[arc.transition]
        track = lane.y + lane.side * (-_TRACK if arc.kind == "output" else _TRACK)
        rim = lane.x + np.sign(x - lane.x) * (style.PLACE_RADIUS**2 - _TRACK**2) ** 0.5
        points = [(rim, track), (x + fan, track)]
        if fan:
            points.append((x + fan, lane.side * (_HALF_HEIGHT + 22)))
        points.append((x + fan / 5, lane.side * _HALF_HEIGHT))
        self.draw_arc(arc, points, line, (x + fan + (6 if fan >= 0 else -6), track - lane.side * 16))

    def draw_arc(self, arc: Arc, points: list[Point], line: str, label_at: Point) -> None:
        """`points` lead from the place to the transition."""
        ends = [style.node_id(self.net[name]) for name in (arc.place, arc.transition)]
        if arc.kind == "output":
            ends, points = ends[::-1], points[::-1]
        look: dict[str, Any] = style.arc_look(arc, line)
        if "label" in look:
            look["lp"] = style.point(label_at)
        self.graph.edge(*ends, pos=spline(points, arrow=arc.kind != "read"), **look)
