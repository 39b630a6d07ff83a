"""Work in process, flow time, cost and the use of the resources, with intervals from the replications."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from petrisched._support.arrays import Floats
from petrisched.simulation.estimates import half_widths
from petrisched.structure import Accounts, Key, Performance, figures, performance_of


def simulated_performance(found: Accounts, tables: Sequence[Floats], floors: Floats, confidence: float) -> Performance:
    """From tables of the means in each replication (row). They differ only in their spread, and the widest counts.

    `floors` are the half-widths of means on which all replications agree.
    """
    # Lost arrivals are a difference of rates, which chance can make negative.
    values = {key: max(float(value[0]), 0.0) for key, value in figures(found, tables[0].mean(axis=0)).items()}
    widths = [_half_widths(found, values, means, floors, confidence) for means in tables]
    return performance_of(values, {key: max(each[key] for each in widths) for key in values}, confidence)


def _half_widths(
    found: Accounts, values: dict[Key, float], means: Floats, floors: Floats, confidence: float
) -> dict[Key, float]:
    """Student's, and the jackknife's for the flow times, which are ratios."""
    count, linear = len(means), (found.matrix @ means.T).T + found.offset
    widths, sizes, seen = half_widths(linear, confidence), abs(found.matrix), means.any(axis=0)
    # That none of a product's places was ever marked is one observation, and not one for each place.
    least = sizes @ (floors * seen) + sizes.multiply(floors * ~seen).max(axis=1).toarray().ravel()
    is_blind = widths < 1e-6 * least
    errors = dict(zip(found.keys, np.where(is_blind, least, widths).tolist(), strict=True))
    without_one = dict(zip(found.keys, ((linear.sum(axis=0) - linear) / (count - 1)).T, strict=True))
    for key, (wip, rate) in found.flow_times.items():
        if without_one[rate].min() <= 1e-9 * values[rate]:
            errors[key] = math.inf
            continue
        width = (count - 1) * float(half_widths(without_one[wip] / without_one[rate], confidence))
        spread = (errors[wip] + values[key] * errors[rate]) / values[rate]
        errors[key] = spread if width < 1e-6 * spread else width
    return errors
