"""Random days on the floor, and an audit of what a cell did that shares no code with the library."""

import itertools
import math
import random
from collections import Counter

from cell_twins import FEATURES, random_cell
from shop_twins import random_shop

import petrisched as ps


def quick_plan(shop, seed=0):
    return ps.schedule(shop, iterations=10, workers=1, seed=seed)


def random_events(shop, horizon, rng):
    """Of all five kinds. They name whole jobs or single parts, and the first part is never cancelled."""
    events = []
    for number in range(rng.randint(1, 4)):
        at, part = round(rng.uniform(0, 1.2 * horizon), rng.choice([0, 2])), rng.choice(list(shop.parts))
        name = rng.choice([part, shop.parts[part]])
        machine = rng.choice([m for step in shop.jobs[shop.parts[part]].routes[0] for m in step])
        route = [(m, rng.randint(1, 9)) for m in rng.choices(shop.machines, k=rng.randint(1, 3))]
        choices = [
            ps.Breakdown(at, machine, rng.randint(1, 12)),
            ps.NewJob(at, f"N{number}", ps.Job(route, due=at + 20)),
            ps.TimeChange(at, name, machine, rng.randint(0, 14)),
            ps.UrgentJob(at, name, at + rng.randint(1, 15)),
            *[ps.Cancellation(at, name)] * (shop.parts[part] != next(iter(shop.jobs))),
        ]
        events.append(rng.choice(choices))
    return events


def random_day(seed, jobs=(3, 5), methods=("search", "search", "gdrs", "total", "maor", "right-shift")):
    """A random shop's plan, run with random delays and disruptions. Returns the run and the cell."""
    rng = random.Random(seed)
    shop = random_shop(seed, jobs=rng.randint(*jobs))
    lots = rng.choice([1, 1, 2])
    supervisor = ps.supervise_plan(quick_plan(shop, seed), rng.choice([None, "free"]) if shop.has_robot else None)
    calm = ps.run(supervisor, lots=lots)
    events, method = random_events(calm.shop, calm.makespan, rng), rng.choice(methods)
    cell = ps.SimulatedCell(calm.shop, delay=rng.choice([0.1, 0.5, 2]), events=events, seed=seed)
    effort = {"iterations": 10} if method == "search" else {}
    return ps.run(supervisor, cell, lots=lots, events=events, method=method, seed=seed, **effort), cell


def audit(run, cell=None):
    """No collision, no move onto a broken machine, and every part out by its own route."""
    shop, moves = run.shop, run.moves
    kind, _, size = shop.buffer.partition(":")
    slots = int(size) if size else {"none": 0, "feeder": 1, "unlimited": math.inf}[kind]
    held, where = Counter(), dict.fromkeys(shop.parts, "in")
    for _, instant in itertools.groupby(
        enumerate(moves), key=lambda pair: pair[1].start if shop.allows_swaps else pair[0]
    ):
        for _, (part, origin, target, _, _) in instant:
            assert where[part] == origin
            where[part] = target
            held.update({origin: -1})
            held.update({target: 1})
        assert all(n <= (slots if at.startswith("buffer") else 1) for at, n in held.items() if at != "out")
    for earlier, later in itertools.pairwise(moves):
        assert earlier.end <= later.start + 1e-6 or (shop.allows_swaps and earlier.start == later.start)
    for event in (event for event in run.events if isinstance(event, ps.Breakdown)):
        starts = [move.start for move in moves if move.destination == event.machine]
        assert not any(event.at + 1e-6 < start < event.at + event.duration - 1e-6 for start in starts)
    cancelled = {event.job for event in run.events if isinstance(event, ps.Cancellation)}
    for part, job in shop.parts.items():
        own = [move for move in moves if move.job == part]
        visited, is_wanted = [m.destination for m in own if m.destination in shop.machines], not cancelled & {part, job}
        assert where[part] == "out" or (where[part] == "in" and not is_wanted)
        assert not own or own[0].start >= shop.jobs[job].release - 1e-6
        assert any(
            (len(route) == len(visited) or not is_wanted) and all(m in s for m, s in zip(visited, route, strict=False))
            for route in shop.jobs[job].routes
        )
    if cell is not None:
        assert [move.job for move in cell.moves] == [move.job for move in moves]
        assert {event.name for event in cell._events if isinstance(event, ps.NewJob)} <= set(shop.jobs)


def real_day(seed, jobs=(2, 3), is_cyclic=False):
    """As `random_day`, in a cell with one to three features, and sometimes with a free robot where that is allowed."""
    rng = random.Random(seed)
    if is_cyclic:
        features = rng.sample([feature for feature in FEATURES if feature != "breaks"], rng.randint(1, 3))
        plan, robot, lots = ps.schedule(random_cell(seed, features, jobs=1, steps=3), cyclic=True, workers=1), None, 4
    else:
        shop = random_cell(seed, jobs=rng.randint(*jobs), steps=rng.randint(2, 3))
        can_be_free = shop.has_robot and {"empty travel", "several robots", "longest stays"}.isdisjoint(shop.features)
        plan, robot, lots = (
            quick_plan(shop, seed),
            rng.choice([None, "free"]) if can_be_free else None,
            rng.choice([1, 1, 2]),
        )
    supervisor = ps.supervise_plan(plan, robot)
    calm = ps.run(supervisor, lots=lots)
    assert not calm.overstays
    news = random_events(calm.shop, calm.makespan, rng)[:2]
    cell = ps.SimulatedCell(calm.shop, delay=rng.choice([0.02, 0.1, 0.5, 2]), events=news, seed=seed)
    effort = rng.choice([{"iterations": 5}, {"iterations": 5}, {"method": "right-shift"}])
    return ps.run(supervisor, cell, lots=lots, events=news, seed=seed, **effort), cell


def audit_real(run, cell):
    """The replay checks places and routes. It takes the times of past moves as facts, so those are checked here."""
    shop, moves = run.shop, run.moves
    ps.Repair(shop, moves, events=run.events, now=run.makespan, past=len(moves))
    for made, seen in zip(cell.moves, moves, strict=True):
        assert (made.job, made.robot) == (seen.job, seen.robot)
        assert abs(made.start - seen.start) + abs(made.end - seen.end) < 1e-6
    stands, left = {}, {}
    for instant in (list(group) for _, group in itertools.groupby(moves, key=lambda move: move.start)):
        for k, move in enumerate(instant):
            part, origin, target, start, end = move
            first, second = (place.removeprefix("output:") for place in (origin, target))
            if shop.buffer == "local":
                first, second = first.removeprefix("buffer:"), second.removeprefix("buffer:")
            first, second = second if first == "gripper" else first, first if second == "gripper" else second
            if move.robot:
                site, since = stands.get(move.robot, ("in", 0))
                way = shop.travel.get(site, {}).get(first, 0) if shop.travel else 0
                assert start >= since + way - 1e-6
                stands[move.robot] = second, end
            if target in shop.setups and target != origin and target in left:
                last, since = left[target]
                is_swapped = any(m.origin == target for m in instant[k:]) and shop.allows_swaps
                assert is_swapped or end >= since + shop.setups[target].get(last, {}).get(shop.parts[part], 0) - 1e-6
            left[origin] = shop.parts[part], start
    for event in (event for event in run.events if isinstance(event, ps.Breakdown)):
        starts = [move.start for move in moves if move.destination == event.machine]
        assert not any(event.at + 1e-6 < start < event.at + event.duration - 1e-6 for start in starts)
    assert sorted(stay[:3] for stay in cell.overstays) == sorted(stay[:3] for stay in run.overstays)
