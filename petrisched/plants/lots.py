"""A system's net for given lots: it makes them once, in fixed times."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from graphlib import TopologicalSorter

from petrisched._support.checks import whole
from petrisched._support.text import listing, unknown
from petrisched.errors import ModelError
from petrisched.net import Delay, Deterministic, Net
from petrisched.plants.compiler import compile_net
from petrisched.plants.phases import PhaseType
from petrisched.plants.routing import OUTSIDE, Bundle, Equipment, Routing, Time


def lot_net(
    name: str, resources: Bundle, products: Mapping[str, Routing], equipment: Equipment, own: Bundle, lots: object
) -> Net:
    """`own` are the lots that the products state, and `lots` what the user gives on top."""
    components = {part for routing in products.values() for part in routing.parts}
    outputs = [key for key in products if key not in components]
    given = _given(lots, products, outputs)
    sizes = _sizes(products, {key: lot for key, lot in own.items() if key in outputs or not given} | given, outputs)
    routings = {
        key: replace(
            routing,
            nodes=[replace(node, time=node.time and _fixed(node.time)) for node in routing.nodes],
            ratio=None,
            arrivals=None,
            lot=sizes[key],
        )
        for key, routing in products.items()
    }
    setups = {resource: _fixed(time) for resource, time in equipment.setups.items()}
    net = compile_net(name, resources, routings, Equipment(setups=setups))
    net.goal = {f"{key}." * (len(products) > 1) + "out": sizes[key] for key in outputs if sizes[key]}
    net.notes = tuple(_notes(products, equipment))
    return net


def _fixed(time: Time) -> Deterministic:
    return Deterministic(time.mean if isinstance(time, Delay | PhaseType) else time)


def _given(lots: object, products: Mapping[str, Routing], outputs: list[str]) -> dict[str, int]:
    if not isinstance(lots, Mapping):
        return {} if lots is None else dict.fromkeys(outputs, whole(lots, "lots: the number of parts", 1))
    for key in (key for key in lots if key not in products):
        raise ModelError(f"lots: {unknown('product', key, products)}")
    return {key: whole(lot, f"lots: the lot of {key}") for key, lot in lots.items()}


def _sizes(products: Mapping[str, Routing], asked: Bundle, outputs: list[str]) -> Counter[str]:
    """With the components that the assemblies take."""
    sizes = Counter({key: asked.get(key, 0) for key in outputs})
    if not sizes.total():
        example = f"{outputs[0]}=3" if len(products) > 1 else "3"
        raise ModelError(
            f"lots: nothing to make; say how many parts, as in --lots {example}, or give a product a `lot`"
        )
    for key in reversed([*TopologicalSorter({key: routing.parts for key, routing in products.items()}).static_order()]):
        if asked.get(key, sizes[key]) != sizes[key]:
            raise ModelError(
                f"lots: {key} goes into other products, whose lots take {sizes[key]} and not {asked[key]}; leave it out"
            )
        _check_batches(key, products[key], sizes[key])
        sizes.update({part: count * sizes[key] for part, count in products[key].parts.items()})
    return sizes


def _check_batches(key: str, routing: Routing, lot: int) -> None:
    """Only for the stages that no choice can pass by."""
    reach = 0
    skips = dict[int, int]()
    for source, target in routing.moves:
        skips[source] = max(skips.get(source, 0), len(routing.nodes) if target == OUTSIDE else target)
    for number, node in enumerate(routing.nodes):
        reach = max(reach, skips[number - 1])
        if reach == number and lot % node.batch:
            raise ModelError(
                f"lots: stage {node.label!r} of {key} starts only whole batches of {node.batch}, and the lot has {lot}"
                f" parts; make it {math.ceil(lot / node.batch) * node.batch}"
            )


def _notes(products: Mapping[str, Routing], equipment: Equipment) -> Iterator[str]:
    times = [*(node.time for routing in products.values() for node in routing.nodes), *equipment.setups.values()]
    if any(time and not isinstance(time, Deterministic) for time in times):
        yield "Each time is fixed at its mean."
    found = {
        "arrivals (all parts are there at 0)": any(routing.arrivals for routing in products.values()),
        "failures": equipment.failures,
        "preemption": equipment.preemptive,
        "ratios (the lots set the mix)": any(routing.ratio for routing in products.values()),
    }
    if left_out := [feature for feature, is_there in found.items() if is_there]:
        yield f"The schedule leaves out {listing(left_out)}."
    for resource, families in equipment.families(products.values()).items():
        yield f"At 0, {resource} is set up for {families[0]}."
