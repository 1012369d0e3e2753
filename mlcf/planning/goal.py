"""What a campaign asks of the planner, and what the planner answers."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from mlcf.core.constants import FEWEST_RUNS
from mlcf.core.runs import Floats, Integers, Mask, Points, Runs

if TYPE_CHECKING:
    from mlcf.curves.reduction import Reduced

# The share of a budget by which a sum of costs may exceed it through floating-point error.
ROUNDING = 1e-12
# With fewer than this, it is unbounded.
LEAST_RUNS = 2
_FINEST_SHARE = 0.8


@dataclass(frozen=True)
class Goal:
    """levels              how many there are.
    costs               of one run at each level; None while they are still to be measured.
    budget              the most to spend, earlier runs included.
    tolerance           the wanted half-width of every output's 95% interval.
    relative_tolerance  the same as a share of the mean's size; with both, the looser counts.
    draw_cost           of a posterior draw that is never run.
    measured            the costs are mean seconds so far, and may change.
    confirm             a tolerance counts as met only once drawn points have confirmed the fit.
    overlap             the share of those points for which an earlier distribution's runs stand.
    curves              says which outputs are the scores of one curve, and share its tolerance.
    """

    levels: int
    costs: tuple[float, ...] | None = None
    budget: float | None = None
    tolerance: float | None = None
    relative_tolerance: float | None = None
    draw_cost: float = 0.0
    seed: int = 0
    measured: bool = False
    confirm: bool = True
    curves: Reduced | None = None
    overlap: float = 0.0

    @property
    def has_tolerance(self) -> bool:
        return self.tolerance is not None or self.relative_tolerance is not None


def least_cost(goal: Goal) -> float:
    """The smallest budget that the planner accepts: enough of the finest level for an interval."""
    return 0.0 if goal.costs is None else LEAST_RUNS * goal.costs[-1]


def fewest_runs(goal: Goal) -> int:
    """For any term: `FEWEST_RUNS`, unless the finest level would then take the whole budget."""
    if goal.budget is None or goal.costs is None:
        return FEWEST_RUNS
    return int(np.clip(_FINEST_SHARE * goal.budget / goal.costs[-1], LEAST_RUNS, FEWEST_RUNS))


def wanted_half_width(goal: Goal, mean: Floats) -> Floats:
    """The widest half-width that meets the tolerance, for each output."""
    return np.maximum(goal.tolerance or 0.0, (goal.relative_tolerance or 0.0) * np.abs(mean))


def spent(runs: Runs, goal: Goal) -> float:
    """The cost of every run tried, and of every draw never run. NaN while costs are unknown."""
    return cost_of(runs.tried, goal)


def cost_of(tried: Mask, goal: Goal) -> float:
    """The cost of these runs, and of the draws that have none."""
    if goal.costs is None:
        return np.nan
    idle = len(tried) - np.count_nonzero(tried.any(axis=1))
    return float(tried.sum(axis=0) @ np.asarray(goal.costs, dtype=float) + idle * goal.draw_cost)


@dataclass(frozen=True)
class Decision:
    """Either the `sizes` to which the terms of the `used` levels grow, or why to `stop`.

    `drawn` says that the new points must be drawn at random, and not chosen.
    """

    reason: str
    stop: str | None = None
    used: tuple[int, ...] = ()
    sizes: Integers | None = None
    forecast: float | None = None
    drawn: bool = False
    unconfirmed: bool = False


@dataclass(frozen=True)
class Round:
    """points      to append to the runs; a posterior's may include draws that are never run.
    wanted      (old and new points, levels) the runs to make now; none iff `stop` is set.
    stop        None, or why the campaign ends: "budget", "tolerance" or "unreachable".
    forecast    the total cost at which the tolerance is expected to be met.
    reason      the decision, in words.
    mean        (outputs,) of the runs so far, as is the 95% interval's `half_width`.
    figures     what the decision rests on, by name: (terms,) or (outputs, terms).
    advice      with a stop: what the user could change to reach the tolerance.
    unconfirmed the budget ended with the interval narrow enough, but not yet confirmed.
    """

    points: Points
    wanted: Mask
    stop: str | None
    forecast: float | None
    reason: str
    mean: Floats | None = None
    half_width: Floats | None = None
    figures: dict[str, Floats | Integers] = field(default_factory=dict)
    advice: str | None = None
    unconfirmed: bool = False


@dataclass(frozen=True)
class Needs:
    """Further `runs` at each level; or, if none would do, `advice` and the cost in all."""

    runs: Floats
    advice: str | None = None
    forecast: float | None = None


def no_runs(points: Points, levels: int) -> Runs:
    """`points` has no rows, and gives the runs their columns."""
    return Runs(points, np.empty((0, levels, 1)), np.empty((0, levels), dtype=bool))
