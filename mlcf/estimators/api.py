"""`mlcf.estimate`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mlcf.core.level import Level
from mlcf.estimators.auto.terms import fit_terms
from mlcf.estimators.census import with_census
from mlcf.estimators.error.doubts import output_doubts
from mlcf.estimators.error.jumps import with_unseen_jumps
from mlcf.estimators.error.total import total
from mlcf.estimators.fit import Fit, plain_mean
from mlcf.estimators.gp.kriging import one_thread
from mlcf.estimators.holdout import LARGEST_FIT, at_linear_cost
from mlcf.estimators.input_checks import input_doubts, unmet_words
from mlcf.estimators.methods import control_functional
from mlcf.estimators.methods.quadrature import QuadratureSpace
from mlcf.estimators.options import Options
from mlcf.estimators.result import Result
from mlcf.estimators.sample import Sample
from mlcf.estimators.validation import checked
from mlcf.inputs.kinds import input_model
from mlcf.inputs.model import InputModel


def estimate(
    levels: Sequence[Level],
    inputs: Any = None,
    *,
    correlations: Sequence[Mapping[str, Any]] | None = None,
    population: Any = None,
    method: str = "auto",
    **options: Any,
) -> Result:
    """Estimate the finest level's mean, with its interval, from runs that you already have.

    Parameters
    ----------
    levels : list of Level
        The terms whose means add up to the answer, coarsest first. One alone will do.
    inputs : list or mapping, optional
        An entry for each column of the points: a frozen distribution of `scipy.stats`, a constant,
        or the keys of a campaign file. A vector takes several columns. Leave it out for a
        posterior, whose levels have scores.
    correlations : list of mapping, optional
        As in a campaign file. The inputs of a list go by their column, counted from 0.
    population : array, data frame or mapping, optional
        In place of `inputs`: equally likely records, with a row for each.
    method : {"auto", "mlcf", "mlcf-split", "mlmc", "mlbq"}
        "auto" tunes several fits and blends them. "mlcf" is the paper's simplified estimator and
        "mlcf-split" its unbiased form. "mlmc" takes plain means, and "mlbq" is Bayesian quadrature.
    **options
        The other keys of a campaign file's `estimator`: `kernel_levels`, `kernel`, `lengthscale`,
        `stein_order`, `polynomial_order`, `standardize`, `nugget` and `fit_share`. "auto" heeds
        only the first.

    Returns
    -------
    Result
        The mean and its interval. It gives the other statistics on request.

    Raises
    ------
    InputError
        For a NaN, a wrong shape, a point outside its distribution, or an unknown option.

    Examples
    --------
    >>> import mlcf, numpy as np, scipy.stats
    >>> x = np.random.default_rng(0).uniform(size=20)
    >>> result = mlcf.estimate([mlcf.Level(x, np.exp(x))], [scipy.stats.uniform(0, 1)])
    >>> round(result.mean, 4)  # e - 1
    1.7183
    """
    settings = Options.of({"method": method, **options})
    return estimate_with(levels, input_model(inputs, correlations, population), settings)


def estimate_with(
    levels: Sequence[Level], model: InputModel, settings: Options, names: Sequence[str] = ()
) -> Result:
    """`names` are those of the outputs, for warnings."""
    method = settings.method
    found = checked(levels, model, fits=method != "mlmc")
    settings.check_levels(len(found))
    # A power of two changes no digit, and keeps squares from overflowing or vanishing.
    largest = np.max([np.abs(level.values).max(axis=0) for level in found], axis=0)
    unit = np.ldexp(1.0, np.frexp(largest)[1] - 1)
    samples = [replace(level.sample, values=level.sample.values / unit) for level in found]
    # Plain means do not use a posterior's scores.
    mismatches = input_doubts(samples, model) if method != "mlmc" or model.marginals else []
    with one_thread():
        if model.marginals == []:
            fits = [plain_mean(sample) for sample in samples]
        elif method == "auto":
            fits = fit_terms(samples, model, settings, representative=not mismatches)
        elif method == "mlcf-split":
            fits = _split(samples, [level.rows for level in found], model, settings)
        else:
            fits = _whole(samples, model, settings)
    fits = [with_unseen_jumps(*term, samples[0]) for term in zip(fits, samples, strict=True)]
    fits = with_census(fits, samples, model) if method == "auto" else fits
    result = total(found, fits, model, unit, method)
    shares = np.array([np.atleast_1d(level.share) for level in result.levels])
    doubts = output_doubts(samples, fits, shares, names)
    mismatches = mismatches or unmet_words(samples[0], model)
    return replace(result, warnings=[*model.warnings, *doubts, *mismatches])


def _whole(samples: list[Sample], inputs: InputModel, options: Options) -> list[Fit]:
    if options.method == "mlmc":
        return [plain_mean(sample) for sample in samples]
    space: control_functional.Space
    if options.method == "mlbq":
        space = QuadratureSpace(inputs)
    else:
        space = control_functional.SteinSpace(inputs, samples, options)
    method = partial(control_functional.simplified, space=space, options=options)
    return [
        plain_mean(sample) if options.averages(number) else at_linear_cost(sample, method)
        for number, sample in enumerate(samples)
    ]


def _split(
    samples: list[Sample], rows: list[Any], inputs: InputModel, options: Options
) -> list[Fit]:
    fits = []
    for number, (sample, given) in enumerate(zip(samples, rows, strict=True)):
        fitted = np.zeros(len(sample), dtype=bool)
        if not options.averages(number):
            fitted[given[: min(int(options.fit_share * len(given)), LARGEST_FIT)]] = True
        fits.append(control_functional.split(sample, fitted, inputs, options))
    return fits
