"""A supervisor, one row for each part. Arcs between rows would hide the picture, so a resource place is drawn above the
move that needs it, and again, dashed, below the transition that fills it. Travel and set-ups, which lie off the parts'
routes, follow in rows of their own."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, Any

from petrisched.errors import LimitError
from petrisched.net import MarkingLike, Place, Role, Transition
from petrisched.view import style
from petrisched.view.nets.pictures import MAX_DRAWN_NODES, Picture

if TYPE_CHECKING:
    from petrisched.execution import Supervisor

_CRITICAL = "#c23b22"
_ROW, _RISE, _GAP, _LINE = 216.0, 56.0, 10.0, 12.0
_NARROWEST = 44.0
_LEGEND = "Nodes with one name are one node. Red: the critical circuit. Numbers: times."


def draw_supervisor(net: Supervisor, marking: MarkingLike | None) -> Picture:
    if (nodes := len(net.places) + len(net.transitions)) > 2 * MAX_DRAWN_NODES:
        raise LimitError(
            f"the supervisor has {nodes:,} places and transitions, and its picture is limited to"
            f" {2 * MAX_DRAWN_NODES:,}; export it as PNML"
        )
    return Picture(_Sheet(net, marking).drawn())


class _Sheet:
    def __init__(self, net: Supervisor, marking: MarkingLike | None) -> None:
        self.net, self.tokens = net, net.initial_marking if marking is None else net.marking(marking)
        self.graph = style.new_graph(layout="nop2", splines="line", label=_LEGEND, fontname=style.FONT, fontsize="10")
        self.critical = set(net.critical_circuit)
        self.count = 0
        self.sides: dict[tuple[str, str], list[Place]] = defaultdict(list)
        for arc in net.arcs:
            self.sides[arc.transition, arc.kind].append(net[arc.place])

    def drawn(self) -> str:
        steps: dict[str, list[tuple[int, int]]] = {part: [] for part in self.net.plan.shop.parts}
        for k, label in enumerate(self.net.labels.values()):
            for leg in () if label.prepares else label.legs:
                steps[leg.part].append((leg.number, k))
        # In a cycle, a swap may join an early move of one part and a late move of another.
        transitions = self.net.transitions
        rows = [[transitions[k] for _, k in sorted(own)] for own in steps.values()]
        between, width = [t for t in transitions if self.net.labels[t.name].prepares], max(1, *map(len, rows))
        rows += [between[k : k + width] for k in range(0, len(between), width)]
        for number, row in enumerate(filter(None, rows)):
            self.add_row(row, -number * _ROW)
        return self.graph.source

    def add_row(self, row: list[Transition], y: float) -> None:
        x, before = 0.0, None
        for transition, following in zip(row, [*row[1:], None], strict=True):
            needs, gives = (self.resources(transition, kind) for kind in ("input", "output"))
            width = max(_width(transition), *(sum(map(_width, side)) for side in (needs, gives)))
            aside = (4 if len(gives) == 1 else 20) if gives and needs else 0
            x += max(width / 2, aside and _width(transition) + aside)
            bar = self.add(transition, x, y, above=bool(gives) and not needs, aside=aside)
            if before:
                self.connect(before, bar)
            for side, rise in ((needs, _RISE), (gives, -_RISE)):
                left = x - sum(map(_width, side)) / 2
                for place in side:
                    spot = self.add(place, left + _width(place) / 2, y + rise, above=rise > 0, is_copy=rise < 0)
                    self.connect(*((spot, bar) if rise > 0 else (bar, spot)))
                    left += _width(place)
            x += width / 2
            if following and not self.net.labels[following.name].prepares:
                inputs = self.sides[following.name, "input"]
                flow = next(p for p in self.sides[transition.name, "output"] if p in inputs and p.role != Role.RESOURCE)
                before = self.add(flow, x + _width(flow) / 2, y)
                self.connect(bar, before)
                x += _width(flow)

    def resources(self, transition: Transition, kind: str) -> list[Place]:
        return [place for place in self.sides[transition.name, kind] if place.role == Role.RESOURCE]

    def add(
        self,
        node: Place | Transition,
        x: float,
        y: float,
        above: bool = False,
        aside: float = 0,
        is_copy: bool = False,
    ) -> tuple[str, str]:
        """Returns the drawn node's identifier and name."""
        ink, look = style.INK, dict[str, Any]()
        if isinstance(node, Place):
            ink, fill = style.colours(node.role, int(node.name.startswith("robot")))
            look = style.place_look(node, self.tokens[node], ink, fill)
        else:
            look = style.transition_look(node)
        if is_copy:
            look |= {"style": "dashed", "class": "copy"}
        if node.name in self.critical:
            look |= {"color": _CRITICAL, "penwidth": "2.2"}
        self.count += 1
        name, lines = f"n{self.count}", _caption(node)
        self.graph.node(name, pos=style.point((x, y)), **look)
        offset = (18 + _LINE * len(lines) / 2) * (1 if above else -1)
        # Arcs leave such a bar both up and down, so its caption goes between those and the row's own.
        at = (x - aside - _width(node) / 2, y - 18) if aside else (x, y + offset)
        self.graph.node(f"{name}_caption", style.text(*lines), pos=style.point(at), shape="plain", fontcolor=ink)
        return name, node.name

    def connect(self, tail: tuple[str, str], head: tuple[str, str]) -> None:
        is_critical = {tail[1], head[1]} <= self.critical
        self.graph.edge(tail[0], head[0], **({"color": _CRITICAL, "penwidth": "1.8"} if is_critical else {}))


def _caption(node: Place | Transition) -> list[str]:
    """A name in two lines, or a line for each move of a swap, and a transition's time."""
    if isinstance(node, Transition) and len(members := node.name.split(" & ")) > 1:
        return [members[0], *(f"& {member}" for member in members[1:])]
    first, between, rest = node.name.partition(" for " if " for " in node.name else " ")
    lines = [first, f"{between}{rest}".strip()] if rest else [first]
    return [*lines, f"{node.delay.mean:.4g}"] if isinstance(node, Transition) and node.delay else lines


def _width(node: Place | Transition) -> float:
    return max(_NARROWEST, _GAP + max(map(style.text_width, _caption(node))))
