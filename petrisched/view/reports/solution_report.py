"""The report on a `Solution`: the answer, the bottleneck, the measures, the monitors, the net and the policies."""

from __future__ import annotations

import math
from collections import defaultdict
from contextlib import suppress
from functools import cached_property

from petrisched._support.text import counted
from petrisched.deadlock import Wording, joined
from petrisched.errors import LimitError, StructureError
from petrisched.fluid import Bottleneck, FluidBound
from petrisched.jobs import Solution, is_optimal, optimum_of, ranking_of, reference_of
from petrisched.net import Place, Role
from petrisched.policies import Evaluation, description_of
from petrisched.structure import accounts, allocation, output_weights
from petrisched.view.charts.interval_chart import interval_chart
from petrisched.view.nets.pictures import draw
from petrisched.view.reports.figures import digits, error_of, shown, within
from petrisched.view.reports.markup import (
    Content,
    Html,
    grid,
    key_figures,
    meter,
    picture,
    section,
    short_grid,
    svg_size,
    tag,
)
from petrisched.view.reports.performance_report import products_section, resources_section

_MOST_NAMES = 6
_WIDEST_PICTURE = 1270
_DOUBTS = {
    "imprecise": "ended before it reached the precision that was asked for",
    "drifting": "had not settled, so its interval may miss the long-run value",
    "unstable": "was stopped, because parts pile up without end under it",
}
_REFERENCES = {"optimal": "optimal", "fluid_bound": "f*", "best": "the best"}
_UNITS = {"server": "server", "buffer": "slot", "resource": "unit"}


def solution_sections(solution: Solution) -> Content:
    story = _Story(solution)
    bottleneck = story.bottleneck(solution.bound) if solution.bound else None
    performance = solution.evaluations[story.best].performance
    measures = [each(performance, story.best) for each in (resources_section, products_section) if performance]
    return [story.answer(), bottleneck, measures, story.monitors(), story.drawing(), story.policies()]


class _Story:
    def __init__(self, solution: Solution) -> None:
        self.solution, self.net, self.bound = solution, solution.net, solution.bound
        self.evaluations, self.words = solution.evaluations, Wording(solution.net)
        self.is_exponential = not self.net.arrays.non_exponential
        self.optimum, self.has_formulas = optimum_of(solution), bool(self.net.arrays.dependent.any())
        self.ranked, self.objective = ranking_of(solution), solution.objective
        self.is_cost = self.objective == "cost"
        self.best = self.ranked[0]
        self.counts_parts = set(output_weights(self.net).tolist()) <= {0, 1}
        self.unit = "parts" if self.counts_parts else "units of value"

    def loss(self, name: str) -> str:
        evaluation, reference = self.evaluations[name], reference_of(self.solution)
        if not math.isfinite(loss := self.solution.loss(name)):
            return "without end" if evaluation.unstable else "undefined"
        if evaluation.simulation is None or not reference:
            return f"{round(loss, 4) + 0.0:.2%}"
        return f"{within(100 * loss, 100 * error_of(evaluation, self.objective) / reference)}%"

    def answer(self) -> Content:
        best, net = self.evaluations[self.best], self.net
        sizes = counted(len(net.places), "place"), counted(len(net.transitions), "transition")
        name, made = tag("strong", self.best), tag("strong", f"{shown(best)} {self.unit} per unit of time")
        if best.unstable:
            lead = ["Under every policy that was tried, ", tag("strong", "parts pile up without end"), "."]
        elif self.is_cost:
            cost = tag("strong", f"{shown(best, 'cost')} per unit of time")
            if is_optimal(self.solution, self.best):
                lead = ["The best policy, ", name, ", costs ", cost, "."]
            elif len(self.ranked) > 1:
                lead = [f"Of the {len(self.ranked)} policies tried, ", name, " costs the least: ", cost, "."]
            else:
                lead = ["The policy ", name, " costs ", cost, "."]
        elif is_optimal(self.solution, self.best):
            lead = ["The best policy, ", name, ", makes ", made, "."]
        else:
            which = f"Of the {len(self.ranked)} policies tried, " if len(self.ranked) > 1 else "The policy "
            lead = [which, name, " makes the most: " if len(self.ranked) > 1 else " makes ", made, "."]
        figures = [("Cost", shown(best, "cost"), "of holding the parts, per unit of time")] * self.is_cost
        figures.append(("Throughput", shown(best), f"{self.unit} per unit of time; {_trust(best)}"))
        if best.performance or best.unstable:
            figures.append(("Work in process", shown(best, "wip"), "the mean number of parts in the plant (WIP)"))
            figures.append(("Flow time", shown(best, "flow_time"), "the mean time in the plant for a finished part"))
        if best.throughput > best.error and not self.is_cost:
            low, high = (1 / (best.throughput + sign * best.error) for sign in (1, -1))
            cycle = within(1 / best.throughput, (high - low) / 2) if best.simulation else digits(1 / best.throughput)
            meaning = "between finished parts" if self.counts_parts else "for a unit of value"
            figures.append(("Cycle time", cycle, f"the mean time {meaning}, from the throughput"))
        figures.append(self.distance())
        doubts = [
            tag("p.warning", f"The simulation of {name} {doubt}.")
            for name in self.ranked
            if (doubt := _doubt(self.evaluations[name]))
        ]
        about = tag("p.about", f"{self.objective.capitalize()} and deadlock control · {joined(sizes)}")
        return [
            about,
            tag("p.answer", lead),
            key_figures(*figures),
            self.ties(),
            (tag("p.warning", warning) for warning in self.solution.warnings),
            doubts,
            tag("p.note", self.premises()),
        ]

    def premises(self) -> str:
        times = "exponential, or made of exponential phases" if self.is_exponential else "as the model gives them"
        idling = "may hold" if self.solution.idling else "never hold"
        supply = "a part counts from its arrival" if self.arrivals else "new parts never run out"
        supply = "the formulas in the net hold" if self.has_formulas else supply
        return (
            f"These are long-run means. Times are {times}, and {supply}."
            f" Policies obey the monitors, and otherwise {idling} a part back on purpose."
        )

    @cached_property
    def arrivals(self) -> set[str]:
        try:
            return {self.net.transition_names[index] for index in accounts(self.net).arrivals}
        except StructureError:
            return set()

    def distance(self) -> tuple[str, str, str]:
        if self.bound is None or self.is_cost:
            if is_optimal(self.solution, self.best):
                return (
                    "Distance from the optimum",
                    "none",
                    f"no policy {'costs less' if self.is_cost else 'makes more'}",
                )
            return "Distance from the optimum", "unknown", "neither the optimum nor a limit on it was computed"
        limit = f"f* = {self.bound.flow:.4g}"
        if is_optimal(self.solution, self.best) and self.bound.flow:
            share = self.evaluations[self.best].throughput / self.bound.flow
            return "Distance from the optimum", "none", f"{share:.1%} of the bottleneck's limit, {limit}"
        if self.optimum:
            return "Below the optimum", self.loss(self.best), f"the bottleneck's limit is {limit}"
        return "Below the limit f*", self.loss(self.best), f"no policy exceeds {limit}; the optimum lies in between"

    def ties(self) -> Content:
        best = self.evaluations[self.best]
        others = ((name, self.evaluations[name]) for name in self.ranked[1:])
        sign, slack = -1 if self.is_cost else 1, error_of(best, self.objective) + 1e-7 * abs(best.value)
        tied = [
            name
            for name, other in others
            if math.isfinite(other.value) and not other.unstable
            if sign * (best.value - other.value) <= slack + error_of(other, self.objective)
        ]
        verb = "does" if len(tied) == 1 else "do"
        return tag("p", f"Within the precision of these figures, {joined(tied)} {verb} as well.") if tied else None

    def bottleneck(self, bound: FluidBound) -> Html:
        found, limit = bound.bottlenecks, f"f* = {bound.flow:.4g} {self.unit} per unit of time"
        in_order = sorted(found, key=lambda each: self.net[each.name].index)
        names = tag("strong", _some(list(dict.fromkeys(map(self.resource, in_order)))))
        lead: Content
        if not found:
            lead = f"Even if no part ever waited, the plant could not exceed {limit}."
        elif {each.name for each in found} <= self.arrivals:
            lead = ["The ", tag("strong", "arrivals"), f" set the pace: even if none is lost, they allow {limit}."]
        elif len(found) == 1:
            (one,) = found
            unit = _UNITS.get(one.kind, "unit" if self.words.roles.get(one.name) == Role.RESOURCE else "token")
            gain = f"One more {unit} there raises that limit by at most {one.price:.3g}."
            lead = ["The bottleneck is ", names, f"{self.users(one)}. Used to the full, it allows {limit}. {gain}"]
        else:
            gain = "Where they tie, the limit rises only when all of them are eased."
            lead = [
                f"{len(found)} bottlenecks act together: ",
                names,
                f". Used to the full, they allow {limit}. {gain}",
            ]
        closed = [place.name for place in self.net.places if (place.stage or place.name) in bound.shut_down]
        unused = tag("p", f"At that limit, no part passes through {self.words.places(closed)}.") if closed else None
        left_out = (tag("p.note", note) for note in bound.notes if self.has_formulas)
        return section("Bottleneck", tag("p", lead), unused, left_out, self.loads(bound))

    def resource(self, bottleneck: Bottleneck) -> str:
        station, _, kind = bottleneck.name.rpartition(".")
        return station if kind == "servers" else f"the buffer of {station}" if kind == "slots" else bottleneck.name

    def users(self, bottleneck: Bottleneck) -> str:
        with suppress(StructureError):
            held, place = allocation(self.net).held, self.net.place_index.get(bottleneck.name, -1)
            holders = [self.net.place_names[k] for k in sorted(held) if held[k].get(place)]
            if holders and bottleneck.kind != "tokens":
                verb = "limits the parts" if bottleneck.kind == "monitor" else "is needed"
                return f", which {verb} in {self.words.places(holders, whole_stages=True)}"
        return ""

    def loads(self, bound: FluidBound) -> Content:
        """A line's buffers are left out unless they bind: without waiting, their load says nothing."""
        try:
            resources = allocation(self.net).resources.values()
        except StructureError:
            return None
        binding, loads = {each.name for each in bound.bottlenecks if each.kind != "tokens"}, []
        for resource in resources:
            name, units = resource.name, int(resource.units)
            if units > 0 and (name in binding or (resource.role == Role.RESOURCE and name[-6:] != ".slots")):
                free = sum(bound.marking[self.net.place_names[place]] for place in resource.free)
                loads.append((round(1 - free / units, 6), name, units))
        rows = [
            [tag("strong", name) if name in binding else name, f"{units:,}", f"{load:.0%}", meter(busy=load)]
            for load, name, units in sorted(loads, key=lambda each: -each[0])
        ]
        note = "The loads are exact for one ideal flow at f*. Where routes or the mix can vary, another may differ."
        return [short_grid(("Resource", "Units", "Load", ""), rows, (1, 2)), tag("p.note", note)] if rows else None

    def monitors(self) -> Html:
        supervision, rows = self.net.supervision, defaultdict[bool, list[list[Content]]](list)
        for place in self.net.monitors:
            rows[place.name in supervision.monitors].append([tag("strong", place.name), self.rule(place)])
        header, content = ("Monitor", "Allows"), list[Content]()
        if self.solution.warnings:
            said = "Monitors alone do not keep this plant going; see the warning above."
            content += [tag("p", said), short_grid(header, rows[True]) if rows[True] else None]
        elif supervision.method == "unchecked":
            said = f"It is not known whether the plant can deadlock. {supervision.note or ''}".strip()
            content += [tag("p", said), short_grid(header, rows[True]) if rows[True] else None]
        elif ours := rows[True]:
            lead = "this rule keeps" if len(ours) == 1 else f"these {len(ours)} rules keep"
            promise = lead.capitalize() if supervision.note else f"Under any policy, {lead}"
            said = f"A monitor holds a part back if its move would break a rule. {promise} the plant free of deadlock."
            content += [tag("p", f"{said} {self.cost()} {supervision.note or ''}".strip()), short_grid(header, ours)]
        else:
            content.append(tag("p", "The plant cannot deadlock as it was given, so no monitor had to be added."))
        if rows[False]:
            content += [tag("p", "These rules came with the model:"), short_grid(header, rows[False])]
        return section("Deadlock control", content)

    def cost(self) -> str:
        how = self.net.supervision
        if how.maximally_permissive and self.solution.ignored_times:
            return "Monitors ignore the fixed times, and so may forbid states that those times make safe."
        if how.maximally_permissive:
            return "Only states that must end in deadlock are forbidden."
        if how.maximally_permissive is None:
            return "Some safe states may be forbidden too, which can cost throughput; we cannot tell."
        return (
            f"Only {how.kept_states:,} of the {how.safe_states:,} safe states are allowed, which can cost throughput."
        )

    def rule(self, monitor: Place) -> Content:
        if monitor.constraint is None:
            return f"what its {counted(monitor.tokens, 'token')} allow; see its arcs in the net"
        limit, clauses = self.words.monitor(monitor.constraint)
        return [limit, tag("ul", (tag("li", clause) for clause in clauses)) if clauses else None]

    def drawing(self) -> Html:
        try:
            svg = draw(self.net).svg
        except LimitError as error:
            return section("The net", tag("p", f"There is no picture: {error}."))
        if svg_size(svg)[0] > _WIDEST_PICTURE:
            with suppress(StructureError):
                svg = draw(self.net, layout="bands").svg
        key = (
            "Circles hold parts or free resources: yellow ones are parts in process, and red ones are monitors."
            " A hollow bar is an operation with the rate μ, and a black bar is a step that the policy decides."
        ) + " A grey bar has a time that is not exponential." * (not self.is_exponential)
        key += " In a formula, #p is the number of tokens in p, and a bar fires only if its condition holds." * (
            self.has_formulas
        )
        return section("The net", tag("p.note", key), picture(svg, f"The Petri net of {self.net.name}"))

    def policies(self) -> Html:
        rows, trusted = [], defaultdict(list)
        known = [each.performance for each in self.evaluations.values() if each.performance]
        columns = {"throughput": "Throughput"} | ({"wip": "WIP", "flow_time": "Flow time"} if known else {})
        if self.is_cost or any(not math.isclose(each.cost, each.wip) for each in known):
            columns["cost"] = "Cost"
        for name in self.ranked:
            evaluation, how = self.evaluations[name], description_of(self.solution.policies[name])
            trusted[_trust(evaluation)].append(name)
            rows.append(
                [
                    [tag("strong", name), tag("div.note", how)],
                    *(shown(evaluation, key) for key in columns),
                    self.loss(name),
                ]
            )
        trust = " ".join(
            f"{'All' if len(trusted) == 1 else f'For {joined(own)}'}: {how}." for how, own in trusted.items()
        )
        header = (
            "Policy",
            *columns.values(),
            f"{'Above' if self.is_cost else 'Below'} {_REFERENCES[self.solution.reference]}",
        )
        values = {
            name: (self.evaluations[name].value, error_of(self.evaluations[name], self.objective))
            for name in self.ranked
        }
        values = {name: pair for name, pair in values.items() if math.isfinite(sum(pair))}
        limit = self.bound.flow if self.bound and not self.is_cost else None
        key = f"Dots are {self.objective}s, and whiskers their intervals."
        key += " The dashed line is the limit f*." * (limit is not None)
        return section(
            "Policies",
            tag("p", "A policy decides which part goes next."),
            tag("div.policies", grid(header, rows, range(1, len(header)))),
            tag("p.note", trust),
            [interval_chart(values, self.best, limit, self.objective), tag("p.note", key)] if values else None,
            tag("p.note", " ".join(self.solution.notes)) if self.solution.notes else None,
        )


def _some(names: list[str]) -> str:
    rest = len(names) - _MOST_NAMES
    return joined([*names[:_MOST_NAMES], f"{rest:,} more"] if rest > 1 else names)


def _doubt(evaluation: Evaluation) -> str | None:
    if evaluation.simulation is None:
        return None
    if not evaluation.throughput:
        return "finished no part, so it may have been too short to measure anything; ask for a finer precision"
    return _DOUBTS.get(evaluation.simulation.status)


def _trust(evaluation: Evaluation) -> str:
    if run := evaluation.simulation:
        return f"simulated, {run.confidence:.0%} confidence interval"
    is_sharp = evaluation.error <= 1e-6 * abs(evaluation.throughput)
    return "exact to the digits shown" if is_sharp else f"computed to within {evaluation.error:.1g}"
