"""What every kind of model says of a net: its variables, and when and how fast each transition fires."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from petrisched._support.text import listing
from petrisched.errors import ModelError
from petrisched.formats.nets.drafts.names import Namer, identifier
from petrisched.formats.nets.guarded_commands.expressions import LARGEST_INTEGER, Translator, literal
from petrisched.formats.nets.guarded_commands.ranges import place_bounds
from petrisched.net import Arc, Net, Transition

# The words of both tools' languages of models and of properties, and those that our models define.
_RESERVED = re.compile(
    "[ACEFGIPRSTUWX](?:min|max)*|LRA(?:min|max)?|MP|bool|ceil|clock|const|csg|ctmc|ctmdp|deadlock|double|dtmc|false|filter"
    "|floor|formula|func|global|init|int|invariant|label|log|lts|ma|max|mdp|min|mod|module|multi|nondeterministic"
    "|observables?|of|player|pomdp|popta|pow|prob|probabilistic|pta|quantile|rate|rewards|round|smg|stochastic|system"
    "|true|atLeastOneOf|atMostOneOf|exactlyOneOf|end(?:init|invariant|module|observables|player|rewards|system)"
    r"|net|tangible|stuck|step|total_weight|total_rate|optional_firings|(?:ready|fires?|speed|level)_\w*"
)


class Rule(NamedTuple):
    """A transition. `fires` and `speed` name formulas: where it is enabled, and its rate or weight there."""

    transition: Transition
    word: str
    changes: dict[str, str]

    @property
    def fires(self) -> str:
        return f"fires_{self.word}"

    @property
    def speed(self) -> str:
        return f"speed_{self.word}"

    def update(self, *, guarded: bool = False) -> list[str]:
        """With `guarded`, it stays within the ranges also where the transition is disabled."""
        return [
            f"({variable}' = {f'{self.fires} ? {value} : {variable}' if guarded else value})"
            for variable, value in self.changes.items()
        ]


def _words(names: Iterable[str], reserved: re.Pattern[str] | None) -> dict[str, str]:
    wishes = {name: identifier(name) for name in names}
    wishes = {name: "p_" * bool(reserved and reserved.fullmatch(word)) + word for name, word in wishes.items()}
    namer = Namer(wishes.values())
    return {name: namer.claim(wishes[name]) for name in sorted(wishes, key=lambda name: wishes[name] != name)}


class Program:
    """One decision may fire `optional_firings` optional transitions. Where the weights decide, that is none."""

    def __init__(self, net: Net) -> None:
        self.optional_firings = 0
        if not net.places or not net.transitions:
            raise ModelError("a model in the PRISM language needs a place and a transition")
        if general := [t.name for t in net.transitions if t.delay is not None]:
            raise ModelError(
                f"the PRISM language has only exponential times, and {listing(general)} have others; in Python,"
                " net.with_delays(None) keeps their means"
            )
        net.arrays.require_finite_rates()
        self.net, self.bounds = net, place_bounds(net)
        self.variables = _words(net.place_names, _RESERVED)
        self._translator = Translator(self.variables, net.parameters)
        self._arcs: dict[str, list[Arc]] = defaultdict(list)
        for arc in net.arcs:
            self._arcs[arc.transition].append(arc)
        words = _words(net.transition_names, None)
        self.rules = [Rule(t, words[t.name], self._changes(t)) for t in net.transitions]
        self.timed = [rule for rule in self.rules if rule.transition.timed]
        self.immediate = [rule for rule in self.rules if not rule.transition.timed]
        self.optional = [rule for rule in self.rules if rule.transition.optional]

    def legend(self) -> Iterator[str]:
        """The names that had to change. `ascii` keeps a line end in one from ending the comment."""
        names = [*self.variables.items(), *((rule.transition.name, rule.word) for rule in self.rules)]
        return (f"{word} stands for {name!a}." for name, word in names if name != word)

    def declarations(self) -> Iterator[str]:
        for place in self.net.places:
            yield f"{self.variables[place.name]} : [0..{max(self.bounds[place.name], 1)}] init {place.tokens};"
        if self.optional_firings:
            yield f"optional_firings : [0..{self.optional_firings}] init 0;"

    def formulas(self) -> Iterator[str]:
        """`ready` is concession, and `level_k` holds where one of priority k or more, not optional, has it."""
        for rule in self.rules:
            yield f"formula {rule.speed} = {self._speed(rule.transition)};"
            yield f"formula ready_{rule.word} = {' & '.join(self._conditions(rule)) or 'true'};"
        levels: dict[int, list[Rule]] = defaultdict(list)
        for rule in self.rules:
            levels[rule.transition.priority].append(rule)
        above: list[str] = []
        for priority in sorted(levels.keys() | {0}, reverse=True):
            for rule in levels[priority]:
                yield f"formula {rule.fires} = ready_{rule.word}{''.join(f' & !{level}' for level in above)};"
            if priority:
                ready = [*above, *(f"ready_{rule.word}" for rule in levels[priority] if not rule.transition.optional)]
                yield f"formula level_{priority} = {' | '.join(ready) or 'false'};"
                above = [f"level_{priority}"]
        yield f"formula tangible = {f'!{above[0]}' if above else 'true'};"
        yield f"formula stuck = !({' | '.join(f'ready_{rule.word}' for rule in self.rules)});"
        yield 'label "dead" = stuck;'

    def _weight(self, arc: Arc) -> str:
        if arc.weight > LARGEST_INTEGER:
            raise ModelError(f"an arc of {arc.transition!r} weighs more than the {LARGEST_INTEGER:,} of an integer")
        return str(arc.weight) if arc.formula is None else self._translator.count(arc.formula)

    def _changes(self, transition: Transition) -> dict[str, str]:
        terms: dict[str, dict[str, str]] = defaultdict(dict)
        for arc in self._arcs[transition.name]:
            if arc.kind in ("input", "output"):
                terms[self.variables[arc.place]]["-" if arc.kind == "input" else "+"] = self._weight(arc)
        return {
            variable: variable + "".join(f" {sign} {weight}" for sign, weight in moved.items())
            for variable, moved in terms.items()
            if moved.get("-") != moved.get("+")
        }

    def _conditions(self, rule: Rule) -> Iterator[str]:
        """Those that cannot be undefined come first, since both tools stop at the first that fails."""
        transition, arcs = rule.transition, self._arcs[rule.transition.name]
        if transition.optional:
            yield f"optional_firings < {self.optional_firings}" if self.optional_firings else "false"
        tests = [(arc, "<" if arc.kind == "inhibitor" else ">=") for arc in arcs if arc.kind != "output"]
        yield from (f"{self.variables[a.place]} {test} {self._weight(a)}" for a, test in tests if a.formula is None)
        if transition.guard is not None:
            yield self._translator.condition(transition.guard)
        yield from (f"{self.variables[a.place]} {test} {self._weight(a)}" for a, test in tests if a.formula is not None)
        for arc in (arc for arc in arcs if arc.kind == "output"):
            capacity, after = self.net[arc.place].capacity, rule.changes.get(self.variables[arc.place])
            if capacity is not None and after:
                yield f"{after} <= {literal(capacity)}"
        if transition.formula is not None:
            yield f"{rule.speed} > 0"

    def _speed(self, transition: Transition) -> str:
        if transition.formula is not None:
            return self._translator.number(transition.formula)
        if transition.rate is None or transition.servers == 1:
            return literal(float(transition.rate or transition.weight))
        limits = [] if math.isinf(transition.servers) else [literal(int(transition.servers))]
        for arc in (arc for arc in self._arcs[transition.name] if arc.kind == "input"):
            variable, weight = self.variables[arc.place], self._weight(arc)
            if arc.formula is not None:
                limits.append(f"({weight} > 0 ? floor({variable} / max({weight}, 1)) : {LARGEST_INTEGER})")
            else:
                limits.append(variable if arc.weight == 1 else f"floor({variable} / {weight})")
        busy = f"min({', '.join(limits)})" if len(limits) > 1 else limits[0]
        return f"{literal(float(transition.rate))} * {busy}"
