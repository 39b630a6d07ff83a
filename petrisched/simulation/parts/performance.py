"""Work in process, flow time, cost and the use of the resources, with intervals from the replications."""

from __future__ import annotations

import math

import numpy as np

from petrisched._support.arrays import Floats
from petrisched.simulation.estimates import half_widths
from petrisched.structure import Accounts, Performance, figures, performance_of


def simulated_performance(found: Accounts, means: Floats, floors: Floats, confidence: float) -> Performance:
    """From the means of each replication (row), with the jackknife for the flow times, which are ratios.

    `floors` are the half-widths of means on which all replications agree.
    """
    count, linear = len(means), (found.matrix @ means.T).T + found.offset
    widths, least = half_widths(linear, confidence), abs(found.matrix) @ floors
    is_blind = widths < 1e-6 * least
    errors = dict(zip(found.keys, np.where(is_blind, least, widths).tolist(), strict=True))
    # Lost arrivals are a difference of rates, which chance can make negative.
    values = {key: max(float(value[0]), 0.0) for key, value in figures(found, means.mean(axis=0)).items()}
    without_one = dict(zip(found.keys, ((linear.sum(axis=0) - linear) / (count - 1)).T, strict=True))
    for key, (wip, rate) in found.flow_times.items():
        if without_one[rate].min() <= 1e-9 * values[rate]:
            errors[key] = math.inf
            continue
        width = (count - 1) * float(half_widths(without_one[wip] / without_one[rate], confidence))
        spread = (errors[wip] + values[key] * errors[rate]) / values[rate]
        errors[key] = spread if width < 1e-6 * spread else width
    return performance_of(values, errors, confidence)
