"""Comparing policies by the means of batches of their runs."""

from __future__ import annotations

import numpy as np

from petrisched._support.arrays import Floats


def controlled(means: Floats, drifts: Floats) -> Floats:
    """A value's drift has mean zero, so it is a control variate. A poor one gets little weight."""
    (_, together), (_, spread) = np.cov(means, drifts)
    return means + np.clip(-together / (spread + 1e-300), 0, 1) * drifts


def standard_error(batches: Floats) -> float:
    return float(batches.std(ddof=1) / np.sqrt(len(batches)))


def is_above(ours: Floats, theirs: Floats, errors: float = 2) -> bool:
    """By so many standard errors. The batches may be independent, or pairs on common random numbers."""
    return bool((ours - theirs).mean() > errors * standard_error(ours - theirs))
