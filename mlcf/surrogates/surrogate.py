"""The fitted model of the simulator: it predicts, knows its error, and integrates."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import stats

from mlcf.core import constants
from mlcf.core.estimate import Estimate
from mlcf.core.runs import Floats
from mlcf.inputs.kinds import Stated
from mlcf.inputs.model import CubeModel, InputModel
from mlcf.surrogates.auto import fit_terms
from mlcf.surrogates.fit import Fit
from mlcf.surrogates.kriging import one_thread
from mlcf.surrogates.options import Options
from mlcf.surrogates.process import Process
from mlcf.surrogates.sample import Sample

# The error of an integral needs the covariance between all pairs of nodes, so it takes only these.
_ERROR_NODES = 512


@dataclass(frozen=True, eq=False)
class Measure:
    """A distribution of the inputs, as (blocks, m, d) equally likely nodes.

    The blocks are independent, so their spread shows the quadrature's error, and the first rows of
    a block stand for all of it. A single block is the whole distribution.
    """

    nodes: Floats

    @classmethod
    def of(cls, inputs: CubeModel, count: int = 2**14, seed: int = 0, blocks: int = 8) -> Measure:
        """By independently scrambled Sobol points."""
        seeds = range(blocks * seed, blocks * (seed + 1))
        return cls(np.array([inputs.sample(count // blocks, each).x for each in seeds]))

    def given(self, values: Mapping[int, float]) -> Measure:
        """With these columns held fixed, so that an integral is over the other inputs alone."""
        nodes = self.nodes.copy()
        nodes[..., list(values)] = list(values.values())
        return Measure(nodes)

    @property
    def points(self) -> Floats:
        """(blocks × m, d) all the nodes."""
        return self.nodes.reshape(-1, self.nodes.shape[-1])


@dataclass(frozen=True, eq=False)
class FittedTerm:
    """One term of the telescoping sum, in the outputs' own units.

    sample    its distinct points, with their values, designs and weights in a plain mean.
    mean      (k,) its estimated mean.
    held_out  (n, k) each value as predicted without it.
    """

    sample: Sample
    mean: Floats
    held_out: Floats


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The fitted functions of all terms, whose sum stands for the target model's k outputs.

    Points `x` are (n, d), with a column for each input as the user states them. A posterior's need
    their `scores`. The `samples` and `fits` hold values in the (k,) `unit`.
    """

    samples: Sequence[Sample]
    fits: Sequence[Fit]
    unit: Floats
    inputs: InputModel

    def located(self, x: Floats, scores: Floats | None = None) -> Sample:
        """The points in the coordinates that the fits and their processes take."""
        return Sample.at(self.inputs.coordinates(x), scores)

    def predict(self, x: Floats, scores: Floats | None = None) -> Floats:
        """(n, k) the target model's fitted outputs."""
        return self.predict_terms(self.located(x, scores)).sum(axis=0)

    def predict_terms(self, points: Sample) -> Floats:
        """(terms, n, k) at located points. A term that was only averaged predicts its mean."""
        terms = np.empty((len(self.fits), len(points), len(self.unit)))
        with one_thread():
            for term, fit in zip(terms, self.fits, strict=True):
                term[:] = fit.mean + (0 if fit.function is None else fit.function(points))
        return terms * self.unit

    def prediction(self, x: Floats, scores: Floats | None = None) -> Estimate:
        """What a run of the target model would give, as an (n, k) estimate with its error."""
        points = self.located(x, scores)
        with one_thread():
            shapes = np.array([each.variances(points) + each.noise for each in self.processes])
        variances = shapes[:, :, None] * self.scales[:, None] ** 2
        rounding = np.spacing(mean := self.predict(x, scores)) / self.unit
        estimate = Estimate.from_parts(mean, variances + rounding**2, self._dofs[:, None])
        return replace(estimate, std_error=estimate.std_error * self.unit)

    def covariance(self, x: Floats, scores: Floats | None = None, output: int = 0) -> Floats:
        """(terms, n, n) each term's part of the covariance between one output's errors."""
        points, sizes = self.located(x, scores), self.scales[:, output] * self.unit[output]
        with one_thread():
            shapes = np.array([process.covariance(points) for process in self.processes])
        return shapes * sizes[:, None, None] ** 2

    def error_paths(self, anchors: Sample, count: int, seed: int = 0) -> Callable[[Sample], Floats]:
        """Random functions, each of which may be the true function less the fitted one.

        They give (count, n, k) at n located points near the `anchors`, and leave out the noise.
        """
        random = np.random.default_rng(seed)
        with one_thread():
            paths = [process.paths(anchors, count, random) for process in self.processes]

        def errors(points: Sample) -> Floats:
            with one_thread():
                terms = (path(points) * size for path, size in zip(paths, self.reach, strict=True))
                return self.unit * sum(terms)

        return errors

    def integrate(self, measure: Measure, less: Measure | None = None) -> Estimate:
        """The (k,) means under any measure, or their differences from those under another.

        The two measures of a difference should share their random numbers. The error's parts are
        the quadrature's, and then each term's.
        """
        signed = [(1, measure)] + ([] if less is None else [(-1, less)])
        blocks, size, _ = measure.nodes.shape
        values = sum(sign * self.predict(each.points) for sign, each in signed)
        means = np.reshape(values, (blocks, size, -1)).mean(axis=1)
        quadrature = (means / self.unit).var(axis=0, ddof=min(blocks - 1, 1)) / blocks
        count = min(size, _ERROR_NODES)
        nodes = self.located(np.vstack([each.nodes[0, :count] for _, each in signed]))
        weights = np.repeat([sign / count for sign, _ in signed], count)
        with one_thread():
            shapes = [weights @ process.covariance(nodes) @ weights for process in self.processes]
        variances = np.abs(shapes)[:, None] * self.scales**2
        if less is None:
            # No mean is known better than the one that the runs were made for.
            variances = np.maximum(variances, self.reach**2 * [fit.variance for fit in self.fits])
        dofs = np.vstack([np.full(len(self.unit), max(blocks - 1, 1)), self._dofs])
        estimate = Estimate.from_parts(means.mean(axis=0), np.vstack([quadrature, variances]), dofs)
        return replace(estimate, std_error=estimate.std_error * self.unit)

    @property
    def exact(self) -> bool:
        """Whether every point that can occur has been run for every term."""
        return all(fit.exact for fit in self.fits)

    @property
    def terms(self) -> list[FittedTerm]:
        """Each term's runs and held-out predictions."""
        return [
            FittedTerm(
                replace(sample, values=sample.values * self.unit),
                fit.mean * self.unit,
                _held_out(sample, fit) * self.unit,
            )
            for sample, fit in zip(self.samples, self.fits, strict=True)
        ]

    @cached_property
    def processes(self) -> list[Process]:
        """The error of each term's own fit, in the `unit`."""
        with one_thread():
            return [
                Process(
                    fit.covariance,
                    sample,
                    constants.PREDICTION
                    * np.sqrt(fit.optimism)
                    * (sample.values - _held_out(sample, fit)),
                )
                for sample, fit in zip(self.samples, self.fits, strict=True)
            ]

    @cached_property
    def reach(self) -> Floats:
        """(terms, k) how far the target moves with each term's error.

        A finer term regresses on the coarser ones, and so passes a multiple of their errors on.
        """
        reach = np.ones((len(self.fits), len(self.unit)))
        for finer, fit in reversed(list(enumerate(self.fits))):
            if fit.slopes is not None:
                reach[:finer] += reach[finer] * fit.slopes
        return reach

    @cached_property
    def scales(self) -> Floats:
        """(terms, k) the factor on each process's deviation in the target's error, in the `unit`.

        It is infinite for a term of one run, which says nothing of its error.
        """
        scales = np.abs(self.reach) * [process.scale for process in self.processes]
        return np.where([[len(sample) > 1] for sample in self.samples], scales, np.inf)

    @property
    def _dofs(self) -> Floats:
        return np.array([process.dof for process in self.processes])

    @cached_property
    def without_scores(self) -> Surrogate:
        """A posterior's runs fitted as if it were normal. This predicts well, and needs no scores,
        but its means are not the posterior's."""
        x = np.vstack([sample.x for sample in self.samples])
        normal = Stated([stats.norm(column.mean(), column.std() or 1) for column in x.T])
        samples = [replace(sample, scores=None) for sample in self.samples]
        with one_thread():
            fits = fit_terms(samples, normal, Options())
        return replace(self, samples=samples, fits=fits)


def _held_out(sample: Sample, fit: Fit) -> Floats:
    """Each value as predicted without it. A plain mean predicts the mean of the others."""
    if fit.held_out is not None:
        return fit.held_out
    share = np.minimum(sample.mass, 0.5)[:, None]
    return fit.mean - (sample.values - fit.mean) * share / (1 - share)
