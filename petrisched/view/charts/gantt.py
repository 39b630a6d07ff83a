"""The Gantt chart of a plan, and of a repair below the plan that it replaces."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import pairwise
from textwrap import fill
from typing import Any

from matplotlib import colormaps
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from petrisched._support.files import PathLike
from petrisched._support.text import clock
from petrisched.plants import times_of
from petrisched.scheduling import Plan, Repair, conditions_of
from petrisched.view.charts.curves import Chart, saved
from petrisched.view.charts.lanes import Bar, joined_spans, lanes_and_bars, stretches
from petrisched.view.style import printable

_LOOKS: dict[str, dict[str, Any]] = {
    "processing": {"height": 0.76, "tint": 0.25},
    "blocked": {"height": 0.76, "tint": 0.85, "hatch": "//////"},
    "in a buffer": {"height": 0.56, "tint": 0.6},
    "in a gripper": {"height": 0.56, "tint": 0.6},
    "set-up": {"height": 0.4, "tint": 1, "hatch": "||||||"},
    "carried": {"height": 0.4, "tint": 0.1},
    "travel": {"height": 0.14, "tint": 1},
}
_MOST_IN_THE_LEGEND = 20
_MOST_COLUMNS = 4
_BREAK: dict[str, Any] = {"fc": "0.88", "ec": "0.55", "lw": 0.4, "hatch": "...."}
_OVERSTAY: dict[str, Any] = {"fc": "none", "ec": "red", "lw": 1.5}
_DOWN: dict[str, Any] = {"fc": (1, 1, 1, 0.65), "ec": "0.1", "lw": 0.6, "hatch": "xxxx"}
_NOW: dict[str, Any] = {"color": "0.1", "lw": 1, "ls": "--"}


def _columns(plans: Sequence[Plan]) -> list[tuple[float, float]]:
    """The axis of time breaks at the longest pauses. No piece is too narrow for a date below it."""
    columns = stretches(plans)
    if len(columns) > _MOST_COLUMNS:
        columns = joined_spans(columns, sorted(b[0] - a[1] for a, b in pairwise(columns))[-_MOST_COLUMNS])
    least = sum(end - start for start, end in columns) / 5 or times_of(plans[-1].shop).typical or 1
    return [(start, max(end, start + least)) for start, end in columns]


def _date_axis(axes: Any, start: float, end: float, inches: float) -> None:
    """With each date in full, and so with fewer of them where they are long."""
    room = max(int(inches / (0.45 + 0.09 * len(clock(float(f"{end:.3g}"))))), 1)
    steps = MaxNLocator(min(room, 9), steps=[1, 2, 2.5, 5, 10], min_n_ticks=1).tick_values(start, end)
    dates = [date for date in map(float, steps) if start <= date <= end] or [start]
    axes.set_xticks(dates, [clock(date) for date in dates])
    axes.set_xlim(start, end)


def _tinted(colour: Any, tint: float) -> tuple[float, ...]:
    return tuple(value + (1 - value) * tint for value in colour[:3])


def plot_gantt(plan: Plan, path: PathLike | None) -> Figure:
    shop, before = plan.shop, plan.before if isinstance(plan, Repair) else None
    colours = colours_of(shop.parts)
    shown = [before, plan] if before else [plan]
    charts, columns = [lanes_and_bars(each) for each in shown], _columns(shown)
    lengths = [end - start for start, end in columns]
    width = min(max(9, 0.3 * len(plan.operations) / len(shop.machines)), 24)
    heights = [min(0.6 + 0.34 * len(lanes), 29) for lanes, _ in charts]
    figure = Chart(figsize=(width, 1.1 + sum(heights)), layout="constrained")
    ratios = {"height_ratios": heights, "width_ratios": [length / max(lengths) for length in lengths]}
    panels = figure.subplots(len(shown), len(columns), sharex="col", sharey="row", squeeze=False, gridspec_kw=ratios)
    scale, keys = (width - 1) / sum(lengths), dict[str, Any]()
    for row, each, (lanes, bars) in zip(panels, shown, charts, strict=True):
        for axes, (start, end) in zip(row, columns, strict=True):
            inside = (bar for bar in bars if bar.start <= end and bar.end >= start)
            cut = [bar._replace(start=max(bar.start, start), end=min(bar.end, end)) for bar in inside]
            keys |= draw_bars(axes, lanes, cut, colours, scale) | _mark_limits(axes, each, lanes, start, end)
            if isinstance(each, Repair):
                keys |= _mark_events(axes, each, lanes)
            axes.set(ylim=(len(lanes) - 0.4, -0.6), axisbelow=True)
            _date_axis(axes, start, end, (end - start) * scale)
        for axes in row[1:]:
            axes.spines["left"].set(linestyle=":", color="0.6")
            axes.tick_params(axis="y", length=0)
        side = "center" if len(columns) == 1 else "left"
        row[0].set_title(
            fill(printable(_title(each, plan)), int(12 * width)), loc=side, parse_math=False, fontsize="medium"
        )
    for axes in panels[-1]:
        axes.set_xlabel("time")
    dropped = plan.cancelled if isinstance(plan, Repair) else ()
    add_legend(figure, [*keys.items(), *part_keys(colours, dropped)], width)
    return saved(figure, path)


def colours_of(parts: Iterable[str]) -> dict[str, Any]:
    palette = [colormaps[name](k) for name, ks in (("tab10", range(10)), ("tab20b", range(1, 20, 2))) for k in ks]
    return {part: palette[k % len(palette)] for k, part in enumerate(parts)}


def part_keys(colours: Mapping[str, Any], cancelled: Collection[str] = ()) -> list[tuple[str, Any]]:
    return [
        (printable(part)[:24] + ", cancelled" * (part in cancelled), Patch(fc=_tinted(colour, 0.25)))
        for part, colour in colours.items()
        if len(colours) <= _MOST_IN_THE_LEGEND
    ]


def add_legend(figure: Figure, keys: Sequence[tuple[str, Any]], width: float) -> None:
    labels, legend = [label for label, _ in keys], [key for _, key in keys]
    across = max(int(width / (0.5 + 0.06 * max(map(len, labels), default=0))), 1)
    box = figure.legend(legend, labels, loc="outside lower center", ncols=across, frameon=False, fontsize="small")
    for label in box.get_texts():
        label.set_parse_math(False)


def _title(plan: Plan, last: Plan) -> str:
    shop = plan.shop
    value = f"{shop.objective} {clock(plan.value)}"
    if plan is not last:
        return f"{shop.name}, before: {shop.summary()}; {value}"
    if not (isinstance(plan, Repair) and plan.before):
        return f"{shop.name}: {shop.summary()}; {value}, {plan.status}"
    efficiency = "" if plan.efficiency is None else f", efficiency {plan.efficiency:.1f}%"
    return f"after, by {plan.method}: {value}, deviation {plan.deviation:.4g}{efficiency}"


def _mark_limits(axes: Any, plan: Plan, lanes: list[str], start: float, end: float) -> dict[str, Any]:
    """The breaks, and the stays that last too long."""
    late = {(stay.job, stay.step) for stay in plan.overstays}
    stays = [(op.machine, op.start, op.leaves) for op in plan.operations if (op.job, op.step) in late]
    breaks = [(machine, *span) for machine, spans in plan.shop.breaks.items() for span in spans]
    keys = {}
    for name, spans, look, layer in (("break", breaks, _BREAK, 0.9), ("stays too long", stays, _OVERSTAY, 5)):
        for machine, since, until in (span for span in spans if span[1] < end and span[2] > start):
            axes.add_patch(Rectangle((since, lanes.index(machine) - 0.46), until - since, 0.92, zorder=layer, **look))
            keys[name] = Patch(**look)
    return keys


def _mark_events(axes: Any, repair: Repair, lanes: list[str]) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for machine, spans in conditions_of(repair).down.items():
        for down, up in spans:
            axes.add_patch(Rectangle((down, lanes.index(machine) - 0.46), up - down, 0.92, zorder=4, **_DOWN))
            keys["down"] = Patch(**_DOWN)
    for time in {repair.now, *(event.at for event in repair.events)}:
        axes.axvline(time, zorder=5, **_NOW)
    return keys | {"event": Line2D([], [], **_NOW)}


def draw_bars(axes: Any, lanes: list[str], bars: list[Bar], colours: Mapping[str, Any], scale: float) -> dict[str, Any]:
    """`scale` is in inches for a unit of time. Returns what the legend must explain."""
    rows, keys = {lane: k for k, lane in enumerate(lanes)}, {}
    for kind, look in _LOOKS.items():
        if own := [bar for bar in bars if bar.kind == kind]:
            half, hatch = look["height"] / 2, look.get("hatch")
            corners = [
                [
                    (x, rows[bar.lane] + y)
                    for x, y in ((bar.start, -half), (bar.end, -half), (bar.end, half), (bar.start, half))
                ]
                for bar in own
            ]
            edges = [colours[bar.part] if hatch or bar.start == bar.end else "0.2" for bar in own]
            faces = [_tinted(colours[bar.part], look["tint"]) for bar in own]
            widths = [2 if bar.start == bar.end else 0.4 for bar in own]
            axes.add_collection(
                PolyCollection(corners, facecolors=faces, edgecolors=edges, linewidths=widths, hatch=hatch)
            )
            keys[kind] = Patch(fc=_tinted((0.4,) * 3, look["tint"]), ec="0.3", lw=0.4, hatch=hatch)
    for bar in bars:
        name = printable(bar.part)
        if (
            bar.kind in ("processing", "in a buffer", "in a gripper")
            and (bar.end - bar.start) * scale > 0.075 * len(name) + 0.02
        ):
            axes.text(
                (bar.start + bar.end) / 2, rows[bar.lane], name, ha="center", va="center", size=8, parse_math=False
            )
    axes.set_yticks(range(len(lanes)), [printable(lane)[:40] for lane in lanes], parse_math=False)
    axes.grid(axis="x", color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    return keys
