"""Random plants with every feature, and their decision process on the plant's own states, with no net."""

import random
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import numpy as np

import petrisched as ps


def random_plant(seed, *, limits=True, choices=False, stages=(1, 2), holding=0.67):
    rng = random.Random(seed)
    while True:
        with suppress(ps.ModelError):
            return _draw(rng, limits, choices, stages, holding)


def _draw(rng, limits, choices, stages, holding):
    changing = {name for name in "RS" if rng.random() < 0.35}
    used = set()

    def stage():
        hold = rng.sample("QR", rng.random() < holding)
        use = rng.sample("ST", rng.choice([0, 1, 1] if hold else [1]))
        used.update(hold + use)
        setup = rng.choice(["a", "b", "a", "b", None]) if changing & {*hold, *use} else None
        time = rng.randint(1, 4)
        time = ps.Erlang(2, time) if choices and rng.random() < 0.15 else time
        return ps.Stage(hold, time, use=use, setup=setup, batch=2 if rng.random() < 0.2 else 1)

    def product(**parts):
        route = [
            ps.Choice(stage(), stage()) if choices and rng.random() < 0.2 else stage()
            for _ in range(rng.randint(*stages))
        ]
        limit = rng.randint(1, 3) if limits else None
        arrivals = rng.choice([None, 0.2, 0.5]) if limits else 0.01
        return ps.Product(route, limit=limit, arrivals=arrivals, cost=rng.randint(1, 3), parts=parts)

    products = {"A": product()}
    products["B"] = product(A=rng.randint(1, 2)) if rng.random() < 0.3 else product()
    return ps.System(
        products,
        {name: rng.randint(1, 2) for name in sorted(used)},
        failures={name: {"up": 6, "down": 2} for name in sorted(used) if rng.random() < 0.2},
        setups={name: rng.randint(1, 2) for name in sorted(changing & used)},
        preemptive=[name for name in sorted(used & {*"ST"}) if rng.random() < 0.3],
    )


class Job(NamedTuple):
    """Parts that are together. A unit is a pair of its resource and its family; `holds` has each part's units."""

    product: str
    stage: int
    status: str
    holds: tuple = ((),)
    uses: tuple = ()

    @property
    def units(self):
        return [*(unit for held in self.holds for unit in held), *self.uses]

    def apart(self, status):
        return [self._replace(status=status, holds=(held,), uses=()) for held in self.holds]


def _less(items, gone):
    left = list(items)
    for item in gone:
        left.remove(item)
    return left


def _state(jobs, free):
    return tuple(sorted(jobs)), tuple(sorted(free))


def _takings(needed, own, free):
    """Each way to get a unit of every needed resource, one's own first: the units, and what is then free."""
    if not needed:
        yield (), [*own, *free]
        return
    kept = [unit for unit in own if unit[0] == needed[0]][:1]
    for unit in kept or {unit for unit in free if unit[0] == needed[0]}:
        pools = (_less(own, kept), free) if kept else (own, _less(free, [unit]))
        for units, left in _takings(needed[1:], *pools):
            yield (unit, *units), left


class PlantTwin:
    """For routes without choices, with exponential times and a limit on every product."""

    def __init__(self, system, first_families):
        self.system, self.products = system, system.products
        self.components = {name for product in self.products.values() for name in product.parts}
        free = [(name, first_families.get(name, "")) for name, n in system.resources.items() for _ in range(n)]
        self.start = _state([], free)

    def stage(self, job):
        return self.products[job.product].route[job.stage]

    def has_room(self, jobs, name, more):
        return sum(len(job.holds) for job in jobs if job.product == name) + more <= self.products[name].limit

    def to_change(self, job):
        family = self.stage(job).setup
        return sorted(name for name, now in job.units if name in self.system.setups and family and now != family)

    def begun(self, job):
        return job._replace(status="setup" if self.to_change(job) else "busy")

    def moves(self, state):
        """Each move that takes no time, and whether it may be left out."""
        jobs, free = state
        for name in self.products:
            yield from ((after, False) for after in self.loads(name, jobs, free))
        for job in set(jobs):
            rest, route = _less(jobs, [job]), self.products[job.product].route
            if job.status == "done" and job.stage + 1 < len(route):
                for units, left in _takings(list(route[job.stage + 1].hold), job.units, free):
                    yield _state([*rest, Job(job.product, job.stage + 1, "wait", (units,))], left), False
            if job.status == "wait":
                waiting = [other for other in jobs if other[:3] == job[:3]]
                for group in set(combinations(waiting, self.stage(job).batch)):
                    for units, left in _takings(list(self.stage(job).use), [], free):
                        batch = job._replace(holds=tuple(part.holds[0] for part in group), uses=units)
                        yield _state([*_less(jobs, group), self.begun(batch)], left), False
            if job.status == "busy" and set(self.stage(job).use) & set(self.system.preemptive):
                yield _state([*rest, *job.apart("wait")], [*free, *job.uses]), True

    def loads(self, name, jobs, free):
        product, first = self.products[name], self.products[name].route[0]
        kits = [()]
        wanted = [((other, len(self.products[other].route) - 1, "done"), n) for other, n in product.parts.items()]
        for where, count in wanted + [((name, -1, "arrived"), 1)] * bool(product.arrivals):
            there = [job for job in jobs if job[:3] == where]
            kits = [kit + more for kit in kits for more in set(combinations(there, count * first.batch))]
        for kit in kits if product.arrivals or self.has_room(jobs, name, first.batch) else ():
            own = [unit for job in kit for unit in job.units]
            for units, left in _takings([*first.hold] * first.batch + [*first.use], own, free):
                size = len(first.hold)
                holds = tuple(units[k * size : (k + 1) * size] for k in range(first.batch))
                job = self.begun(Job(name, 0, "", holds, units[size * first.batch :]))
                yield _state([*_less(jobs, kit), job], left)

    def actions(self, state):
        seen, pending, stops = {state}, [state], []
        while pending:
            moves = list(self.moves(here := pending.pop()))
            stops += [here] * all(optional for _, optional in moves)
            pending += (fresh := {after for after, _ in moves} - seen)
            seen |= fresh
        return stops

    def events(self, state):
        """Each one's rate, next state and finished parts."""
        (jobs, free), system = state, self.system
        for name, product in self.products.items():
            if product.arrivals and self.has_room(jobs, name, 1):
                yield product.arrivals, _state([*jobs, Job(name, -1, "arrived")], free), 0
        for job in jobs:
            rest = _less(jobs, [job])
            if job.status == "setup":
                name = self.to_change(job)[0]
                *holds, uses = (
                    tuple((r, self.stage(job).setup if r == name else f) for r, f in units)
                    for units in (*job.holds, job.uses)
                )
                changed = self.begun(job._replace(holds=tuple(holds), uses=uses))
                yield 1 / system.setups[name], _state([*rest, changed], free), 0
            elif job.status.startswith("down"):
                yield 1 / system.failures[job.status[4:]]["down"], _state([*rest, job._replace(status="busy")], free), 0
            elif job.status == "busy":
                for name in (name for name, _ in job.units if name in system.failures):
                    yield 1 / system.failures[name]["up"], _state([*rest, job._replace(status=f"down{name}")], free), 0
                if job.stage + 1 == len(self.products[job.product].route) and job.product not in self.components:
                    yield 1 / self.stage(job).time, _state(rest, [*free, *job.units]), len(job.holds)
                else:
                    yield 1 / self.stage(job).time, _state([*rest, *job.apart("done")], [*free, *job.uses]), 0

    def optimum(self, objective):
        """By value iteration: the growth of the value at the start."""
        decisions, waits, offers, arcs, rewards = {self.start: 0}, {}, [], [], []
        for state in (listed := [self.start]):
            for wait in (stops := self.actions(state)):
                if wait not in waits:
                    waits[wait] = len(waits)
                    events = list(self.events(wait))
                    cost = sum(len(job.holds) * self.products[job.product].cost for job in wait[0])
                    rewards.append(-cost if objective == "cost" else sum(rate * parts for rate, _, parts in events))
                    for rate, after, _ in events:
                        listed += [after] * (after not in decisions)
                        arcs.append((waits[wait], decisions.setdefault(after, len(decisions)), rate))
            offers.append([waits[wait] for wait in stops])
        rows, columns, rates = map(np.array, zip(*arcs, strict=True)) if arcs else np.zeros((3, 0), int)
        totals, flat = np.bincount(rows, rates, len(waits)), np.concatenate(offers)
        starts, pace, values = np.cumsum([0, *map(len, offers[:-1])]), 1.1 * totals.max() + 0.1, np.zeros(len(waits))
        gain = np.zeros(len(waits))
        while True:
            best = np.maximum.reduceat(values[flat], starts)
            before, gain = gain, rewards + np.bincount(rows, rates * best[columns], len(waits)) - totals * values
            values += gain / pace
            if abs(gain - before).max() < 1e-10:
                return abs(gain[offers[0]].max())
