"""Checks that the products, stages and resources of a system fit each other."""

from __future__ import annotations

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from petrisched._support.checks import name_of, numbered, positive
from petrisched._support.text import counted, unknown
from petrisched.errors import ModelError
from petrisched.net import Delay
from petrisched.plants.phases import PhaseType
from petrisched.plants.routing import Bundle, Equipment, Node, Routing


def check_products(products: Mapping[str, Routing]) -> None:
    """The bill of materials, the ratios and the values."""
    components = set()
    for key, product in products.items():
        for name, count in product.parts.items():
            if name not in products:
                raise ModelError(f"products.{key}: parts: {unknown('product', name, products)}")
            needed = count * max(node.batch for node in product.first_nodes)
            if needed > (limit := products[name].limit or needed):
                raise ModelError(f"products.{key}: parts: it takes {needed} of {name!r}, whose limit is {limit}")
            components.add(name)
    try:
        TopologicalSorter({key: product.parts for key, product in products.items()}).prepare()
    except CycleError as error:
        cycle = error.args[1]
        raise ModelError(f"products.{cycle[0]}: parts: it goes into itself ({' into '.join(cycle)})") from None
    for name in (name for name in products if name in components and products[name].ratio):
        raise ModelError(f"products.{name}: it goes into another product, which sets its share; leave out its ratio")
    outputs = {key: product for key, product in products.items() if key not in components}
    if 0 < len(free := [key for key, product in outputs.items() if product.ratio is None]) < len(outputs):
        raise ModelError(f"products.{free[0]}: no ratio; give one to every product, or to none")
    if not any(product.value > 0 for product in outputs.values()):
        raise ModelError("products: none has a positive value, so there is nothing to gain")


def checked_equipment(resources: Bundle, failures: object, setups: object, preemptive: object) -> Equipment:
    names = [preemptive] if isinstance(preemptive, str) else [name for _, name in numbered(preemptive, "preemptive")]
    for name in (name for name in names if name_of(name, "preemptive: a resource's name") not in resources):
        raise ModelError(f"preemptive: {unknown('resource', name, resources)}")
    return Equipment(
        {name: _failure(given, f"failures.{name}") for name, given in _table(failures, "failures", resources).items()},
        {name: _time(given, f"setups.{name}") for name, given in _table(setups, "setups", resources).items()},
        tuple(dict.fromkeys(names)),
    )


def _table(given: object, key: str, resources: Bundle) -> Mapping[str, Any]:
    if not isinstance(table := {} if given is None else given, Mapping):
        raise ModelError(f"{key}: expected a table by the names of resources, not {given!r}")
    for name in (name for name in table if name not in resources):
        raise ModelError(f"{key}.{name}: {unknown('resource', name, resources)}")
    return table


def _failure(given: object, place: str) -> dict[str, float | Delay]:
    if not isinstance(given, Mapping) or set(given) != {"up", "down"}:
        raise ModelError(f"{place}: expected the mean times up and down, as in {{ up = 100, down = 5 }}, not {given!r}")
    if isinstance(given["up"], Delay | PhaseType):
        raise ModelError(f"{place}.up: the time between failures is exponential; give its mean")
    return {key: _time(given[key], f"{place}.{key}") for key in ("up", "down")}


def _time(given: object, place: str) -> float | Delay:
    if isinstance(given, PhaseType):
        raise ModelError(f"{place}: only a stage's time can be of phase type; give a mean or a delay")
    return given if isinstance(given, Delay) else positive(given, f"{place}: the mean time")


def check_features(products: Mapping[str, Routing], equipment: Equipment) -> None:
    for key, product in products.items():
        for node in product.nodes:
            if fault := _fault_of(node, product, equipment):
                raise ModelError(f"products.{key}: stage {node.label!r} {fault}")
        is_limited = product.limit is not None or product.arrivals is not None or bool(product.parts)
        for node in () if is_limited else product.first_nodes:
            if not node.hold and (not node.use or equipment.preempts(node)):
                raise ModelError(
                    f"products.{key}: stage {node.label!r} holds nothing, so parts could pile up there; give the"
                    " product a limit or arrivals"
                )
    nodes = [node for product in products.values() for node in product.nodes]
    working = {name for node in nodes if node.time for name in node.at_work}
    for name in (name for name in equipment.failures if name not in working):
        raise ModelError(f"failures.{name}: a unit fails only while it works, and no stage with a time needs {name!r}")
    for name in (name for name in equipment.preemptive if not any(name in node.use for node in nodes)):
        raise ModelError(f"preemptive: no stage has {name!r} under `use`, and a part keeps what it holds")
    for name in (name for name, families in equipment.families(products.values()).items() if not families):
        raise ModelError(f"setups.{name}: no stage on {name!r} has a family; give each a `setup`")


def _fault_of(node: Node, product: Routing, equipment: Equipment) -> str | None:
    if product.limit is not None and node.batch > product.limit:
        return f"needs {node.batch} parts for a batch, and the product's limit is {product.limit}"
    changing = {name: units for name, units in node.at_work.items() if name in equipment.setups}
    if node.family and not changing:
        return f"has the family {node.family!r}, but none of its resources has a change-over time in `setups`"
    for name, units in changing.items():
        if units > 1:
            return f"needs {counted(units, 'unit')} of {name!r}; of a resource with set-ups a stage takes one"
    return None
