"""Runs in which each curve is replaced by its scores, so that it is planned and fitted as usual."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from mlcf.core.estimate import Estimate
from mlcf.core.runs import Floats, Integers, Runs
from mlcf.curves.band import Curve
from mlcf.curves.components import Components, components
from mlcf.curves.grids import CurveRuns, Gridded, on_one_grid
from mlcf.inference.combination import estimate_runs, term_rows, used_levels
from mlcf.inference.estimate import Means

# The remainder is averaged this many values at a time.
_BLOCK = 4_000_000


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
        if over is None and self.given.at is None:
            return f"{name}[{probe + 1}]"
        return f"{name} at {f'{over} = ' if over else ''}{self.grid.at[probe]:.6g}"

    def curve(self, result: Means) -> Curve:
        """From the fit of the reduced runs."""
        scores = result._selected(self.columns, flat=False)
        about = self.given.name, self.given.over, self.grid.at, self.grid.warnings
        doubt = self.grid.doubt
        if result.extrapolated:
            # The remainder is not extrapolated. Its last change stands for those still to come.
            last = self.components.remainder(self.grid.values[self.last_term]).mean(axis=1)
            doubt = doubt + 2 * np.abs(last[0] - last[-1])
        return Curve(*about, self.components, scores, self._remainder, doubt)

    @cached_property
    def _remainder(self) -> Estimate:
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
        size = np.abs(grid.values[terms[0][0]].mean(axis=0)).max()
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
