"""The planner: one pilot, and then each target in turn until it is met."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mlcf.core.runs import Floats, Mask, Points, Runs
from mlcf.inputs.model import InputModel
from mlcf.planning.forecast import Forecaster
from mlcf.planning.goal import Goal, Needs, Round, no_runs
from mlcf.planning.mean import MeanTarget
from mlcf.planning.target import Target

# Takes points and the runs wanted of them to (points, levels, outputs), NaN where a run failed.
Simulate = Callable[[Points, Mask], Floats]


@dataclass(frozen=True)
class Planner:
    """Campaigns, studies and suggested runs all use this. `options` are the estimator's.

    It keeps no state, so any process can take the next step.
    """

    inputs: InputModel
    targets: Sequence[Target] = (MeanTarget(),)
    options: dict[str, Any] = field(default_factory=dict)

    def step(self, runs: Runs, goal: Goal, number: int) -> Round:
        """The next runs, or a reason to stop. `number` counts the rounds made for this goal."""
        forecaster = self.targets[0].scope(Forecaster(runs, goal, self.inputs, self.options))
        planned = self.targets[0].pilot(forecaster, number) or self._in_turn(forecaster, number)
        unplanned = goal.levels - planned.wanted.shape[1]
        return replace(planned, wanted=np.pad(planned.wanted, ((0, 0), (0, unplanned))))

    def needs(self, runs: Runs, goal: Goal) -> Needs | None:
        """The further runs that should meet the first target, whatever the budget."""
        unlimited = replace(goal, budget=None)
        return self.targets[0].needs(Forecaster(runs, unlimited, self.inputs, self.options))

    def run(self, simulate: Simulate, goal: Goal) -> tuple[Runs, list[Round]]:
        """A whole campaign in memory: its runs, and its rounds, of which the last one stops."""
        runs, rounds = no_runs(self.inputs.no_points(), goal.levels), list[Round]()
        while True:
            rounds.append(self.step(runs, goal, len(rounds)))
            if rounds[-1].stop:
                return runs, rounds
            runs = carry_out(rounds[-1], runs, simulate)

    def _in_turn(self, forecaster: Forecaster, number: int) -> Round:
        """A target that is met, or out of reach, leaves the rest of the budget to the next."""
        planned = self.targets[0].step(forecaster, number)
        for target in self.targets[1:]:
            if planned.stop not in ("tolerance", "unreachable"):
                break
            if (later := target.step(forecaster, number)).stop != "tolerance":
                planned = replace(later, mean=planned.mean, half_width=planned.half_width)
        return planned


def carry_out(planned: Round, runs: Runs, simulate: Simulate) -> Runs:
    """`runs` with the round's points and runs added."""
    points, wanted = Points.join([runs.points, planned.points]), planned.wanted
    rows = np.flatnonzero(wanted.any(axis=1))
    made = simulate(points[rows], wanted[rows])
    values = np.full((*wanted.shape, made.shape[2]), np.nan)
    values[: len(runs)] = runs.values
    values[wanted] = made[wanted[rows]]
    return Runs(points, values, wanted | np.pad(runs.tried, ((0, len(planned.points)), (0, 0))))
