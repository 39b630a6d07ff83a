"""The layout of a large net of parts and resources: a band for each product, wrapped into rows of a page's width.

Only the parts' own arcs are lines. The shared places stand in a legend on top, and their arcs are tags.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import graphviz

from petrisched.net import Arc, Net, Place, Role, Transition
from petrisched.view import style
from petrisched.view.nets.flows import roles_of, routes_of, steps_of
from petrisched.view.nets.splines import spline
from petrisched.view.nets.tags import Tag, Tagger
from petrisched.view.nets.tracks import Cell, Step, on_tracks

_PAGE = 1000.0
_HALF = style.TRANSITION_HEIGHT / 2
_LINE, _TAG_GAP, _ROW_GAP, _CLOSEST, _RAIL = 12.0, 2.0, 10.0, 35.0, 6.0
_LONGEST_CAPTION = 11
_RULE = "#c9ced6"
_KEY = (
    "A transition takes the tokens marked − below it and gives those marked +."
    " A dashed place stands for the place of that name in its band."
)
_GROUPS = {
    Role.RESOURCE: "Resources",
    Role.COUNTER: "Counters",
    Role.IDLE: "Limits on parts",
    Role.RATIO: "Product mix",
    Role.MONITOR: "Monitors",
}


@dataclass
class _Item:
    """A node in a row, with its name above and its notes and tags below. A copy stands for a place elsewhere."""

    node: Place | Transition
    cell: Cell
    caption: list[str]
    notes: list[str]
    tags: list[Tag] = field(default_factory=list)
    copy_for: str | None = None
    x: float = 0.0
    y: float = 0.0

    @property
    def id(self) -> str:
        return style.node_id(self.node) + (f"_{self.copy_for}" if self.copy_for else "")

    @property
    def radius(self) -> float:
        return style.PLACE_RADIUS if isinstance(self.node, Place) else style.transition_width(self.node) / 2

    @property
    def half_caption(self) -> float:
        return max(self.radius, max(map(style.close_width, self.caption)) / 2)

    @property
    def half_width(self) -> float:
        below = [*map(style.close_width, self.notes), *(tag.width for tag in self.tags)]
        return max(self.half_caption, max(below, default=0) / 2)

    @property
    def depth(self) -> float:
        return _LINE * len(self.notes) + sum(tag.height + _TAG_GAP for tag in self.tags)


@dataclass
class _Row:
    """`links` join items, each with the `x` at which it changes track."""

    items: list[_Item]
    links: list[tuple[_Item, _Item, float]]
    width: float


def band_graph(net: Net, marking: style.Contents) -> graphviz.Digraph:
    """Raises `StructureError` if the net is not one of parts that hold resources."""
    return _Sheet(net, marking).graph


class _Band:
    """Breaks one product's route into rows."""

    def __init__(self, net: Net, prefix: str, steps: Mapping[str, Step], tags: Mapping[str, list[Tag]]) -> None:
        self.net, self.prefix, self.steps, self.tags = net, prefix, steps, tags
        self.cells = on_tracks(steps)
        self.columns: dict[int, list[str]] = defaultdict(list)
        for name, cell in self.cells.items():
            self.columns[cell.column].append(name)

    def rows(self) -> Iterator[_Row]:
        first, end = 0, max(self.columns) + 1
        while first < end:
            # A route may end in a place, which must not get a row of its own.
            stops = [*range(first + 1 + first % 2, end - 1, 2), end]
            fitting = next((k for k, stop in enumerate(stops) if self.row(first, stop).width > _PAGE), len(stops))
            stops = stops[: max(fitting, 1)]
            # Rows that end with a stage line up, which makes a long route easy to scan.
            stop = next((stop for stop in stops[len(stops) * 2 // 3 :][::-1] if self.ends_a_stage(stop)), stops[-1])
            yield self.row(first, stop)
            first = stop

    def ends_a_stage(self, stop: int) -> bool:
        def stages(column: int) -> set[str]:
            return {self.net[name].stage for name in self.columns.get(column, ())}

        return stop > max(self.columns) or stages(stop).isdisjoint(stages(stop - 2))

    def item(self, name: str, cell: Cell, copy_for: str | None = None) -> _Item:
        title, *rest = style.caption(self.net[name])
        title = title.removeprefix(f"{self.prefix}.") if self.prefix else title
        dots = [k for k, letter in enumerate(title) if k and letter == "." and len(title) > _LONGEST_CAPTION]
        cut = min(dots, key=lambda k: abs(2 * k - len(title)), default=0)
        lines = [title[:cut], title[cut:]] if cut else [title]
        lines, notes = (lines + rest, []) if isinstance(self.net[name], Place) else (lines, rest)
        return _Item(self.net[name], cell, lines, notes, self.tags.get(name, []), copy_for)

    def row(self, first: int, stop: int) -> _Row:
        """The columns from `first` to before `stop`, which is a column of places or the end."""
        own = {name: self.item(name, self.cells[name]) for c in range(first, stop) for name in self.columns[c]}
        items, pairs = list(own.values()), []
        for name, item in own.items():
            source, target, _ = self.steps.get(name, Step(None, None))
            if source is not None:
                pairs.append((own[source], item))
            if target in own and own[target].cell.column > item.cell.column:
                pairs.append((item, own[target]))
            elif target is not None:
                items.append(self.item(target, Cell(item.cell.column + 1, item.cell.track), style.node_id(item.node)))
                pairs.append((item, items[-1]))
        return _spaced(items, pairs)


def _spaced(items: list[_Item], pairs: list[tuple[_Item, _Item]]) -> _Row:
    """Sets each `x`. Links change track on rails just before a column, one for each place that forks or joins."""

    def rail(tail: _Item, head: _Item) -> tuple[int, str]:
        return head.cell.column, (tail if isinstance(tail.node, Place) else head).id

    rails = dict.fromkeys((rail(*pair) for pair in pairs if pair[0].cell.track != pair[1].cell.track), 0.0)
    columns: dict[int, list[_Item]] = defaultdict(list)
    for item in items:
        columns[item.cell.column].append(item)
    x, right, caption_right = -_CLOSEST, -4.0, -8.0
    for column, own in sorted(columns.items()):
        half, half_caption = max(item.half_width for item in own), max(item.half_caption for item in own)
        x = max(x + _CLOSEST, caption_right + 8 + half_caption, half)
        if here := [key for key in rails if key[0] == column]:
            rails |= {key: right + _RAIL * (k + 1) for k, key in enumerate(here)}
            x = max(x, right + _RAIL * len(here) + max(half + 5, style.PLACE_RADIUS + 18))
        elif column % 2 == 0:
            x = max(x, right + 4 + half if column - 2 not in columns else _right_of(columns[column - 2]) + 6 + half)
        for item in own:
            item.x = x
        right, caption_right = max(right, x + half), x + half_caption
    return _Row(items, [(tail, head, rails.get(rail(tail, head), 0.0)) for tail, head in pairs], right)


def _right_of(items: list[_Item]) -> float:
    return max(item.x + item.half_width for item in items)


class _Sheet:
    """Draws from the top down; `y` is where the next thing goes."""

    def __init__(self, net: Net, marking: style.Contents) -> None:
        self.net, self.marking, self.tagger = net, marking, Tagger(net, roles := roles_of(net))
        self.graph = style.new_graph(layout="nop2", splines="true")
        self.y, self.serial = 0.0, count()
        steps = steps_of(net, groups := routes_of(net, roles))
        self.moving: dict[tuple[str, str], Arc] = {}
        others: dict[str, list[Arc]] = defaultdict(list)
        for arc in net.arcs:
            source, target, _ = steps[arc.transition]
            if (arc.kind, arc.place) in (("input", source), ("output", target)):
                self.moving[arc.transition, arc.place] = arc
            else:
                others[arc.transition].append(arc)
        tags = {name: self.tagger.tags(arcs) for name, arcs in others.items()}

        bands = []
        for number, (prefix, places) in enumerate(groups, 1):
            own = {place.name for place in places}
            band = _Band(net, prefix, {name: step for name, step in steps.items() if not own.isdisjoint(step)}, tags)
            bands.append((prefix or "Route" + f" {number}" * (len(groups) > 1), list(band.rows())))
        if loose := {name: step for name, step in steps.items() if step.source is None and step.target is None}:
            bands.append(("Transitions that move no part", list(_Band(net, "", loose, tags).rows())))
        self.key = [_KEY, *style.key(net)]
        self.width = max(*map(style.close_width, self.key), *(row.width for _, rows in bands for row in rows))
        self.draw_legend()
        for title, rows in bands:
            self.draw_heading(title)
            for row in rows:
                self.draw_row(row)

    def write(self, lines: Sequence[str], x: float, y: float, **look: Any) -> None:
        self.graph.node(f"n{next(self.serial)}", style.text(*lines), pos=style.point((x, y)), shape="plain", **look)

    def write_from(self, left: float, y: float, line: str, width: float, **look: Any) -> None:
        """Graphviz centres a node, so text that starts at a margin needs a box of known width."""
        box = {"shape": "none", "fixedsize": "true", "margin": "0", "width": style.inches(width), "height": "0.2"}
        label = graphviz.nohtml(style.text(line) + "\\l")
        self.graph.node(f"n{next(self.serial)}", label, pos=style.point((left + width / 2, y)), **box, **look)

    def draw_heading(self, title: str) -> None:
        rule = {"shape": "box", "fixedsize": "true", "width": style.inches(self.width), "height": "0.01"}
        middle = style.point((self.width / 2, self.y - 4))
        self.graph.node(f"n{next(self.serial)}", "", pos=middle, style="filled", color=_RULE, penwidth="0", **rule)
        width = max(self.width, style.close_width(title, 14))
        self.write_from(0, self.y - 18, title, width, fontname=f"{style.FONT}-Bold", fontsize="12")
        self.y -= 32

    def draw_legend(self) -> None:
        for line in self.key:
            self.write_from(0, self.y, line, self.width, fontcolor=style.FAINT)
            self.y -= 12 + 2 * (line != self.key[-1])
        families = style.families(self.net)
        for role, title in _GROUPS.items():
            own = [place for place in self.net.places if self.tagger.roles[place.name] == role]
            places = [each for place in own for each in (place, *families.pop(place.name, ()))]
            places += families.pop(None, [])
            if not places:
                continue
            self.draw_heading(title)
            labels = [" ".join(style.caption(place)) + self.alias(place) for place in places]
            pitch = 2 * style.PLACE_RADIUS + 14 + max(map(style.close_width, labels))
            across = max(int(self.width // pitch), 1)
            # Places often come in pairs, such as a station's servers and slots.
            across -= across % 2 * (across > 1)
            for k, (place, label) in enumerate(zip(places, labels, strict=True)):
                left, y = k % across * pitch, self.y - _HALF - k // across * 34
                ink, fill = self.tagger.colours[place.name]
                look = style.place_look(place, self.marking[place.name], ink, fill)
                self.graph.node(style.node_id(place), pos=style.point((left + style.PLACE_RADIUS, y)), **look)
                self.write_from(left + 2 * style.PLACE_RADIUS + 4, y, label, pitch - 32, fontcolor=ink)
            self.y -= 34 * -(-len(places) // across) + 2

    def alias(self, place: Place) -> str:
        return f" ({self.tagger.short[place.name]})" if place.name in self.tagger.short else ""

    def draw_row(self, row: _Row) -> None:
        for track in sorted({item.cell.track for item in row.items}):
            own = [item for item in row.items if item.cell.track == track]
            self.y -= _LINE * max(len(item.caption) for item in own) + 2 + _HALF
            for item in own:
                item.y = self.y
                self.draw_item(item)
            self.y -= _HALF + 12 + max(item.depth for item in own)
        self.y -= _ROW_GAP
        for link in row.links:
            self.draw_link(*link)

    def draw_item(self, item: _Item) -> None:
        node, ink = item.node, style.FAINT if item.copy_for else style.INK
        if isinstance(node, Transition):
            look = style.transition_look(node)
        elif item.copy_for:
            look = style.place_look(node, 0, ink, "white") | {"style": "dashed", "class": "copy"}
        else:
            look = style.place_look(node, self.marking[node.name], *self.tagger.colours[node.name])
        self.graph.node(item.id, pos=style.point((item.x, item.y)), **look)
        self.write(item.caption, item.x, item.y + _HALF + 2 + _LINE * len(item.caption) / 2, fontcolor=ink)
        if item.notes:
            middle = item.y - _HALF - 2 - _LINE * len(item.notes) / 2
            self.write(item.notes, item.x, middle, fontcolor=style.FAINT, **style.formulas_in_full(node))
        top = item.y - _HALF - 4 - _LINE * len(item.notes)
        width = max((tag.width for tag in item.tags), default=0)
        for k, tag in enumerate(item.tags):
            self.graph.node(f"{item.id}_tag{k}", pos=style.point((item.x, top - tag.height / 2)), **tag.look(width))
            top -= tag.height + _TAG_GAP

    def draw_link(self, tail: _Item, head: _Item, rail: float) -> None:
        transition, place = (head, tail) if isinstance(tail.node, Place) else (tail, head)
        look = style.arc_look(self.moving[transition.node.name, place.node.name], style.INK)
        turns = [(rail, tail.y), (rail, head.y)] if tail.y != head.y else []
        points = [(tail.x + tail.radius, tail.y), *turns, (head.x - head.radius, head.y)]
        if "label" in look:
            look["lp"] = style.point((points[-1][0] - 10, head.y + 8))
        self.graph.edge(tail.id, head.id, pos=spline(points), **look)
