"""What a fab is made of: tool groups with their outages, the steps of routes, and the lots that are released."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from petrisched._support.checks import duration, finite, name_of, positive, whole
from petrisched._support.text import unknown
from petrisched.errors import ModelError
from petrisched.net import Delay

PER = ("lot", "wafer", "batch")


def check_time(time: object, what: str) -> None:
    if not isinstance(time, Delay):
        positive(time, what)


@dataclass(frozen=True)
class Outage:
    """A failure or a maintenance that each tool of a group has again and again. Give `every`, `up` or `wafers`.

    In a fab, a time that is given as a number is the mean of an exponential time, unless it is called fixed.

    Parameters
    ----------
    name
        Its name within the group.
    time
        How long the tool is down.
    every
        The fixed time from the start of one outage to the start of the next.
    up
        The mean time from the end of one failure to the next, whether the tool works or not.
    wafers
        The wafers that the tool processes between two outages.
    """

    name: str
    time: float | Delay
    every: float | None = None
    up: float | None = None
    wafers: int | None = None

    def __post_init__(self) -> None:
        what = f"outage {name_of(self.name, 'the name of an outage')!r}"
        check_time(self.time, f"the time of {what}")
        if len(given := [value for value in (self.every, self.up, self.wafers) if value is not None]) != 1:
            raise ModelError(f"{what} needs one of every, up and wafers")
        positive(given[0], f"the interval of {what}")
        if self.wafers is not None:
            whole(self.wafers, f"the wafers of {what}", 1)


@dataclass(frozen=True)
class ToolGroup:
    """Identical tools that share one queue.

    Parameters
    ----------
    tools
        Their number.
    load, unload
        The fixed times to load and to unload a lot or a batch.
    outages
        The failures and the maintenance of each tool.
    least_runs
        For a set-up, the lots or batches that a tool processes with it before it may change over again.
    location
        Where the group stands, for the fab's `transport`.
    """

    tools: int = 1
    load: float = 0
    unload: float = 0
    outages: Sequence[Outage] = ()
    least_runs: Mapping[str, int] = field(default_factory=dict)
    location: str = "fab"

    def __post_init__(self) -> None:
        whole(self.tools, "the number of tools", 1)
        duration(self.load, "the time to load")
        duration(self.unload, "the time to unload")
        if not all(isinstance(outage, Outage) for outage in self.outages):
            raise ModelError(f"the outages of a tool group must be a list of Outage, not {self.outages!r}")
        for setup, run in self.least_runs.items():
            whole(run, f"the least run of set-up {setup!r}")


@dataclass(frozen=True)
class FabStep:
    """One step of a route through a fab.

    Parameters
    ----------
    tool
        The name of its tool group.
    time
        The processing time.
    per
        What `time` is for: a "lot", each "wafer" of the lot, or a "batch".
    batch
        The least and the greatest number of wafers in a batch, which is made of whole lots that wait for this step.
    interval
        Makes the tool cascade: it takes the next wafer after this fixed time, or with `per="lot"` the next lot, while
        the one before is still in process.
    setup
        The set-up that the tool must have.
    setup_time
        The fixed time to change over to it; by default as the fab's `setups` say.
    sampled
        The chance that a lot does the step at all.
    rework
        The chance that a lot which has done the step goes back.
    back_to
        The number of the step to which it goes back, counted from 1.
    """

    tool: str
    time: float | Delay
    per: str = "lot"
    batch: tuple[int, int] | None = None
    interval: float | None = None
    setup: str | None = None
    setup_time: float | None = None
    sampled: float = 1
    rework: float = 0
    back_to: int | None = None

    def __post_init__(self) -> None:
        name_of(self.tool, "the tool group of a step")
        check_time(self.time, "the time of a step")
        if self.per not in PER:
            raise ModelError(unknown("basis of a time", self.per, PER))
        if (self.per == "batch") != (self.batch is not None):
            raise ModelError("a step has a least and a greatest batch size exactly if its time is per batch")
        if self.batch is not None:
            if not isinstance(self.batch, tuple | list) or len(self.batch) != 2:
                raise ModelError(f"a batch size is a pair, the least and the greatest, not {self.batch!r}")
            whole(self.batch[1], "the greatest batch size", whole(self.batch[0], "the least batch size", 1))
        if self.interval is not None:
            positive(self.interval, "the interval of a cascading step")
        if self.setup is not None:
            name_of(self.setup, "the set-up of a step")
        if self.setup_time is not None:
            duration(self.setup_time, "the time of a set-up")
        if not 0 <= finite(self.sampled, "the chance to do a step") <= 1:
            raise ModelError(f"the chance to do a step must be from 0 to 1, not {self.sampled}")
        if not 0 <= finite(self.rework, "the chance of rework") < 1:
            raise ModelError(f"the chance of rework must be from 0 to under 1, not {self.rework}")
        if self.rework:
            whole(self.back_to, "the step to which rework goes back", 1)

    def _lots_in_a_batch(self, wafers: int) -> range:
        """Empty if no number of lots of this size makes a batch."""
        least, most = map(int, self.batch or (wafers, wafers))
        return range(-(-least // wafers), most // wafers + 1)


@dataclass(frozen=True)
class LotType:
    """Lots of one route and one priority. Each lot type is a product in the results.

    Parameters
    ----------
    route
        The name of its route.
    every
        The time between releases, or None if there are only the lots at the start.
    lots
        The lots in each release.
    wafers
        The wafers in a lot.
    priority
        Lots with a higher one are served first, under every policy.
    start
        The number of lots that wait at the start, by the number of their step.
    """

    route: str
    every: float | Delay | None
    lots: int = 1
    wafers: int = 25
    priority: float = 0
    start: Mapping[int, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        name_of(self.route, "the route of a lot type")
        if self.every is not None:
            check_time(self.every, "the time between releases")
        whole(self.lots, "the lots in a release", 1)
        whole(self.wafers, "the wafers in a lot", 1)
        finite(self.priority, "the priority of a lot type")
        for step, lots in self.start.items():
            whole(lots, f"the lots that start at step {whole(step, 'the step of a lot at the start', 1)}")
