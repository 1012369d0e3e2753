"""`mlcf.estimate`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mlcf.core.level import Level
from mlcf.core.runs import Floats, binary_unit
from mlcf.inference.checks import input_warnings, output_warnings, unseen_categories
from mlcf.inference.design import empty_corner
from mlcf.inference.estimate import Means, total
from mlcf.inference.levels import checked
from mlcf.inputs.kinds import input_model
from mlcf.inputs.model import InputModel
from mlcf.surrogates import paper
from mlcf.surrogates.auto import fit_terms
from mlcf.surrogates.error import tie_variance
from mlcf.surrogates.fit import LARGEST_FIT, Fit, at_linear_cost, plain_mean
from mlcf.surrogates.kriging import one_thread
from mlcf.surrogates.options import Options
from mlcf.surrogates.paper import QuadratureSpace
from mlcf.surrogates.sample import Sample


def estimate(
    levels: Sequence[Level],
    inputs: Any = None,
    *,
    correlations: Sequence[Mapping[str, Any]] | None = None,
    population: Any = None,
    method: str = "auto",
    **options: Any,
) -> Means:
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
) -> Means:
    """`names` are those of the outputs, for warnings."""
    method = settings.method
    accepted = checked(levels, model, fits=method != "mlmc")
    settings.check_levels(len(accepted))
    # A power of two changes no digit, and keeps squares from overflowing or vanishing.
    largest = np.max([np.abs(level.values).max(axis=0) for level in accepted], axis=0)
    unit = binary_unit(largest)
    samples = [replace(level.sample, values=level.sample.values / unit) for level in accepted]
    if not model.averaged:
        samples = [replace(each, design=np.full(len(each), "chosen")) for each in samples]
    # Plain means do not use a posterior's scores.
    mismatches = input_warnings(samples, model) if method != "mlmc" or model.marginals else []
    designs = [level.warning for level in accepted if level.warning][:1]
    if not designs and (corner := empty_corner(samples[0], model)):
        # A wrong distribution or an unstated correlation empties a corner too, and is the cause.
        accepted[0] = replace(accepted[0], sample=replace(accepted[0].sample, structured=True))
        samples[0], designs = replace(samples[0], structured=True), [corner] * (not mismatches)
    with one_thread():
        if model.marginals == []:
            fits = [plain_mean(sample) for sample in samples]
        elif method == "auto":
            fits = fit_terms(samples, model, settings, representative=not (mismatches or designs))
        elif method == "mlcf-split":
            fits = _split(samples, [level.rows for level in accepted], model, settings)
        else:
            fits = _whole(samples, model, settings)
    fits = [_with_ties(*term, samples[0]) for term in zip(fits, samples, strict=True)]
    fits = with_census(fits, samples, model) if method == "auto" else fits
    result = total(accepted, fits, model, unit, method)
    shares = np.array([np.atleast_1d(level.share) for level in result.levels])
    tails = output_warnings(samples, fits, shares, names)
    mismatches = mismatches or unseen_categories(samples[0], model)
    return replace(result, warnings=[*model.warnings, *designs, *tails, *mismatches])


def _whole(samples: list[Sample], inputs: InputModel, options: Options) -> list[Fit]:
    if options.method == "mlmc":
        return [plain_mean(sample) for sample in samples]
    space: paper.Space
    if options.method == "mlbq":
        space = QuadratureSpace(inputs)
    else:
        space = paper.SteinSpace(inputs, samples, options)
    method = partial(paper.simplified, space=space, options=options)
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
        fits.append(paper.split(sample, fitted, inputs, options))
    return fits


_ROUNDING = 16 * np.finfo(float).eps


def with_census(fits: Sequence[Fit], samples: Sequence[Sample], inputs: InputModel) -> list[Fit]:
    """Only for a simulator that is known to give one result at one point."""
    updated = list(fits)
    for term, sample in enumerate(samples if inputs.repeatable else ()):
        if (mean := _exact_mean(sample, inputs)) is None:
            continue
        fit = updated[term]
        # The finer terms were fitted beside this one's estimate, and keep their share of its error.
        for finer, other in enumerate(updated[term + 1 :], start=term + 1):
            if other.slopes is not None:
                inherited = other.slopes[term] ** 2 * np.nan_to_num(fit.variance, posinf=0)
                updated[finer] = replace(other, variance=other.variance + inherited)
        updated[term] = replace(
            fit,
            mean=mean,
            variance=(_ROUNDING * np.abs(sample.values).max(axis=0)) ** 2,
            dof=np.full_like(mean, len(sample)),
            influence=np.zeros_like(sample.values),
            model=["every possible point"] * len(mean),
            exact=True,
            slopes=None,
        )
    return updated


def _exact_mean(sample: Sample, inputs: InputModel) -> Floats | None:
    if not inputs.marginals or (chances := inputs.probabilities(sample.x)) is None:
        return None
    _, first, which = np.unique(sample.x, axis=0, return_index=True, return_inverse=True)
    values = sample.values[first]
    complete = abs(chances[first].sum() - 1) < 1e-12
    return chances[first] @ values if complete and (values[which] == sample.values).all() else None


def _with_ties(fit: Fit, sample: Sample, first: Sample) -> Fit:
    """With three degrees of freedom, the 95% half-width is about 3 / n jumps: the rule of three."""
    least = tie_variance(sample.values, first.values)
    raised = least > fit.variance
    return replace(
        fit, variance=np.where(raised, least, fit.variance), dof=np.where(raised, 3, fit.dof)
    )
