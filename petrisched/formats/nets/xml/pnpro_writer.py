"""Writes a GreatSPN project with one net."""

from __future__ import annotations

import math
from xml.etree.ElementTree import Element, SubElement

from petrisched.formats.nets.drafts.formulas import decimal, spell
from petrisched.formats.nets.drafts.names import identifier, printable
from petrisched.formats.nets.xml.encoding import Key
from petrisched.formats.nets.xml.export import Export
from petrisched.formats.nets.xml.notes_writer import add_notes
from petrisched.formats.nets.xml.pnpro_reader import INDEX
from petrisched.net import Delay, Erlang, Operation, Transition, Uniform, Value

_GREATSPN_VERSION = "121"
_SPACING = 6


def write_pnpro(export: Export) -> Element:
    name = identifier(export.net.name)
    root = Element("project", name=name, version=_GREATSPN_VERSION)
    page = SubElement(root, "gspn", name=name)
    nodes, edges = SubElement(page, "nodes"), SubElement(page, "edges")
    for row, (constant, value) in enumerate(export.constants.items(), 1):
        kind, text = ("INTEGER", _integer(value)) if constant in export.integers else ("REAL", decimal(value))
        SubElement(nodes, "constant", name=constant, consttype=kind, value=text, x="1.0", y=decimal(row))
    for key, tokens in export.places():
        marking = {"marking": _integer(tokens)} if tokens != 0 else {}
        if isinstance(key, str) and export.net[key].declared.get("continuous"):
            marking = {"type": "CONTINUOUS", "marking": spell(tokens, decimal)}
        SubElement(nodes, "place", {"name": export.ids[key], **marking, **_position(key, export)})
    for transition in export.net.transitions:
        key = transition.name
        attributes = {"name": export.ids[key], **_timing(transition, export), **_position(key, export)}
        if transition.guard is not None:
            attributes["guard"] = export.shown(transition.guard, "guard")
        SubElement(nodes, "transition", attributes)
    for arc_kind, source, target, weight in export.arcs():
        arc = SubElement(edges, "arc", kind=arc_kind.upper(), tail=export.ids[source], head=export.ids[target])
        if weight != 1:
            arc.set("mult", weight if isinstance(weight, str) else _integer(weight))
    add_notes(page, export)
    _add_measures(root, name, export)
    return root


def _add_measures(root: Element, page: str, export: Export) -> None:
    if indices := {name: text for name, text in export.indices.items() if text}:
        measures = SubElement(root, "measures", {"gspn-name": page, "name": f"{page}_measures"})
        *_, formulas = (SubElement(measures, tag) for tag in ("assignments", "greatspn", "formulas"))
        for name, text in indices.items():
            SubElement(formulas, "formula", comment=printable(name), expr=text, language=INDEX)


def _position(key: Key, export: Export) -> dict[str, str]:
    column, row = export.positions[key]
    return {"x": decimal(_SPACING * (column + 1)), "y": decimal(_SPACING * row)}


def _integer(value: Value) -> str:
    return spell(value, lambda number: str(int(number)))


def _real(value: Value, export: Export) -> str:
    def in_reals(part: Value) -> Value:
        """GreatSPN may take a quotient of two integer constants for an integer."""
        if not isinstance(part, Operation):
            return part
        left, right = map(in_reals, part.operands)
        if part.symbol == "/" and export.integers and not isinstance(left, int | float):
            left = 1 * left
        return Operation(part.symbol, (left, right))

    return spell(in_reals(value), decimal)


def _timing(transition: Transition, export: Export) -> dict[str, str]:
    if transition.delay is not None:
        return {"type": "GEN", "delay": _density(transition.delay)}
    speed = export.speed(transition)
    speed = speed if isinstance(speed, str) else _real(speed, export)
    if not transition.timed:
        return {"type": "IMM", "weight": speed, "priority": _integer(transition.priority)}
    servers = transition.servers
    return {"type": "EXP", "delay": speed, "nservers": "Infinite" if servers == math.inf else _integer(servers)}


def _density(delay: Delay) -> str:
    if isinstance(delay, Uniform):
        return f"Uniform[{decimal(delay.low)}, {decimal(delay.high)}]"
    if isinstance(delay, Erlang):
        return f"Erlang[{decimal(delay.phases / delay.mean)}, {int(delay.phases)}]"
    return f"I[{decimal(delay.mean)}]"
