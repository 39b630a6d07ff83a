"""The schedule as a marked graph, whose circuits without a token are its deadlocks.

From Fahmy, "A hierarchical control system for scheduling and supervising flexible manufacturing cells".
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice, pairwise
from typing import TYPE_CHECKING, NamedTuple

from petrisched._support.text import listing
from petrisched.net import Net, Role
from petrisched.plants import OUT, Shop
from petrisched.scheduling.model.sequencing import Event, Sequencing, Slot
from petrisched.scheduling.model.times import total

if TYPE_CHECKING:
    import networkx as nx

MOST_BLOCKS = 100


class CircularBlock(NamedTuple):
    """A circular wait in machine sequences: a circuit of their marked graph that has no token.

    Attributes
    ----------
    jobs, machines : tuple of str
        The parts and the machines on the circuit.
    moves : tuple of str
        Its moves, each of which must wait for the one before it.
    blocking : tuple of str
        The moves whose part holds a machine that the next one needs, while it waits for another. Sending one of
        those parts through a buffer opens the circuit. With none, the sequences contradict the routes.
    """

    jobs: tuple[str, ...]
    machines: tuple[str, ...]
    moves: tuple[str, ...]
    blocking: tuple[str, ...]

    def __str__(self) -> str:
        return f"{listing(self.jobs)} on {listing(self.machines)}: {listing(self.moves, 12, '; then ')}"


def move_name(sequencing: Sequencing, event: Event) -> str:
    return f"{event[0]}/{event[1] + 1} {sequencing.origin(event)}>{sequencing.visit(event).location}"


def marked_graph(sequencing: Sequencing, timed: bool = False) -> Net:
    """A transition for each move, a flow place for each visit, and a circuit with one token for each machine, each
    slot and each robot. A swap is one transition. The parameter `PLACE time` is a place's delay if `timed`.
    A circuit's marked place has the travel or set-up that a next lot would need, and its first token is ready at 0."""
    net, groups = Net(f"schedule of {sequencing.shop.name}"), sequencing.swap_groups()
    transitions = {
        members: net.immediate(" & ".join(move_name(sequencing, event) for event in members))
        for members in dict.fromkeys(groups.values())
    }

    def join(name: str, earlier: Event, later: Event, tokens: int, role: Role, time: float = 0) -> None:
        if tokens or role != Role.RESOURCE or groups[earlier] is not groups[later]:
            delay = net.parameter(f"{name} time", time) if time else 0
            place = net.place(name, tokens, role=role, delay=delay if timed else 0)
            transitions[groups[earlier]] >> place >> transitions[groups[later]]

    for part, k in sequencing.events:
        location, time, _ = sequencing.paths[part][k]
        if location != OUT:
            role = Role.PROCESSING if sequencing.shop.is_machine(location) else Role.WAITING
            join(
                f"{part}/{k + 1} at {location}",
                (part, k),
                (part, k + 1),
                0,
                role,
                time + sequencing.move_time((part, k)),
            )
    for earlier, later, slot in sequencing.handovers():
        name = f"{slot_name(sequencing.shop, slot)} for {later[0]}/{later[1] + 1}"
        join(
            name + " in turn" * (name in net),
            earlier,
            later,
            0,
            Role.RESOURCE,
            _setup(sequencing, earlier, later, slot),
        )
    for slot, order in sequencing.orders.items():
        if order:
            leaving = order[-1][0], order[-1][1] + 1
            time = _setup(sequencing, leaving, order[0], slot)
            join(f"{slot_name(sequencing.shop, slot)} free", leaving, order[0], 1, Role.RESOURCE, time)
    for number, tour in sequencing.tours.items():
        robot = f"robot {number}" if sequencing.shop.robots > 1 else "robot"
        for k, (earlier, later) in enumerate(pairwise(tour + tour[:1]), 1):
            time = total(sequencing.move_time(earlier), sequencing.travel(earlier, later))
            join(f"{robot} after move {k}", earlier, later, int(k == len(tour)), Role.RESOURCE, time)
    net.notes = _notes(sequencing)
    return net


def _setup(sequencing: Sequencing, leaving: Event, later: Event, slot: Slot) -> float:
    """What the move itself does not cover."""
    time = sequencing.setup(leaving, later, slot) if slot.location in sequencing.shop.setups else 0
    return time and max(total(time, -sequencing.move_time(later)), 0)


def _notes(sequencing: Sequencing) -> tuple[str, ...]:
    left_out: list[str] = [feature for feature in ("breaks", "longest stays") if feature in sequencing.shop.features]
    left_out += ["a robot's way to its first move"] * any(
        sequencing.travel(None, t[0]) for t in sequencing.tours.values()
    )
    return (f"The net leaves out {listing(left_out)}, so the plan's times may be later than its own.",) * bool(left_out)


def slot_name(shop: Shop, slot: Slot) -> str:
    return slot.location if shop.is_machine(slot.location) else f"{slot.location}[{slot.number + 1}]"


def _precedences(sequencing: Sequencing) -> nx.DiGraph:
    """The marked graph without its marked places."""
    import networkx as nx

    graph = nx.DiGraph(((part, k - 1), (part, k)) for part, k in sequencing.events if k)
    graph.add_edges_from((a, b, {"machine": slot.location}) for a, b, slot in sequencing.handovers())
    return graph


def empty_circuits(sequencing: Sequencing) -> Iterator[tuple[CircularBlock, list[Event]]]:
    """Up to `MOST_BLOCKS` circular blocks, short ones first, each with its blocking events. Swaps are none."""
    import networkx as nx

    graph = _precedences(sequencing)
    found: dict[frozenset[Event], list[Event]] = {}
    for component in (c for c in nx.strongly_connected_components(graph) if len(c) > 1):
        subgraph = graph.subgraph(sorted(component)).copy()
        circuits = [
            nx.shortest_path(subgraph, later, earlier) for earlier, later in islice(sorted(subgraph.edges), 2000)
        ]
        circuits += nx.simple_cycles(subgraph) if len(subgraph) <= 16 else ()
        found |= {frozenset(c): c[c.index(min(c)) :] + c[: c.index(min(c))] for c in circuits}
    for circuit in sorted(found.values(), key=lambda circuit: (len(circuit), circuit))[:MOST_BLOCKS]:
        held = [graph.edges[arc].get("machine") for arc in pairwise(circuit + circuit[:1])]
        if not (sequencing.shop.allows_swaps and all(held)):
            blocking = [event for k, event in enumerate(circuit) if held[k] and held[k - 1]]
            names = (tuple(move_name(sequencing, event) for event in events) for events in (circuit, blocking))
            jobs, machines = dict.fromkeys(part for part, _ in circuit), dict.fromkeys(filter(None, held))
            yield CircularBlock(tuple(jobs), tuple(machines), *names), blocking


def rank_matrix(sequencing: Sequencing) -> dict[str, dict[str, list[int]]]:
    """By part and machine, the most operations on a chain of routes and sequences that ends with each visit."""
    on_machine: dict[str, int] = {}
    on_route = dict.fromkeys(sequencing.paths, 0)
    ranks: dict[str, dict[str, list[int]]] = {part: {} for part in sequencing.paths}
    for event in sequencing.starts:
        if sequencing.shop.is_machine(machine := sequencing.visit(event).location):
            on_machine[machine] = on_route[event[0]] = 1 + max(on_machine.get(machine, 0), on_route[event[0]])
            ranks[event[0]].setdefault(machine, []).append(on_machine[machine])
    return ranks
