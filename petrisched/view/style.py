"""How things look, and how a user's text is kept as text in DOT."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, TypeAlias

import graphviz

from petrisched.net import Arc, Net, Place, Role, Transition
from petrisched.view.formula_text import formula_lines

Contents: TypeAlias = Mapping[str, float]
"""The tokens to show in each place, by its name. A continuous place may hold a fraction."""

FONT = "Helvetica"
FONT_SIZE = 10
INK = "#1a1a1a"
FAINT = "#666666"
PLACE_RADIUS = 14.0
TRANSITION_HEIGHT = 30.0

_PALETTE = {
    Role.RESOURCE: [("#1f5fa8", "#dbe9f9"), ("#1b7f5c", "#d9f2e7"), ("#6b4fa8", "#e8e1f6"), ("#0f7c8c", "#d7f0f3")],
    Role.MONITOR: [("#c23b22", "#fbe0da"), ("#c26a00", "#fdebd3"), ("#a8326f", "#f8dfec")],
    Role.IDLE: [("#777777", "#eeeeee")],
    Role.COUNTER: [("#777777", "#eeeeee")],
    Role.RATIO: [("#7a6a1f", "#f1edd2")],
    Role.FAMILY: [("#8a5a2b", "#f3e6d8")],
}
_FILLS = {Role.PROCESSING: "#fdf6dd", Role.SETUP: "#d9bf9f", Role.REPAIR: "#f2a9b4"}
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_OPTIONAL = {"color": "#1b7f3c", "fillcolor": "#7fd69a", "penwidth": "0.9", "class": "immediate optional"}
_LONGEST_LABEL, _LONGEST_TOOLTIP = 200, 10_000
_EMS = {
    letter: ems
    for letters, ems in {
        " .,:;'ijlIJ": 0.31,
        "frt()[]-": 0.39,
        "cs_": 0.53,
        "ABCDGHNOQRUVXZ": 0.73,
        "wM+−×=<>&": 0.84,
        "mW": 0.98,
    }.items()
    for letter in letters
}


def printable(name: str) -> str:
    return without_controls(name if len(name) <= _LONGEST_LABEL else name[:_LONGEST_LABEL] + "…")


def without_controls(words: str) -> str:
    return _UNPRINTABLE.sub("\ufffd", words)


def text(*lines: str) -> Any:
    """A label that Graphviz shows as it is: no HTML, no entities and no backslash codes."""
    return graphviz.nohtml("\\n".join(printable(line).replace("\\", "\\\\").replace("&", "&amp;") for line in lines))


def tooltip(words: str) -> dict[str, Any]:
    """Graphviz reads backslash codes twice in a tooltip, and entities once."""
    words = without_controls(words if len(words) <= _LONGEST_TOOLTIP else words[:_LONGEST_TOOLTIP] + "…")
    return {"tooltip": graphviz.nohtml(words.replace("\\", "\\" * 4).replace("&", "&amp;"))} if words else {}


def text_size(lines: list[str]) -> tuple[float, float]:
    return max(map(text_width, lines)), 1.2 * FONT_SIZE * len(lines)


def text_width(line: str) -> float:
    return 0.6 * FONT_SIZE * len(printable(line))


def close_width(line: str, size: float = FONT_SIZE) -> float:
    """For tight layouts. It fits DejaVu Sans, the widest font that commonly stands in for Helvetica."""
    return size * sum(_EMS.get(letter, 0.63 if letter < "\u2e80" else 1.0) for letter in printable(line))


def new_graph(**attributes: str) -> graphviz.Digraph:
    font = {"fontname": FONT, "fontsize": str(FONT_SIZE), "fontcolor": INK, "color": INK}
    return graphviz.Digraph(
        "net",
        graph_attr={"bgcolor": "white", "pad": "0.15", "outputorder": "edgesfirst", **attributes},
        node_attr=font,
        edge_attr={**font, "arrowsize": "0.6", "penwidth": "0.9"},
    )


def colours(role: Role | None, number: int = 0) -> tuple[str, str]:
    """Line and fill. Resources are cool and monitors warm; neighbours differ so that their arcs can be followed."""
    if role in _PALETTE:
        return _PALETTE[role][number % len(_PALETTE[role])]
    return INK, _FILLS.get(role, "white") if role else "white"


def families(net: Net) -> dict[str | None, list[Place]]:
    """The family places of each resource. Those that name none are under None."""
    resources, found = {place.name for place in net.places if place.role == Role.RESOURCE}, defaultdict(list)
    for place in (place for place in net.places if place.role == Role.FAMILY):
        found[place.resource if place.resource in resources else None].append(place)
    return dict(found)


def key(net: Net) -> list[str]:
    """Sentences on those marks in the net's picture that are not the usual ones of Petri nets."""
    roles = {place.role for place in net.places}
    sentences = {
        "A pink place holds parts whose resource is under repair.": Role.REPAIR in roles,
        "A brown place holds parts whose resource changes over.": Role.SETUP in roles,
        "A double circle counts the free units that are set up for one family.": Role.FAMILY in roles,
        "A green bar is optional: it fires only if a policy chooses it.": net.arrays.optional.any(),
    }
    return [sentence for sentence, is_needed in sentences.items() if is_needed]


def node_id(node: Place | Transition) -> str:
    return f"{'p' if isinstance(node, Place) else 't'}{node.index}"


def point(at: tuple[float, float]) -> str:
    return f"{at[0]:.1f},{at[1]:.1f}"


def write_caption(
    graph: graphviz.Digraph, node: Place | Transition, at: tuple[float, float], colour: str = INK
) -> None:
    look = {"shape": "plain", "fontcolor": colour, "class": "caption"} | formulas_in_full(node)
    graph.node(f"{node_id(node)}_caption", text(*caption(node)), pos=point(at), **look)


def caption(node: Place | Transition) -> list[str]:
    if isinstance(node, Place):
        batch = [f"{node.parts} parts each"] * ((node.parts or 0) > 1)
        delay = [f"delay {node.delay:.4g}"] * (node.delay > 0)
        return [node.name, *delay, *batch] + [f"≤ {node.capacity}"] * (node.capacity is not None)
    manner = ["optional"] * node.optional + ["resumes"] * (node.resume and node.delay is not None)
    return _transition_caption(node) + manner + ([] if node.guard is None else formula_lines(node.guard, "if "))


def formulas_in_full(node: Place | Transition) -> dict[str, Any]:
    """The tooltip of a transition whose caption has formulas."""
    if isinstance(node, Place):
        return {}
    stated = (("rate" if node.timed else "weight", node.formula), ("guard", node.guard))
    return tooltip("; ".join(f"{what}: {formula}" for what, formula in stated if formula is not None))


def _transition_caption(transition: Transition) -> list[str]:
    if transition.formula is not None:
        law = formula_lines(transition.formula, "μ=" if transition.timed else "w=")
        return [transition.name, *law] + [f"π={transition.priority}"] * (transition.priority > 1)
    if transition.rate is not None:
        servers = {1: "", float("inf"): " each"}.get(transition.servers, f" ×{transition.servers:g}")
        if transition.delay is not None:
            return [transition.name, f"{type(transition.delay).__name__.lower()} {transition.delay.mean:.3g}{servers}"]
        return [transition.name, f"μ={transition.rate:.3g}{servers}"]
    notes = [f"w={transition.weight:.3g}"] * (transition.weight != 1)
    notes += [f"π={transition.priority}"] * (transition.priority != 1)
    return [transition.name] + [" ".join(notes)] * bool(notes)


def place_look(place: Place, tokens: float, line: str, fill: str) -> dict[str, Any]:
    number = f"{tokens:.3g}" if tokens % 1 and tokens < 10 else f"{tokens:.2f}" if tokens % 1 else str(int(tokens))
    dots: dict[float, list[str]] = {0: [""], 1: ["●"], 2: ["●●"], 3: ["●", "●●"], 4: ["●●", "●●"]}
    return {
        "label": text(*dots.get(tokens, [number])),
        "fontsize": "8" if tokens in dots else str(min(12, 40 // len(number))),
        "shape": "circle",
        "fixedsize": "shape",
        "margin": "0",
        "width": inches(2 * PLACE_RADIUS),
        "style": "filled",
        "color": line,
        "fillcolor": fill,
        "penwidth": "1.2",
        "class": f"place {place.role or ''}".strip(),
    } | ({"shape": "doublecircle", "width": inches(2 * PLACE_RADIUS - 8)} if place.role == Role.FAMILY else {})


def transition_width(transition: Transition) -> float:
    return 11.0 if transition.timed else 5.0 if transition.optional else 3.5


def transition_look(transition: Transition) -> dict[str, Any]:
    return {
        "label": "",
        "shape": "box",
        "fixedsize": "true",
        "width": inches(transition_width(transition)),
        "height": inches(TRANSITION_HEIGHT),
        "style": "filled",
        "fillcolor": INK if not transition.timed else "white" if transition.delay is None else "#bbbbbb",
        "penwidth": "1.2" if transition.timed else "0.5",
        "class": "timed" if transition.timed else "immediate",
        **(_OPTIONAL if transition.optional else {}),
        **formulas_in_full(transition),
    }


def arc_label(arc: Arc) -> list[str]:
    return [str(arc.weight)] * (arc.weight != 1) if arc.formula is None else formula_lines(arc.formula)


def arc_look(arc: Arc, line: str) -> dict[str, Any]:
    ends = {"inhibitor": {"arrowhead": "odot", "arrowsize": "0.8"}, "read": {"arrowhead": "none", "style": "dashed"}}
    weight = {"label": text(*lines), "fontcolor": line} if (lines := arc_label(arc)) else {}
    if arc.formula is not None:
        weight |= (whole := tooltip(f"weight: {arc.formula}")) | {"labeltooltip": whole["tooltip"]}
    return {"color": line, "class": arc.kind, **ends.get(arc.kind, {}), **weight}


def inches(points: float) -> str:
    return f"{points / 72:.4f}"
