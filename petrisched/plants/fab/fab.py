"""A wafer fab, and its net."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

from petrisched._support.checks import duration, name_of, numbered
from petrisched._support.text import counted, unknown
from petrisched.errors import ModelError
from petrisched.net import Delay, Net
from petrisched.plants.compiler import distinct_names
from petrisched.plants.fab.draft import APPROXIMATIONS, Draft
from petrisched.plants.fab.lots import LotWriter
from petrisched.plants.fab.records import FabStep, LotType, ToolGroup, check_time
from petrisched.plants.fab.tools import ToolWriter
from petrisched.plants.plant import Plant


class Fab(Plant):
    """A wafer fab: lots that are released onto long routes through groups of tools. `load` reads one in SMT2020 files.

    Its queues are unlimited, so it needs no supervisor. A free tool goes to an outage that is due, then to the lots of
    the highest priority, and among those to one that needs no change-over. The policy decides the rest.

    Parameters
    ----------
    tools
        The tool groups by name.
    routes
        The steps of each route, by its name.
    lots
        The lot types by name.
    setups
        The fixed time of a change-over, by the old and the new set-up. An old set-up of None stands for any other.
    transport
        The time between two steps, by the locations of their tool groups; 0 where it is not listed.
    name
        The name of its net.
    notes
        Sentences on what this description leaves out. Results repeat them, with what the net approximates.

    Examples
    --------
    >>> import petrisched as ps
    >>> etch = FabStep("etcher", ps.Deterministic(2), per="wafer")
    >>> fab = Fab({"etcher": ToolGroup(2)}, {"short": [etch]}, {"lot": LotType("short", ps.Deterministic(40))})
    >>> round(ps.simulate(fab.to_net(), time=4000).mean_tokens["lot.busy1"], 2)
    1.25
    """

    def __init__(
        self,
        tools: Mapping[str, ToolGroup],
        routes: Mapping[str, Sequence[FabStep]],
        lots: Mapping[str, LotType],
        *,
        setups: Mapping[tuple[str | None, str], float] | None = None,
        transport: Mapping[tuple[str, str], float | Delay] | None = None,
        name: str = "fab",
        notes: Sequence[str] = (),
    ) -> None:
        for key, given, kind in (("tools", tools, ToolGroup), ("routes", routes, Sequence), ("lots", lots, LotType)):
            if not (isinstance(given, Mapping) and given and all(isinstance(value, kind) for value in given.values())):
                raise ModelError(f"the {key} of a fab must be a dict with at least one {kind.__name__} by its name")
        self.name, self.notes = name_of(name, "a fab's name"), tuple(notes)
        self.tools, self.lots = dict(tools), dict(lots)
        self.routes = {key: tuple(steps) for key, steps in routes.items()}
        self.setups, self.transport = dict(setups or {}), dict(transport or {})
        for pair in (*self.setups, *self.transport):
            if not isinstance(pair, tuple) or len(pair) != 2:
                raise ModelError(f"the times of set-ups and transport go by a pair (from, to), not by {pair!r}")
        for pair, time in self.setups.items():
            duration(time, f"the time of the change-over {pair}")
        for pair, way in self.transport.items():
            check_time(way, f"the time of the transport {pair}")
        for key in self.routes:
            self._check_route(key)
        for key, lot in self.lots.items():
            self._check_lots(key, lot)

    def _check_route(self, route: str) -> None:
        for number, step in numbered(self.routes[route], f"route {route!r}"):
            where = f"route {route!r}, step {number}"
            if not isinstance(step, FabStep):
                raise ModelError(f"{where}: expected a FabStep, not {step!r}")
            if step.tool not in self.tools:
                raise ModelError(f"{where}: {unknown('tool group', step.tool, self.tools)}")
            if step.rework and (step.back_to or 0) > number:
                raise ModelError(f"{where}: rework goes back, and step {step.back_to} comes later")
        if not any(step.sampled for step in self.routes[route]):
            raise ModelError(f"route {route!r} has no step that a lot does")

    def _check_lots(self, name: str, lot: LotType) -> None:
        if lot.route not in self.routes:
            raise ModelError(f"lot type {name!r}: {unknown('route', lot.route, self.routes)}")
        steps = self.routes[lot.route]
        if (last := max(lot.start, default=0)) > len(steps):
            raise ModelError(
                f"lot type {name!r} starts at step {last}, and its route has {counted(len(steps), 'step')}"
            )
        sizes = {other.wafers for other in self.lots.values() if other.route == lot.route}
        for number, step in enumerate(steps, 1):
            where = f"route {lot.route!r}, step {number}"
            if step.batch and len(sizes) > 1:
                raise ModelError(f"{where}: lots that share a batch must have the same number of wafers")
            if step.batch and not step._lots_in_a_batch(int(lot.wafers)):
                least, most = step.batch
                raise ModelError(
                    f"{where}: no number of lots of {lot.wafers} wafers makes a batch of {least} to {most}"
                )

    def to_net(self, *, timed: bool = True) -> Net:
        """Compiles the fab.

        Parameters
        ----------
        timed
            Must be true: the releases and the outages of a fab have no meaning without times.

        Returns
        -------
        Net
            Its resources are the tool groups, and its products the lot types. Its `notes` say what is approximated.
        """
        if not timed:
            raise ModelError("a fab has no net without times")
        priorities = sorted({lot.priority for lot in self.lots.values()})
        levels = {name: priorities.index(lot.priority) for name, lot in self.lots.items()}
        draft, on_route = Draft(Net(self.name), len(priorities)), defaultdict[str, dict[str, LotType]](dict)
        for name, lot in self.lots.items():
            on_route[lot.route][name] = lot
        steps = [step for route in on_route for step in self.routes[route]]
        with distinct_names("tool group, route or lot type"):
            tools = {
                name: ToolWriter(draft, name, group, [step for step in steps if step.tool == name], self.setups)
                for name, group in self.tools.items()
            }
            for route, lots in on_route.items():
                LotWriter(draft, route, self.routes[route], lots, tools, self.transport).write(levels)
        draft.net.notes = (*self.notes, *(note for key, note in APPROXIMATIONS.items() if key in draft.approximated))
        return draft.net

    def __repr__(self) -> str:
        sizes = (
            counted(len(self.lots), "lot type"),
            f"{counted(sum(map(len, self.routes.values())), 'step')} on {counted(len(self.routes), 'route')}",
            f"{counted(sum(group.tools for group in self.tools.values()), 'tool')} in {len(self.tools):,} groups",
        )
        return f"<Fab {self.name!r}: {', '.join(sizes)}>"
