"""Measurements, and their likelihood on a surrogate that is sharp where the posterior lies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats, Integers, Mask, Runs
from mlcf.curves.grids import CurveRuns, on_one_grid
from mlcf.inference.combination import Terms, estimate_runs
from mlcf.inference.estimate import Means
from mlcf.inputs.kinds import Stated
from mlcf.inputs.marginals import Continuous, Marginal
from mlcf.inputs.statement.frozen import STANDARD_NORMAL

# More measurements than this are fitted through as many principal components at most.
_MOST_FITTED = 24
# A component is dropped if no run moves it by this share of the noise.
_NEGLIGIBLE = 0.02
# The surrogate's error may be larger than its runs suggest: by these factors, with these chances.
_HEDGES = {1.0: 0.9, 3.0: 0.1}
# So few runs show little of how errors correlate, so this share of each is taken as independent.
_INDEPENDENT = 0.05


@dataclass(frozen=True, eq=False)
class Observation:
    """The measurements of one output, which have independent normal errors.

    values  (m,) with NaN where one is missing.
    sd      (m,) of each error; or the prior of one unknown standard deviation for them all.
    places  (m,) where a curve was measured, if not at the output's own places.
    """

    name: str
    values: Floats
    sd: Floats | Marginal
    places: Floats | None = None

    @property
    def present(self) -> Mask:
        return ~np.isnan(self.values)

    @property
    def unit(self) -> Floats:
        """The noise of each measurement that is present, or the median of an unknown one."""
        if isinstance(self.sd, Marginal):
            return self.sd.from_unit(np.full(self.present.sum(), 0.5))
        return self.sd[self.present]

    def columns(self, outputs: Sequence[str]) -> Integers:
        """Where the measurements that are present are among outputs that are no curves."""
        own = [j for j, name in enumerate(outputs) if self.name in (name, name.partition("[")[0])]
        if not own:
            names = ", ".join(dict.fromkeys(name.partition("[")[0] for name in outputs if name))
            raise InputError(
                f"`observations.{self.name}` names no output. The outputs are: {names}."
            )
        if self.places is not None:
            raise InputError(
                f"`observations.{self.name}.file` has places, but {self.name} is no curve. Name the"
                f" output that holds its grid, as in `curves: {{{self.name}: {{over: time}}}}`."
            )
        self._check_length(len(own))
        return np.array(own)[self.present]

    def simulated(self, runs: Runs, outputs: Sequence[str], curves: Sequence[CurveRuns]) -> Floats:
        """(points, levels, m) what each run gave for the measurements that are present."""
        curve = next((curve for curve in curves if curve.name == self.name), None)
        if curve is None:
            return runs.values[..., self.columns(outputs)]
        kept, which = np.unique(curve.which[runs.succeeded], return_inverse=True)
        traces, numbers = [curve.traces[row] for row in kept], np.full_like(curve.which, -1)
        numbers[runs.succeeded] = which
        curve = replace(curve, traces=traces, which=numbers)
        if self.places is None:
            table = on_one_grid(curve).values
            self._check_length(table.shape[1])
            table = table[:, self.present]
        elif curve.is_field:
            raise InputError(
                f"`observations.{self.name}` has places, but {self.name} is a field. Give a value"
                " for each of its nodes, or have the simulator give the measured ones as a list."
            )
        else:
            at, order = np.unique(self.places[self.present], return_inverse=True)
            if curve.over is None:
                axis = on_one_grid(curve).at
                traces = [replace(trace, axis=axis) for trace in traces]
            try:
                curve = replace(curve, traces=traces, over=curve.over or "its grid", at=at.tolist())
                table = on_one_grid(curve).values[:, order]
            except InputError:
                raise InputError(
                    f"`observations.{self.name}` is measured from {at[0]:.10g} to {at[-1]:.10g},"
                    f" but {curve.over} does not cover that in every run. Check the unit of the"
                    " file's places, or remove the rows that the simulator does not reach."
                ) from None
        return np.where(numbers[..., None] < 0, np.nan, table[numbers])

    def _check_length(self, length: int) -> None:
        if length != len(self.values):
            raise InputError(
                f"`observations.{self.name}` has a length of {len(self.values)}, but the output has"
                f" {length}. Give one value for each, with `null` for a missing measurement."
            )


@dataclass(frozen=True, eq=False)
class Measurements:
    """All observations end to end, each in the unit of its noise."""

    observations: Sequence[Observation]

    @cached_property
    def unit(self) -> Floats:
        return np.concatenate([each.unit for each in self.observations])

    @cached_property
    def values(self) -> Floats:
        return np.concatenate([each.values[each.present] for each in self.observations]) / self.unit

    @cached_property
    def owners(self) -> Integers:
        """(m,) the observation that each measurement belongs to."""
        return np.concatenate([np.full(len(o.unit), j) for j, o in enumerate(self.observations)])

    @cached_property
    def unknown(self) -> dict[int, Marginal]:
        """The prior of each unknown noise, by its observation's number."""
        return {j: o.sd for j, o in enumerate(self.observations) if isinstance(o.sd, Marginal)}

    @cached_property
    def groups(self) -> Integers:
        """(m,) 0 where the noise is known, and else the number of the unknown one from 1."""
        numbers = {owner: number for number, owner in enumerate(self.unknown, start=1)}
        return np.array([numbers.get(owner, 0) for owner in self.owners.tolist()])

    def noises(self, unit: Floats) -> Floats:
        """(n, groups) each group's noise over its unit, from the unknown ones' probabilities."""
        pairs = zip(self.unknown.values(), unit.T, strict=True)
        ratios = [prior.from_unit(u) / prior.from_unit(np.array([0.5])) for prior, u in pairs]
        return np.maximum(np.column_stack([np.ones(len(unit)), *ratios]), 1e-50)

    def simulated(self, runs: Runs, outputs: Sequence[str], curves: Sequence[CurveRuns]) -> Runs:
        """The runs, with the measured quantities as their outputs."""
        values = np.dstack([each.simulated(runs, outputs, curves) for each in self.observations])
        return replace(runs, values=np.where(runs.succeeded[..., None], values / self.unit, np.nan))


class Region(Stated):
    """A normal distribution with the moments of some points, under which a fit is a local one.

    It is normal on the scale on which each prior is simplest, such as the logarithm of a lognormal
    input. Discrete inputs keep their priors.
    """

    def __init__(self, prior: Stated, x: Floats) -> None:
        self.layout, self.names, self.columns = prior.layout, prior.names, prior.columns
        self.varying, self.repeatable, self._blocks = prior.varying, prior.repeatable, []
        self._smooth = [j for j in self.varying if isinstance(self.columns[j], Continuous)]
        self.marginals = [
            STANDARD_NORMAL if j in self._smooth else self.columns[j] for j in self.varying
        ]
        scaled = self._scaled(x)
        self._centre = scaled.mean(axis=0)
        variances, axes = np.linalg.eigh((scaled - self._centre).T @ (scaled - self._centre))
        # The symmetric root keeps each coordinate as near to its own input as it can be.
        self._root = axes * np.sqrt(np.maximum(variances / len(x), 1e-20)) @ axes.T

    def whitened(self, x: Floats) -> Floats:
        """The coordinates of the continuous inputs."""
        return np.linalg.solve(self._root, (self._scaled(x) - self._centre).T).T

    def coordinates(self, x: Floats) -> Floats:
        whole = np.zeros((len(x), len(self.columns)))
        whole[:, slice(None) if x.shape[1] == len(self.columns) else self.varying] = x
        whole[:, self._smooth] = self.whitened(whole)
        return whole[:, self.varying]

    def from_unit(self, u: Floats) -> Floats:
        x, places = super().from_unit(u), np.searchsorted(self.varying, self._smooth)
        scaled = self._centre + special.ndtri(u[:, places]) @ self._root
        for j, column in zip(self._smooth, scaled.T, strict=True):
            prior = self.columns[j]
            if not prior.bounded:
                x[:, j] = prior.from_normal(column.clip(-8, 8))
            elif prior.family == "loguniform":
                x[:, j] = prior.from_unit(column.clip(0, 1))
            else:
                x[:, j] = prior.standard[0] + prior.standard[1] * column.clip(0, 1)
        return x

    def _scaled(self, x: Floats) -> Floats:
        scaled = np.empty((len(x), len(self._smooth)))
        for column, j in zip(scaled.T, self._smooth, strict=True):
            prior = self.columns[j]
            bounded = prior.to_unit if prior.family == "loguniform" else prior.standardized
            column[:] = (bounded if prior.bounded else prior.to_normal)(x[:, j])
        return scaled


def fit_for_prediction(
    runs: Runs, inputs: Stated, used: tuple[int, ...] = (), **options: Any
) -> tuple[Means, Terms]:
    """As `estimate_runs`, for runs that crowd, and a surrogate that passes through them.

    A fit's constant is made for its integral, and is shrunk where that is uncertain. That would
    move every prediction, so here each term's constant is set by its own runs.
    """
    chosen = replace(runs.points, design=np.full(len(runs), "chosen"))
    means, terms = estimate_runs(replace(runs, points=chosen), inputs, used=used, **options)
    fits = []
    for fit, sample in zip(means.fit.fits, means.fit.samples, strict=True):
        # With other keys, the coarser terms are predicted here too, as they are at any new point.
        fitted = 0 if fit.function is None else fit.function(replace(sample, keys=~sample.keys))
        fits.append(replace(fit, mean=(sample.values - fitted).mean(axis=0), variance=0 * fit.mean))
    return replace(means, fit=replace(means.fit, fits=fits)), terms


class Likelihood:
    """The likelihood on one fit of the `runs`, whose outputs are the measured quantities.

    Residuals are taken along the axes of the fit's own error, in which that error is about
    independent. Each axis lies within one group of equal noise.

    basis    (m, k) takes the measured quantities to the outputs that are fitted.
    sizes    (terms, k) the variance of each term's error along each axis, for a process's unit.
    """

    def __init__(
        self, measurements: Measurements, runs: Runs, inputs: Stated, used: tuple[int, ...] = ()
    ) -> None:
        self.measurements, self.inputs = measurements, inputs
        rows, groups = runs.values[runs.succeeded], measurements.groups
        self._centre, numbers = rows.mean(axis=0), range(len(measurements.unknown) + 1)
        self._counts = np.bincount(groups, minlength=len(numbers))
        gaps, blocks = measurements.values - self._centre, []
        for own in (groups == number for number in numbers):
            block = np.eye(len(groups))[:, own]
            if len(groups) > _MOST_FITTED and own.any():
                block = block @ _components((rows - self._centre)[:, own], gaps[own])
            blocks.append(block)
        self.basis = np.hstack(blocks)
        self._groups = np.repeat(numbers, [block.shape[1] for block in blocks])
        left = gaps - self.basis @ (gaps @ self.basis)
        self._left = np.bincount(groups, left**2, minlength=len(numbers))
        self.runs = replace(runs, values=runs.values @ self.basis)
        means, terms = fit_for_prediction(self.runs, inputs, used)
        self.fit, self.used = means.fit, terms.used
        errors, typical = [], []
        for process, reach in zip(self.fit.processes, self.fit.reach * self.fit.unit, strict=True):
            scaled = process.standardised * reach
            matrix = scaled.T @ scaled / len(scaled)
            errors.append((1 - _INDEPENDENT) * matrix)
            np.fill_diagonal(errors[-1], (process.scale * reach) ** 2)
            typical.append(np.median(process.held_out) ** 2)
        total = np.tensordot(typical, errors, 1)
        within = (total[np.ix_(*[self._groups == number] * 2)] for number in numbers)
        self._axes = linalg.block_diag(*(np.linalg.eigh(block)[1] for block in within))
        self.sizes = np.array([((each @ self._axes) * self._axes).sum(axis=0) for each in errors])

    def predict(self, x: Floats) -> Floats:
        """(n, m) the measured quantities."""
        return self._centre + (self.fit.predict(x) - self._centre @ self.basis) @ self.basis.T

    def residuals(self, x: Floats) -> Floats:
        """(n, k) the fit less the measurements."""
        return (self.fit.predict(x) - self.measurements.values @ self.basis) @ self._axes

    def variances(self, x: Floats) -> Floats:
        """(n, k) of the residuals' errors."""
        points = self.fit.located(x)
        return np.transpose([each.variances(points) for each in self.fit.processes]) @ self.sizes

    def errors(self, x: Floats, anchors: Floats, count: int) -> Floats:
        """(count, n, k) possible errors of the residuals at points near the `anchors`."""
        paths = self.fit.error_paths(self.fit.located(anchors), count)
        return paths(self.fit.located(x)) @ self._axes

    def log(
        self, residuals: Floats, noises: Floats, variances: Floats | None = None, power: float = 1
    ) -> Floats:
        """(…, n) the log of the likelihood to a `power`; with `variances`, of the mean of that over
        the fit's error."""
        squares = (noises**2 / power)[:, self._groups]
        rest = power * (np.log(noises) @ self._counts + noises**-2 @ self._left / 2)
        if variances is None:
            return -(residuals**2 / squares).sum(axis=-1) / 2 - rest
        logs = []
        for factor, chance in _HEDGES.items():
            ratios = 1 + factor**2 * variances / squares
            misfit = (residuals**2 / squares / ratios + np.log(ratios)).sum(axis=-1)
            logs.append(np.log(chance) - misfit / 2)
        return np.logaddexp.reduce(logs, axis=0) - rest

    def best_noises(self, residuals: Floats) -> Floats:
        """(n, groups) the noises that suit the residuals best, within the bulk of their priors."""
        belongs = self._groups[:, None] == np.arange(len(self._counts))
        sizes = np.sqrt((residuals**2 @ belongs + self._left) / np.maximum(self._counts, 1))
        ends = np.outer([0.01, 0.99], np.ones(len(self._counts) - 1))
        return sizes.clip(*self.measurements.noises(ends))


def _components(rows: Floats, gap: Floats) -> Floats:
    """Orthonormal columns: the rows' leading directions, and that of the rest of the `gap`.

    With the last, what is left out changes the likelihood only by its square.
    """
    axes = np.linalg.svd(rows, full_matrices=False)[2][: _MOST_FITTED - 1].T
    reach = np.abs(rows @ axes).max(axis=0)
    # An unknown noise may be far below its unit, so a direction must be relatively small too.
    axes = axes[:, reach >= min(_NEGLIGIBLE, 1e-3 * reach.max())]
    return np.linalg.qr(np.column_stack([axes, gap]))[0]
