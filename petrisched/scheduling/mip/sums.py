"""Affine forms in numbered variables. They are far quicker to add up than cvxpy's expressions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from petrisched._support.arrays import Floats, Sparse


class Sum(Counter[int]):
    """Coefficients by column; column -1 is the constant."""

    def plus(self, other: Sum | float, factor: float = 1) -> Sum:
        total = Sum(self)
        for column, value in other.items() if isinstance(other, Sum) else [(-1, other)]:
            total[column] += factor * value  # type: ignore[assignment]
        return total

    def minus(self, other: Sum | float) -> Sum:
        return self.plus(other, -1)

    @property
    def negation(self) -> Sum:
        return ONE.minus(self)

    def at(self, x: Floats) -> float:
        return float(sum(value * (1 if column < 0 else x[column]) for column, value in self.items()))


ONE = Sum({-1: 1})


def as_matrix(sums: Sequence[Sum], width: int) -> tuple[Sparse, Floats]:
    """A row of coefficients for each sum, and the constants."""
    from scipy import sparse

    entries = [(value, row, column % (width + 1)) for row, sum_ in enumerate(sums) for column, value in sum_.items()]
    values, *where = zip(*entries, strict=True)
    matrix = sparse.coo_array((values, where), (len(sums), width + 1)).tocsr()
    return matrix[:, :-1], matrix[:, -1:].toarray()[:, 0]
