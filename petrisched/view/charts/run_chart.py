"""Planned against actual."""

from __future__ import annotations

from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from petrisched._support.files import PathLike
from petrisched._support.text import clock, counted
from petrisched.scheduling import Repair
from petrisched.view.charts.curves import saved
from petrisched.view.charts.gantt import plot_gantt
from petrisched.view.style import printable

if TYPE_CHECKING:
    from petrisched.execution import Run


def plot_run(run: Run, path: PathLike | None) -> Figure:
    """A run is drawn as a repair of its plan in which every move is past."""
    share = run.robot_utilization
    # A plan that left the robot out still ran on one, which then needs its lane.
    shop = run.shop.replace(transport=1) if share and not run.shop.has_robot else run.shop
    actual = Repair(shop, run.moves, events=run.events, now=run.makespan, past=len(run.moves), before=run.planned)
    vars(actual)["operations"] = run.operations
    figure = plot_gantt(actual, None)
    late = f", {counted(len(run.overstays), 'stay')} too long" * bool(run.overstays)
    titles = (
        f"{shop.name}, planned: {run.planned.shop.summary()}; makespan {clock(run.planned.makespan)}",
        f"actual: makespan {clock(run.makespan)}" + (f", robot utilization {share:.0%}" if share else "") + late,
    )
    for axes, title in zip(figure.axes, titles, strict=True):
        axes.set_title(fill(printable(title), int(12 * figure.get_figwidth())), parse_math=False, fontsize="medium")
    _unmark_the_end(figure, run)
    return saved(figure, path)


def _unmark_the_end(figure: Figure, run: Run) -> None:
    """A repair's chart marks its present as an event. Here that is only the end of the run."""
    times = {event.at for event in run.events}
    for line in figure.axes[-1].get_lines():
        line.set_visible(np.ravel(line.get_xdata())[0] in times)
    for legend in figure.legends:
        for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True):
            if isinstance(handle, Line2D) and not times:
                handle.set_visible(False)
                text.set_visible(False)
