"""Analysis of variance (ANOVA) of balanced factorial designs, in closed form.

After Montgomery, "Design and analysis of experiments". The correction for measures on one subject is from Greenhouse
and Geisser, "On methods in the analysis of profile data".
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from petrisched._support.arrays import Floats
from petrisched.errors import ModelError

Row: TypeAlias = dict[str, Any]

LEVEL = 0.05
_ROUNDING = 1e-20
"""A sum of squares below this share of that of the data is zero."""
_REPLICATE = "instance"


class Factorial:
    """One response, with the same number of replicates in every cell.

    `factors` gives the column of each factor's code; one with a single level drops out. The model has all
    interactions, so the error is that between replicates. The levels of the factor `within` are measured on the same
    replicate, which makes a split-plot design.
    """

    def __init__(self, rows: Sequence[Row], response: str, factors: Mapping[str, str], within: str = "") -> None:
        levels = {code: list(dict.fromkeys(row[column] for row in rows)) for code, column in factors.items()}
        self.codes = [code for code in factors if len(levels[code]) > 1]
        columns = [*(factors[code] for code in self.codes), _REPLICATE]
        axes = [*(levels[code] for code in self.codes), list(dict.fromkeys(row[_REPLICATE] for row in rows))]
        values = {tuple(row[column] for column in columns): row[response] for row in rows}
        if not len(values) == len(rows) == math.prod(map(len, axes)) or None in values.values():
            raise ModelError(f"the ANOVA of {response} needs one value for each setting and instance")
        self._data = np.array([values[key] for key in product(*axes)], float).reshape([len(axis) for axis in axes])
        self._within = self.codes.index(within) if within in self.codes else None
        self._zero = _ROUNDING * float((self._data**2).sum())

    def has(self, effect: str) -> bool:
        return set(effect.split("*")) <= set(self.codes)

    def test(self, effect: str) -> Row:
        """The F test of an effect such as "A" or "A*B", against the error that the design gives it."""
        errors, df, epsilon = self._errors, self._error_df, 1.0
        if (axis := self._within) is not None:
            count, shared = errors.shape[axis], errors.mean(axis, keepdims=True)
            if axis in self._axes(effect):
                errors, df = errors - shared, df // count * (count - 1)
                epsilon = _sphericity(np.moveaxis(errors, axis, 0).reshape(count, -1))
            else:
                errors, df = np.broadcast_to(shared, errors.shape), df // count
        return self._f_test(effect, errors, df, epsilon)

    def unpaired_p(self, effect: str) -> float | None:
        """As if every measure were on a replicate of its own."""
        return self._f_test(effect, self._errors, self._error_df)["p"]

    def one_way_p(self, code: str) -> float | None:
        """As if there were no other factor either."""
        (axis,) = self._axes(code)
        errors = self._data - self._marginal([axis])
        return self._f_test(code, errors, errors.size - errors.shape[axis])["p"]

    @property
    def _errors(self) -> Floats:
        return self._data - self._data.mean(-1, keepdims=True)

    @property
    def _error_df(self) -> int:
        return self._data.size - self._data.size // self._data.shape[-1]

    def _axes(self, effect: str) -> list[int]:
        return [self.codes.index(code) for code in effect.split("*")]

    def _marginal(self, axes: Sequence[int]) -> Floats:
        return self._data.mean(tuple(axis for axis in range(self._data.ndim) if axis not in axes), keepdims=True)

    def _f_test(self, effect: str, errors: Floats, error_df: int, epsilon: float = 1.0) -> Row:
        from scipy.special import fdtrc

        estimates = self._marginal(axes := self._axes(effect))
        for axis in axes:
            estimates = estimates - estimates.mean(axis, keepdims=True)
        squares = float((estimates**2).mean()) * self._data.size
        df, error_squares = math.prod(self._data.shape[axis] - 1 for axis in axes), float((errors**2).sum())
        ratio = p = None
        note = "one instance leaves no error to test against" if not error_df else "the instances do not differ"
        if error_df and error_squares > self._zero:
            ratio, note = squares / df / (error_squares / error_df), ""
            p = float(fdtrc(epsilon * df, epsilon * error_df, ratio))
        sizes = {"df": df, "sum_of_squares": squares, "error_df": error_df, "error_sum_of_squares": error_squares}
        return {"effect": effect, **sizes, "epsilon": epsilon, "f": ratio, "p": p, "note": note}


def _sphericity(errors: Floats) -> float:
    """Greenhouse and Geisser's epsilon, from a row for each level whose columns sum to zero."""
    products = errors @ errors.T
    spread = (len(errors) - 1) * float((products**2).sum())
    return min(float(products.trace()) ** 2 / spread, 1.0) if spread else 1.0


def beside_thesis(test: Row, is_significant: bool | None) -> Row:
    """The test with both verdicts. `is_significant` is the thesis's, or None if the designs differ."""
    ours = None if test["p"] is None else test["p"] < LEVEL
    agrees = None if ours is None or is_significant is None else ours == is_significant
    return {**test, "significant": ours, "thesis_significant": is_significant, "agrees": agrees}


def shown_p(p: float | None) -> str:
    return "-" if p is None else "<.001" if p < 0.001 else f"{p:.3f}".removeprefix("0")


def verdicts(tests: Sequence[Row]) -> list[str]:
    """Sentences on how far the tests agree with the thesis, and on those that could not be made."""
    compared = [test["agrees"] for test in tests if test["agrees"] is not None]
    agreed = f"At the {LEVEL:.0%} level, {sum(compared)} of {len(compared)} tests agree with the thesis"
    notes = dict.fromkeys(f"No test (-) where {test['note']}." for test in tests if test["note"])
    return [agreed + ("." if all(compared) else "; ! marks the others.")] * bool(compared) + list(notes)
