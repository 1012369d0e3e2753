"""The keys of `inputs` and `posterior`."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import (
    ConfigDict,
    Field,
    StringConstraints,
    model_validator,
)

from mlcf.campaign.config.keys.section import (
    Count,
    NonNegative,
    Positive,
    Section,
    Whole,
)


def _number_if_one(value: Any) -> Any:
    if isinstance(value, list):
        return [_number_if_one(item) for item in value]
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


class Input(Section):
    """An uncertain input. Its other keys are the distribution's parameters."""

    model_config = ConfigDict(extra="allow")

    distribution: Annotated[str, StringConstraints(to_lower=True, strip_whitespace=True)]
    """normal, uniform, lognormal, multivariate_normal or a continuous one of scipy.stats."""

    @model_validator(mode="before")
    @classmethod
    def _unquoted(cls, keys: Any) -> Any:
        """A number in quotes is that number, as it is for every other key."""
        if not isinstance(keys, dict):
            return keys
        return {key: _number_if_one(value) for key, value in keys.items()}

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Posterior(Section):
    """A Stan posterior, in place of `inputs`."""

    stan: str
    """The model's file."""
    data: str | None = None
    """The model's data, as JSON."""
    backend: Literal["stanli", "cmdstan"] = "stanli"
    """Which Stan runs the model."""
    executable: str | None = None
    """For cmdstan: the model, already compiled."""
    chains: Count = 4
    """Chains in a block of draws. Further blocks are sampled as needed."""
    warmup: Count = 1000
    """Warm-up iterations of each chain."""
    draws: Count = 1000
    """Draws kept from each chain."""
    metric: Literal["dense", "diagonal"] = "dense"
    """The mass matrix of NUTS."""
    adapt_delta: Annotated[float, Field(gt=0, lt=1)] = 0.8
    """The acceptance rate that warm-up aims for."""
    inits: dict[str, Any] | None = None
    """Where chains start, on the parameters' own scale. Left out, at random."""
    timeout: Positive = 600
    """Processor seconds after which a chain is given up and started again."""
    retries: Whole = 2
    """Further starts for a chain that stalls or fails."""
    draw_cost: NonNegative = 0
    """The cost of a draw that is never run, in the unit of `costs`."""
