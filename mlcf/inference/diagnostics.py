"""Is the finest level fine enough? The remaining bias, and the diagnostics of Giles (2015)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlcf.core.errors import Diagnostic
from mlcf.core.runs import Floats, Runs
from mlcf.inference.bias import finest_bias
from mlcf.inference.combination import Terms, designs
from mlcf.inference.estimate import Means
from mlcf.inference.limit import Limit

HIGH_KURTOSIS = 100
FEWEST_FOR_CONSISTENCY = 5


@dataclass(frozen=True)
class Diagnostics:
    """Over all levels, skipped ones too, with Y_l = f_l − f_{l−1}. NaN stands for unknown.

    bias            (k,) the size of the finest level's discretisation error in the mean, if the
                    levels behave like refinements.
    alpha, beta     (k,) |E Y_l| ∝ 2^(−αl) and Var Y_l ∝ 2^(−βl), over l ≥ 1.
    gamma           the cost of a run ∝ 2^(γl).
    kurtosis        (L, k) of Y_l; a large one means that a few runs decide its variance.
    consistency     (L, k) above 1, f_{l−1} has another mean where it is paired with f_l.
    term_means      (L, k)
    term_sds        (L, k) standard deviations, which a float holds even if not their squares.
    """

    bias: Floats
    alpha: Floats
    beta: Floats
    gamma: float
    kurtosis: Floats
    consistency: Floats
    term_means: Floats
    term_sds: Floats
    warnings: list[str]

    @property
    def term_variances(self) -> Floats:
        """(L, k) NaN where a float cannot hold them."""
        with np.errstate(over="ignore"):
            squares = self.term_sds**2
        return np.where(np.isinf(squares) | ((squares == 0) & (self.term_sds > 0)), np.nan, squares)


def diagnose(
    runs: Runs,
    result: Means,
    terms: Terms,
    costs: Sequence[float] | None,
    outputs: Sequence[str] | None = None,
    settings: Sequence[Mapping[str, Any]] = (),
    limit: Limit | None = None,
) -> Diagnostics:
    """`costs` are of one run at each level, and `outputs` are names for the warnings.

    `settings` are the levels'. With a `limit`, the bias is taken out, and so needs no warning.
    """
    if limit is None:
        bias = finest_bias(runs, result, terms.used, costs, settings)
    else:
        known = np.isfinite(limit.half_width)
        bias = np.where(known, np.abs(limit.mean - limit.finest.mean), np.nan)[: len(result.mean)]
    runs, unit = runs.rescaled()
    _, levels, k = runs.values.shape
    succeeded = runs.succeeded
    # Chosen points do not follow the distribution, so they say nothing of its moments.
    drawn = succeeded.T & [designs(runs.points, tried) != "chosen" for tried in runs.tried.T]
    variances, kurtosis, consistency = np.full((3, levels, k), np.nan)
    for level in range(levels):
        rows = drawn[level] & succeeded[:, max(level - 1, 0)]
        values = runs.values[rows, level]
        if level:
            below = runs.values[:, level - 1]
            values = values - below[rows]
            consistency[level] = _consistency(below[rows], below[drawn[level - 1] & ~rows])
        variances[level], kurtosis[level] = _moments(values)
    means = _term_means(runs, result, terms.used, unit) * unit
    work = np.full(levels, np.nan) if costs is None else np.asarray(costs, dtype=float)
    lower, upper = result.interval()
    # The interval rests on the terms in use, which need not join neighbours in the list.
    tails = np.full((levels, k), np.nan)
    for level, term, fit in zip(terms.used, terms.levels, result.fit.fits, strict=True):
        if not fit.exact:
            tails[level] = _moments(term.values[np.asarray(term.design) != "chosen"] / unit)[1]
    half_width = np.atleast_1d(upper - lower) / 2

    warnings: list[str] = []
    for output in range(k):
        name = f" of {outputs[output] if outputs else f'output {output}'}" if k > 1 else ""
        if limit is None and bias[output] > half_width[output]:
            warnings.append(
                Diagnostic(
                    "discretisation",
                    f"The discretisation bias{name}, about {bias[output]:.2g}, is larger than the "
                    f"sampling error of ±{half_width[output]:.2g}. The interval is for the finest "
                    "level's mean. For the exact model's, state a `limit`, or add a finer level.",
                )
            )
        for level in np.flatnonzero(tails[:, output] > HIGH_KURTOSIS).tolist():
            warnings.append(
                Diagnostic(
                    "kurtosis",
                    f"Term {level}{name} has a kurtosis of {tails[level, output]:.0f}: a few"
                    " runs decide its variance, so its interval is less sure.",
                )
            )
        for level in np.flatnonzero(consistency[:, output] > 1).tolist():
            warnings.append(
                Diagnostic(
                    "inconsistent-runs",
                    f"Two sets of runs give different means for level {level - 1}{name}: those"
                    f" that are paired with level {level}, and the others. Check that all runs"
                    " come from one simulator and one distribution.",
                )
            )
    return Diagnostics(
        bias=bias,
        alpha=np.array([-_slope(np.abs(column)) for column in means[1:].T]),
        beta=np.array([-_slope(column) for column in variances[1:].T]),
        gamma=_slope(work),
        kurtosis=kurtosis,
        consistency=consistency,
        term_means=means,
        term_sds=np.sqrt(variances) * unit,
        warnings=warnings,
    )


def _moments(values: Floats) -> Floats:
    """Variance and kurtosis of each column."""
    moments = np.full((2, values.shape[1]), np.nan)
    if len(values) > 1:
        moments[0] = values.var(axis=0, ddof=1)
        varies = np.ptp(values, axis=0) > 0
        centred = values[:, varies] - values[:, varies].mean(axis=0)
        # A term can be far smaller than the output whose unit it has.
        centred /= np.abs(centred).max(axis=0)
        moments[1, varies] = np.mean((centred / centred.std(axis=0)) ** 4, axis=0)
    return moments


def _consistency(paired: Floats, others: Floats) -> Floats:
    """The gap between two means of one level, over three times their summed standard errors."""
    unknown = np.full(paired.shape[1], np.nan)
    if min(len(paired), len(others)) < FEWEST_FOR_CONSISTENCY:
        return unknown
    # A few runs can miss a tail, so the larger of the two spreads stands for both.
    spread = np.maximum(paired.std(axis=0, ddof=1), others.std(axis=0, ddof=1))
    spread = np.where(np.ptp(np.vstack([paired, others]), axis=0) > 0, spread, 0)
    allowed = 3 * spread * (len(paired) ** -0.5 + len(others) ** -0.5)
    gap = np.abs(paired.mean(axis=0) - others.mean(axis=0))
    return np.divide(gap, allowed, out=unknown, where=allowed > 0)


def _term_means(runs: Runs, result: Means, used: Sequence[int], unit: Floats) -> Floats:
    """From the fit; a skipped level's mean is regressed on the next finer level in use."""
    succeeded = runs.succeeded
    means = np.full(runs.values.shape[1:], np.nan)
    means[list(used)] = np.cumsum([fit.mean / unit for fit in result.levels], axis=0)
    for level in set(range(used[-1])) - set(used):
        finer = min(other for other in used if other > level)
        rows = succeeded[:, level] & succeeded[:, finer]
        if not rows.any():
            continue
        known = runs.values[rows, finer]
        gap = runs.values[rows, level] - known
        centred = known - known.mean(axis=0)
        spread = np.square(centred).sum(axis=0)
        slope = (centred * (gap - gap.mean(axis=0))).sum(axis=0)
        slope = np.divide(
            slope, spread, out=np.zeros_like(slope), where=spread * (len(gap) > 3) > 0
        )
        means[level] = means[finer] + gap.mean(axis=0) + slope * (means[finer] - known.mean(axis=0))
    return np.diff(means, axis=0, prepend=0.0)


def _slope(values: Floats) -> float:
    """Of log2(values) against their position, by least squares."""
    known = np.flatnonzero(values > 0)
    return float(np.polyfit(known, np.log2(values[known]), 1)[0]) if len(known) > 1 else np.nan
