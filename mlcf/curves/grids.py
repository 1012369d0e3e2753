"""From each run's curve on its own grid to all of them on one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlcf.core.errors import Diagnostic, InputError
from mlcf.core.runs import Floats, Integers, binary_unit

# A grid may fall short by this share of its length, as a sum of steps does through rounding.
_SHORTFALL = 1e-6
# A place this near to a point of a grid, in steps, is that point.
_SAME_PLACE = 1e-9
_RUNS_JUDGED = 32


@dataclass(frozen=True)
class Trace:
    """One run's curve. `axis` is None if the curve is a bare list."""

    axis: Floats | None
    values: Floats

    def fault(self, name: str, over: str | None) -> str | None:
        """Why it is no curve, as words that follow "the run"."""
        if not np.isfinite(self.values).all():
            return f"gave no finite number for {name}[{np.isfinite(self.values).argmin() + 1}]"
        if self.axis is None:
            return None
        if len(self.axis) != len(self.values):
            return (
                f"gave {len(self.values)} values of {name} for {len(self.axis)} of {over}. A curve"
                " needs one finite value at each point of its grid."
            )
        if not np.isfinite(self.axis).all():
            return f"gave no finite number for {over}[{np.isfinite(self.axis).argmin() + 1}]"
        if len(back := np.flatnonzero(np.diff(self.axis) <= 0)):
            first, second = self.axis[back[0] : back[0] + 2]
            return (
                f"gave a grid that is not increasing: {over} goes from {first:.10g} to"
                f" {second:.10g} at point {back[0] + 2}. Sort the points of {name}, and give each"
                " once."
            )
        return None


@dataclass(frozen=True)
class CurveRuns:
    """One curve of all runs.

    over, at  as the campaign states them.
    which     (points, levels) each run's place in `traces`, or -1.
    """

    name: str
    over: str | None
    at: Sequence[float] | None
    traces: Sequence[Trace]
    which: Integers


@dataclass(frozen=True)
class Gridded:
    """values  (traces, places) at the places `at`.
    doubt   (places,) how far interpolation may have moved the finest level's mean.
    """

    at: Floats
    values: Floats
    doubt: Floats
    warnings: list[str]


def on_one_grid(curve: CurveRuns) -> Gridded:
    """Nothing is extrapolated: a place that some run does not reach is refused."""
    if curve.over is None:
        at = _positions(curve)
        return Gridded(at, np.array([it.values for it in curve.traces]), np.zeros(len(at)), [])
    axes = [it.axis for it in curve.traces if it.axis is not None]
    ran = curve.which >= 0
    finest = curve.which[:, np.flatnonzero(ran.any(axis=0))[-1]]
    finest = finest[finest >= 0]
    warnings: list[str] = []
    if curve.at is None:
        at, warnings = _shared_grid(curve, axes, axes[finest[0]])
    else:
        at = np.array(curve.at, dtype=float)
        _check_covered(curve, axes, at)
    alike: dict[bytes, list[int]] = {}
    for number, axis in enumerate(axes):
        alike.setdefault(axis.tobytes(), []).append(number)
    values, doubt = np.empty((len(axes), len(at))), np.zeros(len(at))
    for numbers in alike.values():
        own = np.array([curve.traces[number].values for number in numbers])
        values[numbers] = _interpolated(axes[numbers[0]], own, at)
    for number in (judged := finest[:_RUNS_JUDGED]):
        doubt += _doubt(axes[number], curve.traces[number].values, at, values[number])
    return Gridded(at, values, doubt / len(judged), warnings)


def _positions(curve: CurveRuns) -> Floats:
    lengths = sorted({len(it.values) for it in curve.traces})
    if len(lengths) > 1:
        raise InputError(
            f"{curve.name} has {lengths[0]} values in one run and {lengths[-1]} in another. Name"
            f" the output that holds each run's grid in `curves.{curve.name}.over`."
        )
    if curve.at is not None and len(curve.at) != lengths[0]:
        raise InputError(
            f"`curves.{curve.name}.at` lists {len(curve.at)} places, and each run gives"
            f" {lengths[0]} values. Without `over`, list the place of every value."
        )
    return np.array(curve.at or range(1, lengths[0] + 1), dtype=float)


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


def _interpolated(axis: Floats, values: Floats, at: Floats) -> Floats:
    """(runs, places) by monotone cubics, which do not ring at a jump."""
    if len(axis) == 1 or np.array_equal(axis, at):
        return values
    from scipy.interpolate import PchipInterpolator

    # In these units, no slope overflows or vanishes.
    unit = binary_unit(np.abs(values).max())
    at, axis = ((it - axis[0]) / (axis[-1] - axis[0]) for it in (at.clip(*axis[[0, -1]]), axis))
    with np.errstate(over="ignore"):
        found = PchipInterpolator(axis, values.T / unit)(at).T * unit
    position = np.interp(at, axis, np.arange(len(axis)))
    same = np.abs(position - position.round()) < _SAME_PLACE
    found[:, same] = values[:, position[same].round().astype(int)]
    return found


def _doubt(axis: Floats, values: Floats, at: Floats, found: Floats) -> Floats:
    """How far one run's interpolated values may be off.

    The cubic through the four nearest points is better by an order where the curve is smooth.
    """
    if len(axis) == 1 or np.array_equal(axis, at):
        return np.zeros(len(at))
    at, count = at.clip(*axis[[0, -1]]), min(len(axis), 4)
    near = (np.searchsorted(axis, at) - 2).clip(0, len(axis) - count) + np.arange(count)[:, None]
    nodes, gaps, gap = axis[near], values[near] - found, np.zeros(len(at))
    for one in range(count):
        others = np.delete(nodes, one, axis=0)
        gap += ((at - others) / (nodes[one] - others)).prod(axis=0) * gaps[one]
    return np.minimum(2 * np.abs(gap), np.ptp(gaps, axis=0))
