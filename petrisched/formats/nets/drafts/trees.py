"""What the form of a formula shows, and changes to its leaves."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from petrisched.net import CONDITIONS, Expression, Name, Operation, Tokens, Value, parts_of


def size_of(value: Value) -> int:
    return sum(1 for _ in parts_of(value))


def is_condition(value: object) -> bool:
    return isinstance(value, Operation) and value.symbol in CONDITIONS


def is_whole(value: Value) -> bool:
    """Whether it is a whole number in every marking, as far as its form shows."""
    if isinstance(value, Operation):
        if value.symbol in ("floor", "ceil", *CONDITIONS):
            return True
        operands = value.operands[value.symbol == "if" :]
        return value.symbol in ("+", "-", "*", "min", "max", "abs", "if") and all(map(is_whole, operands))
    return isinstance(value, Tokens) if isinstance(value, Expression) else abs(value) < 2**53 and value % 1 == 0


def with_leaves(value: Value, change: Callable[[Value], Value]) -> Value:
    if isinstance(value, Operation):
        return Operation(value.symbol, tuple([with_leaves(operand, change) for operand in value.operands]))
    return change(value)


def substituted(value: Value, meanings: Mapping[str, Value]) -> Value:
    return with_leaves(value, lambda leaf: meanings.get(leaf.name, leaf) if isinstance(leaf, Name) else leaf)
