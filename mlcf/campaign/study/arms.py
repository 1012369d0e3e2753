"""A study's arms: each of its methods at each of its budgets."""

from __future__ import annotations

from dataclasses import dataclass

from mlcf.campaign.snapshot import PILOT, REFERENCE
from mlcf.config import convert
from mlcf.config.input_kinds import input_kind
from mlcf.config.keys import Campaign, Estimator

_REFERENCE_BUDGETS = 8


@dataclass(frozen=True)
class Arm:
    """`sizes` are the points of each term, or the name of the rule that gives them."""

    method: str
    budget: float
    estimator: Estimator
    sizes: str | list[int]
    design: str = "iid"

    @property
    def name(self) -> str:
        return f"{self.method} at {self.budget!r}"

    @property
    def adaptive(self) -> bool:
        return self.sizes == "adaptive"

    @property
    def rule(self) -> str | None:
        """The fixed rule that gives the sizes from the study's pilot."""
        return self.sizes if isinstance(self.sizes, str) and not self.adaptive else None


def study_arms(campaign: Campaign) -> list[Arm]:
    arms = []
    for name, method in convert.study_methods(campaign).items():
        for at, budget in enumerate(convert.study_budgets(campaign)):
            sizes = method.sizes if isinstance(method.sizes, str) else method.sizes[at]
            arms.append(Arm(name, budget, method.estimator, sizes, method.design))
    return arms


def arms_of(campaign: Campaign, group: str) -> list[Arm]:
    """The pilot and the reference are made as replicates are, with one arm each."""
    if group == PILOT:
        return [Arm(PILOT, 0.0, Estimator(), convert.pilot_sizes(campaign))]
    if group != REFERENCE:
        return study_arms(campaign)
    if points := campaign.study.reference.points:
        design = "sobol" if input_kind(campaign).designed else "iid"
        return [Arm(REFERENCE, 0.0, Estimator(), [points], design)]
    budget = _REFERENCE_BUDGETS * max(convert.study_budgets(campaign))
    return [Arm(REFERENCE, budget, Estimator(), "adaptive")]
