"""When the moves of a real cell may start: after travel and set-ups, off the breaks, and late enough for the stays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from petrisched.execution.history import History
from petrisched.execution.replanning import Replanner
from petrisched.execution.supervisor.forecast import Forecast
from petrisched.execution.supervisor.net import Label, Leg, Supervisor
from petrisched.plants import Shop, setup_time, sites_of, travel_between
from petrisched.scheduling import is_before, total


class Pacer:
    """It goes by what has happened, and not by the plan's times. `names` are those of the plan's parts in each lot."""

    def __init__(
        self, supervisor: Supervisor, shop: Shop, names: Sequence[Mapping[str, str]], history: History, news: Replanner
    ) -> None:
        self.shop, self.names, self.history, self.replanner = shop, names, history, news
        self.labels = [supervisor.labels[name] for name in supervisor.transition_names]
        has_windows = not {"breaks", "longest stays"}.isdisjoint(shop.features)
        self.forecast = Forecast(supervisor, news.slack) if has_windows else None

    def site(self, leg: Leg) -> str:
        """Where the robot must stand for the move."""
        return sites_of(self.shop, leg.origin, leg.destination)[0]

    def trip_time(self, leg: Leg) -> float:
        """Of the way that the robot still has to be sent."""
        robot, site = self.history.robots[leg.robot], self.site(leg)
        return 0 if robot.sent_to == site else travel_between(self.shop, robot.sent_to or robot.site, site)

    def ready(self, label: Label, leg: Leg) -> float:
        """When a set-up allows the move, or the robot's direct way does. A repair may have made it go another."""
        if label.condition == "travelled":
            robot = self.history.robots[leg.robot]
            return total(robot.since, travel_between(self.shop, robot.site, self.site(leg)))
        if (last := self.history.left(leg.destination)) is None:
            return 0
        return total(last.start, setup_time(self.shop, leg.destination, last.job, leg.part), -leg.travel)

    def start(self, transition: int, firings: NDArray[np.int_], now: float) -> float | None:
        """When to command a move that could start now; None if that hangs on a signal that is overdue."""
        if self.forecast is None:
            return now
        fired = firings.tolist()
        start, is_any_overdue = self._start(self.forecast, transition, fired, now, now)
        if is_any_overdue and is_before(now, start, self.replanner.slack):
            later, _ = self._start(self.forecast, transition, fired, now, start)
            return None if is_before(start, later, self.replanner.slack) else start
        return start

    def _start(
        self, forecast: Forecast, transition: int, fired: Sequence[int], now: float, late: float
    ) -> tuple[float, bool]:
        """If the signals that are overdue come at the time `late`; and whether there are any."""
        history, replanner, overdue = self.history, self.replanner, []

        def signal(due: float) -> float:
            if is_before(now, due, replanner.slack):
                return due
            overdue.append(due)
            return late

        def expected(other: int, lot: int, is_enabled: bool) -> float:
            label = self.labels[other]
            if not (is_enabled or (label.condition == "home" and replanner.conditions.events)):
                return label.timer if label.condition == "home" else now
            legs = [leg._replace(part=self.names[lot][leg.part]) for leg in label.legs]
            leg = legs[0]
            match label.condition:
                case "home":
                    return max(label.timer, *(replanner.not_before(leg, now) for leg in legs))
                case "arrived":
                    return signal(history.arrival(leg.part))
                case "done":
                    return signal(replanner.timer_end(leg, history, now))
                case "travelled":
                    task = history.tasks.get(leg.robot)
                    return max(total(signal(task.end) if task else now, self.trip_time(leg)), self.ready(label, leg))
            return self.ready(label, leg)

        return forecast.start(transition, fired, now, expected), bool(overdue)
