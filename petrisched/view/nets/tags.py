"""Arcs written as short tags under their transitions, where lines would hide the picture."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from petrisched.net import Arc, Net, Role
from petrisched.view import style

SIGNS = {"input": "−", "output": "+", "read": "needs", "inhibitor": "unless"}
_SIZE, _LINE, _PADDING = 9, 11.0, 3.0
_LONGEST_LINE = 14


class Tag(NamedTuple):
    lines: list[str]
    kind: str
    ink: str
    fill: str

    @property
    def width(self) -> float:
        return max(style.close_width(line, _SIZE) for line in self.lines) + 3 * _PADDING

    @property
    def height(self) -> float:
        return _LINE * len(self.lines) + _PADDING

    def look(self, width: float) -> dict[str, Any]:
        """What a transition takes is filled, and what it gives is hollow."""
        return {
            "label": style.text(*self.lines),
            "shape": "box",
            "fixedsize": "true",
            "width": style.inches(width),
            "height": style.inches(self.height),
            "style": "filled",
            "color": self.ink,
            "fontcolor": self.ink,
            "fillcolor": self.fill.replace("white", "#e4e4e4") if self.kind == "input" else "white",
            "fontsize": str(_SIZE),
            "penwidth": "0.5",
            "class": f"tag {self.kind}",
        }


class Tagger:
    """Knows each place's colours, and the short names of monitors, of which one transition can touch dozens."""

    def __init__(self, net: Net, roles: Mapping[str, Role]) -> None:
        self.net, self.roles, seen = net, roles, Counter[Role]()
        self.colours, self.short = {}, {}
        for name, role in self.roles.items():
            self.colours[name] = style.colours(role, 0 if role == Role.MONITOR else seen[role])
            seen[role] += 1
            if role == Role.MONITOR and (ours := re.fullmatch(r"monitor(\d+)", name)) and f"m{ours[1]}" not in net:
                self.short[name] = f"m{ours[1]}"
        for resource, places in style.families(net).items():
            self.colours |= {place.name: self.colours[resource] for place in places if resource}

    def tags(self, arcs: Sequence[Arc]) -> list[Tag]:
        """One for each place, and one for all monitors that the transition treats alike."""
        tags = []
        for kind, sign in SIGNS.items():
            own = sorted((arc for arc in arcs if arc.kind == kind), key=lambda arc: self.net[arc.place].index)
            monitors = [arc for arc in own if self.roles[arc.place] == Role.MONITOR]
            for group in filter(None, [*([arc] for arc in own if self.roles[arc.place] != Role.MONITOR), monitors]):
                words = [f"{arc.weight}×" * (arc.weight != 1) + self.short.get(arc.place, arc.place) for arc in group]
                tags.append(Tag(_wrapped(sign, words), kind, *self.colours[group[0].place]))
        return tags


def _wrapped(sign: str, words: list[str]) -> list[str]:
    lines, longest = [f"{sign} {words[0]}"], _LONGEST_LINE + len(words) // 3
    for word in words[1:]:
        if len(lines[-1]) + 1 + len(word) > longest:
            lines.append(word)
        else:
            lines[-1] += f" {word}"
    return lines
