"""A finished campaign's result, for the workflow and for `mlcf.run`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mlcf.campaign.runs.stored import Reading
from mlcf.campaign.snapshot import MAIN, Snapshot
from mlcf.campaign.state import State
from mlcf.campaign.streams import Chains, source
from mlcf.config.input_kinds import PosteriorKind, input_kind
from mlcf.core.errors import Diagnostic, InputError
from mlcf.core.runs import Floats
from mlcf.inputs import stan
from mlcf.inputs.stan.chains import diagnose
from mlcf.planning.goal import ROUNDING, Goal, spent
from mlcf.results.fitting import Record, fit_runs
from mlcf.results.result import Result
from mlcf.store.files import checksum

_MISSED = {
    "unconfirmed": Diagnostic(
        "unconfirmed",
        "The interval is within the tolerance, but the budget ended before randomly"
        " drawn points could confirm it. Raise `budget` to go on.",
    ),
    "budget": Diagnostic(
        "tolerance-not-met",
        "The tolerance is not met, as the budget came first. Raise `budget` to go on.",
    ),
    "unreachable": Diagnostic(
        "tolerance-not-met",
        "The tolerance is not met, and is out of reach. Loosen it, or state a `budget`"
        " to go as far as that allows.",
    ),
}


def fit_campaign(
    snapshot: Snapshot,
    state: State,
    reading: Reading,
    plan: Mapping[str, Any],
    warnings: Sequence[str] = (),
) -> Result:
    """`plan` is the one that said stop. The `warnings` join the result's own."""
    campaign = snapshot.campaign
    goal = reading.goal(campaign)
    chains = Chains(snapshot, MAIN).behind(reading.runs.points)
    history, cost = list(state.history), _cost(reading, goal)
    if len(snapshot.simulators) > 1 and snapshot.simulator.function is None:
        history.append("An edit of the simulator was declared harmless, so earlier runs are used.")
    if goal.budget and not goal.measured and cost > goal.budget * (1 + ROUNDING):
        history.append("Earlier runs had cost more than the present budget. All are used.")
    missed = bool(goal.has_tolerance or campaign.steering) and plan["stop"] != "tolerance"
    unconfirmed = plan.get("unconfirmed", False)
    why = "unconfirmed" if unconfirmed else plan["stop"]
    record = Record(
        costs=goal.costs,
        seconds=reading.mean_seconds.tolist(),
        run_counts=reading.made.tolist(),
        failed_counts=reading.failed.tolist(),
        cost=cost,
        sampling_seconds=sum(chain.seconds for chain in chains) if chains else None,
        sampler=diagnose(chains, snapshot.layout.columns) if chains else None,
        parameters=snapshot.layout.columns,
        stop=plan["stop"],
        forecast=plan.get("forecast"),
        rounds=[(so_far, np.array(mean), np.array(half)) for so_far, mean, half in state.rounds],
        failures=reading.failures,
        history=history,
        warnings=[
            *reading.warnings,
            *([Diagnostic.read(plan.get("advice") or _MISSED[why])] if missed else []),
            *warnings,
        ],
        fingerprint=snapshot.version.simulator,
        attrs={"identity": snapshot.identity} | ({"unconfirmed": 1} if unconfirmed else {}),
        unconstrained=parameters.unconstrained if (parameters := Parameters.of(snapshot)) else None,
    )
    inputs = source(snapshot, MAIN)
    return fit_runs(
        campaign,
        reading.runs,
        reading.outputs,
        name=snapshot.name,
        inputs=inputs,
        record=record,
        curves=reading.curves,
    )


def _cost(reading: Reading, goal: Goal) -> float:
    """A repeated draw is not run again, and so costs only what a draw does."""
    if goal.costs is None:
        return float(np.nansum(reading.seconds))
    idle = len(reading.runs) - reading.points_run
    return min(float(reading.made @ goal.costs) + idle * goal.draw_cost, spent(reading.runs, goal))


@dataclass(frozen=True)
class Parameters:
    """`files` has the checksums of the model's files, as they were when it was sampled."""

    model: stan.StanModel
    columns: list[str]
    files: dict[str, str]

    @classmethod
    def of(cls, snapshot: Snapshot) -> Parameters | None:
        if not isinstance(input_kind(snapshot.campaign), PosteriorKind):
            return None
        model = PosteriorKind(snapshot.campaign).stan_model
        return cls(model, snapshot.layout.columns, _checksums(model))

    def unconstrained(self, points: ArrayLike) -> tuple[Floats, Floats]:
        """The points on Stan's unconstrained scale, and their scores."""
        natural = np.atleast_1d(np.asarray(points, dtype=float))
        if natural.ndim == 1:
            natural = natural[:, None] if len(self.columns) == 1 else natural[None]
        if natural.shape[1:] != (len(self.columns),) or not np.isfinite(natural).all():
            raise InputError(
                "points should be finite numbers, in a column for each of"
                f" {', '.join(self.columns)}, but have shape {np.shape(points)}."
            )
        if not self.model.stan.is_file() or _checksums(self.model) != self.files:
            raise InputError(
                f"A prediction needs {self.model.stan} and its data as they were in the campaign."
                " Put them back, or run the campaign again."
            )
        x = stan.unconstrain(self.model, natural)
        return x, stan.scores(self.model, x)


def _checksums(model: stan.StanModel) -> dict[str, str]:
    files = stan.model_files(model).items()
    return {label: checksum(path) for label, path in files if path.is_file()}
