"""The surrogate's predictive distribution, on which every statistic rests."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlcf.core.runs import TINY, Floats, Integers, Points
from mlcf.inputs.kinds import Population, Stated
from mlcf.inputs.model import CubeModel, InputModel
from mlcf.statistics.quadrature import BLOCKS, Quadrature, importance_sample
from mlcf.statistics.residuals import ErrorModel, Given, held_out_runs
from mlcf.surrogates.fit import LARGEST_FIT
from mlcf.surrogates.kriging import one_thread
from mlcf.surrogates.process import Process
from mlcf.surrogates.sample import Sample
from mlcf.surrogates.surrogate import Surrogate

# These only bound the time and the memory. Values are counted as points times outputs.
_KERNEL_INPUTS, _RUNS_REPREDICTED, _UNPREDICTED = 16, 256, 16
_FEWEST_NODES, _PREDICTED_AT_ONCE, _MOST_VALUES = 2**10, 2**21, 2**22
# Drawn runs serve as the nodes, if they are this many times as plentiful.
_PLENTIFUL = 4

# It takes (n, k) outputs and their (n,) weights to numbers that are positive in an event.
Margin = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class Effort:
    """How much computing a statistic may take.

    work           for the nodes, in products of a node, a run and an input.
    least, points  the fewest and the most nodes.
    anchors        the nodes at which a Gaussian process is asked for its covariance. A term with
                   over twice as many runs does without its process.
    runs           the most runs of a term that are looked at.
    """

    work: int
    least: int
    points: int
    anchors: int
    runs: int | None

    @property
    def rare(self) -> int:
        """The number of nodes for importance sampling."""
        return max(self.least, 8 * _FEWEST_NODES)


QUICK = Effort(2**23, _FEWEST_NODES, 2**15, 128, 8192)
FULL = Effort(2**26, 2**15, 2**16, 512, None)
# This is for a tolerance that the error of the nodes would otherwise exceed.
FINE = Effort(2**30, 2**18, 2**19, 512, None)


class Predictive:
    """The surrogate and its errors for some `columns` of its outputs, over the `inputs`.

    The inputs are the fit's own, or another `measure` over the same columns. No run was drawn from
    that, so all then count as chosen. All values are in `unit`, so that no square overflows.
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
        self.inputs, self.own_measure = measure or fit.inputs, measure is None
        self.unit = fit.unit[columns]
        # More runs get other nodes, and no rounding in a run's inputs changes them.
        self.seed = sum(map(len, fit.samples))
        most = effort.runs
        if most and (len(fit.fits) == 1 or not self.fitted):
            # Nothing has to be predicted at the runs, so more of them are affordable.
            most *= max(_UNPREDICTED // len(columns), 1)
        self.runs = held_out_runs(fit, given, columns, most)
        if not self.own_measure:
            self.runs = [replace(runs, weights=0 * runs.weights) for runs in self.runs]

    @property
    def bounded(self) -> bool:
        """Whether the error can be told. A term of one run says nothing of its own."""
        return all(len(sample) > 1 for sample in self.fit.samples)

    @property
    def fitted(self) -> bool:
        """Whether the surrogate is more than a plain mean."""
        return any(term.function for term in self.fit.fits)

    @property
    def can_sample_importance(self) -> bool:
        """Only stated inputs give new points at will, and only a fit says where an event is."""
        return isinstance(self.inputs, Stated) and self.fitted and bool(self.inputs.dimension)

    @cached_property
    def processes(self) -> list[Process | None]:
        """The Gaussian process of each term that has one, and is small enough for the effort."""
        most = 2 * self.effort.anchors
        return [
            self.fit.processes[number] if term.covariance and len(sample) <= most else None
            for number, (term, sample) in enumerate(
                zip(self.fit.fits, self.fit.samples, strict=True)
            )
        ]

    @cached_property
    def errors(self) -> list[ErrorModel]:
        """The model of each term's error."""
        return [
            ErrorModel(runs, process.held_out[runs.rows] if process else np.ones(len(runs.rows)))
            for runs, process in zip(self.runs, self.processes, strict=True)
        ]

    @cached_property
    def optimism(self) -> Floats:
        """(terms, k) the factor by which tuning has shrunk the squared held-out residuals."""
        each = [np.broadcast_to(term.optimism, self.fit.unit.shape) for term in self.fit.fits]
        return np.array(each)[:, self.columns]

    @cached_property
    def coherence(self) -> Floats:
        """(terms, k) the variance of each term's mean, over that of one held-out residual."""
        of_means = (self.fit.reach**2 * [term.variance for term in self.fit.fits])[:, self.columns]
        of_one = np.array([errors.typical**2 for errors in self.errors])
        return np.minimum(np.nan_to_num(of_means), of_one) / np.maximum(of_one, TINY)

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

    @cached_property
    def repeats_differ(self) -> bool:
        """Whether runs of the first term at one point gave different values, which proves noise."""
        runs = self.runs[0]
        return len(np.unique(np.c_[runs.rows, runs.after[:, 0]], axis=0)) > len(set(runs.rows))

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

    @cached_property
    def nodes(self) -> Quadrature:
        """Nodes that follow the inputs' distribution, as many as the effort affords."""
        effort = self.effort
        wanted = np.clip(self.affordable(effort.work), effort.least, effort.points)
        return self.nodes_of(max(min(wanted, _MOST_VALUES / len(self.columns)), _FEWEST_NODES))

    def nodes_of(self, most: float) -> Quadrature:
        """About so many nodes: Sobol points, records, a posterior's draws, or the runs."""
        inputs, first, count = self.inputs, self.runs[0], 2 ** int(np.log2(most))
        if isinstance(inputs, Population) and len(inputs.rows) <= max(count, len(first.before)):
            return self._at_records(self.fit.located(inputs.rows))
        drawn = self._drawn(count) if self.fit.inputs.marginals != [] else None
        least = first.drawn / _PLENTIFUL if isinstance(inputs, CubeModel) else len(first.before)
        if drawn is None or len(drawn) <= least:
            return self._at_runs()
        weights = np.full(len(drawn), 1 / len(drawn))
        nodes = self.at(self.fit.located(drawn.x, drawn.scores), weights)
        if drawn.scores is None:
            return replace(nodes, effective=inputs.effective)
        return replace(nodes, effective=len(drawn) / self.fit.samples[0].memory)

    @cached_property
    def glance(self) -> tuple[Floats, Floats]:
        """The surrogate's outputs at a few nodes, and their weights."""
        if not self.can_sample_importance:
            return self.nodes.values, self.nodes.weights
        points = self._drawn(_FEWEST_NODES, blocks=1)
        assert points is not None
        return self.predict(self.fit.located(points.x)), np.full(len(points), 1 / len(points))

    def towards(self, margin: Margin, count: int, seed: int) -> tuple[Floats, Quadrature]:
        """Return inputs that gather where an event begins, and the quadrature that they make."""
        assert isinstance(self.inputs, Stated)

        def of_inputs(x: Floats, weights: Floats) -> Floats:
            return margin(self.predict(self.fit.located(x)), weights)

        x, weights = importance_sample(self.inputs, of_inputs, count, seed)
        return x, self.at(self.fit.located(x), weights)

    def at(self, points: Sample, weights: Floats, values: Floats | None = None) -> Quadrature:
        """The surrogate and its errors at any points, unless its `values` there are given.

        The processes are asked only at the anchors. Every other point borrows the deviation of an
        anchor with a like weight and prediction.
        """
        values = self.predict(points) if values is None else values
        anchors = np.random.default_rng(0).permutation(len(points))[: self.effort.anchors]
        nearest, sizes, correlations = _nearest(values, weights, anchors), [], []
        for process, errors in zip(self.processes, self.errors, strict=True):
            deviations, correlation = np.ones(len(anchors)), None
            if process:
                with one_thread():
                    covariance = process.covariance(points[anchors])
                deviations = np.sqrt(covariance.diagonal() + process.noise)
                correlation = covariance / np.outer(deviations, deviations)
            sizes.append(errors.sizes(values, deviations[nearest]))
            correlations.append(correlation)
        return Quadrature(values, weights, np.array(sizes), anchors, correlations)

    def _drawn(self, count: int, blocks: int = BLOCKS) -> Points | None:
        """Independent scramblings, or a posterior's chains, end to end."""
        if isinstance(self.inputs, CubeModel):
            seeds = range(self.seed, self.seed + blocks)
            return Points.join([self.inputs.sample(count // blocks, seed) for seed in seeds])
        draws = self.inputs.sample(count)
        return None if draws is None else draws[np.lexsort((draws.draw, draws.chain))]

    def _at_records(self, records: Sample) -> Quadrature:
        """Every record of a population, which needs no surrogate if each was run."""
        last = self.runs[-1]
        known, rows = records.matches(last.points)
        if known.all() and self.fit.inputs.repeatable and last.paired:
            values, weights = last.after[rows], np.full(len(rows), 1 / len(rows))
            return Quadrature(values, weights, np.empty((0, *values.shape)), rows[:0], blocks=1)
        rows = _repeated(len(records))
        nodes = self.at(records[rows], np.full(len(rows), 1 / len(rows)))
        return replace(nodes, blocks=1, effective=self.inputs.effective)

    def _at_runs(self) -> Quadrature:
        """The first term's runs, whose own values leave that term no error."""
        first = self.runs[0]
        rows = _repeated(len(first.after))
        weights = first.shares[rows] / first.shares[rows].sum()
        nodes = self.at(first.points[rows], weights, first.after[rows])
        nodes.sizes[0] = 0
        return replace(nodes, blocks=1, effective=max(first.drawn, 1), of_runs=True)


def _repeated(count: int) -> Integers:
    """Few nodes are repeated, so that each is seen with many draws of its error."""
    return np.tile(np.arange(count), -(-4 * _FEWEST_NODES // count))


def _nearest(values: Floats, weights: Floats, anchors: Integers) -> Integers:
    """(n, k) which anchor has the nearest value, among those with a weight of like magnitude."""
    magnitudes = np.round(np.log10(weights / weights.max() + TINY))[:, None]
    keys = 2 * magnitudes + (values - values.min(axis=0)) / (np.ptp(values, axis=0) + TINY)
    nearest = np.empty(values.shape, dtype=np.int64)
    for rows, column in zip(nearest.T, keys.T, strict=True):
        order = np.argsort(column[anchors])
        known = column[anchors][order]
        rows[:] = order[np.searchsorted((known[1:] + known[:-1]) / 2, column)]
    return nearest
