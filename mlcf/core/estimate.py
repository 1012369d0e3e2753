"""An estimate: a value with the parts of its error, and the interval that follows from them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy import special

from mlcf.core.errors import InputError
from mlcf.core.runs import TINY, Floats

# A float where the values were given as (n,), and an array of k where they were (n, k).
PerOutput = Any


@dataclass(frozen=True, eq=False)
class Estimate:
    """A mean, whose error is a sum of parts, each with a variance known only roughly."""

    mean: PerOutput
    std_error: PerOutput
    _shares: Floats = field(repr=False)
    _dofs: Floats = field(repr=False)

    @classmethod
    def from_parts(cls, mean: Floats, variances: Floats, dofs: Floats) -> Estimate:
        """From independent errors, whose `variances` and `dofs` lie along the first axis."""
        total = variances.sum(axis=0)
        with np.errstate(invalid="ignore"):
            shares = np.where(np.isinf(total), np.isinf(variances), variances / (total + TINY))
        return cls(mean, np.sqrt(total), shares, np.broadcast_to(dofs, shares.shape))

    def half_width(self, confidence: float = 0.95) -> PerOutput:
        """The distance from the mean to either end of its interval."""
        if not 0 < confidence < 1:
            raise InputError(f"confidence should be between 0 and 1, not {confidence!r}.")
        quantile = np.sqrt(squared_quantiles(self._shares, self._dofs, confidence).sum(axis=0))
        return self.std_error * (quantile if np.ndim(self.mean) else float(quantile[0]))

    def interval(self, confidence: float = 0.95) -> tuple[PerOutput, PerOutput]:
        """The lower and the upper end of the mean's interval.

        Quote it rather than two standard errors, as it is wider where a few points decide the
        error. It is unbounded if a level has a single run.

        Parameters
        ----------
        confidence : float
            Between 0 and 1.

        Examples
        --------
        >>> import mlcf
        >>> result = mlcf.estimate([mlcf.Level(range(4), [3, 6, 4, 7])], method="mlmc")
        >>> lower, upper = result.interval(0.9)
        >>> lower < 5 < upper
        True
        """
        half = self.half_width(confidence)
        return self.mean - half, self.mean + half

    def _selected(self, columns: list[int], *, flat: bool) -> Self:
        """For these outputs alone; with `flat`, the one output's figures are floats."""
        return replace(
            self,
            mean=picked(self.mean, columns, flat),
            std_error=picked(self.std_error, columns, flat),
            _shares=self._shares[:, columns],
            _dofs=self._dofs[:, columns],
        )


def picked(values: PerOutput, columns: list[int], flat: bool) -> PerOutput:
    found = np.atleast_1d(values)[columns]
    return found[0].item() if flat else found


def squared_quantiles(shares: Floats, dofs: Floats, confidence: float) -> Floats:
    """Each part's share of the variance, times the square of its own Student quantile.

    Their sum is Banerjee's (1961) bound which, unlike Welch's, holds for a part of few points.
    It is too wide where several parts share the error, so they pool all but one degree of freedom.
    """
    pooled = np.minimum(dofs, 1) + np.maximum(dofs - 1, 0) * effective_count(shares)
    return shares * special.stdtrit(pooled, (1 + confidence) / 2) ** 2


def effective_count(parts: Floats) -> Floats:
    """(Σ p)² / Σ p² down each column: how many equal parts would be as concentrated."""
    shares = parts / np.maximum(parts.sum(axis=0), TINY)
    return 1 / np.maximum((shares**2).sum(axis=0), 1 / len(parts))
