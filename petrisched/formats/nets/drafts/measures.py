"""GreatSPN's performance indices, such as `2 P{#p > 0} + E{#q} - X{t}`."""

from __future__ import annotations

from collections.abc import Container, Iterator

from petrisched.formats.nets.drafts.foreign import ForeignParser
from petrisched.formats.nets.drafts.formulas import decimal
from petrisched.formats.nets.drafts.greatspn_spelling import condition_text, number_text
from petrisched.formats.nets.drafts.trees import is_condition, is_whole
from petrisched.net import Name, Operation, Reward, Value, names_in, parts_of

_BRACE = ("symbol", "{")


def read_index(text: str, reals: Container[str] | None) -> Value:
    """Its places and transitions go by their ids."""
    return _IndexParser(text, reals).read(False)


class _IndexParser(ForeignParser):
    def is_at_term(self) -> bool:
        kind, word = self.tokens[self.position]
        return kind == "name" and word in ("E", "e", "P", "p", "X") and self.tokens[self.position + 1] == _BRACE

    def atom(self) -> Value:
        if not self.is_at_term():
            value = super().atom()
            return value * self.nested(self.atom) if self.is_at_term() else value
        kind = self.tokens[self.position][1].upper()
        self.position += 2
        inner = self.nested(self.disjunction)
        if not self.take("}"):
            raise self.expected("a closing brace")
        if kind == "X" and isinstance(inner, Name):
            return Reward(kind, 1, inner.name)
        quotients = [part for part in parts_of(inner) if isinstance(part, Operation) and part.symbol == "/"]
        if kind == "X" or (
            kind == "E" and any(is_condition(inner) or is_condition(part.operands[1]) for part in quotients)
        ):
            raise self.error(
                "a condition after a slash is not read; for a conditional mean, write E(if(c, f, 0)) / P(c)"
            )
        return Reward(kind, self.lowered(inner, kind == "E" and self.is_integer(inner)))


def index_text(measure: Value) -> str | None:
    """None unless the measure is a weighted sum of terms that GreatSPN has. Its nodes must have their ids."""
    text = ""
    for factor, term in _terms(measure, 1):
        if not isinstance(term, Reward) or names_in(term.formula) or (factor < 0 and not text):
            return None
        if term.kind == "X" and term.formula == 1:
            inner = str(term.transition)
        elif term.kind == "P":
            inner = condition_text(term.formula)
        elif term.kind == "E" and is_whole(term.formula):
            inner = number_text(term.formula)
        else:
            return None
        sign = (" - " if factor < 0 else " + ") * bool(text)
        text += sign + f"{decimal(abs(factor))} " * (abs(factor) != 1) + f"{term.kind}{{{inner}}}"
    return text


def _terms(value: Value, factor: float) -> Iterator[tuple[float, Value]]:
    match value:
        case Operation("+" | "-" as symbol, (left, right)):
            yield from _terms(left, factor)
            yield from _terms(right, factor if symbol == "+" else -factor)
        case Operation("*", (int() | float() as number, term) | (term, int() | float() as number)):
            yield from _terms(term, factor * number)
        case _:
            yield factor, value
