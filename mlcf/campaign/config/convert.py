"""A campaign's sections, as the objects that the packages below this one take."""

from __future__ import annotations

from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

from mlcf.campaign.config.keys import Campaign, Estimator, Method
from mlcf.campaign.config.population import read_records
from mlcf.inputs import stan
from mlcf.inputs.layout import Layout
from mlcf.inputs.statement.reading import layout_of, read_input
from mlcf.inputs.statement.records import encoded
from mlcf.planning.goal import Goal
from mlcf.simulators.protocol import Spec

if TYPE_CHECKING:
    from mlcf.inputs.model import InputModel

# These methods average over their points, which must therefore be random.
AVERAGING = ("mlmc", "mlcf-split")
_STAN_BUILD = Path("results", "stan")


def input_model(campaign: Campaign) -> InputModel:
    """A posterior's has no draws here; `streams.source` adds them."""
    from mlcf.inputs import build

    seeded = campaign.simulator is not None and campaign.simulator.seed
    inputs = {name: it.stated for name, it in (campaign.inputs or {}).items()}
    unstated = campaign.posterior or campaign.population is not None or not (inputs or seeded)
    return build.input_model(
        None if unstated else inputs,
        [it.model_dump(exclude_none=True) for it in campaign.correlations],
        read_records(campaign),
        # The store assumes as much, when it gives an earlier run for the same inputs.
        repeatable=campaign.simulator is not None and not seeded,
    )


def input_layout(campaign: Campaign) -> Layout:
    if campaign.posterior:
        return stan.layout(stan_model(campaign))
    if campaign.population is not None:
        return encoded(read_records(campaign))[0]
    inputs = (campaign.inputs or {}).items()
    return layout_of({name: read_input(f"inputs.{name}", it.stated) for name, it in inputs})


def has_density(campaign: Campaign) -> bool:
    """Whether the paper's kernels apply: not to whole numbers, choices, a population or a seed."""
    if not campaign.inputs:
        return campaign.population is None and bool(campaign.posterior or not campaign.simulator)
    inputs = campaign.inputs.items()
    read = [read_input(f"inputs.{name}", it.stated) for name, it in inputs]
    varying = [it for it in read if it.varies]
    return bool(varying) and not any(it.discrete for it in varying)


def stan_model(campaign: Campaign) -> stan.StanModel:
    posterior = campaign.posterior
    assert posterior is not None
    return stan.StanModel(
        stan=campaign.folder / posterior.stan,
        data=campaign.folder / posterior.data if posterior.data else None,
        backend=posterior.backend,
        executable=campaign.folder / posterior.executable if posterior.executable else None,
        build=_STAN_BUILD.absolute(),
        inits=posterior.inits,
    )


def sampler(campaign: Campaign) -> stan.Sampler:
    names = [field.name for field in fields(stan.Sampler)]
    return stan.Sampler(**{name: getattr(campaign.posterior, name) for name in names})


def simulator_spec(campaign: Campaign) -> Spec:
    names = [field.name for field in fields(Spec) if field.name != "folder"]
    return Spec(campaign.folder, **{name: getattr(campaign.simulator, name) for name in names})


def goal(campaign: Campaign) -> Goal:
    return Goal(
        levels=len(campaign.costs or campaign.level_names or campaign.levels),
        costs=tuple(campaign.costs) if campaign.costs else None,
        budget=campaign.budget,
        tolerance=campaign.tolerance,
        relative_tolerance=campaign.relative_tolerance,
        draw_cost=campaign.posterior.draw_cost if campaign.posterior else 0.0,
        seed=campaign.seed,
        measured=campaign.costs is None,
        confirm=campaign.plan.confirm,
    )


def rule(campaign: Campaign) -> str:
    """The planning rule: as stated, or the one that suits the estimator."""
    suited = {"mlmc": "mlmc", "mlcf-split": "mlcf"}
    return campaign.plan.rule or suited.get(campaign.estimator.method, "adaptive")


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
    optimal = (
        {"mlcf-optimal": Method(estimator=paper, sizes="mlcf")} if has_density(campaign) else {}
    )
    plain = Method(estimator=Estimator(method="mlmc"), sizes="mlmc")
    return {"auto": Method(), **optimal, "mlmc": plain}
