"""Each term's runs as tests of the fit: the finest level, predicted without a run and with it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlcf.core.runs import Floats, Integers, Mask
from mlcf.surrogates.sample import Sample
from mlcf.surrogates.surrogate import Surrogate

_FEW_EXCEPTIONS = 5
_MOSTLY = 0.75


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
    """points   of the runs.
    before   (n, k) the finest level, from the coarser terms' values and the other terms' fits.
    after    (n, k) the same with this term's value in place of its held-out prediction.
    weights  (n,) they add up to the effective number of drawn runs. A chosen run has none.
    paired   whether the coarser terms' values are known at these points.
    quiet    (k,) the output moves in jumps, and this term has shown too few to tell their rate.
    """

    points: Sample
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
    """For these outputs, in the fit's unit, from at most `most` points of each term."""
    unit, terms = fit.unit[columns], fit.terms
    values = [term.sample.values[:, columns] / unit for term in terms]
    guesses = [term.held_out[:, columns] / unit for term in terms]
    carried, jumps = _carried(fit)[:, columns], _has_ties(values[0])
    random, found = np.random.default_rng(0), []
    for number, (whole, raw) in enumerate(zip(fit.samples, given, strict=True)):
        rows = whole.subset(most or len(whole))
        points = whole[rows]
        parts = np.zeros((1, len(rows), len(columns)))
        if len(terms) > 1:
            parts = fit.predict_terms(points)[:, :, columns] / unit
        paired = True
        for other, sample in enumerate(fit.samples):
            shared, there = matches(points, sample)
            parts[other, shared] = (values if other <= number else guesses)[other][there[shared]]
            if other < number and not shared.all():
                # Some other run's residual stands in for the one that was never seen.
                donors = random.integers(len(sample), size=int((~shared).sum()))
                parts[other, ~shared] += values[other][donors] - guesses[other][donors]
                paired = False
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
        before = after - carried[number] * (parts[number] - guesses[number][rows[places]])
        weights = counts * (points.design != "chosen")[places]
        if weights.any():
            weights *= _effective_runs(points, len(whole)) / weights.sum()
        quiet = jumps & _nearly_constant(values[number][rows])
        found.append(HeldOut(points[places], before, after, weights, paired, quiet))
    return found


def matches(points: Sample, among: Sample) -> tuple[Mask, Integers]:
    """Which of the points are among the others, and in which rows."""
    order = np.argsort(among.keys)
    rows = order[np.searchsorted(among.keys, points.keys, sorter=order) % len(among)]
    return among.keys[rows] == points.keys, rows


def _carried(fit: Surrogate) -> Floats:
    """(terms, k) how far the finest level moves with each term's residual.

    At a shared point, a finer term regresses on the coarser one's value, and so on its residual.
    """
    found = np.ones((len(fit.fits), len(fit.unit)))
    for finer in reversed(range(len(fit.fits))):
        slopes = fit.fits[finer].slopes
        for coarser, slope in enumerate(() if slopes is None else slopes):
            # Only a negative slope already allows for the points that are not shared.
            shared = matches(fit.samples[finer], fit.samples[coarser])[0].mean()
            found[coarser] += found[finer] * np.where(slope > 0, shared * slope, slope)
    return found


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
