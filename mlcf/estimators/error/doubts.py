"""Warnings that the runs may have missed a part of the output that matters to its mean."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from mlcf.core.errors import pointer
from mlcf.core.runs import Floats, Mask
from mlcf.estimators.fit import Fit
from mlcf.estimators.sample import Sample

# With fewer values, one of them often holds most of their variance by chance alone.
_FEWEST_POINTS = 20
# One run is said to decide a term if it holds this share of the values' variance,
_DECIDING = 0.4
# and if the fit misses it by this share of its distance from the mean.
_MISSED = 0.2
_LEADING_TERM = 0.5
_NAMES_LISTED = 3


def rarest_seen(count: float) -> float:
    """The chance of an event that `count` independent runs all miss once in twenty times."""
    return 1 - 0.05 ** (1 / count)


def output_doubts(
    samples: Sequence[Sample], fits: Sequence[Fit], shares: Floats, names: Sequence[str]
) -> Iterator[str]:
    """`shares` is (terms, k): each term's part of the squared half-width.

    An output whose name is empty, as that of a curve's component is, gets no warning.
    """
    if not names:
        names = [f"output {j}" for j in range(shares.shape[1])]
    if len(names) == 1:
        names = ["the output"]
    named = np.array([*map(bool, names)])
    for number, fit in enumerate(fits):
        if np.isinf(fit.variance).any():
            yield (
                f"Level {number} has a single point to average, so its error is unknown and the "
                "interval is unbounded. Give it at least two, and better ten."
                + pointer("single-point")
            )
    constant = named & np.all([np.equal(fit.model, "constant") for fit in fits], axis=0)
    constant &= np.all([fit.variance == 0 for fit in fits], axis=0)
    if constant.any():
        count = max(int(np.count_nonzero(sample.mass)) for sample in samples)
        yield (
            f"No run has changed {_listed(names, constant)}, so the interval has no width. An "
            f"event with a chance of up to {rarest_seen(count):.2g} could have been missed by "
            f"these {count} points. Unless you know the output to be constant, make more runs."
            + pointer("constant-output")
        )
    for number, (sample, fit) in enumerate(zip(samples, fits, strict=True)):
        decided = named & (shares[number] > _LEADING_TERM) & _decided_by_one(sample, fit)
        if decided.any():
            where = f" at level {number}" * (len(samples) > 1)
            yield (
                f"A single run{where} holds much of the spread of {_listed(names, decided)}, and "
                "the other runs do not predict it. That is a sign of a heavy tail, a singularity "
                "or a rare event, whose far end no run has reached, so the interval is less sure "
                "than usual. Check that run, and make more runs if it is right."
                + pointer("heavy-tail")
            )


def _decided_by_one(sample: Sample, fit: Fit) -> Mask:
    deviations = sample.values - fit.mean
    residuals = deviations if fit.held_out is None else sample.values - fit.held_out
    extreme = np.abs(deviations).argmax(axis=0), np.arange(deviations.shape[1])
    deciding = deviations[extreme] ** 2 > _DECIDING * sample.counts @ deviations**2
    missed = np.abs(residuals[extreme]) > _MISSED * np.abs(deviations[extreme])
    return deciding & missed & (len(sample) >= _FEWEST_POINTS)


def _listed(names: Sequence[str], chosen: Mask) -> str:
    found = [name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen]
    more = len(found) - _NAMES_LISTED
    return ", ".join(found[:_NAMES_LISTED]) + f" and {more} more" * (more > 0)
