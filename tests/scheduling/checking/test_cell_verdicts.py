"""Sequences and operations in real cells, against a twin that tries every order of moves."""

import math
import random
from itertools import pairwise

import pytest
from cell_twins import FEATURES, _Search, odd_cell, random_cell

import petrisched as ps

CROSSING = {"A": [("M1", 3), ("M2", 2)], "B": [("M2", 1), ("M1", 4)]}
SWAPPED = {"M1": ["A", "B"], "M2": ["B", "A"]}


class Keeping(_Search):
    """Only the schedules with these (part, step) on each machine, and with these starts if there are any."""

    def __init__(self, shop, sequences, starts=None):
        super().__init__(shop)
        self.sequences, self.starts = sequences, starts or {}

    def times(self, batches, shifts):
        steps, turns, visits = dict.fromkeys(self.shop.parts, 0), dict.fromkeys(self.sequences, 0), {}
        for k, shift in enumerate(shifts):
            if shift.target in turns:
                steps[shift.part] += 1
                visits[k] = shift.part, steps[shift.part]
                if self.sequences[shift.target][turns[shift.target] :][:1] != [visits[k]]:
                    return None
                turns[shift.target] += 1
        times = super().times(batches, shifts)
        is_late = times and any(times[k] > self.starts.get(visit, math.inf) for k, visit in visits.items())
        return None if is_late else times

    def explore(self, batches):
        if self.best[1] is None:
            super().explore(batches)


def random_operations(shop, rng):
    """They keep the routes, and do not overlap."""
    ready, free, listed = {part: shop.job_of(part).release for part in shop.parts}, {}, []
    left = {part: list(enumerate(shop.job_of(part).routes[0], 1)) for part in shop.parts}
    while waiting := [part for part in left if left[part]]:
        step, times = left[part := rng.choice(waiting)].pop(0)
        machine = rng.choice(list(times))
        start = max(ready[part], free.get(machine, 0)) + rng.choice([0, 0, 0, 1, 5])
        ready[part] = free[machine] = start + times[machine]
        listed.append({"job": part, "step": step, "machine": machine, "start": start, "end": ready[part]})
    return listed, {m: [(op["job"], op["step"]) for op in listed if op["machine"] == m] for m in shop.machines}


@pytest.mark.parametrize("seed", range(8))
def test_sequences_are_valid_if_the_twin_can_keep_them(seed):
    rng = random.Random(seed)
    shop = odd_cell(seed) if seed % 2 else random_cell(seed, ["stays", *rng.sample(FEATURES, 2)], jobs=2, steps=3)
    _, sequences = random_operations(shop, rng)
    verdict = ps.verify(shop, sequences=sequences)
    assert verdict.valid == (Keeping(shop, sequences).run()[1] is not None)
    if verdict:
        assert verdict.plan.sequences == {machine: [part for part, _ in own] for machine, own in sequences.items()}
    else:
        assert verdict.jobs


@pytest.mark.parametrize("seed", range(12))
def test_operations_are_valid_if_the_twin_can_keep_their_starts(seed):
    rng = random.Random(seed)
    shop = random_cell(seed, rng.choice([["stays"], ["setups"], ["stays", "setups"]]), transport=0)
    shop = shop.replace(buffer=rng.choice(["none", "central:1", "central:1", "local"]))
    listed, sequences = random_operations(shop, rng)
    # With every machine closed between its operations, the twin cannot start one early.
    spans = {m: [(0, 0), *((op["start"], op["end"]) for op in listed if op["machine"] == m)] for m in shop.machines}
    closed = shop.replace(
        breaks={m: [(a[1], b[0]) for a, b in pairwise(own) if a[1] < b[0]] for m, own in spans.items()}
    )
    twin = Keeping(closed, sequences, {(op["job"], op["step"]): op["start"] for op in listed})
    assert ps.verify(shop, operations=listed).valid == (twin.run()[1] is not None)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"swap": True, "setups": {"M1": {"A": {"B": 1}}}}, "since the set-ups allow no swap: A needs M2 after B"),
        ({"transport": 1, "travel": 1}, "the sequences deadlock: A needs M2 after B"),
        (
            {
                "transport": 2,
                "buffer": "central:1",
                "jobs": {"A": [("M1", 1, 1), ("M2", 2)], "B": [("M2", 1, 1), ("M1", 4)]},
            },
            None,
        ),
        (
            {"transport": 2, "grippers": 2, "jobs": {"A": [("M1", 1, 1), ("M2", 2)], "B": [("M2", 1, 1), ("M1", 4)]}},
            None,
        ),
        ({"transport": 1, "robots": 2, "swap": True}, None),
    ],
)
def test_crossing_parts(given, cause):
    verdict = ps.verify(ps.Shop(CROSSING).replace(**given), sequences=SWAPPED)
    assert verdict.valid if cause is None else cause in verdict.message


def test_the_stays_that_cannot_be_kept_are_named():
    shop = ps.Shop({"A": [("M1", 1, 2), ("M4", 1, 1), ("M2", 1, 1)], "B": [("M1", 1, 9), ("M3", 5, 9), ("M2", 1)]})
    verdict = ps.verify(shop, sequences={"M1": "AB", "M2": "BA", "M3": "B", "M4": "A"})
    assert verdict.message == "no timing of the sequences keeps the longest stay of A on M4"
    assert (verdict.jobs, verdict.machines) == (("A",), ("M4",))


def test_a_cell_too_large_for_the_exact_model():
    shop = ps.Shop({"A": ps.Job([("M1", 9, 9), ("M2", 1, 1), ("M3", 9, 9)], lot=90)}, transport=2, travel=3)
    parts = list(shop.parts)
    assert ps.verify(shop, sequences=dict.fromkeys(shop.machines, parts))
    swapping = ps.Shop(
        {job: ps.Job(route, lot=60) for job, route in CROSSING.items()}, transport=1, robots=2, swap=True
    )
    sequences = {m: [f"{job}.{k + 1}" for k in range(60) for job in order] for m, order in SWAPPED.items()}
    with pytest.raises(ps.LimitError, match="cannot tell whether the sequences can run"):
        ps.verify(swapping, sequences=sequences)


def test_a_slower_route_may_be_the_one_that_keeps_its_stay():
    shop = ps.Shop({"A": ps.Job([("M1", 1, 1), ("M2", 1)], [("M1", 2, 5), ("M2", 1)])})
    rows = [{"job": "A", "machine": "M1", "start": 0}, {"job": "A", "machine": "M2", "start": 4}]
    assert ps.verify(shop, operations=rows).plan.operations[0].route == 2
    rows[1]["start"] = 6
    assert "at 1, A has to leave M1, since its longest stay ends" in ps.verify(shop, operations=rows).message


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"breaks": {"M1": [(1, 2)]}}, "A starts on M1 at 0, but it would be in process until 3, which runs into"),
        ({"setups": {"M1": {"A": {"B": 2}}}}, "B starts on M1 at 4, and the set-up after A lasts until 5"),
        ({"setups": {"M1": {"A": {"B": 1}}}}, "the sequences deadlock"),
    ],
)
def test_operations_are_refused_with_the_cause(given, cause):
    rows = [("A", "M1", 0), ("A", "M2", 4), ("B", "M2", 0), ("B", "M1", 4)]
    operations = [dict(zip(("job", "machine", "start"), row, strict=True)) for row in rows]
    assert cause in ps.verify(ps.Shop(CROSSING, **given), operations=operations).message


class Crossing(ps.SchedulingMethod):
    name, handles_robot = "crossing", False

    def solve(self, shop):
        return SWAPPED, 7


def test_a_method_without_robots_gets_them_fitted_in():
    plan = Crossing()._checked_plan(ps.Shop(CROSSING, buffer="local", transport=1, travel=1, robots=2))
    assert plan.sequences == SWAPPED
    assert plan.makespan == 9
    shop = ps.Shop(CROSSING | {"A": [("M1", 3, 3), ("M2", 2)]}, buffer="local", transport=1, travel=1)
    assert "states" not in "".join(Crossing()._checked_plan(shop).notes)


def test_what_cannot_take_a_feature_says_so():
    with pytest.raises(ps.ModelError, match="has no breaks; `verify` checks"):
        ps.sequences_to_net(ps.Shop(CROSSING, breaks={"M1": [(1, 2)]}), SWAPPED)
    assert not ps.behaviour(ps.sequences_to_net(ps.Shop(CROSSING, transport=1, robots=2), SWAPPED)).live
    with pytest.raises(ps.ModelError, match="two grippers takes no buffer"):
        ps.least_buffer(ps.Shop(CROSSING, transport=1, grippers=2))


@pytest.mark.parametrize("kind", ["central", "input"])
def test_the_least_buffer_with_set_ups(kind):
    shop = ps.Shop(CROSSING, swap=True, setups={"M1": {"A": {"B": 1}}})
    sizing = ps.least_buffer(shop, kind, method="cp-sat")
    assert (sizing.slots, sizing.proved, sizing.unlimited.makespan) == (1, True, 8)
