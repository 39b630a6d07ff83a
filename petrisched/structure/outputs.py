"""What a net's throughput counts."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from petrisched._support.arrays import Floats
from petrisched.errors import StructureError
from petrisched.net import Net, given_rewards, sequence_matters, shifted_to_timed
from petrisched.structure.allocation.general_model import allocation

_HOW = "give it output=1, or use net.with_output(name), or --output NAME"


def output_weights(net: Net) -> Floats:
    """The parts that each transition finishes: as the net says, or else those that leave the system there."""
    weights = given_rewards(net)
    if weights.any():
        return weights
    with suppress(StructureError):
        found = allocation(net)
        leaving = ({} if targets else sources for sources, targets in zip(found.sources, found.targets, strict=True))
        weights = np.array([sum(n * found.parts[place] for place, n in taken.items()) for taken in leaving], float)
    if not weights.any():
        raise StructureError(f"net {net.name!r} does not say which transition finishes a part: {_HOW}")
    return weights


def long_run_weights(net: Net) -> Floats:
    """Weights with the same long-run output, on timed transitions alone unless `sequence_matters`."""
    weights = output_weights(net)
    if sequence_matters(net):
        return weights
    if (shifted := shifted_to_timed(net, weights)) is None:
        raise StructureError(f"parts leave net {net.name!r} in ways that earn differently, so say which counts: {_HOW}")
    return shifted
