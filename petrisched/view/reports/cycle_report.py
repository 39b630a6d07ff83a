"""The report on a `CyclicPlan`: the answer, the critical circuit, the loads, the chart and the moves."""

from __future__ import annotations

from math import ceil

from petrisched._support.text import counted
from petrisched.scheduling import CyclicPlan
from petrisched.view.charts.cycle_chart import plot_cycle, steady_bars
from petrisched.view.charts.lanes import robot_lanes
from petrisched.view.reports.markup import Content, Html, key_figures, meter, section, short_grid, tag
from petrisched.view.reports.plan_report import chart_section, time_text


def cycle_sections(plan: CyclicPlan) -> Content:
    chart = chart_section(plot_cycle(plan, None), plan.shop.name)
    return [_answer(plan), _circuit(plan), _loads(plan), chart, _moves(plan)]


def _answer(plan: CyclicPlan) -> Content:
    if plan.status == "optimal":
        verdict = "That is optimal: no cycle of this lot is shorter."
        quality = "Distance from the optimum", "none", "proved by a lower bound"
    elif plan.lower_bound > 0:
        # Rounded up, since it is a guarantee.
        gap = f"{ceil(1000 * (1 - plan.lower_bound / plan.cycle_time) - 1e-9) / 10:g}%"
        verdict = f"It is not proved optimal; a better cycle could save at most {gap}."
        quality = "Gap to the bound", gap, f"no cycle is below {time_text(plan.lower_bound)}; the optimum is not known"
    else:
        verdict = "How far that is from the optimum is not known."
        quality = "Distance from the optimum", "unknown", "there is no useful lower bound"
    period, lot = time_text(plan.cycle_time), counted(len(plan.shop.parts), "part")
    source = f"Found by {plan.method} in {plan.seconds:.2f} s. " * (plan.method != "given")
    trust = "The start-up, the steady state and the close-down were replayed. The figures hold if the given times do."
    return [
        tag("p.about", f"Cyclic schedule · {plan.shop.summary()}"),
        tag("p.answer", "This schedule has a ", tag("strong", f"cycle time of {period}"), f". {verdict}"),
        key_figures(
            ("Cycle time", period, f"from one lot of {lot} to the next"),
            quality,
            ("A lot takes", time_text(plan.span), f"{plan.span / plan.cycle_time:.3g} cycles, from in to out"),
        ),
        tag("p.note", source + trust),
        (tag("p.warning", note) for note in ["The search was interrupted."] * plan.interrupted + list(plan.notes)),
    ]


def _circuit(plan: CyclicPlan) -> Html:
    steps = plan.critical_circuit
    ratio = f"{time_text(sum(step.time for step in steps))} for {counted(sum(step.lots for step in steps), 'lot')}"
    rows = [[s.kind, s.resource, s.earlier, s.later, time_text(s.time), str(s.lots)] for s in steps]
    return section(
        "Critical circuit",
        tag("p", f"These steps take {ratio}. In these orders, the cycle gets shorter only if one of them does."),
        short_grid(("Step", "Of", "From the move", "To the move", "Time", "Lots later"), rows, (4, 5)),
    )


def _loads(plan: CyclicPlan) -> Html:
    period, busy = plan.cycle_time, dict.fromkeys([*plan.shop.machines, *robot_lanes(plan.shop)], 0.0)
    blocked = dict(busy)
    for bar in steady_bars(plan, 1)[1]:
        if bar.lane in busy:
            (blocked if bar.kind == "blocked" else busy)[bar.lane] += bar.end - bar.start
    rows = [
        [
            lane,
            f"{busy[lane] / period:.0%}",
            time_text(busy[lane]),
            time_text(blocked[lane]),
            meter(busy=busy[lane] / period, blocked=blocked[lane] / period),
        ]
        for lane in sorted(busy, key=lambda lane: -busy[lane])
    ]
    return section(
        "Loads",
        short_grid(("Resource", "Utilization", "Working", "Blocked", ""), rows, (1, 2, 3)),
        tag("p.note", "Each bar spans one cycle: blue is work, set-ups and travel, striped is blocked, grey is empty."),
    )


def _moves(plan: CyclicPlan) -> Html:
    has_robots = plan.shop.robots > 1
    rows = [
        [*move[:3], time_text(move.start), time_text(move.end), *[str(move.robot or "")] * has_robots]
        for move in plan.moves
    ]
    return section(
        "Moves of a lot",
        tag("p.note", f"Each next lot makes the same moves {time_text(plan.cycle_time)} later."),
        short_grid(("Part", "From", "To", "Start", "End", *["Robot"] * has_robots), rows, (3, 4, 5)),
    )
