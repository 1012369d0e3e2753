"""`mlcf.estimate`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mlcf.core.level import Level
from mlcf.estimators.auto.terms import fit_terms
from mlcf.estimators.error.jumps import with_unseen_jumps
from mlcf.estimators.error.total import total
from mlcf.estimators.fit import Fit, plain_mean
from mlcf.estimators.gp.kriging import one_thread
from mlcf.estimators.holdout import LARGEST_FIT, at_linear_cost
from mlcf.estimators.input_checks import suspicions
from mlcf.estimators.methods import control_functional
from mlcf.estimators.methods.quadrature import QuadratureSpace
from mlcf.estimators.options import Options
from mlcf.estimators.result import Result
from mlcf.estimators.sample import Sample
from mlcf.estimators.validation import checked
from mlcf.inputs.marginals import Marginals


def estimate(
    levels: Sequence[Level],
    inputs: Sequence[Any] | None = None,
    *,
    method: str = "auto",
    **options: Any,
) -> Result:
    """The mean of the finest level, with a standard error and an interval.

    levels  the terms of the telescoping sum, coarsest first.
    inputs  frozen `scipy.stats` distributions, one for each column of the points (a multivariate
            normal takes several). Leave it out for a posterior, whose levels have scores.
    method  "auto", which needs no options; "mlcf", the paper's simplified estimator;
            "mlcf-split", its unbiased form; "mlmc", plain means; or "mlbq", Bayesian quadrature.
            With one level these are CF, MC and BQ.

    Options, of which "auto" heeds only the first:

    kernel_levels     the levels that get a fit; the others get a plain mean. Left out, all.
    kernel            "squared_exponential", "preconditioned" or "matern52".
    lengthscale       "likelihood" (restricted marginal likelihood), "median", or a length.
    stein_order       1 or 2.
    polynomial_order  0; or 1 or 2, for a semi-exact control functional.
    standardize       False measures lengths on the points as they are given.
    nugget            added to the kernel matrix's diagonal, relative to its mean; 1e-10.
    fit_share         the share of each level, from its first row, that "mlcf-split" fits; 0.5.
    """
    settings = Options.of({"method": method, **options})
    marginals = None if inputs is None else Marginals(inputs)
    found = checked(levels, marginals, fits=method != "mlmc")
    settings.check_levels(len(found))
    # A power of two changes no digit, and keeps squares from overflowing or vanishing.
    largest = np.max([np.abs(level.values).max(axis=0) for level in found], axis=0)
    unit = np.ldexp(1.0, np.frexp(largest)[1] - 1)
    samples = [replace(level.sample, values=level.sample.values / unit) for level in found]
    with one_thread():
        if method == "mlcf-split":
            fits = _split(samples, [level.rows for level in found], marginals, settings)
        else:
            fits = _whole(samples, marginals, settings)
    fits = [with_unseen_jumps(*term, samples[0]) for term in zip(fits, samples, strict=True)]
    warnings = [
        f"Level {number} has a single point to average, so its error is unknown and the interval "
        "is unbounded. Give it at least two, and better ten."
        for number, fit in enumerate(fits)
        if np.isinf(fit.variance).any()
    ]
    if method != "mlmc" or marginals is not None:
        warnings += suspicions(samples, marginals)
    return total(found, fits, marginals, unit, method, warnings)


def _whole(samples: list[Sample], marginals: Marginals | None, options: Options) -> list[Fit]:
    if options.method == "auto":
        return fit_terms(samples, marginals, options)
    space: control_functional.Space
    if options.method == "mlbq":
        space = QuadratureSpace(marginals)
    else:
        space = control_functional.SteinSpace(marginals, samples, options)
    method = partial(control_functional.simplified, space=space, options=options)
    return [
        plain_mean(sample) if options.averages(number) else at_linear_cost(sample, method)
        for number, sample in enumerate(samples)
    ]


def _split(
    samples: list[Sample], rows: list[Any], marginals: Marginals | None, options: Options
) -> list[Fit]:
    fits = []
    for number, (sample, given) in enumerate(zip(samples, rows, strict=True)):
        fitted = np.zeros(len(sample), dtype=bool)
        if not options.averages(number):
            fitted[given[: min(int(options.fit_share * len(given)), LARGEST_FIT)]] = True
        fits.append(control_functional.split(sample, fitted, marginals, options))
    return fits
