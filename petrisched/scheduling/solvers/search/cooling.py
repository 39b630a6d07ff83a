"""The geometric cooling schedule of simulated annealing."""

from __future__ import annotations

import time
from collections.abc import Callable

from petrisched.plants import storage_of
from petrisched.scheduling.solvers.search.partial_schedule import PartialSchedule

HOT, COLD = 0.55, 0.13
"""The usual temperatures, in typical processing times."""
_CHUNK_SECONDS = 0.02
_MOST_REMOVED = 4


def cool(
    schedule: PartialSchedule,
    temperatures: tuple[float, float],
    size: int,
    end: float,
    steps: int | None,
    stopped: Callable[[], bool],
) -> None:
    """Anneals from the best state of a schedule of `size` operations, for these steps or else until the time `end`.

    It cools from one temperature to the other, which are in typical processing times; a small shop several times over.
    """
    (hot, cold), buffer = temperatures, storage_of(schedule.shop)
    # The more buffer there is, the less one part delays the others, and the cooler the search must be.
    scale = 0.25 + 0.75 / (1 + buffer.slots * (2 if buffer.kind in ("input", "feeder") else 1))
    began, done, chunk, cycle = time.monotonic(), 0, 4, 3 * size**2
    schedule.resume(schedule.states[2])
    while not stopped():
        now = time.monotonic()
        share = (now - began) / max(end - began, 1e-9) if steps is None else done / steps if steps else 1
        if share >= 1:
            return
        cycles = max(int(done / max(share, 1e-9) / cycle), 1)
        chunk = chunk if steps is None else min(chunk, steps - done)
        schedule.anneal(chunk, scale * hot * (cold / hot) ** (share * cycles % 1), _MOST_REMOVED)
        done += chunk
        if steps is None:
            fitting = int(chunk * _CHUNK_SECONDS / (time.monotonic() - now + 1e-6))
            chunk = max(min(fitting, 2 * chunk, cycle // 30), 1)
        else:
            chunk = max(min(20_000 // size, steps // 30), 1)
