"""From the fits of the terms to the result, with the errors that they share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from mlcf.core.runs import Floats
from mlcf.estimators.fit import Fit
from mlcf.estimators.fitted import FittedLevels
from mlcf.estimators.result import LevelResult, Result, squared_quantiles
from mlcf.estimators.sample import Sample
from mlcf.estimators.validation import Checked
from mlcf.inputs.model import InputModel

_TINY = np.finfo(float).tiny


def total(
    levels: Sequence[Checked],
    fits: Sequence[Fit],
    inputs: InputModel,
    unit: Floats,
    method: str,
) -> Result:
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
                covariance=fit.covariance and partial(_covariance, fit.covariance, inputs),
            )
        )
    mean = np.sum([fit.mean for fit in fits], axis=0) * unit
    samples = [replace(level.sample, values=level.sample.values / unit) for level in levels]
    fitted = FittedLevels(samples, fits, unit, inputs)
    figures = shaped(mean), shaped(error * unit), shares, dofs
    return Result(*figures, method, results, [], fitted)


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
    found = np.repeat(np.eye(len(fits))[:, :, None], len(fits[0].mean), axis=2)
    directions = [
        f.influence / np.maximum(np.linalg.norm(f.influence, axis=0), _TINY) for f in fits
    ]
    for a, b in combinations(range(len(fits)), 2):
        keys = samples[a].keys, samples[b].keys
        _, in_a, in_b = np.intersect1d(*keys, assume_unique=True, return_indices=True)
        shared = (directions[a][in_a] * directions[b][in_b]).sum(axis=0)
        # Points that may be equal by chance alone must not cancel each other's errors.
        by_chance = samples[a].coinciding or samples[b].coinciding
        found[a, b] = found[b, a] = np.maximum(shared, 0) if by_chance else shared
    return found


def combined(loadings: Floats, errors: Floats, correlations: Floats) -> tuple[Floats, Floats]:
    """The standard error of a weighted sum of the terms' errors, and each one's share in it."""
    unbounded = np.isinf(errors) & (loadings != 0)
    parts = loadings * np.where(np.isinf(errors), 0, errors)
    variance = np.maximum(np.einsum("ak,abk,bk->k", parts, correlations, parts), 0)
    shares = np.where(unbounded.any(axis=0), unbounded, parts**2)
    shares = np.where(shares.any(axis=0), shares, 1.0)
    return np.where(unbounded.any(axis=0), np.inf, np.sqrt(variance)), shares / shares.sum(axis=0)
