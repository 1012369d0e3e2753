"""What a campaign needs to know of its inputs, whatever their kind."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlcf.config.keys import Campaign
from mlcf.core.runs import Points
from mlcf.inputs.layout import Layout

if TYPE_CHECKING:
    from mlcf.inputs.model import InputModel

Draws = Callable[[int], Points]


@dataclass(frozen=True)
class InputKind:
    """By itself, it stands for no inputs: those of a table whose rows carry their scores.

    Only `model` needs scipy.stats, which is slow to load, for the common inputs.
    """

    campaign: Campaign

    # Whether points follow a design of our choice, and are not a sampler's draws.
    designed = False

    def model(self, draws: Draws | None = None) -> InputModel:
        """`draws` gives the first n of the stored chains, for inputs that have any."""
        from mlcf.inputs.kinds import Posterior

        return Posterior()

    def layout(self) -> Layout:
        return Layout({})

    def names(self) -> list[str] | None:
        """Of the inputs, if they are known before the campaign starts."""
        return None

    def identity(self) -> list[Any]:
        """All that the distribution depends on. It goes into the key of stored runs."""
        return [{}]

    def files(self) -> dict[str, Path]:
        """Those that state the distribution, by a label."""
        return {}

    def mistakes(self) -> Iterable[str]:
        return ()

    def warnings(self) -> Iterable[str]:
        """Of sound inputs, the slips that may have been made."""
        return ()

    def refusal(self, method: str) -> str | None:
        """Why this estimator or planning rule does not apply, if it does not."""
        return None

    @property
    def chains(self) -> int:
        """How many are sampled before anything is planned."""
        return 0

    @property
    def draw_cost(self) -> float:
        return 0.0

    @property
    def aim(self) -> dict[str, Any]:
        """What a plan depends on beside the distribution."""
        return {"chains": None, "draw_cost": None}

    @property
    def packages(self) -> list[str]:
        """Further ones whose versions a result records."""
        return []

    @property
    def repeatable(self) -> bool:
        """The store assumes as much, when it gives an earlier run for the same inputs."""
        return self.campaign.simulator is not None and not is_seeded(self.campaign)


def is_seeded(campaign: Campaign) -> bool:
    return campaign.simulator is not None and campaign.simulator.seed


def needs_density(method: str) -> str | None:
    if method not in ("mlcf", "mlcf-split", "mlbq"):
        return None
    return (
        f"{method} needs continuous inputs, and not whole numbers, choices, a population or a seed"
        " alone. Remove it, or use mlmc."
    )
