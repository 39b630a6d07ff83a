"""Products, and the stages and choices of their routes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from petrisched._support.checks import finite, name_of, numbered, positive, whole
from petrisched.errors import ModelError
from petrisched.net import Delay
from petrisched.plants.phases import PhaseType
from petrisched.plants.routing import OUTSIDE, Bundle, Node, Routing, Time, require_few_moves, require_few_stages

MAX_NESTING = 20

BundleLike: TypeAlias = str | Sequence[str] | Bundle
Step: TypeAlias = "Stage | Choice"
StepLike: TypeAlias = "Stage | Choice | tuple[BundleLike, Time]"


@dataclass(frozen=True, init=False)
class Stage:
    """A processing stage of a route.

    Parameters
    ----------
    hold
        The resources that a part has from entering the stage until it moves on: a name, a list of names, or a dict
        from names to units. It keeps those that the next stage holds too. With none, the stage has unlimited room.
    time
        The mean of an exponential time, a `PhaseType` or a delay. A `PhaseType` and an `Erlang` become phases of the
        net, so that exact methods apply. With 0, the part only waits here.
    use
        The resources that it needs besides while it is being processed, such as a server or an operator, in the same
        form as `hold`. It waits in the stage for them.
    name
        By default `stage1`, `stage2` and so on, in the order in which the product's stages are written.
    batch
        This many parts start together on one bundle of `use`, and finish together. Each has its own `hold`.
    setup
        The stage's family. A unit of a resource with `setups` that last worked on another family first changes over.
        A stage without a family takes a unit as it is.
    """

    hold: Bundle
    time: Time
    use: Bundle
    name: str | None
    batch: int
    setup: str | None

    def __init__(
        self,
        hold: BundleLike = (),
        time: Time | None = None,
        *,
        use: BundleLike = (),
        name: str | None = None,
        batch: int = 1,
        setup: str | None = None,
    ) -> None:
        if time is None:
            raise ModelError("time: missing; give the stage's mean time, or 0 if parts only wait there")
        if not isinstance(time, Delay | PhaseType):
            time = 0 if time == 0 and time is not False else positive(time, "the time")
        vars(self).update(hold=_bundle(hold, "hold"), time=time, use=_bundle(use, "use"))
        vars(self).update(name=None if name is None else name_of(name, "a stage's name"))
        if self.use and not time:
            raise ModelError("a stage without a time can use nothing; hold the resource, or give a time")
        vars(self).update(batch=whole(batch, "the batch", 1))
        vars(self).update(setup=None if setup is None else name_of(setup, "setup: the family"))
        if not time and (self.batch > 1 or self.setup):
            raise ModelError(f"a stage without a time has no {'set-up' if self.setup else 'batch'}; give it a time")


@dataclass(frozen=True, init=False)
class Choice:
    """A step of a route at which a part takes one of several ways, as the policy decides.

    Parameters
    ----------
    *alternatives
        Two or more. Each is a step, a list of steps, or `[]` to skip.
    """

    alternatives: tuple[tuple[Step, ...], ...]

    def __init__(self, *alternatives: StepLike | list[StepLike]) -> None:
        if len(alternatives) < 2:
            raise ModelError("a choice needs two alternatives or more")
        routes = (_route(given if isinstance(given, list) else [given]) for given in alternatives)
        vars(self).update(alternatives=tuple(routes))
        inner = (step._depth for route in self.alternatives for step in route if isinstance(step, Choice))
        vars(self).update(_depth=1 + max(inner, default=0))
        if self._depth > MAX_NESTING:
            raise ModelError(f"choices are nested over {MAX_NESTING} deep")

    _depth = 1


@dataclass(frozen=True, init=False)
class Product:
    """A type of part in a `System`.

    Parameters
    ----------
    route
        Its steps in order. Each is a `Stage`, a `Choice`, or the pair `(hold, time)` of a stage.
    ratio
        Its share of the mix, as a whole number. Give one to every product, or to none, and then any mix will do.
    limit
        The most parts of it in the system at once: a cap on work in process (CONWIP).
    value
        What one finished part adds to the throughput.
    arrivals
        The rate of Poisson arrivals. A part is in the system from its arrival, and one that finds `limit` parts of its
        product there is lost. Without it, parts never run out.
    cost
        The holding cost, for each part and unit of time in the system.
    parts
        The finished parts of other products that its first stage takes, by name. They keep what they hold until then.
        A product that goes into another is no output.
    lot
        How many parts `schedule` is to make. The methods for the long run take no notice of it.
    """

    route: tuple[Step, ...]
    ratio: int | None
    limit: int | None
    value: float
    arrivals: float | None
    cost: float
    parts: Mapping[str, int]
    lot: int | None

    def __init__(
        self,
        route: Sequence[StepLike],
        *,
        ratio: int | None = None,
        limit: int | None = None,
        value: float = 1,
        arrivals: float | None = None,
        cost: float = 1,
        parts: BundleLike = (),
        lot: int | None = None,
    ) -> None:
        vars(self).update(lot=None if lot is None else whole(lot, "the lot size"))
        vars(self).update(arrivals=None if arrivals is None else positive(arrivals, "arrivals: the rate"))
        vars(self).update(cost=finite(cost, "the cost"), parts=_bundle(parts, "parts", "product"))
        if self.cost < 0:
            raise ModelError(f"the cost cannot be negative: {cost!r}")
        if arrivals is not None and ratio is not None:
            raise ModelError("give arrivals or a ratio, not both: the rates of arrival set the mix")
        vars(self).update(route=_route(route), value=finite(value, "the value"))
        vars(self).update(ratio=None if ratio is None else whole(ratio, "the ratio", 1))
        vars(self).update(limit=None if limit is None else whole(limit, "the limit", 1))
        if (OUTSIDE, OUTSIDE) in (routing := self._routing()).moves:
            raise ModelError("every way through the route needs a stage")
        for label, times in Counter(node.label for node in routing.nodes).items():
            if times > 1:
                raise ModelError(f"{times} stages are named {label!r}; give each its own name")

    def _routing(self) -> Routing:
        nodes: list[Node] = []
        moves: list[tuple[int, int]] = []

        def follow(route: Sequence[Step], sources: list[int]) -> list[int]:
            """Returns the stages in which a part can be at the end."""
            for step in route:
                if isinstance(step, Choice):
                    sources = list(dict.fromkeys(end for way in step.alternatives for end in follow(way, sources)))
                else:
                    moves.extend((source, len(nodes)) for source in sources)
                    sources = [len(nodes)]
                    label = step.name or len(nodes) + 1
                    nodes.append(Node(label, step.hold, step.time, step.use, batch=step.batch, family=step.setup))
                    require_few_stages(len(nodes))
                    require_few_moves(len(moves))
            return sources

        moves += [(source, OUTSIDE) for source in follow(self.route, [OUTSIDE])]
        return Routing(nodes, moves, self.ratio, self.limit, self.value, self.arrivals, self.cost, self.parts)


def _bundle(given: object, key: str, noun: str = "resource") -> Bundle:
    names = [given] if isinstance(given, str) else given
    if isinstance(names, list | tuple):
        names = Counter(name_of(name, f"{key}: a {noun}'s name") for name in names)
    if not isinstance(names, Mapping):
        raise ModelError(f"{key}: expected a {noun}'s name, a list of names, or units by name, not {given!r}")
    return {
        name_of(name, f"{key}: a {noun}'s name"): whole(units, f"{key}: the units of {name!r}", 1)
        for name, units in names.items()
    }


def _route(given: object) -> tuple[Step, ...]:
    steps: list[Step] = []
    for number, step in numbered(given, "route"):
        if not isinstance(step, Stage | Choice) and not (isinstance(step, tuple) and len(step) == 2):
            raise ModelError(f"step {number}: expected a Stage, a Choice or a pair (hold, time), not {step!r}")
        try:
            steps.append(Stage(*step) if isinstance(step, tuple) else step)
        except ModelError as error:
            raise ModelError(f"step {number}: {error}") from None
    return tuple(steps)
