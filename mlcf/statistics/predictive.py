"""What every statistic rests on: the fit at nodes, and the runs that test it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlcf.core.runs import TINY, Floats, Points
from mlcf.inputs.kinds import Population
from mlcf.inputs.model import CubeModel, InputModel
from mlcf.statistics.error_model import ErrorModel, Process
from mlcf.statistics.held_out import Given, held_out_runs, matches
from mlcf.statistics.quadrature import BLOCKS, Quadrature
from mlcf.surrogates.fit import LARGEST_FIT
from mlcf.surrogates.sample import Sample
from mlcf.surrogates.surrogate import Surrogate

_KERNEL_INPUTS = 16
_RUNS_REPREDICTED = 256
_UNPREDICTED = 16
_PREDICTED_AT_ONCE = 2**21  # points times outputs
_MOST_VALUES = 2**22
# Drawn runs serve as the nodes, if they are this many times as plentiful.
_PLENTIFUL = 4


@dataclass(frozen=True)
class Effort:
    """work     for the nodes, in products of a point, a run and an input.
    least,
    points   the fewest and the most nodes.
    shaped   the most points, and half as many runs, that get the Gaussian process's deviation.
    runs     the most runs of a term that are looked at.
    """

    work: int
    least: int
    points: int
    shaped: int
    runs: int | None


QUICK = Effort(2**23, 2**10, 2**13, 512, 8192)
FULL = Effort(2**26, 2**15, 2**16, 2048, None)
# For a tolerance that the error of the nodes would otherwise exceed.
FINE = Effort(2**30, 2**18, 2**19, 2048, None)


class Predictive:
    """For some `columns` of a fit's outputs. All values are in `unit`, so no square overflows.

    The `inputs` are the fit's own, or another `measure` over the same columns.
    """

    def __init__(
        self,
        fit: Surrogate,
        given: Sequence[Given | None],
        columns: list[int],
        effort: Effort = FULL,
        measure: InputModel | None = None,
    ) -> None:
        self.fit, self.columns, self.effort = fit, columns, effort
        self.inputs = measure or fit.inputs
        self.unit = fit.unit[columns]
        # The same runs always get the same nodes, and other runs get others.
        self.seed = int(fit.samples[0].keys.sum() >> np.uint64(33))
        most = effort.runs
        if most and (len(fit.fits) == 1 or not any(term.function for term in fit.fits)):
            # Nothing has to be predicted at the runs, so more of them are affordable.
            most *= max(_UNPREDICTED // len(columns), 1)
        self.runs = held_out_runs(fit, given, columns, most)
        if measure is not None:
            self.runs = [replace(runs, weights=0 * runs.weights) for runs in self.runs]

    @property
    def bounded(self) -> bool:
        """A term of one run says nothing of its error."""
        return all(len(sample) > 1 for sample in self.fit.samples)

    @cached_property
    def errors(self) -> list[ErrorModel]:
        found = []
        for runs, sample, term in zip(self.runs, self.fit.samples, self.fit.fits, strict=True):
            shaped = len(runs.points) == len(sample) <= self.effort.shaped // 2
            process = Process(term.covariance, runs.points) if term.covariance and shaped else None
            found.append(ErrorModel(runs, process))
        return found

    @cached_property
    def noise(self) -> Floats:
        """(k,) the share of the first term's held-out error that the fit smooths over as noise."""
        term = self.fit.terms[0]
        rows = term.sample.subset(_RUNS_REPREDICTED)
        values = term.sample.values[rows]
        kept, held_out = (
            (((values - guess)[:, self.columns] / self.unit) ** 2).sum(axis=0)
            for guess in (self.fit.predict_terms(term.sample[rows])[0], term.held_out[rows])
        )
        return np.minimum(kept / np.maximum(held_out, TINY), 1)

    def affordable(self, work: float) -> float:
        """How many points can be predicted for this work."""
        fit = self.fit
        sizes = [
            min(len(sample), LARGEST_FIT) + 32 if term.function else 1
            for sample, term in zip(fit.samples, fit.fits, strict=True)
        ]
        d = fit.samples[0].x.shape[1]
        return work / (sum(sizes) * (min(d, _KERNEL_INPUTS) + len(fit.unit) / 16) + 8 * d)

    def predict(self, points: Sample) -> Floats:
        """(n, k) the finest level."""
        size = max(_PREDICTED_AT_ONCE // len(self.fit.unit), 256)
        parts = [
            self.fit.predict_terms(points[start : start + size]).sum(axis=0)[:, self.columns]
            for start in range(0, len(points), size)
        ]
        return np.vstack(parts) / self.unit

    def at(
        self, points: Sample, weights: Floats, shaped: int, blocks: int = BLOCKS, of: float = np.inf
    ) -> Quadrature:
        """The fit and its errors at these points, which are worth at most `of` independent ones."""
        known, rows = matches(points, self.runs[-1].points)
        if known.all() and self.inputs.repeatable and self.runs[-1].paired and np.isinf(of):
            values = self.runs[-1].after[rows]
            return Quadrature(points, values, weights, np.empty((0, *values.shape)), blocks)
        # The residuals correct held-out predictions, so a point that was run gets its own.
        known, rows = matches(points, self.runs[0].points)
        values = self.runs[0].before[rows]
        if not known.all():
            values[~known] = self.predict(points[~known])
        sizes = [it.sizes(values, it.deviations(points, values, shaped)) for it in self.errors]
        return Quadrature(points, values, weights, np.array(sizes), blocks, of)

    @cached_property
    def nodes(self) -> Quadrature:
        """Points that follow the inputs' distribution."""
        inputs, first, effort = self.inputs, self.runs[0], self.effort
        wanted = np.clip(self.affordable(effort.work), effort.least, effort.points)
        count = 2 ** int(np.log2(max(min(wanted, _MOST_VALUES / len(self.columns)), QUICK.least)))
        if isinstance(inputs, Population) and len(inputs.rows) <= max(count, len(first.before)):
            every = self.fit.located(
                inputs.rows[np.random.default_rng(0).permutation(len(inputs.rows))]
            )
            weights = np.full(len(every), 1 / len(every))
            return self.at(every, weights, effort.shaped, blocks=1, of=inputs.effective)
        drawn = self._drawn(count) if self.fit.inputs.marginals != [] else None
        least = first.drawn / _PLENTIFUL if isinstance(inputs, CubeModel) else len(first.before)
        if drawn is None or len(drawn) <= least:
            return self._own_points()
        points = self.fit.located(drawn.x, drawn.scores)
        of = inputs.effective if drawn.scores is None else len(points) / self.fit.samples[0].memory
        return self.at(points, np.full(len(points), 1 / len(points)), effort.shaped, of=of)

    def _drawn(self, count: int) -> Points | None:
        """Independent scramblings, or a posterior's chains, end to end."""
        if isinstance(self.inputs, CubeModel):
            seeds = range(self.seed, self.seed + BLOCKS)
            return Points.join([self.inputs.sample(count // BLOCKS, seed) for seed in seeds])
        draws = self.inputs.sample(count)
        return None if draws is None else draws[np.lexsort((draws.draw, draws.chain))]

    def _own_points(self) -> Quadrature:
        """The first term's runs, with their held-out predictions."""
        first = self.runs[0]
        values, shaped = first.before, self.effort.shaped
        sizes = []
        for model in self.errors:
            own = model is self.errors[0] and model.process
            deviations = (
                own.held_out[:, None] if own else model.deviations(first.points, values, shaped)
            )
            sizes.append(model.sizes(values, deviations))
        worth = max(first.drawn, 1)
        return Quadrature(first.points, values, first.shares, np.array(sizes), 1, worth)
