"""Nets of any shape and reachability graphs, laid out by Graphviz."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any

import graphviz
import numpy as np

from petrisched._support.text import weighted_sum
from petrisched.net import PROCESS_ROLES, SHARED_ROLES, Net, Place, Role, Transition
from petrisched.structure import known_roles
from petrisched.view import style
from petrisched.view.nets.captions import Box, Page
from petrisched.view.nets.engine import positions
from petrisched.view.nets.loops import loops_of, placed

if TYPE_CHECKING:
    from petrisched.states import StateSpace

_MOST_ARCS_FOR_LAYERS = 400
_CLEARANCE = 66


def net_graph(net: Net, marking: style.Contents) -> graphviz.Digraph:
    """Graphviz lays out the routes alone, so that they run straight. Loops, resources and captions fill the gaps."""
    roles, seen, inks = known_roles(net), Counter[Role | None](), {}
    looks: dict[Place | Transition, dict[str, Any]] = {}
    for place in net.places:
        inks[place.name], fill = style.colours(roles[place.name], seen[roles[place.name]])
        seen[roles[place.name]] += 1
        looks[place] = style.place_look(place, marking[place.name], inks[place.name], fill)
    for resource, places in style.families(net).items():
        for place in places if resource else ():
            inks[place.name] = inks[str(resource)]
            looks[place] |= {key: looks[net[str(resource)]][key] for key in ("color", "fillcolor")}
    looks |= {transition: style.transition_look(transition) for transition in net.transitions}
    arcs, detours = [], {arc.transition for arc in net.arcs if roles[arc.place] == Role.SETUP}
    for number, arc in enumerate(net.arcs):
        ends = [style.node_id(net[arc.place]), style.node_id(net[arc.transition])]
        look = style.arc_look(arc, inks[arc.place]) | {"id": f"arc{number}"}
        if roles[arc.place] in PROCESS_ROLES and arc.kind in ("input", "output"):
            look["weight"] = "1" if arc.transition in detours else "20"
        arcs.append((ends[::-1] if arc.kind == "output" else ends, look))

    shared = {style.node_id(place) for place in net.places if roles[place.name] in (*SHARED_ROLES, Role.FAMILY)}
    shared = shared if len(net.arcs) <= _MOST_ARCS_FOR_LAYERS and len(shared) < len(net.places) else set()
    loops = loops_of(net)
    apart = shared | {style.node_id(net[name]) for loop in loops for name in loop.nodes}
    draft = _draft(net, roomy=bool(apart))
    # Layering follows the arcs from the first nodes, so begin where the tokens are.
    for node in sorted(looks, key=lambda node: _start_order(node, roles)):
        if style.node_id(node) not in apart:
            draft.node(style.node_id(node), **looks[node])
    for ends, look in arcs:
        if apart.isdisjoint(ends):
            draft.edge(*ends, **look)
    spots, curves = positions(draft.source)
    if loops:
        drafted = {node.name: _pair(spots[style.node_id(node)]) for node in looks if style.node_id(node) in spots}
        spots = {style.node_id(net[name]): style.point(at) for name, at in placed(loops, drafted).items()}
    if shared:
        spots |= _in_the_gaps(sorted(shared), spots, [ends for ends, _ in arcs])

    graph, boxes = style.new_graph(layout="nop2", splines="true"), {}
    for name, look in zip(map(style.node_id, looks), looks.values(), strict=True):
        graph.node(name, pos=spots[name], **look)
        boxes[name] = Box(*_pair(spots[name]), 72 * float(look["width"]), 72 * float(look.get("height", look["width"])))
    weights = []
    for arc, (ends, look) in zip(net.arcs, arcs, strict=True):
        size = (8.0, 10.0) if arc.formula is None else style.text_size(style.arc_label(arc))
        if not apart.isdisjoint(ends):
            rivals = [other_look["id"] for other, other_look in arcs if set(other) == set(ends)]
            bow = 14 * (2 * rivals.index(look["id"]) + 1 - len(rivals)) * (1 if ends[0] in shared else -1)
            curves[look["id"]] = _bowed(boxes[ends[0]], boxes[ends[1]], bow, "label" in look)
            if arc.formula is not None:
                curves[look["id"]]["lp"] = _beside(boxes[ends[0]], boxes[ends[1]], bow, size)
        graph.edge(*ends, **look, **curves[look["id"]])
        if "lp" in curves[look["id"]]:
            weights.append(Box(*_pair(curves[look["id"]]["lp"]), *size))
    page = Page([*boxes.values(), *weights], (curve["pos"] for curve in curves.values() if "pos" in curve))
    for node, box in zip(looks, boxes.values(), strict=True):
        style.write_caption(
            graph, node, page.place_caption(box, style.caption(node))[:2], inks.get(node.name, style.INK)
        )
    return graph


def _in_the_gaps(shared: list[str], placed: dict[str, str], arcs: list[list[str]]) -> dict[str, str]:
    """For each resource, the spot nearest to its transitions that keeps clear of all other nodes."""
    taken, spots = np.array([_pair(position) for position in placed.values()]), {}
    (left, low), (right, high) = taken.min(axis=0), taken.max(axis=0) + 70 * len(shared) ** 0.5
    grid = np.mgrid[left : right + 1 : 19, low - 76 : high + 77 : 19].reshape(2, -1).T
    clear = np.all([np.hypot(*(grid - point).T) >= _CLEARANCE for point in taken], axis=0)
    for name in shared:
        users = [_pair(placed[end]) for ends in arcs if name in ends for end in ends if end != name] or [(left, low)]
        best = grid[int(np.argmin(((grid - np.mean(users, axis=0)) ** 2).sum(axis=1) + 1e12 * ~clear))]
        clear &= np.hypot(*(grid - best).T) >= _CLEARANCE
        spots[name] = style.point(best)
    return spots


def _bowed(tail: Box, head: Box, bow: float, labelled: bool) -> dict[str, str]:
    """An arc from outline to outline, bent to one side so that another between the same nodes does not cover it."""
    start, end = np.array(tail[:2]), np.array(head[:2])
    along = (end - start) / np.hypot(*(end - start))
    middle = (start + end) / 2 + bow * np.array([-along[1], along[0]])
    tip = end - head.reach(along) * along
    curve = (start + tail.reach(along) * along, middle, middle, tip - 6 * along)
    label = {"lp": style.point(middle + 7)} if labelled else {}
    return {"pos": f"e,{style.point(tip)} " + " ".join(map(style.point, curve)), **label}


def _beside(tail: Box, head: Box, bow: float, size: tuple[float, float]) -> str:
    """The centre of a label that is too large to lie on its arc, on the outer side of the bend."""
    start, end = np.array(tail[:2]), np.array(head[:2])
    along = (end - start) / np.hypot(*(end - start))
    outward = np.array([-along[1], along[0]]) * (1 if bow >= 0 else -1)
    return style.point((start + end) / 2 + outward * (abs(bow) + np.abs(outward) @ size / 2))


def _pair(position: str) -> tuple[float, float]:
    x, y = position.split(",")
    return float(x), float(y)


def _start_order(node: Place | Transition, roles: dict[str, Role | None]) -> int:
    if isinstance(node, Transition):
        return 1
    return 0 if node.tokens and roles[node.name] not in SHARED_ROLES else 2


def _draft(net: Net, roomy: bool) -> graphviz.Digraph:
    """Layers from left to right; springs where layering would take minutes."""
    widths = sorted(style.text_width(name) for name in (*net.place_names, *net.transition_names)) or [0]
    room = min(max(widths[len(widths) * 3 // 4] - 12, 32), 110)
    gap = 1.6 if roomy else 0.55
    if sizes := [style.text_size(style.caption(t)) for t in net.transitions if style.formulas_in_full(t)]:
        width, height = np.max(sizes, axis=0)
        room, gap = max(room, width / 2), max(gap, (height + 24) / 72)
    if len(net.arcs) <= _MOST_ARCS_FOR_LAYERS:
        return style.new_graph(layout="dot", rankdir="LR", nodesep=f"{gap:.3g}", ranksep=style.inches(room))
    graph = style.new_graph(layout="neato", mode="sgd", maxiter="10", splines="line")
    graph.edge_attr["len"] = style.inches(2.5 * room + 40)
    return graph


def reachability_graph(space: StateSpace) -> graphviz.Digraph:
    """Tangible markings are solid and vanishing ones dashed; the initial one is bold, and deadlocks are red."""
    graph = style.new_graph(layout="dot", nodesep="0.2", ranksep="0.25")
    net = space.net
    if space.ignored_times:
        warning = style.text("Fixed times are ignored:", "they may not allow every firing shown.")
        graph.graph_attr.update(label=warning, fontname=style.FONT, fontsize=str(style.FONT_SIZE))
    # Resources and monitors follow from the parts.
    shown = [name for name, role in known_roles(net).items() if role not in SHARED_ROLES]
    timed = bool(net.arrays.timed.any())
    for number, marking in enumerate(space):
        successors = space.successors(number)
        vanishing = timed and not space.tangible[number]
        line, fill = style.colours(Role.PROCESSING if successors else Role.MONITOR)
        terms = [(place, marking[place]) for place in shown if marking[place]]
        lines = [weighted_sum(terms[k : k + 2]) for k in range(0, len(terms), 2)] or ["empty"]
        graph.node(
            f"m{number}",
            style.text(*(line + " +" for line in lines[:-1]), lines[-1]),
            shape="box",
            style="rounded,filled" + ",dashed" * vanishing,
            color=line,
            fillcolor="white" if vanishing else fill,
            penwidth="2.2" if number == 0 else "1",
            height="0.25",
            margin="0.08,0.04",
        )
        for name, target in successors.items():
            colour = style.INK if net[name].timed or not timed else style.FAINT
            graph.edge(
                f"m{number}", f"m{target}", style.text(f" {name} "), color=colour, fontcolor=colour, fontsize="9"
            )
    return graph
