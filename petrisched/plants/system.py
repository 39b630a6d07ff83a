"""The resource allocation system: several products, with choices of route and bundles of resources."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from petrisched._support.checks import name_of, numbered, whole
from petrisched._support.text import counted, listing, unknown
from petrisched.errors import LimitError, ModelError
from petrisched.net import Delay, Net
from petrisched.plants.compiler import compile_net
from petrisched.plants.consistency import check_features, check_products, checked_equipment
from petrisched.plants.lots import lot_net
from petrisched.plants.plant import Plant
from petrisched.plants.products import Product, StepLike
from petrisched.plants.routing import Bundle, Equipment, Node, Routing, require_few_stages

MAX_CONSTRAINTS_TIMES_STAGES = 50_000


@dataclass(frozen=True, init=False, repr=False)
class System(Plant):
    """A resource allocation system (RAS): products that share resources.

    It is disjunctive and conjunctive: a route can have choices, and a stage can need several resources at once.

    Parameters
    ----------
    products
        By name, a `Product` or just its route.
    resources
        The units of each resource. One number stands for all.
    open_lots
        With ratios, parts are loaded in lots that hold the mix once, in any order within a lot. Loading may draw on
        this many lots at a time. More gives the policy more freedom, and the net more markings.
    constraints
        Linear inequalities such as "A.stage1 + B.stage2 <= 2", which become monitors.
    name
        The name of the system and of its net.
    failures
        For a resource, `{"up": ..., "down": ...}`: the mean time of work between failures, and the mean time or the
        delay of a repair. A unit fails only while it works on a part, which stays and resumes after the repair.
    setups
        For a resource, the mean time or the delay of a change-over between the families of its stages.
    preemptive
        The resources from which a policy may send a part in process back to wait, at any decision. Only a stage
        that has one under `use` is preempted, since a part keeps what it holds.

    References
    ----------
    Ibrahim and Reveliotis, "Throughput maximization of complex resource allocation systems through
    timed-continuous-Petri-net modeling".

    Examples
    --------
    >>> from petrisched import Choice, Stage
    >>> shaft = Product([("lathe", 3), Choice(("mill", 2), ("grinder", 4))], ratio=2)
    >>> cover = Product([Stage(["mill", "fixture"], 2), Stage(["lathe", "fixture"], 1)], ratio=1)
    >>> System({"shaft": shaft, "cover": cover}, resources=1)
    <System 'system': 2 products, 5 stages, 4 resources>
    """

    products: Mapping[str, Product]
    resources: Bundle
    open_lots: int
    constraints: tuple[str, ...]
    name: str
    failures: Mapping[str, Mapping[str, float | Delay]]
    setups: Mapping[str, float | Delay]
    preemptive: tuple[str, ...]

    def __init__(
        self,
        products: Mapping[str, Product | Sequence[StepLike]],
        resources: Bundle | int,
        *,
        open_lots: int = 1,
        constraints: Sequence[str] = (),
        name: str = "system",
        failures: Mapping[str, Mapping[str, float | Delay]] | None = None,
        setups: Mapping[str, float | Delay] | None = None,
        preemptive: Sequence[str] | str = (),
    ) -> None:
        if not isinstance(products, Mapping) or not products:
            raise ModelError("products: expected one or more products by name")
        named = {name_of(key, "products: a product's name"): _product(key, given) for key, given in products.items()}
        require_few_stages(len(named))
        vars(self).update(products=named, name=name_of(name, "name: the system's name"))
        check_products(routings := self._routings())
        vars(self).update(open_lots=whole(open_lots, "open_lots: the number of open lots", 1))
        rules = (name_of(rule, f"constraints: entry {k}") for k, rule in numbered(constraints, "constraints"))
        vars(self).update(constraints=tuple(rules), resources=self._checked_resources(resources))
        vars(self).update(vars(equipment := checked_equipment(self.resources, failures, setups, preemptive)))
        check_features(routings, equipment)
        if len(self.constraints) * max(len(list(self._stages())), 100) > MAX_CONSTRAINTS_TIMES_STAGES:
            raise LimitError(
                f"a plant takes {MAX_CONSTRAINTS_TIMES_STAGES // 100} constraints, and constraints times stages up to"
                f" {MAX_CONSTRAINTS_TIMES_STAGES:,}; drop those that others imply"
            )
        if self.constraints:
            self.to_net()  # only the net can tell whether they are sound

    def _routings(self) -> dict[str, Routing]:
        return {key: product._routing() for key, product in self.products.items()}

    def _stages(self) -> Iterator[tuple[str, Node]]:
        return ((key, node) for key, product in self.products.items() for node in product._routing().nodes)

    def _checked_resources(self, given: object) -> Bundle:
        needed = dict.fromkeys(name for _, node in self._stages() for name in (*node.use, *node.hold))
        if isinstance(given, list | tuple):
            raise ModelError("resources: expected the units of each resource by name, or one number for all")
        counts = given if isinstance(given, Mapping) else dict.fromkeys(needed, given)
        units = {name: whole(count, f"resources.{name}: the number of units", 1) for name, count in counts.items()}
        for key, node in self._stages():
            stage = f"products.{key}: stage {node.label!r}"
            for name, count in node.at_work.items():
                if name not in units:
                    raise ModelError(f"{stage}: {unknown('resource', name, units)}")
                if count > units[name]:
                    raise ModelError(f"{stage} needs {count} of {name!r}, which has {counted(units[name], 'unit')}")
        if unused := [name for name in units if name not in needed]:
            raise ModelError(f"resources.{unused[0]}: no stage needs {listing(unused)}")
        return units

    def to_net(self, *, timed: bool = True) -> Net:
        """The system's generalized stochastic Petri net (GSPN), without deadlock avoidance; `supervise` adds that.

        Stage 2 of product A has the places `A.wait2`, `A.busy2` and `A.done2`, as far as it needs them, which share
        the name `A.stage2`. A stage named etch has `A.etch.busy` and so on. A lone product's names have no prefix.

        Parameters
        ----------
        timed
            If false, each stage is one place, and the resources are only those that are held. That is the form of the
            S3PR and S4PR nets in the literature on deadlock. Batches and assembly stay; arrivals, failures, set-ups
            and preemption, which cause no deadlock, go.

        Returns
        -------
        Net
        """
        equipment = Equipment(self.failures, self.setups, self.preemptive)
        net = compile_net(self.name, self.resources, self._routings(), equipment, open_lots=self.open_lots, timed=timed)
        return self._with_monitors(net)

    def to_timed_net(self, lots: Mapping[str, int] | int | None = None) -> Net:
        """The net that makes given lots once, with each mean time as a fixed time. `schedule` takes it.

        Parts start in `A.lot` and end in `A.out`. Arrivals, failures, preemption and ratios are left out, as the net's
        `notes` say.

        Parameters
        ----------
        lots
            The parts to make of some products, in place of each product's own `lot`. One number stands for all that
            go into no other. Components are made as their assemblies need them.

        Returns
        -------
        Net
            Its `goal` has all these parts out.

        Raises
        ------
        ModelError
            If there are no lots, or one does not fill whole batches.

        Examples
        --------
        >>> System({"A": [("M1", 3), ("M2", 2)], "B": [("M2", 1)]}, resources=1).to_timed_net({"A": 3}).goal
        {'A.out': 3}
        """
        equipment = Equipment(self.failures, self.setups, self.preemptive)
        own = {key: product.lot for key, product in self.products.items() if product.lot is not None}
        return self._with_monitors(lot_net(self.name, self.resources, self._routings(), equipment, own, lots))

    def _with_monitors(self, net: Net) -> Net:
        for k, constraint in enumerate(self.constraints, 1):
            try:
                net.monitor(f"constraint{k}", constraint)
            except ModelError as error:
                raise ModelError(f"constraints: {error}") from None
        return net

    def __repr__(self) -> str:
        sizes = zip(
            (self.products, list(self._stages()), self.resources), ("product", "stage", "resource"), strict=True
        )
        return f"<System {self.name!r}: {', '.join(counted(len(items), noun) for items, noun in sizes)}>"


def _product(name: str, given: Product | Sequence[StepLike]) -> Product:
    try:
        return given if isinstance(given, Product) else Product(given)
    except ModelError as error:
        raise ModelError(f"products.{name}: {error}") from None
