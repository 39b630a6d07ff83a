"""Builds the supervisor of a plan.

From Fahmy, "A hierarchical control system for scheduling and supervising flexible manufacturing cells".
"""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count, pairwise

from petrisched._support.text import clock, listing, unknown
from petrisched.errors import ModelError
from petrisched.execution.supervisor.lots import repeatable
from petrisched.execution.supervisor.net import Label, Leg, Supervisor
from petrisched.execution.supervisor.proof import prove_live
from petrisched.net import ArcKind, Deterministic, Place, Role, Transition, add_arc_unchecked, add_place_unchecked
from petrisched.plants import OUT, is_buffer
from petrisched.scheduling import Event, Plan, Slot, move_name, sequencing_of, slot_name

ROBOT_MODES = ("planned", "free")


def supervise_plan(plan: Plan, robot: str | None = None) -> Supervisor:
    """Builds the net that runs a plan lot after lot, and cannot deadlock whatever the real times are.

    Parameters
    ----------
    plan
        A plan or a repair.
    robot
        "planned" keeps the plan's order of moves, and "free" serves any part that can move. By default it is
        "planned" if the shop has a robot; otherwise the net has none.

    Returns
    -------
    Supervisor
        A timed marked graph, but for a free robot's place, that is proved live and reversible.

    Raises
    ------
    ModelError
        If a robot is asked for, and the plan has a swap.

    Examples
    --------
    >>> import petrisched as ps
    >>> supervisor = supervise_plan(ps.schedule(ps.Shop({"A": [("M1", 3), ("M2", 2)]}), "oi"))
    >>> supervisor.cycle_time, supervisor.critical_circuit[1::2]
    (3.0, ('A/1 in>M1', 'A/1 ends', 'A/2 M1>M2'))

    References
    ----------
    Fahmy, "A hierarchical control system for scheduling and supervising flexible manufacturing cells".

    Murata, "Petri nets: properties, analysis and applications".
    """
    if not isinstance(plan, Plan):
        raise ModelError(f"supervise_plan takes a Plan, not a {type(plan).__name__}; `schedule` makes one")
    if robot is not None and robot not in ROBOT_MODES:
        raise ModelError(unknown("robot mode", robot, ROBOT_MODES))
    if robot:
        refuse_swaps(plan, "a robot with one gripper")
    with _collector_paused():
        return _Builder(plan, robot or ("planned" if plan.shop.has_robot else None)).build()


@contextmanager
def _collector_paused() -> Iterator[None]:
    """So many new objects set off a full collection, which with Numba loaded takes longer than all the building."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def refuse_swaps(plan: Plan, mover: str) -> None:
    sequencing = sequencing_of(plan)
    if ring := next((ring for ring in sequencing.swap_groups().values() if len(ring) > 1), None):
        raise ModelError(
            f"at {clock(sequencing.starts[ring[0]])} the plan swaps {listing(part for part, _ in ring)} between"
            f" {listing(map(sequencing.origin, ring))}, which {mover} cannot do; schedule the shop without swaps"
        )


class _Builder:
    def __init__(self, plan: Plan, robot: str | None) -> None:
        self.sequencing = repeatable(plan)
        self.net = Supervisor(f"supervisor of {plan.shop.name}")
        self.net.plan, self.net.robot, self.net.labels = plan, robot, {}
        self.begins: dict[Event, Transition] = {}
        self.arrives: dict[Event, Transition] = {}

    def build(self) -> Supervisor:
        # A robot keeps the plan's own order. Without one, the longest paths put each swap's moves together.
        steps = {part: count() for part in self.sequencing.paths}
        planned = [(move.job, next(steps[move.job])) for move in self.net.plan.moves]
        order = planned if self.net.robot else self.sequencing.robot or list(self.sequencing.starts)
        self.add_routes(order)
        self.add_command_circuits()
        shared = None
        if self.net.robot == "planned":
            for earlier, later in pairwise(order + order[:1]):
                self.join(f"robot for {_step(later)}", self.arrives[earlier], self.begins[later], later == order[0])
        elif self.net.robot == "free":
            shared = self.place("robot", 1, Role.RESOURCE)
            for event in order:
                self.arc("input", shared, self.begins[event])
                self.arc("output", shared, self.arrives[event])
        self.net._links = prove_live(self.net, shared.name if shared else None)
        return self.net

    def add_routes(self, order: list[Event]) -> None:
        sequencing, groups = self.sequencing, self.sequencing.swap_groups()
        legs = {event: self.leg(event) for event in order}
        # For each part, the place that its next move empties.
        last: dict[str, Place] = {}
        for event in order:
            leg, step, ring = legs[event], _step(event), groups[event]
            leaves = leg.destination == OUT
            if event not in self.begins:
                release = max(sequencing.shop.job_of(part).release for part, _ in ring)
                name = " & ".join(move_name(sequencing, member) for member in ring)
                label = Label("home", tuple(legs[member] for member in ring), release)
                self.begins |= dict.fromkeys(ring, self.transition(name, label, 0, leaves and not self.net.robot))
            latest = self.begins[event]
            if leg.number:
                self.arc("input", last[leg.part], latest)
            if self.net.robot:
                self.arrives[event] = self.transition(f"{step} arrives", Label("arrived", (leg,)), leg.travel, leaves)
                self.join(f"{step} carried", latest, self.arrives[event], role=Role.PROCESSING)
                latest = self.arrives[event]
            if works := sequencing.shop.is_machine(leg.destination):
                ends = self.transition(f"{step} ends", Label("done", (leg,), leg.work), leg.work)
                self.join(f"{step} at {leg.destination}", latest, ends, role=Role.PROCESSING)
                latest = ends
            if not leaves:
                name = f"{step} done" if works else f"{step} at {leg.destination}"
                last[leg.part] = self.place(name, 0, Role.BLOCKED if works else Role.WAITING)
                self.arc("output", last[leg.part], latest)

    def leg(self, event: Event) -> Leg:
        destination, work, _ = self.sequencing.visit(event)
        return Leg(*event, self.sequencing.origin(event), destination, self.sequencing.move_time(event), work)

    def add_command_circuits(self) -> None:
        sequencing = self.sequencing

        def hand_over(what: str, earlier: Event, later: Event, next_lot: bool) -> None:
            # The moves of a swap make room for each other within their one transition.
            if next_lot or self.begins[earlier] is not self.begins[later]:
                self.join(f"{what} for {_step(later)}", self.begins[earlier], self.begins[later], next_lot)

        for earlier, later, slot in dict.fromkeys(sequencing.handovers()):
            hand_over(slot_name(sequencing.shop, slot), earlier, later, False)
        for slot, order in sequencing.orders.items():
            first, (part, k) = order[0], order[-1]
            hand_over(slot_name(sequencing.shop, slot), (part, k + 1), first, True)
            # The next lot's first part must not take the feeder ahead of this lot's last.
            if sequencing.shop.buffer == "feeder" and is_buffer(feeder := sequencing.origin(first)):
                hand_over(slot_name(sequencing.shop, Slot(feeder)), (part, k), (first[0], first[1] - 1), True)

    def unused(self, name: str) -> str:
        """Users' names may hold anything, even what looks like the rest of another node's name."""
        while name in self.net:
            name += "'"
        return name

    def place(self, name: str, tokens: int, role: Role) -> Place:
        return add_place_unchecked(self.net, self.unused(name), tokens, role)

    def arc(self, kind: ArcKind, place: Place, transition: Transition) -> None:
        add_arc_unchecked(self.net, kind, place, transition)

    def transition(self, name: str, label: Label, time: float, finishes: bool = False) -> Transition:
        name = self.unused(name)
        self.net.labels[name] = label
        if time:
            return self.net.timed(name, delay=Deterministic(time), output=int(finishes))
        return self.net.immediate(name, output=int(finishes))

    def join(
        self, name: str, source: Transition, target: Transition, marked: bool = False, role: Role = Role.RESOURCE
    ) -> None:
        place = self.place(name, int(marked), role)
        self.arc("output", place, source)
        self.arc("input", place, target)


def _step(event: Event) -> str:
    return f"{event[0]}/{event[1] + 1}"
