"""A net as a CTMC, a Markov automaton or an MDP. In each, the long-run rewards are the net's own measures.

The Markov automaton is that of Eisentraut, Hermanns, Katoen and Zhang, "A semantics for every GSPN".
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import numpy as np

from petrisched.errors import StructureError
from petrisched.formats.nets.guarded_commands.expressions import literal
from petrisched.formats.nets.guarded_commands.program import Program, Rule
from petrisched.formats.nets.guarded_commands.sequences import longest_sequence, most_optional_firings
from petrisched.net import Net
from petrisched.states import StateSpace, explore
from petrisched.structure import accounts, output_weights

_ONWARD, _AGAIN = "(step' = step + 1)", "(step' = 0)"
# Storm gives no reward to a state without a command, so a deadlock needs a loop.
_STAY = "stuck -> 1 : true;"

Earning = Callable[[Rule], tuple[str, str]]
"""Where a transition earns its throughput, and how much."""


def markov_chain(net: Net) -> str:
    """An immediate transition gets its weight as a rate. That keeps the odds, and adds time that no reward counts."""
    program = Program(net)
    notes = ['A long-run measure is R{"NAME"}=? [ S ]. Storm needs --prismcompat.']
    if program.immediate:
        notes += [
            'Vanishing markings take time here, so divide each such measure by R{"time"}=? [ S ]. That is exact if',
            "the chain has one recurrent class. Measures at or up to a time are not those of the net.",
        ]
    commands = [f"[] {rule.fires} -> {rule.speed} : {_joined(rule.update())};" for rule in program.rules]
    return _text("ctmc", program, notes, [], [*commands, f"[] {_STAY}"], _rewards(program, _at_its_rate, "tangible"))


def markov_automaton(net: Net) -> str:
    """One command draws among the immediate transitions by their weights, so nothing is left to choose."""
    program = Program(net)
    branches = (f"{_where_enabled(r)} / total_weight : {_joined(r.update(guarded=True))}" for r in program.immediate)
    commands = [*_markovian(program), f"[fire_any] !tangible -> {_sum(branches)};"]

    def earning(rule: Rule) -> tuple[str, str]:
        return (
            _at_its_rate(rule)
            if rule.transition.timed
            else (f"[fire_any] {rule.fires}", f"{rule.speed} / total_weight")
        )

    notes = ['A long-run measure is R{"NAME"}max=? [ LRA ].']
    total = f"formula total_weight = {_sum(map(_where_enabled, program.immediate))};"
    return _text("ma", program, notes, [total], commands, _rewards(program, earning, "tangible"))


def decision_automaton(net: Net) -> str:
    """Each immediate transition is an action, and weights play no part."""
    program = Program(net)
    program.optional_firings = most_optional_firings(explore(net)) if program.optional else 0
    actions = [
        f"[fire_{r.word}] {r.fires} -> {_joined([*r.update(), *_count(program, r)])};" for r in program.immediate
    ]
    if program.optional_firings:  # time passes only where no action is enabled, so ending the decision is one
        actions.append(f"[] tangible & {_may_choose(program)} -> {_joined(_no_more_choices(program))};")

    def earning(rule: Rule) -> tuple[str, str]:
        return _at_its_rate(rule) if rule.transition.timed else (f"[fire_{rule.word}] true", "1")

    notes = ['The optimal throughput, without idling, is R{"output"}max=? [ LRA ].']
    return _text("ma", program, notes, [], [*_markovian(program), *actions], _rewards(program, earning, "tangible"))


def decision_process(net: Net) -> str:
    """Uniformized, in rounds of equal length: room for the longest sequence of immediate firings, then a timed one.

    So every step stands for the same time, and the mean reward of a step is a rate.
    """
    program, space = Program(net), explore(net)
    program.optional_firings = most_optional_firings(space) if program.optional else 0
    last, clock = longest_sequence(space, program.optional_firings), _greatest_rate(space)
    choose, wait = f"step < {last}", f"step = {last}"
    again = [_AGAIN, *_new_decision(program)]
    branches = [
        f"{_where_enabled(rule)} / {literal(clock)} : {_joined([*rule.update(guarded=True), *again])}"
        for rule in program.timed
    ]
    commands = [
        f"step : [0..{max(last, 1)}] init 0;",
        *(
            f"[fire_{r.word}] {r.fires} & {choose} -> {_joined([*r.update(), *_count(program, r), _ONWARD])};"
            for r in program.immediate
        ),
        f"[] tangible & {choose} -> {_joined([*_no_more_choices(program), _ONWARD])};",
        f"[] {wait} -> {_sum([*branches, f'1 - total_rate / {literal(clock)} : {_joined(again)}'])};",
    ]

    def earning(rule: Rule) -> tuple[str, str]:
        if rule.transition.timed:
            return f"{wait} & {rule.fires}", f"{last + 1} * {rule.speed}"
        return f"[fire_{rule.word}] true", literal((last + 1) * clock)

    notes = [
        f"{last + 1} steps stand for a mean time of 1 / {literal(clock)}.",
        "The mean reward of a step is a measure of the net. The optimal throughput, without idling, is",
        'R{"output"}max=? [ LRA ] in Storm, and the limit of R{"output"}max=? [ C<=k ] / k in PRISM.',
    ]
    total = f"formula total_rate = {_sum(map(_where_enabled, program.timed)) or 0};"
    return _text("mdp", program, notes, [total], commands, _rewards(program, earning, wait, last + 1))


def _greatest_rate(space: StateSpace) -> float:
    """A little more, so that rounding leaves no probability below 0."""
    sources = np.repeat(np.arange(len(space)), np.diff(space.arc_starts))
    rates = space.arc_rates() * space.net.arrays.timed[space.arc_transitions]
    return float(f"{1.01 * np.bincount(sources, rates, 1).max() or 1:.3g}")


def _markovian(program: Program) -> Iterator[str]:
    """One command for the race: of two commands that lead to the same state, Storm 2.0 keeps only one rate."""
    reset = _new_decision(program)
    if race := [f"{_where_enabled(rule)} : {_joined([*rule.update(guarded=True), *reset])}" for rule in program.timed]:
        decided = f" & !{_may_choose(program)}" * bool(program.optional_firings)
        yield f"<> tangible & !stuck{decided} -> {_sum(race)};"
    yield f"<> {_STAY}"


def _may_choose(program: Program) -> str:
    return f"({' | '.join(rule.fires for rule in program.optional)})"


def _count(program: Program, rule: Rule) -> list[str]:
    return ["(optional_firings' = optional_firings + 1)"] * bool(program.optional_firings and rule.transition.optional)


def _no_more_choices(program: Program) -> list[str]:
    return [f"(optional_firings' = {program.optional_firings})"] * bool(program.optional_firings)


def _new_decision(program: Program) -> list[str]:
    return ["(optional_firings' = 0)"] * bool(program.optional_firings)


def _at_its_rate(rule: Rule) -> tuple[str, str]:
    return rule.fires, rule.speed


def _where_enabled(rule: Rule) -> str:
    return f"({rule.fires} ? {rule.speed} : 0)"


def _joined(assignments: list[str]) -> str:
    return " & ".join(assignments) or "true"


def _sum(terms: Iterable[str]) -> str:
    return "\n    + ".join(terms)


def _rewards(program: Program, earning: Earning, waiting: str, scale: int = 1) -> Iterator[str]:
    """`waiting` holds in the states in which time passes."""
    structures: dict[str, list[tuple[str, str]]] = {}
    with suppress(StructureError):
        parts = zip(map(earning, program.rules), output_weights(program.net).tolist(), strict=True)
        structures["output"] = [(where, f"{literal(weight)} * {amount}") for (where, amount), weight in parts if weight]
    with suppress(StructureError):
        found = accounts(program.net)
        for name, weights in (("wip", found.parts), ("cost", found.cost)):
            places = zip(program.net.place_names, (scale * weights).tolist(), strict=True)
            total = " + ".join(f"{literal(weight)} * {program.variables[place]}" for place, weight in places if weight)
            structures[name] = [(waiting, total or "0")]
    structures["time"] = [(waiting, str(scale))]
    structures |= {f"throughput_{rule.word}": [earning(rule)] for rule in program.rules}
    for place in program.net.place_names:
        variable = program.variables[place]
        structures[f"tokens_{variable}"] = [(waiting, f"{scale} * " * (scale > 1) + variable)]
    for name, items in structures.items():
        yield f'rewards "{name}" {" ".join(f"{where} : {amount};" for where, amount in items)} endrewards'


def _text(
    kind: str, program: Program, notes: list[str], formulas: list[str], commands: list[str], rewards: Iterable[str]
) -> str:
    comments = [f"The net {program.net.name!a}, written by petrisched.", *notes, *program.legend()]
    module = ["module net", *(f"  {line}" for line in (*program.declarations(), *commands)), "endmodule"]
    sections = [[f"// {line}" for line in comments], [kind], [*program.formulas(), *formulas], module, list(rewards)]
    return "\n\n".join("\n".join(section) for section in sections) + "\n"
