"""What each term's held-out residuals say of its error, at its runs and at any other point."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlcf.core.estimate import effective_count
from mlcf.core.runs import TINY, Floats, Integers, Mask
from mlcf.surrogates.sample import Sample
from mlcf.surrogates.surrogate import Surrogate

# A term has shown too few jumps if all but so few of its values, and most of them, are the same.
_FEW_EXCEPTIONS, _MOSTLY = 5, 0.75
_POWERS = np.array([1, 0.75, 0.5])


@dataclass(frozen=True)
class Given:
    """A term's rows as they were given, where its fit does not keep all that they say.

    rows     (n,) the row of the fit's sample for each. The fit averages a point's repeats.
    values   (n, k) of the term.
    coarser  (n, k) the output at the coarser of the term's two levels, if it is known.
    """

    rows: Integers
    values: Floats
    coarser: Floats | None = None


@dataclass(frozen=True)
class HeldOut:
    """One term's runs as tests of the surrogate.

    points   of the runs, which are these `rows` of the term's sample.
    before   (n, k) the finest level, from the coarser terms' values and the other terms' fits.
    after    (n, k) the same with this term's value in place of its held-out prediction.
    weights  (n,) they add up to the effective number of drawn runs. A chosen run has none.
    paired   whether the coarser terms' values are known at these points.
    quiet    (k,) the output moves in jumps, and this term has shown too few to tell their rate.
    """

    points: Sample
    rows: Integers
    before: Floats
    after: Floats
    weights: Floats
    paired: bool
    quiet: Mask

    @property
    def residuals(self) -> Floats:
        return self.after - self.before

    @property
    def drawn(self) -> float:
        return float(self.weights.sum())

    @property
    def shares(self) -> Floats:
        """The weights of a plain mean; those of all runs, if none was drawn."""
        weights = self.weights if self.drawn else np.ones(len(self.weights))
        return weights / weights.sum()


def held_out_runs(
    fit: Surrogate, given: Sequence[Given | None], columns: list[int], most: int | None
) -> list[HeldOut]:
    """Return them for these outputs, in the fit's unit, from at most `most` points of each term."""
    unit, terms = fit.unit[columns], fit.terms
    values = [term.sample.values[:, columns] / unit for term in terms]
    guesses = [term.held_out[:, columns] / unit for term in terms]
    reach, jumps, each = fit.reach[:, columns], _has_ties(values[0]), []
    for number, (whole, raw) in enumerate(zip(fit.samples, given, strict=True)):
        rows = whole.subset(most or len(whole))
        points = whole[rows]
        parts = np.zeros((1, len(rows), len(columns)))
        if len(terms) > 1:
            parts = fit.predict_terms(points)[:, :, columns] / unit
        paired = True
        for other, sample in enumerate(fit.samples):
            shared, there = points.matches(sample)
            parts[other, shared] = (values if other <= number else guesses)[other][there[shared]]
            paired &= other >= number or bool(shared.all())
        counts, places = points.counts, np.arange(len(rows))
        if raw is not None:
            kept = np.isin(raw.rows, rows)
            places = np.searchsorted(rows, raw.rows[kept])
            parts, counts = parts[:, places], np.ones(len(places))
            parts[number] = raw.values[kept][:, columns] / unit
            paired &= not number or len(places) == len(rows)
            if raw.coarser is not None:
                parts[:number], paired = 0, True
                parts[0] = raw.coarser[kept][:, columns] / unit
        after = parts.sum(axis=0)
        before = after - reach[number] * (parts[number] - guesses[number][rows[places]])
        weights = counts * (points.design != "chosen")[places]
        if weights.any():
            weights *= _effective_runs(points, len(whole)) / weights.sum()
        quiet = jumps & _nearly_constant(values[number][rows])
        each.append(HeldOut(points[places], rows[places], before, after, weights, paired, quiet))
    return each


def _effective_runs(points: Sample, among: int) -> float:
    """How many independent runs the drawn ones are worth, if they are a random part of `among`."""
    counts = points.counts[points.design != "chosen"]
    memory = 1 + (points.memory - 1) * len(points) / among
    return max(counts.sum() ** 2 / (counts @ counts) / memory, 1)


def _has_ties(values: Floats) -> Mask:
    ties = (np.diff(np.sort(values, axis=0), axis=0) == 0).sum(axis=0)
    return ties > (1 - _MOSTLY) * len(values)


def _nearly_constant(values: Floats) -> Mask:
    exceptions = (values != np.median(values, axis=0)).sum(axis=0)
    return exceptions < min(_FEW_EXCEPTIONS, (1 - _MOSTLY) * len(values) + 1)


class ErrorModel:
    """A term's error at any point: its size times one of the `standard` residuals.

    The size has two factors. A power of the Gaussian process's deviation knows where runs are
    sparse. The held-out residuals of runs with a like prediction, over that, set its scale.

    at_runs   (n, k) the sizes at the runs.
    standard  (n, k) the residuals over those sizes, with mean 0 and variance 1.
    typical   (k,) the residuals' root mean square.
    dof       (k,) the degrees of freedom of a size.
    """

    def __init__(self, runs: HeldOut, deviations: Floats) -> None:
        residuals = runs.residuals
        self.typical = np.sqrt((residuals**2).mean(axis=0))
        self._powers = np.array([_best_power(column, deviations) for column in residuals.T])
        scaled = residuals / deviations[:, None] ** self._powers
        columns = zip(runs.before.T, scaled.T, self.typical, strict=True)
        self._scales = [_local_scale(*column) for column in columns]
        self.at_runs = self.sizes(runs.before, deviations[:, None])
        standard = residuals / np.maximum(self.at_runs, TINY)
        # For normal residuals, the effective count of their squares is a third of their number.
        most = max(len(np.unique(runs.rows)) - 1, 1)
        self.dof = np.clip(3 * effective_count(standard**2) - 1, 1, most)
        standard -= standard.mean(axis=0)
        self.standard = standard / np.maximum(standard.std(axis=0), TINY)

    def sizes(self, predicted: Floats, deviations: Floats) -> Floats:
        """(n, k) the error's root mean square, where the surrogate and its process say these."""
        pairs = zip(predicted.T, self._scales, strict=True)
        scales = np.column_stack([np.interp(values, *at) for values, at in pairs])
        return deviations**self._powers * scales

    def capped(self, sizes: Floats, columns: list[int]) -> Floats:
        """The sizes that go into a value: where little is known, only its interval should grow."""
        return np.minimum(sizes, self.typical[columns])


def _best_power(residuals: Floats, deviations: Floats) -> float:
    """The power that makes the residuals likeliest. A smooth process exaggerates a rough fit's."""
    scaled = deviations[:, None] ** _POWERS
    spreads = np.abs(residuals[:, None] / scaled).mean(axis=0)
    return float(_POWERS[np.argmin(np.log(scaled).mean(axis=0) + np.log(spreads + TINY))])


def _local_scale(predicted: Floats, residuals: Floats, blur: float) -> tuple[Floats, Floats]:
    """Return the sorted predictions, and at each the root mean square of the nearest residuals.

    Those are about 2√n, and any whose prediction differs by less than its error, the `blur`.
    """
    order = np.argsort(predicted)
    at, window = predicted[order], min(int(2 * np.sqrt(len(order))) + 6, len(order))
    first = np.clip(np.arange(len(at)) - window // 2, 0, len(at) - window)
    last = np.maximum(first + window, np.searchsorted(at, at + blur, side="right"))
    first = np.minimum(first, np.searchsorted(at, at - blur))
    sums = np.append(0, np.cumsum(residuals[order] ** 2, dtype=np.longdouble))
    return at, np.sqrt((sums[last] - sums[first]) / (last - first)).astype(float)
