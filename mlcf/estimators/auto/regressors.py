"""Coarser terms as regressors for finer ones."""

from __future__ import annotations

import numpy as np

from mlcf.core.runs import Floats, Integers, Mask
from mlcf.estimators.fit import Fit
from mlcf.estimators.sample import Sample

MOST_REGRESSORS = 4


class Regressors:
    """Each fitted term less its mean: its value where it was run, and its surrogate elsewhere."""

    def __init__(self, outputs: int) -> None:
        self._outputs = outputs
        self._terms: list[tuple[Sample, Fit, Floats, Integers]] = []
        self._last: tuple[Sample | None, list[Floats]] = None, []

    def __len__(self) -> int:
        return len(self._terms)

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_last": (None, [])}

    def add(self, sample: Sample, fit: Fit) -> None:
        spread = sample.values.std(axis=0)
        usable = np.isfinite(fit.variance) & (np.ptp(sample.values, axis=0) > 0)
        self._terms.append((sample, fit, np.where(usable, spread, np.inf), np.argsort(sample.keys)))

    def at(self, other: Sample, terms: int) -> Floats:
        """(n, r, k) the last few of the first `terms` terms, each scaled to variance 1."""
        # A surrogate asks for the regressors before it, so those are kept.
        if self._last[0] is not other:
            self._last = other, []
        columns = self._last[1]
        for term in range(len(columns), terms):
            columns.append(self._column(term, other))
        kept = columns[:terms][-MOST_REGRESSORS:]
        return np.stack(kept, axis=1) if kept else np.empty((len(other), 0, self._outputs))

    def origin(self) -> Floats:
        """(k,) the last term's regressor where that term is zero."""
        _, fit, spread, _ = self._terms[-1]
        return -fit.mean / spread

    def inherited(self, other: Sample, slopes: Floats) -> Floats:
        """(terms, k) how much of each term's error goes into an estimate with these slopes.

        At shared points it all does. A surrogate's mean is known, but where it is wrong, in a
        tail, this term's fewer points are blind too. That may add to the error, never cancel it.
        """
        found = np.zeros((len(self), slopes.shape[1]))
        for term, slope in enumerate(slopes, start=len(self) - len(slopes)):
            share = np.where(slope > 0, 1, self._shared(term, other)[0].mean())
            found[term] = share * slope / self._terms[term][2]
        return found

    def _shared(self, term: int, other: Sample) -> tuple[Mask, Integers]:
        sample, _, _, order = self._terms[term]
        rows = order[np.searchsorted(sample.keys, other.keys, sorter=order) % len(sample)]
        return sample.keys[rows] == other.keys, rows

    def _column(self, term: int, other: Sample) -> Floats:
        sample, fit, spread, _ = self._terms[term]
        shared, rows = self._shared(term, other)
        known = sample.values[rows] - fit.mean
        if not shared.all():
            guessed = 0 if fit.surrogate is None else fit.surrogate(other)
            known = np.where(shared[:, None], known, guessed)
        return known / spread
