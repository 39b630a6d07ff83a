"""Maximum pressure, from Dai and Lin, "Maximum pressure policies in stochastic processing networks".

It is applied to finite buffers as in Ibrahim and Reveliotis, "Throughput maximization of capacitated re-entrant lines
through fluid relaxation".
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from petrisched.net import Net
from petrisched.policies.compiled.features import ONE, Feature, Polynomial
from petrisched.policies.compiled.preferences import parts_in
from petrisched.policies.protocol import Traits
from petrisched.policies.rules.buffer_priority import Lbfs
from petrisched.structure import operations


class MaxPressure(Lbfs):
    """Maximum pressure: the action whose operations in process have the most pressure; ties as in LBFS."""

    name = "max-pressure"
    _traits = Traits("works where parts pile up most against the next stage")

    def _action_value(self) -> Polynomial:
        return _pressure(self.net)


def _pressure(net: Net) -> Polynomial:
    """A batch works at its rate for each part, and a change-over counts as the work that it leads to."""
    every, features = operations(net).all, [ONE]
    for operation in every:
        surplus = defaultdict(float, parts_in(net, (*operation.phases, *operation.before)))
        for place, parts in parts_in(net, operation.after).items():
            surplus[place] -= parts
        for following in operation.following:
            for place, parts in parts_in(net, every[following].phases).items():
                surplus[place] -= parts / len(operation.following)
        features += [Feature(dict.fromkeys((*operation.phases, *operation.setups), 1)), Feature(surplus)]
    speeds = np.array([1 / operation.time for operation in every])
    return Polynomial(features, np.arange(1, len(features)).reshape(-1, 2), speeds / speeds.max())
