"""Runs in which each curve or field is replaced by the scores of its leading principal components.

The scores are then planned and fitted as any outputs are, and what they leave out is averaged.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from mlcf.core.estimate import Estimate
from mlcf.core.runs import Floats, Integers, Runs, binary_unit
from mlcf.curves.band import Curve
from mlcf.curves.grids import CurveRuns, Gridded, on_one_grid
from mlcf.inference.combination import estimate_runs, term_rows, used_levels
from mlcf.inference.estimate import Means
from mlcf.surrogates.kriging import one_thread

# So few places are fitted as they are.
_FEW_PLACES = 4
# The usual number of components, and the most that a tolerance can ask for.
_USUAL, _MOST = 16, 128
_NEGLIGIBLE = 1e-9
_ROWS_PER_TERM, _SPARE = 256, 12
_MOST_LEVERAGE = 0.8
# The remainder is averaged this many values at a time.
_BLOCK = 1_000_000


@dataclass(frozen=True)
class Components:
    """A curve is its scores @ `shapes`, and a remainder, which holds all that never varies.

    probe     the place where the curve varies most. Its value there is the first score.
    weights   (places, k) take a curve to its scores.
    shapes    (k, places), each at most 1 in size, so that a score has the curve's unit.
    optimism  how much larger the remainder is in a run that did not shape the components.
    """

    probe: int
    weights: Floats
    shapes: Floats
    optimism: float = 1.0

    def scores(self, curves: Floats) -> Floats:
        return curves @ self.weights

    def remainder(self, curves: Floats) -> Floats:
        fitted = self.scores(curves) @ self.shapes
        return np.subtract(curves, fitted, out=fitted)


def components(curves: Floats, terms: list[Integers], tolerance: float) -> Components:
    """One set for all levels, so that the scores telescope as the curves do.

    Each of `terms` has the rows of `curves` at its finer level, and at its coarser one if it has
    one: (1 or 2, n). The remainder's plain mean should be within `tolerance`, if that is not 0.
    """
    unit = binary_unit(max(curves.max(), -curves.min()))
    rows, shifts, varies = [], [], []
    for term in terms:
        values = curves[term[0]]
        values -= curves[term[1]] if len(term) > 1 else 0
        varies.append(np.ptp(values, axis=0) > 0)
        if len(term) > 1:
            # A change between levels needs a shape even if no input moves it, to be extrapolated.
            varies.append(values[0] != 0)
            shifts.append(values.mean(axis=0) / unit / len(values))
        values -= values[0].copy()
        values /= unit
        picked = np.linspace(0, len(values) - 1, min(len(values), _ROWS_PER_TERM)).astype(int)
        # Their squares add up to the variance of the term's plain mean.
        values -= values.mean(axis=0)
        values /= np.sqrt(len(picked) * len(values))
        rows.append(values[picked] if len(picked) < len(values) else values)
    varying = np.flatnonzero(np.any(varies, axis=0))
    probe = int(np.einsum("ij,ij->j", rows[0], rows[0]).argmax())
    if len(varying) <= _FEW_PLACES and varies[0][varying].all():
        places = [probe, *varying[varying != probe]]
        units = (np.arange(curves.shape[1]) == np.array(places)[:, None]).astype(float)
        return Components(probe, units.T, units)

    table, count = np.vstack([*rows, *shifts]).take(varying, axis=1), _USUAL + len(shifts)
    del rows, values
    with one_thread():
        while True:
            left, right = _leading(table, count)
            squares = (table @ right.T) @ right
            np.square(np.subtract(table, squares, out=squares), out=squares)
            # Three times the half-width, so that the fit has most of the room.
            wide = 6 * np.sqrt(squares.sum(axis=0).max()) > tolerance / unit > 0
            if not wide or len(right) < count or count >= _MOST:
                break
            count = min(2 * count, _MOST)
    peaks = right[np.arange(len(right)), np.abs(right).argmax(axis=1)][:, None]
    weights, shapes = np.zeros((2, 1 + len(right), curves.shape[1]))
    weights[0, probe] = 1
    weights[1:, varying], shapes[1:, varying] = right * peaks, right / peaks
    return Components(probe, weights.T, shapes, _optimism(left, squares.sum(axis=1)))


def _leading(table: Floats, count: int) -> tuple[Floats, Floats]:
    """Up to `count` left and right singular vectors, by the randomised method of Halko et al."""
    sketch = table @ np.random.default_rng(0).standard_normal((table.shape[1], count + _SPARE))
    span = np.linalg.qr(sketch)[0].T
    right, sizes, left = np.linalg.svd((span @ table).T, full_matrices=False)
    count = min(count, int(np.sum(sizes > _NEGLIGIBLE * sizes[0])))
    return (left[:count] @ span).T, right.T[:count]


def _optimism(left: Floats, squares: Floats) -> float:
    """As in regression, leaving a run out divides its residual by 1 less its leverage."""
    leverage = np.minimum(np.square(left).sum(axis=1), _MOST_LEVERAGE)
    return float(np.sqrt(squares @ (1 - leverage) ** -2 / squares.sum())) if squares.any() else 1.0


@dataclass(frozen=True)
class ReducedCurve:
    """`columns` are those of its scores among the outputs of `runs`. The first is its probe.

    `last_term` has the traces of the finest term, at its finer level and at its coarser one.
    """

    given: CurveRuns
    grid: Gridded
    components: Components
    columns: list[int]
    last_term: Integers
    runs: Runs
    inputs: Any

    @property
    def probe_name(self) -> str:
        name, over, probe = self.given.name, self.given.over, self.components.probe
        place = np.atleast_1d(self.grid.at[probe])
        if over is None and self.given.at is None:
            return f"{name}[{','.join(f'{index:.0f}' for index in place)}]"
        if self.given.is_field:
            return f"{name} at ({', '.join(f'{each:.4g}' for each in place)})"
        return f"{name} at {f'{over} = ' if over else ''}{place[0]:.6g}"

    def curve(self, result: Means, *, other_measure: bool = False) -> Curve:
        """From the fit of the reduced runs, or from its means under another measure."""
        scores = result._selected(self.columns, flat=False)
        doubt = self.grid.doubt
        if result.extrapolated:
            # The remainder is not extrapolated. Its last change stands for those still to come.
            last = self.components.remainder(self.grid.values[self.last_term]).mean(axis=1)
            doubt = doubt + 2 * np.abs(last[0] - last[-1])
        if other_measure:
            doubt = doubt + self.remainder_spread
        shape, at = self.grid.shape, self.grid.at
        about = self.given.name, self.given.over, at.reshape(*shape, *at.shape[1:])
        return Curve(
            *about,
            self.grid.warnings,
            shape,
            self.components,
            scores,
            self.remainder,
            self.uncancelled,
            doubt,
        )

    @cached_property
    def uncancelled(self) -> Floats:
        """The standard error from a coarser level's interpolation, if its grids differ by run.

        It cancels only as far as the few paired runs have typical grids. They cannot show that
        themselves, as the components absorb all their scatter, but the level's other runs can.
        """
        ran, error = self.given.which >= 0, np.zeros(len(self.grid.at))
        for level, scatter in self.grid.scatter.items():
            paired = np.count_nonzero(ran[:, level] & (ran.sum(axis=1) > 1))
            finer = np.count_nonzero(ran[:, level] & ran[:, level + 1 :].any(axis=1))
            error = np.hypot(error, scatter / np.sqrt(finer or paired or np.inf))
        return error

    @cached_property
    def remainder_spread(self) -> Floats:
        """The remainder has no surrogate, so under another measure its mean may move this far."""
        left = self.components.remainder(self.grid.values)
        left -= left[0].copy()
        unit = binary_unit(np.abs(left).max())
        return 2 * self.components.optimism * unit * (left / unit).std(axis=0)

    @cached_property
    def remainder(self) -> Estimate:
        """The plain multilevel mean of what the components leave out."""
        left, which = self.components.remainder(self.grid.values), self.given.which
        parts, step = [], max(_BLOCK // which.size, 1)
        for start in range(0, left.shape[1], step):
            values = np.where(which[..., None] < 0, np.nan, left[which, start : start + step])
            parts.append(
                estimate_runs(replace(self.runs, values=values), self.inputs, method="mlmc")[0]
            )
        names = (it.name for it in fields(Estimate))
        return Estimate(*(np.hstack([getattr(it, name) for it in parts]) for name in names))


@dataclass(frozen=True)
class Reduced:
    """runs     with the single outputs, then each curve's probe, then all other scores.
    outputs  the names of the single outputs.
    """

    runs: Runs
    outputs: list[str]
    curves: list[ReducedCurve] = field(default_factory=list)
    tolerance: float = 0.0
    relative_tolerance: float = 0.0

    @property
    def shown(self) -> list[str]:
        """The names of the first columns, which mean something to a user."""
        return [*self.outputs, *(curve.probe_name for curve in self.curves)]

    @property
    def names(self) -> list[str]:
        """Of all columns. A score has none."""
        return self.shown + [""] * (self.runs.values.shape[2] - len(self.shown))

    def tolerance_of(self, curve: Curve) -> float:
        """A relative one is a share of the mean's largest size, as a curve may pass through 0."""
        return max(self.tolerance, self.relative_tolerance * float(np.abs(curve.mean).max()))

    def allowed(self, result: Means, each: Floats) -> Floats:
        """`each` output's wanted half-width, with those at which the scores give a narrow band."""
        lower, upper = result.interval()
        allowed = np.array(each, dtype=float)
        for reduced in self.curves:
            curve = reduced.curve(result)
            wanted, band = self.tolerance_of(curve), curve._sampling_half_width()
            # More runs do not cut the error of interpolation, so it gets at most half the room.
            room = np.maximum(wanted - reduced.grid.doubt, wanted / 2)
            widest = (upper - lower)[reduced.columns].max() / 2
            if 0 < band.max() < np.inf and 0 < widest < np.inf:
                wanted = widest * float((room[band > 0] / band[band > 0]).min())
            allowed[reduced.columns] = wanted
        return allowed

    def alike(self, scales: Floats) -> Floats:
        """A small score's error matters as little as it adds to the curve's."""
        scales = np.array(scales, dtype=float)
        for curve in self.curves:
            scales[curve.columns] = scales[curve.columns].max()
        return scales


def reduced(
    runs: Runs,
    outputs: Sequence[str],
    curves: Sequence[CurveRuns],
    inputs: Any,
    tolerance: float | None = None,
    relative_tolerance: float | None = None,
) -> Reduced:
    """The last outputs stand for the `curves`, and are NaN where a run lacks one."""
    count, succeeded = len(outputs) - len(curves), runs.succeeded
    if not curves or not succeeded.any():
        return Reduced(runs, list(outputs))
    aims = tolerance or 0.0, relative_tolerance or 0.0
    used = used_levels(succeeded, runs.points.term)
    found, probes, others, column = [], [], [], len(outputs)
    for number, curve in enumerate(curves):
        kept, places = np.unique(curve.which[succeeded], return_inverse=True)
        which = np.full_like(curve.which, -1)
        which[succeeded] = places
        curve = replace(curve, traces=[curve.traces[it] for it in kept], which=which)
        grid, terms = on_one_grid(curve), _terms(runs, which, used)
        size = np.abs(grid.values[terms[0][0]].mean(axis=0)).max() if aims[1] else 0
        basis = components(grid.values, terms, max(aims[0], aims[1] * size))
        scores = np.where(succeeded[..., None], basis.scores(grid.values)[which], np.nan)
        probes.append(scores[..., :1])
        others.append(scores[..., 1:])
        columns = [count + number, *range(column, column := column + others[-1].shape[2])]
        found.append(ReducedCurve(curve, grid, basis, columns, terms[-1], runs, inputs))
    singles = np.where(succeeded[..., None], runs.values[..., :count], np.nan)
    values = np.concatenate([singles, *probes, *others], axis=2)
    return Reduced(replace(runs, values=values), list(outputs[:count]), found, *aims)


def _terms(runs: Runs, which: Integers, used: Sequence[int]) -> list[Integers]:
    """For each term, the traces at its finer level and at its coarser one."""
    return [
        which[term_rows(which >= 0, runs.points.term, coarse, fine)].T[
            [fine] if coarse is None else [fine, coarse]
        ]
        for coarse, fine in zip((None, *used), used, strict=False)
    ]
