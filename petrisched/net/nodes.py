"""Places and transitions, and the operators that join them: `p + 2 * q >> t >> r`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypeVar

from petrisched._support.text import weighted_sum
from petrisched.errors import ModelError
from petrisched.net.delays import Delay
from petrisched.net.formulas.constraints import Constraint, linear_formula
from petrisched.net.formulas.expressions import Expression, Operation, Tokens, Value, as_value

if TYPE_CHECKING:
    from petrisched.net.net import Net

Side = TypeVar("Side")
ArcKind: TypeAlias = Literal["input", "output", "inhibitor", "read"]


class Role(StrEnum):
    """What the tokens of a place stand for.

    Parts are `waiting` for an operation, `processing`, or `blocked` after one, or they wait on a resource for its
    `setup` or its `repair`. An `idle` place limits the parts of a product, and `ratio` places keep the mix. A `family`
    place counts those free units of a `resource` that are set up for one family. A `counter` counts anything else,
    such as the wafers since a maintenance.
    """

    WAITING = "waiting"
    PROCESSING = "processing"
    BLOCKED = "blocked"
    IDLE = "idle"
    RESOURCE = "resource"
    MONITOR = "monitor"
    RATIO = "ratio"
    SETUP = "setup"
    REPAIR = "repair"
    FAMILY = "family"
    COUNTER = "counter"


PROCESS_ROLES = frozenset({Role.WAITING, Role.PROCESSING, Role.BLOCKED, Role.SETUP, Role.REPAIR})
SHARED_ROLES = frozenset({Role.RESOURCE, Role.MONITOR})


class _Connectable:
    # Makes a NumPy number on the left defer to our operators.
    __array_ufunc__ = None

    def __rshift__(self, target: Side) -> Side:
        _connect(self, target)
        return target

    def __rrshift__(self: Side, source: Sequence[Any]) -> Side:
        _connect(source, self)
        return self

    def __lshift__(self, source: object) -> None:
        raise ModelError("arcs are written in the direction of flow: use a >> b, not b << a")


class _Linear(_Connectable):
    """Places add up and scale. The sum is one side of a transition, or one side of a constraint."""

    def _as_sum(self) -> PlaceSum:
        raise NotImplementedError

    def _as_formula(self) -> Value:
        side = self._as_sum()
        return linear_formula({place.name: weight for place, weight in side.terms.items()}, side.constant)

    def __truediv__(self, other: _Linear | Value) -> Expression:
        return _joined("/", self, other)

    def __rtruediv__(self, other: Value) -> Expression:
        return _joined("/", other, self)

    def __pow__(self, other: _Linear | Value) -> Expression:
        return _joined("^", self, other)

    def __rpow__(self, other: Value) -> Expression:
        return _joined("^", other, self)

    def __add__(self, other: _Linear | Value) -> PlaceSum:
        mine = self._as_sum()
        if isinstance(other, Real | Expression):
            return PlaceSum(mine.terms, mine.constant + other)
        if not isinstance(other, _Linear):
            raise ModelError(f"only places add up, and {other!r} is not one; write [t, u] for several transitions")
        theirs, terms = other._as_sum(), dict(mine.terms)
        for place, weight in theirs.terms.items():
            terms[place] = terms[place] + weight if place in terms else weight
        return PlaceSum(terms, mine.constant + theirs.constant)

    __radd__ = __add__

    def __mul__(self, factor: Value) -> PlaceSum:
        if not isinstance(factor, Real | Expression):
            hint = "; to multiply by its tokens, write tokens(place)" * isinstance(factor, _Linear)
            raise ModelError(f"a place is multiplied by a number or a parameter, not by {factor!r}{hint}")
        mine = self._as_sum()
        terms = {place: factor if weight == 1 else factor * weight for place, weight in mine.terms.items()}
        return PlaceSum(terms, mine.constant and factor * mine.constant)

    __rmul__ = __mul__

    def __neg__(self) -> PlaceSum:
        return self * -1

    def __sub__(self, other: _Linear | Value) -> PlaceSum:
        return self + -other

    def __rsub__(self, other: Value) -> PlaceSum:
        return -self + other

    def __le__(self, other: _Linear | Value) -> Constraint:
        excess = self - other
        weights = {place.name: weight for place, weight in excess.terms.items()}
        return Constraint(weights, -excess.constant, _stated=_joined("<=", self, other))

    def __ge__(self, other: _Linear | Value) -> Constraint:
        return replace(-self <= -other, _stated=_joined(">=", self, other))

    def __lt__(self, other: _Linear | Value) -> Constraint:
        return replace(self + 1 <= other, _stated=_joined("<", self, other))

    def __gt__(self, other: _Linear | Value) -> Constraint:
        if isinstance(other, Transition):
            raise ModelError(f"an arc is written with two signs: {self} >> {other}")
        return replace(self - 1 >= other, _stated=_joined(">", self, other))


def _joined(symbol: str, left: object, right: object) -> Expression:
    if None in (operands := (as_value(left), as_value(right))):
        raise ModelError(f"{left} {symbol} {right}: a formula is made of numbers, parameters and places")
    return Operation(symbol, operands)


@dataclass(frozen=True, eq=False, repr=False)
class PlaceSum(_Linear):
    """Places with weights, such as `p + 2 * q`: one side of a transition, or of a constraint.

    Attributes
    ----------
    terms
        The weight of each place.
    constant
        A number that is added, which only a constraint may have.
    """

    terms: Mapping[Place, Value]
    constant: Value = 0

    def _as_sum(self) -> PlaceSum:
        return self

    def __repr__(self) -> str:
        terms = [
            (f"({weight})*{place}", 1) if isinstance(weight, Expression) else (place.name, weight)
            for place, weight in self.terms.items()
        ]
        return weighted_sum(terms) + (f" + {self.constant}" if self.constant else "")


@dataclass(frozen=True, eq=False)
class Place(_Linear):
    """A place of a net, made by `Net.place`.

    Attributes
    ----------
    name, tokens, role, capacity, stage, product, parts, cost, resource, delay
        As given to `Net.place`, with the formulas computed.
    constraint
        What a monitor enforces; None for any other place.
    index
        Its position in `Net.places`.
    """

    name: str
    tokens: int
    role: Role | None
    capacity: int | None
    stage: str | None
    constraint: Constraint | None = field(repr=False)
    index: int = field(repr=False)
    _net: Net = field(repr=False)
    _given: Mapping[str, Any] = field(repr=False)
    product: str | None = field(default=None, repr=False)
    parts: int | None = field(default=None, repr=False)
    cost: float | None = field(default=None, repr=False)
    resource: str | None = field(default=None, repr=False)
    delay: float = field(default=0, repr=False)

    @property
    def declared(self) -> Mapping[str, Any]:
        """The arguments that made it, with formulas in place of their values."""
        return self._given

    def _as_sum(self) -> PlaceSum:
        return PlaceSum({self: 1})

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True, eq=False)
class Transition(_Connectable):
    """A transition of a net, made by `Net.timed` or `Net.immediate`.

    Attributes
    ----------
    name
        Its name.
    rate
        The rate of each server, or None for an immediate transition.
    delay
        The shape of a time that is not exponential. Its mean is 1 / rate.
    servers
        The most firings under way at once; `math.inf` for infinitely many.
    weight
        The odds of an immediate transition.
    priority
        0 for a timed transition, and 1 or more for an immediate one.
    output
        The parts that one firing finishes.
    formula
        The whole rate or the weight, if it depends on the marking. The number in `rate` or `weight` is then NaN.
    guard
        A condition on the marking without which it is disabled, or None.
    optional
        Whether an immediate transition fires only when a policy chooses it.
    resume
        Whether an interrupted firing keeps its remaining time.
    index
        Its position in `Net.transitions`.
    """

    name: str
    rate: float | None
    delay: Delay | None
    servers: float
    weight: float
    priority: int
    output: float
    index: int = field(repr=False)
    _net: Net = field(repr=False)
    _given: Mapping[str, Any] = field(repr=False)
    formula: Expression | None = field(default=None, repr=False)
    guard: Expression | None = field(default=None, repr=False)
    optional: bool = field(default=False, repr=False)
    resume: bool = field(default=False, repr=False)

    @property
    def declared(self) -> Mapping[str, Any]:
        """The arguments that made it, with formulas in place of their values."""
        return self._given

    @property
    def timed(self) -> bool:
        """Whether it takes time."""
        return self.rate is not None

    def inhibited_by(self, places: Place | PlaceSum) -> Transition:
        """Adds inhibitor arcs.

        Parameters
        ----------
        places
            With `2 * p`, the transition is disabled while p holds 2 tokens or more.

        Returns
        -------
        Transition
            This transition, so that calls chain.
        """
        return self._attach("inhibitor", places)

    def reads(self, places: Place | PlaceSum) -> Transition:
        """Adds read arcs, also called test arcs.

        Parameters
        ----------
        places
            The tokens that must be there. They stay, and do not limit the number of busy servers.

        Returns
        -------
        Transition
            This transition, so that calls chain.
        """
        return self._attach("read", places)

    def resets(self, place: Place) -> Transition:
        """Adds a reset arc: a firing empties the place, and needs no token in it.

        Parameters
        ----------
        place
            The place to empty.

        Returns
        -------
        Transition
            This transition, so that calls chain.
        """
        return self._attach("input", Tokens(str(place)) * place)

    def transfers(self, source: Place, target: Place) -> Transition:
        """Adds a transfer arc: a firing moves all tokens of one place to another, and needs none.

        Parameters
        ----------
        source, target
            The place that is emptied, and the one that gets its tokens.

        Returns
        -------
        Transition
            This transition, so that calls chain.
        """
        return self.resets(source)._attach("output", Tokens(str(source)) * target)

    def _attach(self, kind: ArcKind, places: object) -> Transition:
        if not isinstance(places, _Linear):
            raise ModelError(f"an arc joins transition {self.name!r} to a place, and {places!r} is not one")
        side = places._as_sum()
        if side.constant:
            raise ModelError(f"{side} has a number on its own; an arc's weight is written 2 * place")
        for place, weight in side.terms.items():
            self._net.add_arc(kind, place, self, weight)
        return self

    def __str__(self) -> str:
        return self.name

    def __gt__(self, other: object) -> None:
        raise ModelError(f"an arc is written with two signs: {self} >> {other}")

    def __mul__(self, factor: object) -> None:
        raise ModelError(f"an arc's weight goes on its place, as in 2 * place >> {self}")

    __rmul__ = __mul__

    def __add__(self, other: object) -> None:
        raise ModelError(f"only places add up, and {self.name!r} is a transition; write [t, u] for several")


@dataclass(frozen=True)
class Arc:
    """An arc of a net.

    Attributes
    ----------
    kind
        "input" (from the place to the transition), "output", "inhibitor" or "read".
    place, transition
        The names of its ends.
    weight
        Its multiplicity; 0 if that depends on the marking.
    formula
        The multiplicity if it depends on the marking, or else None.
    """

    kind: ArcKind
    place: str
    transition: str
    weight: int
    _given: Value = field(repr=False, compare=False)
    formula: Expression | None = field(default=None, repr=False)

    @property
    def declared(self) -> Value:
        """The weight as it was given: a number, or a formula."""
        return self._given


def _connect(sources: object, targets: object) -> None:
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        for target in targets if isinstance(targets, list | tuple) else [targets]:
            for end in (source, target):
                if not isinstance(end, _Connectable):
                    hint = f"use net[{end!r}]" if isinstance(end, str) else "a weight is written 2 * place"
                    raise ModelError(f"{source} >> {target}: {end!r} is neither a place nor a transition; {hint}")
            if isinstance(source, _Linear) and isinstance(target, Transition):
                target._attach("input", source)
            elif isinstance(source, Transition) and isinstance(target, _Linear):
                source._attach("output", target)
            else:
                both, missing = ("places", "transition") if isinstance(source, _Linear) else ("transitions", "place")
                raise ModelError(f"{source} >> {target} joins two {both}; put a {missing} between them")
