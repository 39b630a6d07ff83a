"""The Gantt chart of a few cycles of a cyclic plan."""

from __future__ import annotations

import math
from textwrap import fill
from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from petrisched._support.files import PathLike
from petrisched._support.text import clock
from petrisched.scheduling import CyclicPlan, with_lots
from petrisched.view.charts.curves import Chart, saved
from petrisched.view.charts.gantt import add_legend, colours_of, draw_bars, part_keys
from petrisched.view.charts.lanes import Bar, lanes_and_bars
from petrisched.view.style import printable

_CYCLES = 3
_MARKED: dict[str, Any] = {"fc": "#fff3c4", "ec": "0.35", "lw": 0.8, "ls": "--"}


def steady_bars(plan: CyclicPlan, cycles: int) -> tuple[list[str], list[Bar], list[dict[str, str]]]:
    """The lanes, the bars of some cycles of the steady state from the time 0, and the parts' names in each lot."""
    filling = math.floor(plan.span / plan.cycle_time) + 1
    unrolled = plan.unrolled(lots := filling + cycles + 1)
    lanes, bars = lanes_and_bars(unrolled)
    since, length = unrolled.moves[0].start + filling * plan.cycle_time, cycles * plan.cycle_time
    shifted = (bar._replace(start=bar.start - since, end=bar.end - since) for bar in bars)
    inside = (bar for bar in shifted if bar.start < length and (bar.end > 0 or bar.start == 0))
    cut = [bar._replace(start=max(bar.start, 0), end=min(bar.end, length)) for bar in inside]
    return lanes, cut, with_lots(plan.shop, lots)[1]


def plot_cycle(plan: CyclicPlan, path: PathLike | None) -> Figure:
    """A colour stands for a part of the lot, or for a lot if that is a single part."""
    shop, period, (lanes, bars, names) = plan.shop, plan.cycle_time, steady_bars(plan, _CYCLES)
    own = colours_of(shop.parts) if len(shop.parts) > 1 else {}
    colours = {name: own[part] for lot in names for part, name in lot.items() if own}
    colours = colours or colours_of(name for lot in names for name in lot.values())
    width = min(max(9, 0.3 * _CYCLES * len(plan.operations) / len(shop.machines), 0.15 * len(plan.moves)), 24)
    figure = Chart(figsize=(width, 1.1 + min(0.6 + 0.34 * len(lanes), 29)), layout="constrained")
    axes = figure.subplots()
    keys = draw_bars(axes, lanes, bars, colours, (width - 1) / (_CYCLES * period))
    axes.axvspan(period, 2 * period, zorder=0, **_MARKED)
    axes.set(xlim=(0, _CYCLES * period), ylim=(len(lanes) - 0.4, -0.6), axisbelow=True, xlabel="time")
    dates = [k * period for k in range(_CYCLES + 1)]
    axes.set_xticks(dates, list(map(clock, dates)))
    title = f"{shop.name}: {shop.summary()}; cycle time {clock(period)}, {plan.status}"
    axes.set_title(fill(printable(title), int(12 * width)), parse_math=False, fontsize="medium")
    add_legend(figure, [*keys.items(), ("one cycle", Patch(**_MARKED)), *part_keys(own)], width)
    return saved(figure, path)
