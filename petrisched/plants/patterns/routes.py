"""The pattern of one product: arrivals, loading and assembly, the moves between its stages, and leaving."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import combinations_with_replacement, product

from petrisched.net import Place, Role, Transition
from petrisched.plants.patterns.stages import Owner, StageWriter
from petrisched.plants.patterns.wiring import End, Settings, Wiring, suffix
from petrisched.plants.routing import OUTSIDE, Routing, require_few_moves


class RouteWriter:
    """`loads` are the transitions that bring parts to a first stage, each with the number of parts."""

    def __init__(
        self, wiring: Wiring, name: str, products: Mapping[str, Routing], writers: Mapping[str, RouteWriter]
    ) -> None:
        self.wiring, self.net, self.writers = wiring, wiring.net, writers
        self.routing = routing = products[name]
        self.prefix = f"{name}." * (len(products) > 1)
        self.is_component = any(name in other.parts for other in products.values())
        card = Counter({f"{self.prefix}idle": 1} if routing.limit is not None else {})
        self.owner = Owner(self.prefix, {"product": name, "cost": None if routing.cost == 1 else routing.cost}, card)
        self.stages = [StageWriter(wiring, self.owner, node) for node in routing.nodes]
        self.before: dict[int, list[int]] = {k: [] for k in range(OUTSIDE, len(self.stages))}
        self.after: dict[int, list[int]] = {k: [] for k in range(OUTSIDE, len(self.stages))}
        for source, target in routing.moves:
            self.before[target].append(source)
            self.after[source].append(target)
        self.is_open = wiring.timed and routing.arrivals is not None
        # A first stage with unlimited room is itself the queue of arrivals.
        self.arrives_in_stage = self.is_open and not routing.parts and self._leads_to_unlimited_room(OUTSIDE)
        self.queue: Place | None = None
        self.raw: list[End] = []
        self.output: list[End] = []
        self.loads: list[tuple[Transition, int]] = []
        self.has_places = False

    def _leads_to_unlimited_room(self, stage: int) -> bool:
        target, *others = self.after[stage]
        return not others and target != OUTSIDE and not self.stages[target].node.hold

    def _has_done(self, stage: int) -> bool:
        if self.after[stage] == [OUTSIDE]:
            return self.is_component
        # Under a limit alone, the released nets have the place, and stored policies know them by their places.
        flows_on = self._leads_to_unlimited_room(stage) and (self.is_open or self.routing.limit is None)
        return not (flows_on or self.stages[stage].node.flows_on)

    def add_places(self) -> None:
        if self.has_places:
            return
        self.has_places = True
        for name in self.routing.parts:
            self.writers[name].add_places()
        if self.is_open and not self.arrives_in_stage:
            self.queue = self.net.place(f"{self.prefix}queue", role=Role.WAITING, **self.owner.labels)
        if self.routing.lot is not None:
            self.raw = [End(self.net.place(f"{self.prefix}lot", self.routing.lot), Counter())]
        for k, stage in enumerate(self.stages):
            entering: list[Settings] = [settings for _, _, settings in self._moves_to(k)]
            entering += [()] * any(self._flows_in(source) for source in self.before[k])
            stage.add_places(entering, (settings for _, settings in self._loads_to(k)), self._has_done(k))
        if self.routing.limit is not None:
            self.net.place(f"{self.prefix}idle", self.routing.limit, role=Role.IDLE)
        if self.routing.lot is not None and not self.is_component:
            self.output = [End(self.net.place(f"{self.prefix}out"), Counter())]

    def _flows_in(self, source: int) -> bool:
        """Whether a timed transition brings parts on from there."""
        return self.arrives_in_stage if source == OUTSIDE else not self.stages[source].done

    def _moves_to(self, stage: int) -> Iterator[tuple[int, End, Settings]]:
        for source in (source for source in self.before[stage] if source != OUTSIDE):
            for end in self.stages[source].exits():
                for settings in self.wiring.settings_after(end.settings, self.stages[stage].node.hold):
                    yield source, end, settings

    def _loads_to(self, stage: int) -> Iterator[tuple[list[End], Settings]]:
        """A new part does not queue in its first stage: it is loaded only when it can start, with its whole batch."""
        if OUTSIDE not in self.before[stage] or self.arrives_in_stage:
            return
        batch = self.stages[stage].node.batch
        arrived = [] if self.queue is None else [End(self.queue, self.owner.card, count=batch)]
        for kit in self._kits(batch):
            kept = tuple(setting for end in kit for setting in end.settings)
            for settings in self.wiring.settings_after(kept, self.stages[stage].at_work):
                yield [end.times(batch) for end in self.raw] + arrived + kit, settings

    def _kits(self, batch: int) -> Iterator[list[End]]:
        """The ways to take the components from the places in which they finish."""
        wanted = [(self.writers[name].finished(), count * batch) for name, count in self.routing.parts.items()]
        require_few_moves(math.prod(math.comb(len(ends) + count - 1, count) for ends, count in wanted))
        for picks in product(*(_picks(ends, count) for ends, count in wanted)):
            yield [end for pick in picks for end in pick]

    def finished(self) -> list[End]:
        return [end for stage in self.before[OUTSIDE] for end in self.stages[stage].exits()]

    def add_transitions(self) -> None:
        if self.is_open:
            end = End(self.queue, self.owner.card) if self.queue else self.stages[self.after[OUTSIDE][0]].entry(())
            self.wiring.connect(self.net.timed(f"{self.prefix}arrive", rate=self.routing.arrivals), [], [end])
        for k, stage in enumerate(self.stages):
            self._add_loads(k)
            self._add_moves(k)
            leaves = OUTSIDE in self.after[k] and not self.is_component
            stage.add_transitions(partial(self._onward, k), self.routing.value * (leaves and not stage.done))
            for end in stage.exits() if leaves else ():
                leave = self.net.immediate(stage.name("leave") + suffix("on", end.settings), output=self.routing.value)
                self.wiring.connect(leave, [end], self.output)

    def _onward(self, stage: int) -> list[End]:
        entries = [self.stages[target].entry(()) for target in self.after[stage] if target != OUTSIDE]
        return entries or self.output

    def _add_loads(self, k: int) -> None:
        stage, loads = self.stages[k], list(self._loads_to(k))
        name = stage.name("load") if len(self.after[OUTSIDE]) > 1 else f"{self.prefix}load"
        has_kits = len({settings for _, settings in loads}) < len(loads)
        for number, (sources, settings) in enumerate(loads, 1):
            load = self.net.immediate(name + f"_{number}" * has_kits + suffix("on", settings) * (len(loads) > 1))
            self.wiring.connect(load, sources, [stage.start(settings)])
            self.loads.append((load, stage.node.batch))

    def _add_moves(self, k: int) -> None:
        stage, moves = self.stages[k], list(self._moves_to(k))
        ways = Counter(source for source, _, _ in moves)
        for source, end, settings in moves:
            origin = self.stages[source].node.label
            name = stage.name("move") + f"_from{'_' * isinstance(origin, str)}{origin}" * (len(ways) > 1)
            name += suffix("off", end.settings) * (len(self.stages[source].done) > 1)
            name += suffix("on", settings) * (ways[source] > 1)
            self.wiring.connect(self.net.immediate(name), [end], [stage.entry(settings)])


def _picks(ends: list[End], count: int) -> list[list[End]]:
    if len(ends) == 1:
        return [[ends[0].times(count)]]
    chosen = map(Counter, combinations_with_replacement(range(len(ends)), count))
    return [[ends[k].times(number) for k, number in counts.items()] for counts in chosen]
