"""Random real cells, and their optima by trying every order of moves. This shares no code with the library."""

import itertools
import math
import random
from collections import Counter
from typing import NamedTuple

import petrisched as ps

FEATURES = ("travel", "robots", "local", "exit", "setups", "breaks", "stays", "grippers")
MACHINES = ("M1", "M2", "M3")


def random_cell(seed, features=None, jobs=3, steps=2, **changes):
    """With these features, or else with one to three at random. Two grippers go without the rest of the handling."""
    rng = random.Random(seed)
    has = set(rng.sample(FEATURES, rng.randint(1, 3)) if features is None else features)
    if "grippers" in has:
        has -= {"robots", "local", "exit"}

    def step(machine):
        times = {name: rng.randint(1, 9) for name in [machine, *rng.sample(MACHINES, rng.random() < 0.1)]}
        return {
            name: (time, time + rng.choice([0, 1, 4])) if "stays" in has and rng.random() < 0.7 else time
            for name, time in times.items()
        }

    def job():
        route = [step(machine) for machine in (rng.sample(MACHINES, 3) * steps)[:steps]]
        return ps.Job(route, release=rng.choice([0, 0, 0, 3]), due=rng.randint(5, 25))

    shop = ps.Shop({f"J{k}": job() for k in range(1, jobs + 1)})
    buffer = "local" if "local" in has else rng.choice(["none", "none", "central:1", "unlimited"])
    given = {"buffer": "none" if "grippers" in has else buffer, "swap": rng.random() < 0.3}
    given["objective"] = rng.choice(["makespan", "makespan", "mean-flow-time", "tardiness"])
    inside = [*shop.machines, *["buffer"] * (given["buffer"] not in ("none", "local"))]
    if has & {"travel", "robots", "exit", "grippers"} or rng.random() < 0.3:
        stops = [*inside, *["gripper"] * ("grippers" in has)]
        given["transport"] = {a: {b: rng.randint(1, 3) for b in [*stops, "out"] if a != b} for a in ["in", *stops]}
    if "travel" in has:
        sites = ["in", *inside, "out"]
        given["travel"] = {a: {b: rng.randint(0, 4) for b in sites if a != b} for a in sites}
    if "setups" in has:
        rows = lambda: {a: {b: rng.randint(0, 5) for b in shop.jobs if a != b} for a in shop.jobs}  # noqa: E731
        given["setups"] = {machine: rows() for machine in shop.machines}
    if "breaks" in has:
        given["breaks"] = {m: [(at := rng.randint(0, 15), at + rng.randint(1, 6))] for m in shop.machines}
    given |= {key: 2 for key in ("robots", "grippers") if key in has} | ({"exit": "free"} if "exit" in has else {})
    return shop.replace(**given | changes)


def odd_cell(seed, jobs=2, buffers=(), features=FEATURES):
    """With zero times, lots, returns to a machine, set-ups within a job, and travel from a place to itself."""
    rng = random.Random(seed)
    shop = random_cell(seed, rng.sample(features, rng.randint(1, 5)), jobs=jobs)

    def step(machines):
        times = {machine: rng.choice([0, 1, 2, 5]) for machine in machines}
        slack = [0, 2, math.inf] if "longest stays" in shop.features else [math.inf]
        return {machine: (time, time + rng.choice(slack)) for machine, time in times.items()}

    def job(lot):
        route = [step(rng.choices(shop.machines, k=1 + (rng.random() < 0.15))) for _ in range(2)]
        return ps.Job(route, lot=lot, release=rng.choice([0, 0, 3]), due=rng.randint(2, 14))

    lots = [2, *[1] * (jobs - 2)] if rng.random() < 0.25 else [1] * jobs
    jobs = {f"J{k}": job(lot) for k, lot in enumerate(lots, 1)}
    machines = ps.Shop(jobs).machines
    gone = set(shop.machines) - set(machines)

    def table(rows, draw):
        if not isinstance(rows, dict):
            return rows
        return {
            a: {b: draw(time) for b, time in row.items() if b not in gone} for a, row in rows.items() if a not in gone
        }

    travel = table(shop.travel, lambda time: time * rng.choice([1, 1, 3]))
    if travel and rng.random() < 0.3:
        travel[machines[0]][machines[0]] = 1
    return shop.replace(
        jobs=jobs,
        buffer=rng.choice(buffers) if buffers and shop.buffer not in ("none", "local") else shop.buffer,
        swap=rng.random() < 0.5,
        transport=table(shop.transport, (lambda time: time - 1) if rng.random() < 0.4 else int),
        travel=travel,
        setups={m: {a: {b: rng.choice([0, 1, 7]) for b in jobs} for a in jobs} for m in machines if shop.setups},
        breaks={machine: spans for machine, spans in shop.breaks.items() if machine in machines},
    )


class _Shift(NamedTuple):
    part: str
    origin: str
    target: str
    robot: int | None
    lasts: float
    time: float
    longest: float


def best_moves(shop):
    """The least objective, and moves that reach it. For jobs with one route, in the shops of `random_cell`."""
    return _Search(shop).run()


class _Search:
    def __init__(self, shop):
        self.shop, self.best, self.seen = shop, (math.inf, None), set()
        kind, _, size = shop.buffer.partition(":")
        self.slots = {"gripper": 2, "buffer": int(size) if kind == "central" else math.inf}
        self.has_robot = shop.transport != 0 or shop.travel != 0

    def run(self):
        self.explore([])
        return self.best

    def room(self, place):
        return 1 if place in self.shop.machines else self.slots.get(place, math.inf)

    def ends(self, origin, target):
        """Where the robot stands before and after."""
        first, second = origin.split(":")[-1], target.split(":")[-1]
        return (second if first == "gripper" else first), (first if second == "gripper" else second)

    def ways(self, part, done):
        shop, job = self.shop, self.shop.job_of(part)
        where = done[-1].target if done else "in"
        number = sum(shift.target in shop.machines for shift in done)
        step, stays = [*job.routes[0], {"out": 0}][number], [*job.longest_stays[0], {}][number]
        if where == "out":
            targets = []
        elif shop.grippers == 2:
            targets = list(step) if where == "gripper" else ["gripper"]
        elif shop.buffer == "local" and where in shop.machines:
            targets = [f"output:{where}"]
        elif shop.buffer == "local":
            targets = [where[7:]] if where.startswith("buffer") else [m if m == "out" else f"buffer:{m}" for m in step]
        else:
            targets = [*step, *["buffer"] * (shop.buffer != "none" and where != "buffer" and "out" not in step)]
        for target in targets:
            first, second = where.split(":")[-1], target.split(":")[-1]
            carried = self.has_robot and first != second and (target, shop.exit) != ("out", "free")
            lasts = _entry(shop.transport, first, second) if carried else 0
            for robot in range(1, shop.robots + 1) if carried else [None]:
                yield _Shift(part, where, target, robot, lasts, step.get(target, 0), stays.get(target, math.inf))

    def explore(self, batches):
        """Each batch is one move, or the moves of a swap."""
        shop, shifts = self.shop, [shift for batch in batches for shift in batch]
        uses = {}
        for shift in shifts:
            places = [place for place in (shift.origin, shift.target) if self.room(place) < math.inf]
            for key in [("part", shift.part), *places, *[shift.robot] * bool(shift.robot)]:
                uses.setdefault(key, []).append(shift)
        key = frozenset((name, tuple(own)) for name, own in uses.items()), frozenset(b for b in batches if len(b) > 1)
        if key in self.seen:
            return
        self.seen.add(key)
        if (starts := self.times(batches, shifts)) is None or (value := self.value(shifts, starts)) >= self.best[0]:
            return
        ways = [list(self.ways(part, uses.get(("part", part), []))) for part in shop.parts]
        if not any(ways):
            order = sorted(range(len(shifts)), key=starts.__getitem__)
            listed = [(shifts[k], starts[k]) for k in order]
            self.best = value, [ps.Move(*s[:3], start, start + s.lasts, s.robot) for s, start in listed]
        held = Counter(shift.target for shift in shifts) - Counter(shift.origin for shift in shifts)
        most = max([0, *(shift.robot or 0 for shift in shifts)]) + 1
        for shift in itertools.chain(*ways):
            if (held[shift.target] < self.room(shift.target) or shift.target == shift.origin) and (
                shift.robot or 0
            ) <= most:
                self.explore([*batches, (shift,)])
        for count in range(2, len(ways) + 1) if shop.swap and (shop.robots > 1 or not self.has_robot) else ():
            for ring in (ring for own in itertools.combinations(ways, count) for ring in itertools.product(*own)):
                is_ring = sorted(s.origin for s in ring) == sorted(s.target for s in ring)
                is_needed = all(s.origin != s.target and held[s.target] >= self.room(s.target) for s in ring)
                if is_ring and is_needed and (not self.has_robot or len({s.robot for s in ring}) == count):
                    self.explore([*batches, ring])

    def times(self, batches, shifts):
        shop, arcs, last, left = self.shop, [], {}, {}
        starts, first = [shop.job_of(shift.part).release for shift in shifts], 0
        for batch in batches:
            numbers, first = range(first, first + len(batch)), first + len(batch)
            arcs += [(a, b, 0) for a, b in itertools.permutations(numbers, 2)]
            left |= {shifts[k].origin: k for k in numbers}
            for k, shift in zip(numbers, batch, strict=True):
                if (j := last.get(("part", shift.part))) is not None:
                    before = shifts[j]
                    arcs += [(j, k, before.lasts + before.time), (k, j, -before.lasts - before.longest)]
                if shift.robot:
                    j = last.get(shift.robot)
                    stands = "in" if j is None else self.ends(*shifts[j][1:3])[1]
                    begins = self.ends(*shift[1:3])[0]
                    way = (
                        _entry(shop.travel, stands, begins) if stands != begins or isinstance(shop.travel, dict) else 0
                    )
                    starts[k] = max(starts[k], way * (j is None))
                    arcs += [] if j is None else [(j, k, shifts[j].lasts + way)]
                if (j := left.get(shift.target)) is not None and j != k and shift.target in shop.setups:
                    rows = shop.setups[shift.target].get(shop.parts[shifts[j].part], {})
                    arcs.append((j, k, rows.get(shop.parts[shift.part], 0) - shift.lasts))
                places = [place for place in (shift.origin, shift.target) if self.room(place) < math.inf]
                arcs += [(last[place], k, 0) for place in places if place in last]
                last |= dict.fromkeys([("part", shift.part), shift.robot, *places], k)
        for _ in range((len(shifts) + 2) * (1 + len(shifts) * bool(shop.breaks))):
            before = starts.copy()
            for earlier, later, lag in arcs:
                starts[later] = max(starts[later], starts[earlier] + lag)
            for k, shift in enumerate(shifts):
                for begins, ends in shop.breaks.get(shift.target, ()):
                    if begins - shift.time < starts[k] + shift.lasts < ends:
                        starts[k] = ends - shift.lasts
            if starts == before:
                return starts
        return None

    def value(self, shifts, starts):
        """A bound while parts are still to finish."""
        shop, costs = self.shop, []
        for part in shop.parts:
            job, own = shop.job_of(part), [(s, at) for s, at in zip(shifts, starts, strict=True) if s.part == part]
            end = own[-1][1] + own[-1][0].lasts + own[-1][0].time if own else job.release
            end += sum(min(step.values()) for step in job.routes[0][sum(s.target in shop.machines for s, _ in own) :])
            date = {"makespan": 0, "mean-flow-time": job.release, "tardiness": job.due}[shop.objective]
            costs.append(0 if date is None else max(end - date, 0))
        return max(costs) if shop.objective == "makespan" else sum(costs) / len(costs)


def _entry(table, origin, target):
    return table.get(origin, {}).get(target, 0) if isinstance(table, dict) else table
