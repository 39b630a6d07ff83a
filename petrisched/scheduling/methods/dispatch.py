"""Priority dispatching. `solvers/dispatching/` has the rules, and keeps them clear of deadlocks."""

from __future__ import annotations

import time

from petrisched.plants import Shop
from petrisched.scheduling.methods.base import SequencingMethod
from petrisched.scheduling.model.sequencing import Found

_MOST_INTERPRETED = 60
"""Operations."""


class Dispatch(SequencingMethod):
    """The best of the classical dispatching rules, such as SPT, MWKR and EDD, with deadlock avoidance."""

    name = "dispatch"

    def sequence(self, shop: Shop, bound: float) -> Found:
        from petrisched.scheduling.solvers.dispatching.dispatcher import Dispatcher, warm_up
        from petrisched.scheduling.solvers.dispatching.rules import classical_rules
        from petrisched.scheduling.solvers.dispatching.tables import Tables

        tables = Tables(shop)
        if tables.size > _MOST_INTERPRETED:
            waiting = time.monotonic()
            warm_up()
            self.began += time.monotonic() - waiting
        dispatcher, winner, interrupted = Dispatcher(tables, [self.seed]), "", False
        try:
            for name, rule in classical_rules(shop).items():
                before = dispatcher.best
                dispatcher.follow(rule)
                winner = name if dispatcher.best < before else winner
                if time.monotonic() > self.deadline:
                    break
        except KeyboardInterrupt:
            interrupted = True
        if not winner:
            return Found(None, interrupted=interrupted)
        return Found(tables.sequencing(dispatcher.floor.best), bound, (f"The best rule was {winner}.",), interrupted)
