"""What `mlcf.estimate` gives back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats
from mlcf.estimators.error.variance import effective_count
from mlcf.estimators.fitted import FittedLevels

# A float where the values were given as (n,), and an array of k where they were (n, k).
PerOutput = Any

_OUTPUTS_PRINTED = 10


@dataclass(frozen=True, eq=False)
class Estimate:
    """A mean, whose error is a sum of parts, each with a variance known only roughly."""

    mean: PerOutput
    std_error: PerOutput
    _shares: Floats = field(repr=False)
    _dofs: Floats = field(repr=False)

    def interval(self, confidence: float = 0.95) -> tuple[PerOutput, PerOutput]:
        """Lower and upper end. They are infinite if a level has a single run."""
        if not 0 < confidence < 1:
            raise InputError(f"confidence should be between 0 and 1, not {confidence!r}.")
        quantile = np.sqrt(squared_quantiles(self._shares, self._dofs, confidence).sum(axis=0))
        half = self.std_error * (quantile if np.ndim(self.mean) else float(quantile[0]))
        return self.mean - half, self.mean + half


@dataclass(frozen=True, eq=False)
class LevelResult(Estimate):
    """The estimate of one term's mean.

    n         its points.
    variance  of the term's values.
    gain      the variance of a plain mean of n independent points, over this estimate's.
    share     its part of the total's squared 95% half-width: what more points here would cut.
    model     what was fitted, in words.
    held_out  each value as predicted without it, or None for a plain mean.
    covariance  takes points and their scores to the tuned prior covariance between them, up to
              a factor, by which to choose further points. Only "auto" has one.
    """

    n: int
    variance: PerOutput
    gain: PerOutput
    share: PerOutput
    model: Any
    held_out: Floats | None = field(repr=False)
    covariance: Callable[[Floats, Floats | None], Floats] | None = field(repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Result(Estimate):
    """The estimate of the finest level's mean: the sum of the terms in `levels`."""

    method: str
    levels: list[LevelResult]
    warnings: list[str]
    fit: FittedLevels

    def predict(self, points: ArrayLike, scores: ArrayLike | None = None) -> Floats:
        """The finest level's fitted output at new points.

        Parameters
        ----------
        points : (n, d) array
            The inputs, in their stated order. With one input, (n,) will do.
        scores : (n, d) array, optional
            For a posterior: the gradient of its log density at the points. Without them, a
            second fit of the same runs is made, which needs none.

        Returns
        -------
        (n,) array, or (n, k) for k outputs
            A term that was only averaged contributes its mean.

        Examples
        --------
        >>> import mlcf, numpy as np, scipy.stats
        >>> x = np.random.default_rng(0).normal(size=20)
        >>> result = mlcf.estimate([mlcf.Level(x, x**2)], [scipy.stats.norm()])
        >>> result.predict([0.5, 2.0]).round(3)
        array([0.25, 4.  ])
        """
        x = self._table("points", points)
        if self.fit.samples[0].scores is None or scores is not None:
            found = self.fit.predict(x, None if scores is None else self._table("scores", scores))
        else:
            found = self.fit.without_scores.predict(x)
        return found if np.ndim(self.mean) else found[:, 0]

    def _table(self, name: str, given: ArrayLike) -> Floats:
        width = self.fit.samples[0].x.shape[1]
        table = np.atleast_1d(np.asarray(given, dtype=float))
        if table.ndim == 1:
            table = table[:, None] if width == 1 else table[None]
        if table.shape[1:] != (width,) or not np.isfinite(table).all():
            raise InputError(
                f"{name} should be finite numbers in {width} columns, one for each input, but "
                f"have shape {np.shape(given)}."
            )
        return table

    def __repr__(self) -> str:
        outputs = np.size(self.mean)
        lines = []
        for j in range(min(outputs, _OUTPUTS_PRINTED)):
            name = f"Output {j}: mean" if np.ndim(self.mean) else "Mean"
            lines += self._describe(name, j)
        if outputs > _OUTPUTS_PRINTED:
            lines.append(f"… and {outputs - _OUTPUTS_PRINTED} more outputs")
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    def _describe(self, name: str, j: int) -> list[str]:
        def pick(value: Any) -> Any:
            return np.atleast_1d(value)[j]

        error = pick(self.std_error)
        mean, lower, upper = (_digits(pick(v), error) for v in (self.mean, *self.interval()))
        lines = [
            f"{name} {mean}, standard error {error:.2g}, 95% interval [{lower}, {upper}] "
            f"({self.method})",
            f"  {'level':>5} {'points':>7} {'mean':>14} {'std error':>10} {'gain':>9}  model",
        ]
        for number, level in enumerate(self.levels):
            error = pick(level.std_error)
            lines.append(
                f"  {number:>5} {level.n:>7} {_digits(pick(level.mean), error):>14} "
                f"{error:>10.2g} {pick(level.gain):>9.3g}  {pick(level.model)}"
            )
        return lines


def squared_quantiles(shares: Floats, dofs: Floats, confidence: float) -> Floats:
    """Each part's share of the variance, times the square of its own Student quantile.

    Their sum is Banerjee's bound which, unlike Welch's, holds when a part has very few points.
    It is too wide where several parts share the error, so they pool all but one degree of freedom.
    """
    pooled = np.minimum(dofs, 1) + np.maximum(dofs - 1, 0) * effective_count(shares)
    return shares * special.stdtrit(pooled, (1 + confidence) / 2) ** 2


def _digits(value: float, error: float) -> str:
    """The value, to the second digit of its error."""
    if not (0 < error < np.inf and 0 < abs(value) < np.inf):
        return f"{value:.6g}"
    digits = int(np.floor(np.log10(abs(value))) - np.floor(np.log10(error))) + 2
    return f"{value:#.{min(max(digits, 2), 16)}g}".rstrip(".")
