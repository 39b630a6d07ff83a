"""The relative value of a queueing network, as a quadratic form of its features."""

from __future__ import annotations

import numpy as np

from petrisched._support.arrays import Floats
from petrisched._support.parallel import checkpoint

_MEMORY = 0.7
_ROWS_AT_ONCE = 500


def whitening(features: Floats, floor: float) -> Floats:
    """The matrix that centres and decorrelates all but the first, constant, column.

    Directions whose variance is below `floor` are not blown up.
    """
    covariance = np.atleast_2d(np.cov(features[:, 1:].T))
    spreads = np.sqrt(np.diag(covariance)) + 0.02
    variances, axes = np.linalg.eigh(covariance / np.outer(spreads, spreads))
    matrix = np.eye(features.shape[1])
    matrix[1:, 1:] = (axes / np.sqrt(variances + floor)) @ axes.T / spreads[:, None]
    matrix[0, 1:] = -features[:, 1:].mean(axis=0) @ matrix[1:, 1:]
    return matrix


class Critic:
    """Least-squares temporal differences, blended with a least-squares fit of the temporal differences themselves.

    An event (row) adds `growth` times each level (column), and `shift`. `value` is the symmetric matrix of the form.
    At a high load the plain equations are nearly singular on any sample that we can afford. `stabilizer` is the weight
    of the second fit, in events.
    """

    def __init__(self, growth: Floats, shift: Floats, pace: float, stabilizer: float, ridge: float) -> None:
        self.stabilizer, self.ridge = stabilizer, ridge
        self.growth, self.shift, self.pace, size = growth, shift, pace, growth.shape[1]
        self.value, self.pairs = np.zeros((size, size)), np.triu_indices(size)
        self.white: Floats | None = None
        self.matrix, self.vector = np.zeros((len(self.pairs[0]),) * 2), np.zeros(len(self.pairs[0]))
        self.weight = 0.0

    def update(self, levels: Floats, rates: Floats, durations: Floats, differences: Floats) -> None:
        """Corrects the value from some states, in which the cost and the value's drift add up to `differences`."""
        if self.white is None:
            self.white = whitening(np.maximum(levels, 0), 1e-3)
        shares = durations / durations.sum()
        errors = ((differences - shares @ differences) / self.pace).astype(np.float32)
        self.matrix *= _MEMORY
        self.vector *= _MEMORY
        self.weight = _MEMORY * self.weight + 1
        for first in range(0, len(shares), _ROWS_AT_ONCE):
            checkpoint()
            rows = slice(first, first + _ROWS_AT_ONCE)
            basis, drift = self.products(levels[rows], rates[rows] / self.pace, self.white)
            basis -= np.float32(self.stabilizer) * drift
            basis[:, 0], drift[:, 0] = 1, -1  # the constant has no drift, so its unknown serves as the gain
            basis *= shares[rows, None].astype(np.float32)
            self.matrix -= basis.T @ drift
            self.vector += basis.T @ errors[rows]
        step = np.linalg.solve(self.matrix + self.ridge * self.weight * np.eye(len(self.vector)), self.vector)
        step[0] = 0
        self.vector -= self.matrix @ step
        half = np.zeros_like(self.value)
        half[self.pairs] = step / 2
        self.value += self.white @ (half + half.T) @ self.white.T

    def products(self, levels: Floats, rates: Floats, white: Floats) -> tuple[Floats, Floats]:
        """Each product of two whitened features, and its drift."""
        (lefts, rights), size = self.pairs, len(white)
        features = np.maximum(levels, 0)
        jumps = np.maximum(levels[:, None] * (1 + self.growth) + self.shift, 0) - features[:, None]
        jumps = (jumps.reshape(-1, size) @ white).reshape(jumps.shape).astype(np.float32)
        features = (features @ white).astype(np.float32)
        weighted = (jumps * rates[:, :, None].astype(np.float32)).transpose(0, 2, 1)
        halves = (weighted @ (jumps / 2 + features[:, None])).reshape(len(levels), -1)
        drift = halves.take(lefts * size + rights, axis=1) + halves.take(rights * size + lefts, axis=1)
        return features.take(lefts, axis=1) * features.take(rights, axis=1), drift
