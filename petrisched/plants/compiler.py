"""The one compiler: the routes of products, as graphs of stages, to a net."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from petrisched.errors import LimitError, ModelError
from petrisched.net import Net, Role
from petrisched.plants.patterns.routes import RouteWriter
from petrisched.plants.patterns.stages import steps_of
from petrisched.plants.patterns.wiring import Wiring, family_place
from petrisched.plants.routing import Bundle, Equipment, Routing, require_few_moves, require_few_stages

MAX_ARCS = 1_000_000


def compile_net(
    name: str,
    resources: Bundle,
    products: Mapping[str, Routing],
    equipment: Equipment | None = None,
    *,
    open_lots: int = 1,
    timed: bool = True,
) -> Net:
    """Names start with their product's, unless there is only one."""
    _check_size(list(products.values()), timed)
    net, equipment = Net(name), equipment if equipment and timed else Equipment()
    wiring = Wiring(net, equipment, equipment.families(products.values()), timed)
    writers: dict[str, RouteWriter] = {}
    for key in products:
        writers[key] = RouteWriter(wiring, key, products, writers)
    with distinct_names("resource, product or stage"):
        for writer in writers.values():
            writer.add_places()
        nodes = [node for routing in products.values() for node in routing.nodes]
        used = {resource for node in nodes for resource in (*node.hold, *(node.use if timed else ()))}
        for resource in (resource for resource in resources if resource in used):
            net.place(resource, resources[resource], role=Role.RESOURCE)
            for k, family in enumerate(wiring.families.get(resource, ())):
                tokens = resources[resource] * (k == 0)
                net.place(family_place(resource, family), tokens, role=Role.FAMILY, resource=resource)
        for writer in writers.values():
            writer.add_transitions()
        if len(rationed := [writer for writer in writers.values() if writer.routing.ratio]) > 1:
            _keep_ratios(net, rationed, open_lots)
    return net


@contextmanager
def distinct_names(owners: str) -> Iterator[None]:
    """Turns the net's complaint of a name that it has already into one about the plant."""
    try:
        yield
    except ModelError as error:
        if "already has a" not in str(error):
            raise
        clash = str(error).partition("already has a ")[2].partition("; net[")[0]
        raise ModelError(f"the net would have the {clash} twice; rename that {owners}") from None


def _check_size(routings: Sequence[Routing], timed: bool) -> None:
    """Counts as it goes, since even listing the steps of a model that is far too large would fill the memory."""
    stages = moves = arcs = 0
    for routing in routings:
        # The last entry is for OUTSIDE.
        bundles = [len(node.hold) + len(node.use) for node in routing.nodes] + [0]
        arcs += sum(bundles[source] + bundles[target] for source, target in routing.moves)
        require_few_moves(moves := moves + len(routing.moves))
        for node, bundle in zip(routing.nodes, bundles, strict=False):
            steps = steps_of(node, timed)
            arcs += bundle * sum(target is None for _, target, _ in steps)
            require_few_stages(stages := stages + (len({source for source, _, _ in steps}) or 1))
            require_few_moves(moves := moves + len(steps))
    if arcs > MAX_ARCS:
        raise LimitError(f"the net would have over {MAX_ARCS:,} arcs; merge resources that are always held together")


def _keep_ratios(net: Net, writers: Sequence[RouteWriter], open_lots: int) -> None:
    """Each load takes a card from its product's quota, and the cards come back once a whole lot has been loaded.

    Only loads wait for cards, so the parts in the system can always be finished as before. A lot is the least that
    holds the mix in whole first batches.
    """
    unit = math.gcd(*(writer.routing.ratio or 1 for writer in writers))
    shares = {writer: (writer.routing.ratio or 1) // unit for writer in writers}
    repeats = math.lcm(*(size // math.gcd(size, shares[writer]) for writer in writers for _, size in writer.loads))
    next_lot = net.immediate("next_lot")
    for writer in writers:
        share = shares[writer] * repeats
        quota = net.place(f"{writer.prefix}quota", share * open_lots, role=Role.RATIO)
        loaded = net.place(f"{writer.prefix}loaded", role=Role.RATIO)
        for load, size in writer.loads:
            size * quota >> load >> size * loaded
        share * loaded >> next_lot >> share * quota
