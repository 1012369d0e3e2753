"""A campaign's sections, as the objects that the packages below this one take."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING

import numpy as np

from mlcf.config.input_kinds import input_kind
from mlcf.config.keys import Campaign, Estimator, Method
from mlcf.core.runs import Integers
from mlcf.curves.grids import CurveRuns, Trace
from mlcf.inference.refinement import Refinement
from mlcf.inputs.layout import Layout
from mlcf.planning.goal import Goal
from mlcf.simulators.protocol import Spec

if TYPE_CHECKING:
    from mlcf.core.runs import Floats
    from mlcf.inputs.model import InputModel

# These methods average over their points, which must therefore be random.
AVERAGING = ("mlmc", "mlcf-split")


def input_model(campaign: Campaign) -> InputModel:
    """A posterior's has no draws here; `streams.source` adds them."""
    return input_kind(campaign).model()


def input_layout(campaign: Campaign) -> Layout:
    return input_kind(campaign).layout()


def simulator_spec(campaign: Campaign) -> Spec:
    derived = ("folder", "lists", "grids", "meshes", "reals")
    names = [field.name for field in fields(Spec) if field.name not in derived]
    keys = {name: getattr(campaign.simulator, name) for name in names}
    listed = dict.fromkeys([*(keys["outputs"] or ()), *campaign.lists])
    # A program's output is searched only for the names that are asked for.
    if keys["command"] and keys["outputs"] and campaign.gridded:
        keys["outputs"] = list(listed)
    lists = [name for name in listed if name in campaign.lists]
    grids = [name for name in lists if name not in campaign.gridded]
    meshes = {name: stated.over for name, stated in campaign.fields.items()}
    settings = (setting for level in campaign.levels for setting in level.items())
    reals = sorted({name for name, value in settings if _has_fraction(value)})
    return Spec(campaign.folder, **keys, lists=lists, grids=grids, meshes=meshes, reals=reals)


def curve_runs(
    campaign: Campaign, traces: Sequence[Sequence[Trace]], which: Integers
) -> list[CurveRuns]:
    """From each run's `traces`, which has one for each of the campaign's curves and fields."""
    return [
        CurveRuns(name, it.over, it.at, [own[j] for own in traces], which, name in campaign.fields)
        for j, (name, it) in enumerate(campaign.gridded.items())
    ]


def _has_fraction(value: object) -> bool:
    if isinstance(value, list):
        return any(map(_has_fraction, value))
    return isinstance(value, float) and not value.is_integer()


def goal(campaign: Campaign) -> Goal:
    return Goal(
        levels=len(campaign.costs or campaign.level_names or campaign.levels),
        costs=tuple(campaign.costs) if campaign.costs else None,
        budget=campaign.budget,
        tolerance=campaign.tolerance,
        relative_tolerance=campaign.relative_tolerance,
        draw_cost=input_kind(campaign).draw_cost,
        seed=campaign.seed,
        measured=campaign.costs is None,
        confirm=campaign.plan.confirm,
    )


def refinement(campaign: Campaign) -> Refinement | None:
    return Refinement.of(campaign.levels, campaign.limit) if campaign.limit else None


def with_unrun_levels(campaign: Campaign, seconds: Floats) -> Floats:
    """A `limit` leaves levels unrun, whose seconds are NaN. Those are forecast from the others."""
    found = refinement(campaign)
    return found.costs(seconds) if found and np.isfinite(seconds).any() else seconds


def rule(campaign: Campaign) -> str:
    """The planning rule: as stated, or the one that suits the estimator."""
    suited = {"mlmc": "mlmc", "mlcf-split": "mlcf"}
    return campaign.plan.rule or suited.get(campaign.estimator.method, "adaptive")


def smoothness(campaign: Campaign, estimator: Estimator) -> float | None:
    """The paper's τ; None for a kernel that is infinitely smooth, if the campaign states none."""
    return campaign.plan.smoothness or (1 if estimator.kernel == "matern52" else None)


def pilot_sizes(campaign: Campaign) -> list[int]:
    pilot = campaign.plan.pilot
    return pilot if isinstance(pilot, list) else [pilot] * len(campaign.levels)


def study_budgets(campaign: Campaign) -> list[float]:
    if campaign.study.budgets is not None or campaign.budget is None:
        return campaign.study.budgets or []
    return [campaign.budget / 4, campaign.budget / 2, campaign.budget]


def study_methods(campaign: Campaign) -> dict[str, Method]:
    paper = campaign.estimator.model_copy(update={"method": "mlcf"})
    if campaign.study.methods:
        return campaign.study.methods
    optimal = {"mlcf-optimal": Method(estimator=paper, sizes="mlcf")}
    optimal = {} if input_kind(campaign).refusal("mlcf") else optimal
    plain = Method(estimator=Estimator(method="mlmc"), sizes="mlmc")
    return {"auto": Method(), **optimal, "mlmc": plain}
