"""What every planner does, and the loop that drives one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from mlcf.core.runs import Floats, Integers, Mask, Points, Runs
from mlcf.planning.goal import Goal

Simulate = Callable[[Points, Mask], Floats]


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


class Planner(Protocol):
    def step(self, runs: Runs, goal: Goal, number: int) -> Round:
        """The next runs, or a reason to stop. `number` counts the rounds made for this goal.

        A planner keeps no state, so another process can take the next step.
        """


def no_runs(points: Points, levels: int) -> Runs:
    """`points` has no rows, and gives the runs their columns."""
    return Runs(points, np.empty((0, levels, 1)), np.empty((0, levels), dtype=bool))


def run_rounds(
    planner: Planner, runs: Runs, goal: Goal, simulate: Simulate
) -> tuple[Runs, list[Round]]:
    """Plan and make rounds in memory, until one stops.

    `simulate(points, wanted)` gives (points, levels, outputs), NaN where a run failed.
    """
    rounds: list[Round] = []
    while True:
        rounds.append(planner.step(runs, goal, len(rounds)))
        if rounds[-1].stop:
            return runs, rounds
        runs = carry_out(rounds[-1], runs, simulate)


def carry_out(planned: Round, runs: Runs, simulate: Simulate) -> Runs:
    """`runs` with the round's points and runs added."""
    points, wanted = Points.join([runs.points, planned.points]), planned.wanted
    rows = np.flatnonzero(wanted.any(axis=1))
    made = simulate(points[rows], wanted[rows])
    values = np.full((*wanted.shape, made.shape[2]), np.nan)
    values[: len(runs)] = runs.values
    values[wanted] = made[wanted[rows]]
    return Runs(points, values, wanted | np.pad(runs.tried, ((0, len(planned.points)), (0, 0))))
