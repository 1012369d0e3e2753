"""What `mlcf.estimate` gives back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats
from mlcf.estimators import display
from mlcf.estimators.error.variance import effective_count
from mlcf.estimators.fitted import FittedLevels

if TYPE_CHECKING:
    import xarray as xr

# A float where the values were given as (n,), and an array of k where they were (n, k).
PerOutput = Any


@dataclass(frozen=True, eq=False)
class Estimate:
    """A mean, whose error is a sum of parts, each with a variance known only roughly."""

    mean: PerOutput
    std_error: PerOutput
    _shares: Floats = field(repr=False)
    _dofs: Floats = field(repr=False)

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
        if not 0 < confidence < 1:
            raise InputError(f"confidence should be between 0 and 1, not {confidence!r}.")
        quantile = np.sqrt(squared_quantiles(self._shares, self._dofs, confidence).sum(axis=0))
        half = self.std_error * (quantile if np.ndim(self.mean) else float(quantile[0]))
        return self.mean - half, self.mean + half

    def _selected(self, columns: list[int], *, flat: bool) -> Self:
        """For these outputs alone; with `flat`, the one output's figures are floats."""
        return replace(
            self,
            mean=_picked(self.mean, columns, flat),
            std_error=_picked(self.std_error, columns, flat),
            _shares=self._shares[:, columns],
            _dofs=self._dofs[:, columns],
        )


@dataclass(frozen=True, eq=False)
class LevelResult(Estimate):
    """The estimate of one term's mean. A result's `levels` has one for each term.

    Attributes
    ----------
    mean, std_error : float or array
        The term's mean, and its standard error.
    n : int
        The number of its points.
    variance : float or array
        The variance of its values.
    gain : float or array
        The variance of a plain mean of n independent points, over that of this estimate.
    share : float or array
        Its part of the total's squared half-width, which more points here would cut.
    model : str or array
        What was fitted, in words. For "auto", the model with the largest part in the blend.
    held_out : array or None
        Each value as predicted without it, or None for a plain mean.
    covariance : callable or None
        Takes points and their scores to the tuned prior covariance between them, up to a factor.
        The planner chooses further points by it. Only "auto" has one.

    Examples
    --------
    >>> import mlcf
    >>> (term,) = mlcf.estimate([mlcf.Level(range(4), [3, 6, 4, 7])], method="mlmc").levels
    >>> term.n, round(term.mean, 6)
    (4, 5.0)
    """

    n: int
    variance: PerOutput
    gain: PerOutput
    share: PerOutput
    model: Any
    held_out: Floats | None = field(repr=False)
    covariance: Callable[[Floats, Floats | None], Floats] | None = field(repr=False)

    def _selected(self, columns: list[int], *, flat: bool) -> Self:
        names = "variance", "gain", "share", "model"
        own = {name: _picked(getattr(self, name), columns, flat) for name in names}
        if self.held_out is not None:
            own["held_out"] = self.held_out.reshape(self.n, -1)[:, columns[0] if flat else columns]
        return replace(super()._selected(columns, flat=flat), **own)


@dataclass(frozen=True, eq=False, repr=False)
class Result(Estimate):
    """The estimate of the finest level's mean: the sum of the terms in `levels`.

    If it is `extrapolated`, the mean and its error are the exact model's, and all else stays.
    """

    method: str
    levels: list[LevelResult]
    warnings: list[str]
    fit: FittedLevels
    columns: list[int] | None = field(default=None, kw_only=True)
    extrapolated: bool = field(default=False, kw_only=True)

    def predict(self, points: ArrayLike, scores: ArrayLike | None = None) -> Floats:
        """The finest level's fitted output at new points.

        Parameters
        ----------
        points : (n, d) array
            The inputs, in their stated order. With one input, (n,) will do. A choice takes its
            words, and constants may be left out.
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
        x = self._table("points", self.fit.inputs.numbered(points))
        if self.fit.samples[0].scores is None or scores is not None:
            found = self.fit.predict(x, None if scores is None else self._table("scores", scores))
        else:
            found = self.fit.without_scores.predict(x)
        found = found[:, self.fitted_columns]
        return found if np.ndim(self.mean) else found[:, 0]

    def _table(self, name: str, given: ArrayLike) -> Floats:
        """With a column for each input. Those of constants may be left out."""
        varying = self.fit.samples[0].x.shape[1]
        width = len(self.fit.inputs.columns) or varying
        table = np.atleast_1d(np.asarray(given, dtype=float))
        if table.ndim == 1:
            table = table[:, None] if varying == 1 else table[None]
        if table.shape[1:] not in ((width,), (varying,)) or not np.isfinite(table).all():
            raise InputError(
                f"{name} should be finite numbers in {width} columns, one for each input, but "
                f"have shape {np.shape(given)}."
            )
        return table

    def to_xarray(self) -> xr.Dataset:
        """The estimate and its terms, with a dimension `output` and a dimension `term`.

        Examples
        --------
        >>> import mlcf
        >>> result = mlcf.estimate([mlcf.Level([0, 1, 2], [3, 4, 8])], method="mlmc")
        >>> result.to_xarray()["estimate"].values.round(6)
        array([5.])
        """
        return display.as_dataset(self, self._names())

    def __getitem__(self, output: str | int) -> Self:
        """The result for one output, by its name or position. An array's name gives all of it."""
        names = self._names()
        if isinstance(output, Integral):
            return self._selected([range(len(names))[int(output)]], flat=True)
        if output in names:
            return self._selected([names.index(output)], flat=True)
        if found := [j for j, name in enumerate(names) if name.startswith(f"{output}[")]:
            return self._selected(found, flat=False)
        raise KeyError(f"There is no output {output!r}. The outputs are: {', '.join(names[:20])}.")

    def _names(self) -> list[str]:
        count = np.size(self.mean)
        return [f"value[{j + 1}]" for j in range(count)] if np.ndim(self.mean) else ["value"]

    def _selected(self, columns: list[int], *, flat: bool) -> Self:
        return replace(
            super()._selected(columns, flat=flat),
            levels=[level._selected(columns, flat=flat) for level in self.levels],
            columns=[self.fitted_columns[j] for j in columns],
        )

    @property
    def fitted_columns(self) -> list[int]:
        """Where this result's outputs are among those of `fit`, which always holds them all."""
        return list(range(np.size(self.mean))) if self.columns is None else self.columns

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


def _picked(values: PerOutput, columns: list[int], flat: bool) -> PerOutput:
    found = np.atleast_1d(values)[columns]
    return found[0].item() if flat else found


def squared_quantiles(shares: Floats, dofs: Floats, confidence: float) -> Floats:
    """Each part's share of the variance, times the square of its own Student quantile.

    Their sum is Banerjee's bound which, unlike Welch's, holds when a part has very few points.
    It is too wide where several parts share the error, so they pool all but one degree of freedom.
    """
    pooled = np.minimum(dofs, 1) + np.maximum(dofs - 1, 0) * effective_count(shares)
    return shares * special.stdtrit(pooled, (1 + confidence) / 2) ** 2
