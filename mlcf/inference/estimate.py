"""The outputs' estimated means, as the sum of their terms' estimates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mlcf.core.errors import InputError
from mlcf.core.estimate import Estimate, PerOutput, picked, squared_quantiles
from mlcf.core.runs import TINY, Floats
from mlcf.inference.levels import Checked
from mlcf.inputs.model import InputModel
from mlcf.surrogates.fit import Fit
from mlcf.surrogates.sample import Sample
from mlcf.surrogates.surrogate import Surrogate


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
        own = {name: picked(getattr(self, name), columns, flat) for name in names}
        if self.held_out is not None:
            own["held_out"] = self.held_out.reshape(self.n, -1)[:, columns[0] if flat else columns]
        return replace(super()._selected(columns, flat=flat), **own)


@dataclass(frozen=True, eq=False, repr=False)
class Means(Estimate):
    """The estimate of the finest level's mean: the sum of the terms in `levels`.

    If it is `extrapolated`, the mean and its error are the exact model's, and all else stays.
    """

    method: str
    levels: list[LevelResult]
    warnings: list[str]
    fit: Surrogate
    columns: list[int] | None = field(default=None, kw_only=True)
    extrapolated: bool = field(default=False, kw_only=True)

    def predict(self, points: ArrayLike, scores: ArrayLike | None = None) -> Floats:
        """The finest level's fitted output at new points. `Result.predict` has the details."""
        x = self.table("points", self.fit.inputs.numbered(points))
        if self.fit.samples[0].scores is None or scores is not None:
            values = self.fit.predict(x, None if scores is None else self.table("scores", scores))
        else:
            values = self.fit.without_scores.predict(x)
        values = values[:, self.fitted_columns]
        return values if np.ndim(self.mean) else values[:, 0]

    def table(self, name: str, given: ArrayLike) -> Floats:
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


def total(
    levels: Sequence[Checked],
    fits: Sequence[Fit],
    inputs: InputModel,
    unit: Floats,
    method: str,
) -> Means:
    """The fits are of values in the given (k,) unit."""
    flat = all(level.flat for level in levels)

    def shaped(values: Any) -> Any:
        return np.asarray(values)[0].item() if flat else values

    correlations = term_correlations([level.sample for level in levels], fits)
    loadings = term_loadings(fits)
    errors = np.sqrt([fit.variance for fit in fits])
    dofs = np.array([fit.dof for fit in fits])
    error, shares = combined(loadings.sum(axis=0), errors, correlations)
    widths = squared_quantiles(shares, dofs, 0.95)
    results = []
    for number, (level, fit) in enumerate(zip(levels, fits, strict=True)):
        own, parts = combined(loadings[number], errors, correlations)
        count = len(level.values)
        variance = ((level.values - level.values[0]) / unit).var(axis=0, ddof=min(count - 1, 1))
        known = (own > 0) & np.isfinite(own)
        held_out = None if fit.held_out is None else fit.held_out[level.rows] * unit
        with np.errstate(over="ignore"):
            raw = variance * unit * unit
        results.append(
            LevelResult(
                shaped(fit.mean * unit),
                shaped(own * unit),
                parts,
                dofs,
                n=count,
                variance=shaped(raw),
                gain=shaped(np.where(known, variance / count / np.where(known, own, 1) ** 2, 1.0)),
                share=shaped(widths[number] / widths.sum(axis=0)),
                model=shaped(fit.model),
                held_out=held_out[:, 0] if flat and held_out is not None else held_out,
                covariance=partial(_covariance, fit.covariance, inputs) if fit.covariance else None,
            )
        )
    mean = np.sum([fit.mean for fit in fits], axis=0) * unit
    samples = [replace(level.sample, values=level.sample.values / unit) for level in levels]
    fitted = Surrogate(samples, fits, unit, inputs)
    figures = shaped(mean), shaped(error * unit), shares, dofs
    return Means(*figures, method, results, [], fitted)


def _covariance(
    of_sample: Callable[[Sample], Floats],
    inputs: InputModel,
    x: Floats,
    scores: Floats | None,
) -> Floats:
    return of_sample(Sample.at(inputs.coordinates(x), scores))


def term_loadings(fits: Sequence[Fit]) -> Floats:
    """(term, source, k): how much of each term's own error is in each term's estimate."""
    loadings = np.repeat(np.eye(len(fits))[:, :, None], len(fits[0].mean), axis=2)
    for number, fit in enumerate(fits):
        if fit.slopes is not None:
            loadings[number] += np.einsum("tk,tsk->sk", fit.slopes, loadings[:number])
    return loadings


def term_correlations(samples: Sequence[Sample], fits: Sequence[Fit]) -> Floats:
    """(term, term, k): between the terms' own errors, through the points that they share."""
    correlations = np.repeat(np.eye(len(fits))[:, :, None], len(fits[0].mean), axis=2)
    directions = [f.influence / np.maximum(np.linalg.norm(f.influence, axis=0), TINY) for f in fits]
    for a, b in combinations(range(len(fits)), 2):
        keys = samples[a].keys, samples[b].keys
        _, in_a, in_b = np.intersect1d(*keys, assume_unique=True, return_indices=True)
        shared = (directions[a][in_a] * directions[b][in_b]).sum(axis=0)
        # Points that may be equal by chance alone must not cancel each other's errors.
        by_chance = samples[a].coinciding or samples[b].coinciding
        correlations[a, b] = correlations[b, a] = np.maximum(shared, 0) if by_chance else shared
    return correlations


def combined(loadings: Floats, errors: Floats, correlations: Floats) -> tuple[Floats, Floats]:
    """The standard error of a weighted sum of the terms' errors, and each one's share in it."""
    unbounded = np.isinf(errors) & (loadings != 0)
    parts = loadings * np.where(np.isinf(errors), 0, errors)
    variance = np.maximum(np.einsum("ak,abk,bk->k", parts, correlations, parts), 0)
    shares = np.where(unbounded.any(axis=0), unbounded, parts**2)
    shares = np.where(shares.any(axis=0), shares, 1.0)
    return np.where(unbounded.any(axis=0), np.inf, np.sqrt(variance)), shares / shares.sum(axis=0)
