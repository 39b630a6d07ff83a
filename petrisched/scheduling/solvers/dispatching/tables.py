"""A shop as the tables that dispatching reads, and its moves as a sequencing."""

from __future__ import annotations

from contextlib import suppress
from itertools import product

import numpy as np

from petrisched._support.arrays import Ints, starts_of
from petrisched.errors import ModelError
from petrisched.plants import IN, OUT, Shop, storage_of
from petrisched.scheduling.model.sequencing import Event, Sequencing, Visit
from petrisched.scheduling.model.ticks import Ticks
from petrisched.scheduling.solvers.dispatching import floor as records
from petrisched.scheduling.solvers.dispatching.floor import GONE, NONE, Floor, State
from petrisched.scheduling.solvers.kernels.graph import MOST_TICKS

_BUFFERS = {"none": records.NO_BUFFER, "input": records.INPUT, "feeder": records.FEEDER}
_BALANCING_PASSES = 4


class Tables:
    def __init__(self, shop: Shop) -> None:
        self.shop, self.ticks = shop, Ticks(shop, MOST_TICKS)
        self.names = sorted(shop.parts, key=lambda part: shop.job_of(part).release)
        ticks, jobs = self.ticks, [shop.job_of(part) for part in self.names]
        ways = [(part, route) for part, job in zip(self.names, jobs, strict=True) for route in job.routes]
        number, options = {machine: k for k, machine in enumerate(shop.machines)}, []
        self.visits = [Visit(*choice) for _, route in ways for step in route for choice in step.items()]
        for part, route in ways:
            for k, step in enumerate(route):
                for name, time in step.items():
                    entry = shop.move_time(part, IN, name) if k == 0 else 0
                    options.append((number[name], ticks(time), ticks(entry)))
        self.options = np.array(options, records.OPTION)
        self.routes = starts_of([len(route) for _, route in ways])
        self.steps = self._steps(starts_of([len(step) for _, route in ways for step in route]))
        self.orders = orders = np.zeros(len(jobs), records.ORDER)
        firsts = starts_of([len(job.routes) for job in jobs])
        orders["first"], orders["last"], orders["route"] = firsts[:-1], firsts[1:], firsts[:-1]
        orders["low"], orders["high"] = self.routes[firsts[:-1]], self.routes[firsts[1:]]
        orders["release"] = [ticks(job.release) for job in jobs]
        orders["date"] = orders["due"] = [ticks.date(part) for part in self.names]
        self.lags = self._lags()
        self.unit = max(float(self.options["time"].mean()), float(self.lags.mean()), 1)
        """A typical time, in ticks."""
        self.size = int(np.maximum.reduceat(np.diff(self.routes), firsts[:-1]).sum())
        """The most operations that a schedule can have."""
        if len(self.options) > self.size:
            self._balance()

    def _steps(self, firsts: Ints) -> np.ndarray:
        steps = np.zeros(len(firsts) - 1, records.STEP)
        steps["first"], steps["last"], steps["assigned"] = firsts[:-1], firsts[1:], firsts[:-1]
        steps["after"] = np.arange(len(steps)) + 1
        steps["after"][self.routes[1:] - 1] = NONE
        before = starts_of(np.minimum.reduceat(self.options["time"], firsts[:-1]))
        steps["rest"] = np.repeat(before[self.routes[1:]], np.diff(self.routes)) - before[:-1]
        return steps

    def _lags(self) -> Ints:
        shop = self.shop
        self.places = [*shop.machines, *map(storage_of(shop).before, shop.machines), OUT]
        if isinstance(shop.transport, int | float):
            return np.full((len(self.places),) * 2, self.ticks(shop.transport), np.int32)
        lags = np.zeros((len(self.places),) * 2, np.int32)
        for (row, origin), (column, target) in product(enumerate(self.places), repeat=2):
            with suppress(ModelError):  # the table need not have the moves that no part can make
                lags[row, column] = self.ticks(shop.move_time(self.names[0], origin, target))
        return lags

    def _balance(self) -> None:
        """Gives each part in turn the route and the machines that add least to the sum of the loads' fourth powers."""
        options, loads = self.options[["machine", "time"]].tolist(), [0.0] * len(self.shop.machines)
        spans, routes = self.steps[["first", "last"]].tolist(), self.routes.tolist()
        taken: dict[int, list[int]] = {}

        def rise(option: int) -> float:
            machine, time = options[option]
            return float((loads[machine] + time) ** 4 - loads[machine] ** 4)

        def add(picks: list[int], sign: int) -> None:
            for option in picks:
                loads[options[option][0]] += sign * options[option][1]

        for _, (part, order) in product(range(_BALANCING_PASSES), enumerate(self.orders)):
            add(taken.get(part, []), -1)
            offers = []
            for route in range(order["first"], order["last"]):
                picks, cost = [], 0.0
                for span in spans[routes[route] : routes[route + 1]]:
                    picks.append(min(range(*span), key=rise))
                    cost += rise(picks[-1])
                    add(picks[-1:], 1)
                add(picks, -1)
                self.steps["assigned"][routes[route] : routes[route + 1]] = picks
                offers.append((cost, route, picks))
            _, order["route"], taken[part] = min(offers)
            add(taken[part], 1)

    def empty_state(self) -> State:
        parts, machines = np.zeros(len(self.names), records.PART), np.zeros(len(self.shop.machines), records.MACHINE)
        parts["place"] = machines["holder"] = machines["inside"] = machines["outside"] = NONE
        return State(np.zeros(1, records.CLOCK), parts, machines)

    def new_floor(self, seed: list[int]) -> Floor:
        shop, buffer, status = self.shop, storage_of(self.shop), np.zeros(1, records.STATUS)
        status["stream"] = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]
        status["buffer"], status["slots"] = _BUFFERS.get(buffer.kind, records.CENTRAL), min(buffer.slots, MOST_TICKS)
        status["has_robot"], status["swaps"], status["unit"] = shop.has_robot, shop.allows_swaps, self.unit
        status["looks_to_the_end"] = not (buffer.slots or shop.allows_swaps)
        status["is_sum"], status["best"] = shop.objective != "makespan", np.inf
        fixed = self.steps.copy(), self.options, self.orders.copy(), self.routes, self.lags
        moves, accepted, best = np.zeros((3, 2 * self.size), records.MOVE)
        return Floor(status, *fixed, self.empty_state(), self.empty_state(), moves, accepted, best, self.steps.copy())

    def execution(self, moves: np.ndarray) -> tuple[dict[str, list[Visit]], list[Event]]:
        """The parts' paths, and their moves in the order of execution."""
        paths: dict[str, list[Visit]] = {part: [] for part in self.shop.parts}
        events = []
        for number, option, place in moves[moves["part"] != NONE][["part", "option", "place"]].tolist():
            path = paths[part := self.names[number]]
            events.append((part, len(path)))
            path.append(self.visits[option] if option != NONE else Visit(OUT if place == GONE else self.places[place]))
        return paths, events

    def sequencing(self, moves: np.ndarray) -> Sequencing:
        return Sequencing.in_order(self.shop, *self.execution(moves))
