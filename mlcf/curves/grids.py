"""From each run's curve or field on its own grid to all of them on one, and the error of that.

A curve's grid is a list of increasing places. A field's is a cloud of nodes in any order.
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from mlcf.core.errors import Diagnostic, InputError
from mlcf.core.runs import TINY, Floats, Integers, Mask, binary_unit

# A grid may fall short by this share of its length, as a sum of steps does through rounding.
_SHORTFALL = 1e-6
# A place this near to a point of a grid, in steps, is that point.
_SAME_PLACE = 1e-9
# So many runs of a coarser level show its error of interpolation.
_RUNS_JUDGED = 32
# By dimension, the nodes of a stencil: over twice as many as a quadratic has coefficients.
_STENCIL = {1: 6, 2: 14, 3: 26}
_STENCILS_AT_ONCE = 2048
# This keeps a stencil solvable whose nodes coincide, or lie on a line or a plane.
_RIDGE = 1e-10
# A node is named in a warning if over this share of the finest runs do not reach it.
_OFTEN_OUTSIDE = 0.05


@dataclass(frozen=True)
class Trace:
    """One run's curve or field.

    axis    a curve's (m,) grid or a field's (m, d) nodes. None for a bare list or array.
    values  (m,) at those places, or the bare array in its own shape.
    memo    what was computed for other grids, as every round of a campaign asks again.
    """

    axis: Floats | None
    values: Floats
    memo: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    @classmethod
    def of_field(cls, nodes: Floats | None, values: Floats) -> Trace:
        """Take the coordinates along the last axis or the first, as solvers differ in that."""
        if nodes is None:
            return cls(None, values)
        if nodes.ndim > 1 and nodes.shape[-1] * values.size != nodes.size:
            first = len(nodes) * values.size == nodes.size or nodes.shape[-1] > 3
            nodes = np.moveaxis(nodes, 0, -1) if first and len(nodes) <= 3 else nodes
        nodes = nodes.reshape(-1, nodes.shape[-1] if nodes.ndim > 1 else 1)
        return cls(nodes, values.ravel())

    def fault(self, name: str, over: str | None) -> str | None:
        """Why it is no curve or field, as words that follow "the run"."""
        for output, numbers in ((name, self.values), (over, self.axis)):
            if numbers is not None and not np.isfinite(numbers).all():
                place = np.argwhere(~np.isfinite(numbers))[0] + 1
                return f"gave no finite number for {output}[{','.join(map(str, place))}]"
        if self.axis is None:
            return None
        if len(self.axis) != len(self.values):
            return (
                f"gave {len(self.values)} values of {name} for {len(self.axis)} of {over}. It"
                " needs one finite value at each point of its grid. Give each component of a"
                " vector as an output of its own."
            )
        if self.axis.ndim > 1:
            width = self.axis.shape[1]
            wide = f"gave {width} coordinates for each of {over}, and a node has two or three"
            return wide if width not in _STENCIL else None
        if len(back := np.flatnonzero(np.diff(self.axis) <= 0)):
            first, second = self.axis[back[0] : back[0] + 2]
            return (
                f"gave a grid that is not increasing: {over} goes from {first:.10g} to"
                f" {second:.10g} at point {back[0] + 2}. Sort the points of {name}, and give each"
                " once."
            )
        return None

    @cached_property
    def grid_key(self) -> bytes:
        """Runs on the same grid have the same key."""
        return _key(np.empty(0) if self.axis is None else self.axis)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "memo": {}}


@dataclass(frozen=True)
class CurveRuns:
    """One curve or field of all runs.

    over, at  as the campaign states them.
    which     (points, levels) each run's place in `traces`, or -1.
    """

    name: str
    over: str | None
    at: Sequence[float] | None
    traces: Sequence[Trace]
    which: Integers
    is_field: bool = False

    @property
    def finest(self) -> Integers:
        """For each point, its trace at the finest level that has any, or -1."""
        return self.which[:, np.flatnonzero((self.which >= 0).any(axis=0))[-1]]


@dataclass(frozen=True)
class Gridded:
    """All runs on one grid.

    at      (places,) or (places, d). A bare array has its indices here, counted from 1.
    values  (traces, places)
    doubt   (places,) how far interpolation may have moved the finest level's mean.
    shape   that in which a user gets the places.
    scatter for each coarser level whose runs differ in their grids, a run's (places,) error.
    """

    at: Floats
    values: Floats
    doubt: Floats
    warnings: list[str]
    shape: tuple[int, ...]
    scatter: dict[int, Floats] = field(default_factory=dict)


class _Moved(NamedTuple):
    """One run at other places: its values and their error, which places its nodes do not reach,
    and the node that is nearest to each."""

    values: Floats
    doubt: Floats | float = 0
    outside: Mask | bool = False
    nearest: Integers | slice = slice(None)


def on_one_grid(curve: CurveRuns) -> Gridded:
    """Move every run to the wanted places, or to the grid of the finest level's first run.

    Only the finest level's error of interpolation biases the mean. That of a coarser level is in
    two terms of the telescoping sum, and cancels on average.
    """
    if curve.over is None:
        at, shape = _positions(curve), curve.traces[0].values.shape
        values = np.array([trace.values.ravel() for trace in curve.traces])
        return Gridded(at, values, np.zeros(len(at)), [], shape)
    finest = dict.fromkeys(curve.finest[curve.finest >= 0].tolist())
    at, warnings = _places(curve, first := curve.traces[next(iter(finest))])
    remeshed = {}
    for level, column in enumerate(curve.which.T):
        numbers = [number for number in column[column >= 0].tolist() if number not in finest]
        if len({curve.traces[number].grid_key for number in numbers}) > 1:
            remeshed[level] = numbers[:_RUNS_JUDGED]
    tested = set(finest).union(*remeshed.values())
    alike: dict[tuple[bytes, bool], list[int]] = {}
    for number, trace in enumerate(curve.traces):
        alike.setdefault((trace.grid_key, number in tested), []).append(number)
    target, values = _key(at), np.empty((len(curve.traces), len(at)))
    doubt, outside = np.zeros((2, len(at)))
    fixed = np.full(len(at), curve.is_field and len(curve.traces) > 1)
    for (grid, judged), numbers in alike.items():
        traces = [curve.traces[number] for number in numbers]
        if grid != target:
            _move(traces, at, (target, judged))
        for number, trace in zip(numbers, traces, strict=True):
            moved = _Moved(trace.values) if grid == target else trace.memo[target, judged]
            values[number] = moved.values
            if grid != target and number in finest:
                doubt += moved.doubt / len(finest)
                outside += moved.outside / len(finest)
            if curve.is_field:
                fixed &= trace.values[moved.nearest] == first.values
    if fixed.any():
        # A value that no run changes, as on a boundary, takes nothing from the nodes beside it.
        values[:, fixed], doubt[fixed & (outside == 0)] = first.values[fixed], 0
    if count := np.count_nonzero(outside > _OFTEN_OUTSIDE):
        warnings.append(
            Diagnostic(
                "field-range",
                f"{count:,} of the {len(at):,} nodes of {curve.name} lie outside the mesh of other"
                " runs, where it has no value, so the band is wide there. If the shape varies with"
                f" the inputs, give {curve.over} on a shape that all runs share.",
            )
        )
    scatter = {}
    for level, numbers in remeshed.items():
        each = (curve.traces[number].memo.get((target, True), _Moved(at)) for number in numbers)
        # A doubt is about twice the error.
        total = reduce(np.hypot, (moved.doubt for moved in each), np.zeros(len(at)))
        scatter[level] = np.where(fixed, 0, total / 2 / np.sqrt(len(numbers)))
    return Gridded(at, values, doubt, warnings, (len(at),), scatter)


def _key(grid: Floats) -> bytes:
    return hashlib.sha256(np.ascontiguousarray(grid).data).digest()


def _positions(curve: CurveRuns) -> Floats:
    """The places of a bare list or array, which must have one shape in all runs."""
    shapes = sorted({trace.values.shape for trace in curve.traces})
    if len(shapes) > 1:
        least, most = (" × ".join(map(str, shape)) for shape in (shapes[0], shapes[-1]))
        key, grid = ("fields", "nodes") if curve.is_field else ("curves", "grid")
        raise InputError(
            f"{curve.name} has {least} values in one run and {most} in another. Name"
            f" the output that holds each run's {grid} in `{key}.{curve.name}.over`."
        )
    (shape,) = shapes
    if len(shape) > 1:
        return np.indices(shape).reshape(len(shape), -1).T.astype(float) + 1
    if curve.at is not None and len(curve.at) != shape[0]:
        raise InputError(
            f"`curves.{curve.name}.at` lists {len(curve.at)} places, and each run gives"
            f" {shape[0]} values. Without `over`, list the place of every value."
        )
    return np.array(curve.at or range(1, shape[0] + 1), dtype=float)


def _places(curve: CurveRuns, finest: Trace) -> tuple[Floats, list[str]]:
    """Where the result is given. A curve is never extrapolated, so all runs must cover that."""
    axes = [trace.axis for trace in curve.traces if trace.axis is not None]
    assert finest.axis is not None
    if curve.is_field:
        if len(widths := sorted({axis.shape[1] for axis in axes})) > 1:
            raise InputError(
                f"{curve.over} has {widths[0]} coordinates in one run and {widths[-1]} in another."
                " Give the nodes of all levels in the same space."
            )
        return finest.axis, []
    if curve.at is None:
        return _shared_grid(curve, axes, finest.axis)
    at = np.array(curve.at, dtype=float)
    _check_covered(curve, axes, at)
    return at, []


def _reaches(axis: Floats, low: float, high: float) -> bool:
    slack = _SHORTFALL * (axis[-1] - axis[0])
    return bool(axis[0] - slack <= low and high <= axis[-1] + slack)


def _common_range(curve: CurveRuns, axes: list[Floats]) -> tuple[float, float]:
    low, high = max(it[0] for it in axes), min(it[-1] for it in axes)
    if low > high:
        raise InputError(
            f"The runs share no stretch of {curve.over}: one ends at {high:.6g}, and another starts"
            f" at {low:.6g}. Give {curve.name} on a scale that all runs cover, such as 0 to 1."
        )
    return low, high


def _check_covered(curve: CurveRuns, axes: list[Floats], at: Floats) -> None:
    short = [number for number, axis in enumerate(axes) if not _reaches(axis, at[0], at[-1])]
    if short:
        axis, level = axes[short[0]], np.argwhere(curve.which == short[0])[0, 1]
        low, high = _common_range(curve, axes)
        raise InputError(
            f"`curves.{curve.name}.at` runs from {at[0]:.10g} to {at[-1]:.10g}, but {curve.over}"
            f" covers only {axis[0]:.10g} to {axis[-1]:.10g} in a run at level {level}, and a curve"
            f" is never extrapolated. Keep `at` between {low:.10g} and {high:.10g}, which all runs"
            " cover, or leave it out. No run will be repeated."
        )


def _shared_grid(curve: CurveRuns, axes: list[Floats], grid: Floats) -> tuple[Floats, list[str]]:
    """The `grid` of one run, cut to the stretch that all runs cover."""
    low, high = _common_range(curve, axes)
    first, last = min(it[0] for it in axes), max(it[-1] for it in axes)
    if _reaches(np.array([low, high]), first, last):
        return grid, []
    warning = Diagnostic(
        "curve-range",
        f"{curve.name} is given for {curve.over} from {low:.6g} to {high:.6g}, which every run"
        f" covers. Some runs go further, from {first:.6g} to {last:.6g}, and others that were not"
        f" made may end sooner. To choose the places, set `curves.{curve.name}.at`.",
    )
    return np.unique([low, *grid[(low < grid) & (grid < high)], high]), [warning]


def _move(traces: Sequence[Trace], at: Floats, key: tuple[bytes, bool]) -> None:
    """Give each of these runs on one grid a memo of itself at other places."""
    axis, (target, judged) = traces[0].axis, key
    if not (new := [trace for trace in traces if key not in trace.memo]):
        return
    assert axis is not None
    if axis.ndim == 1:
        table = _cubics(axis, np.array([trace.values for trace in new]), at)
        for trace, values in zip(new, table, strict=True):
            doubt = _cubics_doubt(axis, trace.values, at, values) if judged else 0
            trace.memo[key] = _Moved(values, doubt)
        return
    stencils = traces[0].memo.get(target) or Stencils(axis, at)
    if len(traces) > 1:
        traces[0].memo[target] = stencils
    for trace in new:
        doubt = stencils.doubt(trace.values) if judged else 0
        moved = stencils.read(trace.values), doubt, stencils.outside, stencils.nearest
        trace.memo[key] = _Moved(*moved)


def _cubics(axis: Floats, values: Floats, at: Floats) -> Floats:
    """(runs, places) by monotone cubics, which do not ring at a jump."""
    if len(axis) == 1:
        return values
    from scipy.interpolate import PchipInterpolator

    # In these units, no slope overflows or vanishes.
    unit = binary_unit(np.abs(values).max())
    at, axis = ((it - axis[0]) / (axis[-1] - axis[0]) for it in (at.clip(*axis[[0, -1]]), axis))
    with np.errstate(over="ignore"):
        moved = PchipInterpolator(axis, values.T / unit)(at).T * unit
    position = np.interp(at, axis, np.arange(len(axis)))
    same = np.abs(position - position.round()) < _SAME_PLACE
    moved[:, same] = values[:, position[same].round().astype(int)]
    return moved


def _cubics_doubt(axis: Floats, values: Floats, at: Floats, moved: Floats) -> Floats:
    """How far one run's interpolated values may be off.

    The cubic through the four nearest points is better by an order where the curve is smooth.
    """
    if len(axis) == 1:
        return np.zeros(len(at))
    at, count = at.clip(*axis[[0, -1]]), min(len(axis), 4)
    near = (np.searchsorted(axis, at) - 2).clip(0, len(axis) - count) + np.arange(count)[:, None]
    nodes, gaps, gap = axis[near], values[near] - moved, np.zeros(len(at))
    for one in range(count):
        others = np.delete(nodes, one, axis=0)
        gap += ((at - others) / (nodes[one] - others)).prod(axis=0) * gaps[one]
    return np.minimum(2 * np.abs(gap), np.ptp(gaps, axis=0))


class Stencils:
    """They read values on a cloud of (m, d) nodes at other places, and need no cells.

    Each place takes a cubic polyharmonic spline with a quadratic through its nearest nodes, as in
    Flyer et al. (2016), doi:10.1016/j.jcp.2016.05.026. A place that is further from its nearest
    node than that node's own stencil reaches is `outside`, and takes that node's value.
    """

    def __init__(self, nodes: Floats, at: Floats) -> None:
        from scipy.spatial import KDTree

        axes, extent = varying_axes(np.vstack([nodes, at])), max(np.ptp(nodes - nodes[0]), TINY)
        nodes, at = ((each - nodes[0])[:, axes] / extent for each in (nodes, at))
        # A mesh of several blocks has the nodes at their seams twice.
        distinct = np.unique(nodes.round(12), axis=0, return_index=True)[1]
        nodes = nodes[distinct]
        count = min(_STENCIL[nodes.shape[1]], len(nodes))
        searched, sought = for_search(nodes, at, count)
        tree = KDTree(searched)
        distances, self._near = tree.query(sought, range(1, count + 1))
        nearest, inverse = np.unique(self._near[:, 0], return_inverse=True)
        reach = tree.query(searched[nearest], [count])[0][inverse, 0]
        self.outside = distances[:, 0] > reach
        self._weights = np.zeros((4, *self._near.shape))
        self._weights[0, :, 0] = 1
        between = np.flatnonzero(~self.outside & (distances[:, 0] > _SAME_PLACE * reach))
        for start in range(0, len(between), _STENCILS_AT_ONCE):
            rows = between[start : start + _STENCILS_AT_ONCE]
            self._weights[:, rows] = _spline_weights(nodes[self._near[rows]] - at[rows, None])
        self._near = distinct[self._near]
        self.nearest = self._near[:, 0].copy()

    def read(self, values: Floats) -> Floats:
        """The values at the places. Where a whole stencil agrees, its value is kept exactly."""
        return values[self._near[:, 0]] + np.einsum(
            "ij,ij->i", self._weights[0], self._gaps(values)
        )

    def doubt(self, values: Floats) -> Floats:
        """How far those may be off: thrice the largest of the signs of their error."""
        moves = np.abs(np.einsum("cij,ij->ci", self._weights[1:], self._gaps(values)))
        return np.where(self.outside, np.ptp(values), 3 * moves.max(axis=0))

    def _gaps(self, values: Floats) -> Floats:
        near = values[self._near]
        return near - near[:, :1]


def varying_axes(nodes: Floats) -> Mask:
    """A flat mesh is often stored with a third coordinate that never varies."""
    extent = np.ptp(nodes, axis=0)
    return extent >= _SAME_PLACE * extent.max()


def for_search(nodes: Floats, at: Floats, count: int) -> tuple[Floats, Floats]:
    """The nodes and places in coordinates in which a node has neighbours on all sides.

    Those are the given ones, unless the cells are so stretched that ranks on each axis do better.
    """
    from scipy.spatial import KDTree

    def roundness(points: Floats) -> float:
        some = points[np.random.default_rng(0).integers(len(points), size=256)]
        offsets = points[KDTree(points).query(some, range(1, count + 1))[1]] - some[:, None]
        sizes = np.linalg.svd(offsets, compute_uv=False)
        return float(np.quantile(sizes[:, -1] / np.maximum(sizes[:, 0], TINY), 0.25))

    if (plain := roundness(nodes)) > 0.4:
        return nodes, at
    both = np.vstack([nodes, at])
    for column, own in zip(both.T, nodes.T, strict=True):
        marks = np.unique(own.round(9))
        beyond = column - column.clip(marks[0], marks[-1])
        step = np.diff(marks).mean() if len(marks) > 1 else 1
        column[:] = np.interp(column, marks, np.arange(len(marks))) + beyond / step
    ranked = both[: len(nodes)], both[len(nodes) :]
    return ranked if roundness(ranked[0]) > 1.5 * plain else (nodes, at)


def _spline_weights(offsets: Floats) -> Floats:
    """(4, places, nodes) weights, from the (places, nodes, d) offsets of each place's stencil.

    The first set interpolates, and the others give signs of its error. Two are its change without
    one of the two nearest nodes, by the formula of Rippa (1999), doi:10.1023/A:1018975909870. The
    last is its error on the cubic that fits the stencil best.
    """
    places, count, d = offsets.shape
    sizes = np.abs(offsets).max(axis=1, keepdims=True)
    offsets = offsets / np.maximum(sizes, 1e-4 * sizes.max(axis=2, keepdims=True))
    first, second = np.triu_indices(d + 1)
    linear = np.concatenate([np.ones((places, count, 1)), offsets], axis=2)
    quadratics, squares = linear[..., first] * linear[..., second], (offsets**2).sum(axis=2)
    apart = np.abs(squares[:, None] + squares[..., None] - 2 * offsets @ offsets.swapaxes(1, 2))
    size = count + len(first)
    system = np.zeros((places, size, size))
    system[:, :count, :count] = apart * np.sqrt(apart)
    system[:, :count, count:], system[:, count:, :count] = quadratics, quadratics.swapaxes(1, 2)
    # The ridge grows with the degree, so a stencil that cannot fix all terms drops the highest.
    ridges = np.append(np.ones(count), -(100.0 ** (np.sign(first) + np.sign(second) - 1)))
    system[:, range(size), range(size)] = _RIDGE * ridges
    wanted = np.zeros((places, size, 3))
    wanted[:, :count, 0], wanted[:, count, 0] = squares**1.5, 1
    wanted[:, 0, 1] = wanted[:, 1, 2] = 1
    weights = np.linalg.solve(system, wanted)[:, :count].transpose(2, 0, 1)
    for node in (0, 1):
        weights[1 + node] *= (weights[0, :, node] / weights[1 + node, :, node])[:, None]
    factors = np.array([*combinations_with_replacement(range(d + 1), 3)]).T
    cubics = linear[..., factors[0]] * linear[..., factors[1]] * linear[..., factors[2]]
    missed = np.einsum("pn,pnc->pc", weights[0], cubics) * factors.all(axis=0)
    normal = cubics.swapaxes(1, 2) @ cubics + np.sqrt(_RIDGE) * np.eye(cubics.shape[2])
    return np.concatenate(
        [weights, (cubics @ np.linalg.solve(normal, missed[..., None])).T.swapaxes(1, 2)]
    )
