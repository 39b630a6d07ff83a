"""How long to simulate, and how precisely."""

from __future__ import annotations

from dataclasses import dataclass

from petrisched._support.checks import Default, finite, positive, whole
from petrisched.errors import LimitError, ModelError
from petrisched.structure import Objective, checked_objective

MAX_REPLICATIONS = 10_000
_MAX_FIRINGS = Default(200_000_000)


@dataclass(frozen=True)
class Settings:
    """See `simulate`. With `output_only`, the precision is that of the `objective` alone."""

    time: float | None = None
    warmup: float | None = None
    precision: float = 0.01
    confidence: float = 0.95
    replications: int = 20
    max_firings: int = _MAX_FIRINGS
    seed: int = 0
    output_only: bool = False
    objective: Objective = "throughput"
    percentiles: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if self.time is not None:
            positive(self.time, "the simulated time")
        if self.warmup is not None and finite(self.warmup, "the warm-up") < 0:
            raise ModelError(f"the warm-up cannot be negative: {self.warmup}")
        positive(self.precision, "the precision")
        if not 0.5 <= finite(self.confidence, "the confidence") < 1:
            raise ModelError(f"the confidence is a number from 0.5 to just under 1, not {self.confidence}")
        if whole(self.replications, "the number of replications", 2) > MAX_REPLICATIONS:
            raise LimitError(f"the limit is {MAX_REPLICATIONS:,} replications; make each one longer")
        whole(self.max_firings, "the limit on firings", 1)
        whole(self.seed, "the seed")
        checked_objective(self.objective)
        for level in self.percentiles:
            if not 0 < finite(level, "a percentile") < 100:
                raise ModelError(f"a percentile lies between 0 and 100, such as 95, and is not {level}")
