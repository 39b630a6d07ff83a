"""The chart of a timed net's schedule: a lane for each place with a delay and each timed transition."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING

from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from petrisched._support.files import PathLike
from petrisched._support.text import clock
from petrisched.scheduling import Stay, stays_in
from petrisched.view.charts.curves import Chart, saved
from petrisched.view.style import printable

if TYPE_CHECKING:
    from petrisched.scheduling import FiringSchedule

_LOOKS = {
    "delay or work": {"fc": "#6f9fd0", "ec": "#1f3f63", "lw": 0.5},
    "ready, and waiting": {"fc": "#e6eef7", "ec": "#8fa6bf", "lw": 0.4, "hatch": "//////"},
}
_MOST_INCHES, _LANE_INCHES = 30, 0.26


def _tracks(stays: list[Stay]) -> list[int]:
    """Stays that overlap lie side by side in their lane."""
    free_from, tracks = list[float](), []
    for stay in stays:
        track = next((k for k, free in enumerate(free_from) if free <= stay.start), len(free_from))
        free_from[track : track + 1] = [stay.end]
        tracks.append(track)
    return tracks


def plot_firings(plan: FiringSchedule, path: PathLike | None) -> Figure:
    by_lane = defaultdict[str, list[Stay]](list)
    for stay in sorted(stays_in(plan), key=lambda stay: stay.start):
        by_lane[stay.node].append(stay)
    lanes = [name for name in (*plan.net.place_names, *plan.net.transition_names) if name in by_lane]
    inches = min(_LANE_INCHES, _MOST_INCHES / (len(lanes) + 1))
    figure = Chart(
        figsize=(min(max(9, len(plan.firings) / 30), 24), 1.6 + inches * (len(lanes) + 1)), layout="constrained"
    )
    axes, boxes = figure.subplots(), {kind: list[list[tuple[float, float]]]() for kind in _LOOKS}
    for row, lane in enumerate(lanes):
        tracks = _tracks(by_lane[lane])
        height = 0.76 / (max(tracks) + 1)
        for stay, track in zip(by_lane[lane], tracks, strict=True):
            top = row - 0.38 + track * height
            for kind, left, right in zip(_LOOKS, (stay.start, stay.ready), (stay.ready, stay.end), strict=True):
                boxes[kind] += [[(left, top), (right, top), (right, top + height), (left, top + height)]] * (
                    right > left
                )
    for kind, look in _LOOKS.items():
        axes.add_collection(PolyCollection(boxes[kind], **look))  # type: ignore[arg-type]
    times = sorted({firing.time for firing in plan.firings})
    axes.plot(times, [len(lanes)] * len(times), "|", color="0.1", clip_on=False)
    names = [*(printable(lane)[:32] for lane in lanes), "firings"]
    axes.set_yticks(range(len(names)), names, parse_math=False, fontsize=min(9, 60 * inches))
    axes.set(xlim=(0, plan.makespan or 1), ylim=(len(lanes) + 0.6, -0.6), xlabel="time", axisbelow=True)
    axes.grid(axis="x", color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    title = f"{plan.net.name}: makespan {clock(plan.makespan)}" + ", optimal" * (plan.status == "optimal")
    axes.set_title(printable(title), parse_math=False, fontsize="medium")
    if keys := [Patch(label=kind, **look) for kind, look in _LOOKS.items() if boxes[kind]]:  # type: ignore[arg-type]
        figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False, fontsize="small")
    return saved(figure, path)
