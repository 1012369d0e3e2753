"""The posterior on the surrogate, and how far the surrogate's error could move it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from mlcf.calibration import sampling
from mlcf.calibration.likelihood import Likelihood, Measurements, Region, fit_for_prediction
from mlcf.core.runs import TINY, Floats, Mask, Runs
from mlcf.inference.combination import term_rows
from mlcf.inputs.kinds import Stated
from mlcf.surrogates.kriging import one_thread

_NODES, _PATHS, _ANCHORS = 2048, 100, 128
BLOCKS, _BLOCK = 8, 2048
# Limits on `Calibration.error`: below the first it has settled, and above the second it is lost.
SETTLED, LOST = 0.25, 1.0
# Fresh runs confirm a fit if they miss it by at most this many of its standard errors, or by at
# most this share of the noise.
_LEEWAY, _HARMLESS = 2.0, 0.03
# A misfit with a smaller chance than this is no work of the noise.
IMPLAUSIBLE = 1e-3
_FEWEST_FRESH, _MOST_FRESH, _FEWEST_KEPT = 2, 6, 3
# The log likelihood of the impossible, and the most by which one may exceed its hedged value.
_IMPOSSIBLE, _LUCKIEST = -1e30, 5
# A local fit may serve up to this many times as far out as its runs.
_REACH = 4
_FLAT = "uniform", "loguniform"


class Calibration:
    """The posterior from `runs` whose outputs are the measured quantities, in units of the noise.

    One fit has all the runs. Where it predicts better, a second has only those around the best
    runs, and serves there. Points are sampled as `z`, the coordinates in the `space` of the inputs
    and then of the unknown noises.

    rows, likelihood  the runs and the fit that serve where the posterior lies.
    nodes             (n, d) importance samples of the inputs, which reach wherever it may lie.
    weights           (n,) of the nodes, if the surrogate is right.
    hedged            (n,) under the likelihood's mean over the surrogate's error.
    """

    def __init__(self, measurements: Measurements, runs: Runs, prior: Stated, seed: int) -> None:
        self.measurements, self.runs, self.prior, self._seed = measurements, runs, prior, seed
        random = np.random.default_rng([seed, len(runs)])
        marginals = [*prior.marginals, *measurements.unknown.values()]
        self.space = sampling.Space(np.array([it.family in _FLAT for it in marginals]))
        with one_thread():
            self._whole = self.likelihood = Likelihood(measurements, runs, prior)
            self.rows, self._radius = np.ones(len(runs), dtype=bool), np.inf
            self._localise()
            self.searched = self._has_searched()
            proposal = self.space.tempered(self._tempered, random)
            self.z = proposal.draw(_NODES, random)
            self.z = self.z[np.isfinite(self.space.log_prior(self.z))]
            self._proposed = proposal.log_density(self.z)
            self._base = self.space.log_prior(self.z) - self._proposed
            self._log, hedged = self._logs(self.z)(1)
        self.nodes, self.noises = self._point(self.z)
        self.weights, self.hedged = special.softmax(
            self._base + np.array([self._log, hedged]), axis=1
        )

    def _localise(self) -> None:
        """Fit the runs in an ellipsoid around the best ones, and keep that fit if it is sharper."""
        whole, runs, d = self._whole, self.runs, self.prior.dimension
        x, used = runs.points.x, whole.used
        pairs = zip((None, *used), used, strict=False)
        terms = [term_rows(runs.succeeded, runs.points.term, *pair) for pair in pairs]
        logs = np.where(np.any(terms, axis=0), self._log_at(x), -np.inf)
        fewest = 4 * d + 4
        if np.isfinite(logs).sum() <= fewest:
            return
        best = logs >= min(np.sort(logs)[-fewest], logs.max() - 2 * d - 8)
        self._around = Region(self.prior, x[best])
        distances = np.linalg.norm(self._around.whitened(x), axis=1)
        needed = [np.sort(distances[rows])[: d + 2].max(initial=0) for rows in terms]
        radius = max(1.5 * np.quantile(distances[best], 0.9), np.sqrt(d) + 2, *needed)
        rows = distances <= radius
        if rows.all():
            return
        local = Likelihood(self.measurements, runs[rows], Region(self.prior, x[rows]), used)
        nearest = x[np.argsort(-np.where(rows, logs, -np.inf))[: fewest // 2]]
        if _held_out_error(local, nearest) < _held_out_error(whole, nearest):
            self.likelihood, self.rows, self._radius = local, rows, radius

    def _has_searched(self) -> bool:
        """Whether to stop hoping for a better match than the fit shows.

        What a model cannot reproduce always looks like the fit's error in some place without runs.
        So that hope ends after a fair search, if the best match is poor or the noise is unknown.
        """
        x = self.runs.points.x[np.flatnonzero(self.runs.succeeded.any(axis=1))]
        if len(x) < 12 * self.prior.dimension + 20:
            return False
        chance = special.chdtrc(len(self.measurements.values), -2 * self._log_at(x).max())
        return bool(self.measurements.unknown or chance < IMPLAUSIBLE)

    def _point(self, z: Floats) -> tuple[Floats, Floats]:
        """The inputs and the noises that have these coordinates."""
        unit, d = self.space.to_unit(z), self.prior.dimension
        return self.prior.from_unit(unit[:, :d]), self.measurements.noises(unit[:, d:])

    def patches(self, x: Floats) -> Iterator[tuple[Likelihood, Mask]]:
        """Each fit that serves some of the points, and those points."""
        near, fits = np.ones(len(x), dtype=bool), (self.likelihood, self._whole)
        if self.likelihood is not self._whole:
            distances = np.linalg.norm(self._around.whitened(x), axis=1) / self._radius
            near = distances <= 1
            # Some way beyond its runs, the local fit serves wherever it is still the sharper one.
            if (beyond := ~near & (distances < _REACH)).any():
                near[beyond] = np.less(*(each.variances(x[beyond]).sum(axis=1) for each in fits))
        pairs = zip(fits, (near, ~near), strict=True)
        return (pair for pair in pairs if pair[1].any())

    def _log_at(self, x: Floats) -> Floats:
        """The log likelihood of inputs, each with the noises that suit it."""
        logs = np.empty(len(x))
        for likelihood, rows in self.patches(x):
            residuals = likelihood.residuals(x[rows])
            logs[rows] = likelihood.log(residuals, likelihood.best_noises(residuals))
        return logs

    def _tempered(self, z: Floats) -> sampling.Tempered:
        """The mean of the likelihood's power over the surrogate's error, as if noise were added.

        A power of the mean would not do. That is a low plateau wherever the fit only guesses, and
        the narrow peak among the runs outweighs it only at the last moment, too late to be found.
        """
        logs = self._logs(z)
        return lambda power: logs(power)[1]

    def _logs(self, z: Floats, *, hedged: bool = True) -> sampling.Tempered:
        """(2, n) the log of the likelihood's power, and of its mean over the surrogate's error.

        Where the fit only guesses, it may match the measurements by chance, so the second limits
        the first. Unless `hedged`, the fit that serves the posterior is trusted, which is quicker.
        """
        (x, noises), parts = self._point(z), []
        failing = self._failing(x)
        for likelihood, rows in self.patches(x):
            with np.errstate(all="ignore"):
                residuals, variances = likelihood.residuals(x[rows]), None
                if hedged or failing.any() or likelihood is not self.likelihood:
                    variances = likelihood.variances(x[rows])
                    failing[rows] &= variances.max(axis=1) > 1
            parts.append((rows, partial(likelihood.log, residuals, noises[rows]), variances))

        @np.errstate(all="ignore")
        def at(power: float) -> Floats:
            logs = np.empty((2, len(z)))
            for rows, log, variances in parts:
                logs[:, rows] = log(None, power), log(variances, power)
            logs[0] = np.minimum(logs[0], logs[1] + _LUCKIEST)
            if self.searched:
                logs[1] = np.minimum(logs[1], logs[0] + 1)
            return np.where(failing | ~(logs > _IMPOSSIBLE), power * _IMPOSSIBLE, logs)

        return at

    def _failing(self, x: Floats) -> Mask:
        """Where the nearest run failed. If the fit knows nothing there, no run will teach it."""
        runs = self.runs[np.flatnonzero(self.runs.tried.any(axis=1))]
        failed = runs.succeeded.sum(axis=1) == 0
        if not failed.any():
            return np.zeros(len(x), dtype=bool)
        region = Region(self.prior, runs.points.x)
        return failed[KDTree(region.coordinates(runs.points.x)).query(region.coordinates(x))[1]]

    @cached_property
    def _check(self) -> tuple[float, float] | None:
        """How far the last finest runs in the posterior were from a fit that had not seen them: in
        its standard errors, and in units of the noise. None if too few lie in the posterior."""
        likelihood, runs = self.likelihood, self.likelihood.runs
        finest = np.flatnonzero(runs.succeeded[:, -1])
        typical = self._log_at(self.nodes[sampling.systematic(self.weights, 100, 0.5)])
        inside = finest[self._log_at(runs.points.x[finest]) >= typical.min() - 10]
        count = min(np.clip(len(inside) // 4, _FEWEST_FRESH, _MOST_FRESH), len(inside))
        if count < _FEWEST_FRESH or len(finest) - count < _FEWEST_KEPT:
            return None
        fresh = np.isin(np.arange(len(runs)), inside[-count:])
        earlier = fit_for_prediction(runs[~fresh], likelihood.inputs, likelihood.used)[0].fit
        promised = earlier.prediction(runs.points.x[fresh])
        misses = np.linalg.norm(promised.mean - runs.values[fresh, -1], axis=1)
        ratios = misses / (np.linalg.norm(promised.std_error, axis=1) + TINY)
        noise = (self.weights @ self.noises)[np.unique(self.measurements.groups)].min()
        return float(np.sqrt(np.mean(ratios**2))), float(misses.max() / noise)

    @property
    def confirmed(self) -> bool:
        """Whether fresh runs of the finest level, in the posterior, were as the fit promised."""
        return bool(self._check and (self._check[0] <= _LEEWAY or self._check[1] <= _HARMLESS))

    @property
    def surprise(self) -> float:
        """The factor on the surrogate's error that fresh runs call for, or that their lack does."""
        return max(self._check[0], 1) if self._check else _LEEWAY

    @cached_property
    def alternatives(self) -> Floats:
        """(paths, n) the nodes' weights if the simulator were each of many plausible functions."""
        logs = np.empty((_PATHS, len(self.z)))
        for likelihood, rows in self.patches(self.nodes):
            x, mass = self.nodes[rows], np.sqrt(self.hedged[rows]) + TINY
            anchors = x[np.unique(sampling.systematic(mass / mass.sum(), _ANCHORS, 0.5))]
            with np.errstate(all="ignore"), one_thread():
                errors = self.surprise * likelihood.errors(x, anchors, _PATHS)
                logs[:, rows] = likelihood.log(likelihood.residuals(x) + errors, self.noises[rows])
        logs = np.where((logs > _IMPOSSIBLE) & (self._log > _IMPOSSIBLE), logs, _IMPOSSIBLE)
        return special.softmax(self._base + logs, axis=1)

    @cached_property
    def unexplored(self) -> float:
        """The chance of places that the fit rules out, but only by less than its own error."""
        return float(self.hedged @ (self.hedged > 100 * self.weights + 1e-3 / _NODES))

    @cached_property
    def error(self) -> float:
        """How far the surrogate's error may move the posterior, in its own standard deviations.

        It is the root of the symmetric Kullback-Leibler divergence between normal distributions
        with the two sets of moments, which 19 in 20 of the `alternatives` stay within.
        """
        d = self.z.shape[1]
        if sampling.effective_size(self.weights) < 5 * d:
            return np.inf
        gaps = self.z - self.weights @ self.z
        white = np.linalg.solve(np.linalg.cholesky((gaps.T * self.weights) @ gaps), gaps.T).T
        divergences = []
        for weights in self.alternatives:
            shift = weights @ white
            covariance = ((white - shift).T * weights) @ (white - shift) + 1e-9 * np.eye(d)
            inverse = np.linalg.inv(covariance)
            spread = covariance.trace() + inverse.trace() - 2 * d
            divergences.append((spread + shift @ shift + shift @ inverse @ shift) / 2)
        return max(float(np.sqrt(abs(np.quantile(divergences, 0.95)))), 2 * self.unexplored)

    @property
    def settled(self) -> bool:
        return self.error <= SETTLED and self.confirmed

    @cached_property
    def misfits(self) -> list[str]:
        """The observations that the best node misses by more than the noise and the fit's error."""
        measurements, best = (
            self.measurements,
            [(self._log + self.space.log_prior(self.z)).argmax()],
        )
        x, noises = self.nodes[best], self.noises[best][0, measurements.groups]
        squares = ((self.predict(x)[0] - measurements.values) / noises) ** 2
        doubt = next(self.patches(x))[0].variances(x).sum() / noises.min() ** 2
        sums, counts = np.bincount(measurements.owners, squares), np.bincount(measurements.owners)
        # Where the sampler has lost its way, its best node says nothing of the best match.
        if 25 * doubt > sums.sum() or sampling.effective_size(self.weights) < 5 * self.z.shape[1]:
            return []
        poor = special.chdtrc(counts, sums) < IMPLAUSIBLE / len(sums)
        if not poor.any() and special.chdtrc(counts.sum(), sums.sum()) < IMPLAUSIBLE:
            poor = sums > counts
        return [measurements.observations[j].name for j in np.flatnonzero(poor).tolist()]

    def predict(self, x: Floats) -> Floats:
        """(n, m) the measured quantities, in units of the noise."""
        values = np.empty((len(x), len(self.measurements.values)))
        for likelihood, rows in self.patches(x):
            values[rows] = likelihood.predict(x[rows])
        return values

    def draws(self, factor: int = 1) -> tuple[Floats, float]:
        """(blocks, n, columns) equally weighted draws of the inputs and then the unknown noises,
        and the number of independent draws that they are worth.

        The blocks are independent. A posterior that is lost is drawn with the surrogate's error.
        """
        random, lost = np.random.default_rng([self._seed, len(self.runs), 1]), self.error >= LOST

        def drawn(proposal: sampling.Mixture, count: int) -> tuple[Floats, Floats, Floats]:
            z = proposal.draw(count, random)
            z = z[np.isfinite(self.space.log_prior(z))]
            target = self.space.log_prior(z) + self._logs(z, hedged=lost)(1)[int(lost)]
            proposed = proposal.log_density(z)
            heavy = np.argsort(proposed - target)[: count // 32]
            target[heavy] = self.space.log_prior(z[heavy]) + self._logs(z[heavy])(1)[int(lost)]
            return z, target, proposed

        def log_weights(power: float) -> Floats:
            return power * target - proposed

        z, proposed, blocks, worth = self.z, self._proposed, [], 0.0
        target = np.log((self.hedged if lost else self.weights) + TINY) + proposed
        with one_thread():
            for _ in range(4):
                proposal = sampling.proposal_for(z, log_weights, 200, random)
                z, target, proposed = drawn(proposal, 2 * _BLOCK)
                if sampling.effective_size(special.softmax(target - proposed)) > _BLOCK * 0.8:
                    break
            for _ in range(BLOCKS):
                z, target, proposed = drawn(proposal, 2 * _BLOCK * factor)
                weights = special.softmax(target - proposed)
                blocks.append(z[sampling.resampled(z, weights, _BLOCK * factor, random)])
                worth += sampling.effective_size(weights)
        return np.array([self.values(z) for z in blocks]), min(worth, BLOCKS * _BLOCK * factor)

    def values(self, z: Floats) -> Floats:
        """The inputs and then the unknown noises that have these coordinates."""
        x, noises = self._point(z)
        units = [self.measurements.observations[j].unit[0] for j in self.measurements.unknown]
        return np.hstack([x, noises[:, 1:] * units])

    def shift_variance(self, values: Floats) -> Floats:
        """(k,) of the posterior mean of (nodes, k) values, as the surrogate's error moves it."""
        shifts = (self.alternatives - self.weights) @ (values - self.weights @ values)
        return (np.quantile(np.abs(shifts), 0.95, axis=0) / 1.96) ** 2

    @property
    def effective(self) -> float:
        """The number of independent draws whose error is as large as the surrogate's, for any
        statistic: the χ² divergence bounds the squared shift of a mean, in standard deviations."""
        if self.error >= LOST:
            return 2.0
        both = (self.alternatives + self.weights) / 2 + TINY
        divergences = ((self.alternatives - self.weights) ** 2 / both).sum(axis=1)
        return float(1.96**2 / (np.quantile(divergences, 0.95) + 1e-30))

    def local(self, runs: Runs) -> tuple[Runs, Stated]:
        """Those of the same runs, with any outputs, that serve where the posterior lies, and the
        distribution to fit them under. If it is lost, they are all the runs and the prior."""
        runs = replace(runs, points=replace(runs.points, design=np.full(len(runs), "chosen")))
        if self.error >= LOST:
            return runs, self.prior
        return replace(runs, tried=runs.tried & self.rows[:, None]), self.likelihood.inputs


def _held_out_error(likelihood: Likelihood, x: Floats) -> float:
    """The squared error that the fit expects of itself if a run at these points is left out."""
    points, total = likelihood.fit.located(x), 0.0
    for term in likelihood.fit.terms:
        squares = ((term.sample.values - term.held_out) ** 2).sum(axis=1)
        near = term.sample.matches(points)[0]
        total += squares[near if near.sum() > 2 else slice(None)].mean()
    return total
