"""The keys of `estimator` and `plan`."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import (
    Field,
)

from mlcf.campaign.config.keys.section import (
    Design,
    Positive,
    Section,
    Whole,
)


class Estimator(Section):
    """How runs become an estimate."""

    method: Literal["auto", "mlcf", "mlcf-split", "mlmc", "mlbq"] = "auto"
    """The estimator."""
    kernel: Literal["squared_exponential", "preconditioned", "matern52"] = "squared_exponential"
    """The base kernel of mlcf and mlcf-split."""
    lengthscale: Literal["likelihood", "median"] | Positive = "likelihood"
    """How the length-scale is chosen, or its value."""
    stein_order: Literal[1, 2] = 1
    """The order of the Stein operator."""
    polynomial_order: Literal[0, 1, 2] = 0
    """The order of the polynomial part."""
    kernel_levels: list[Whole] | None = None
    """The terms that get a control functional; the others are averaged. Left out, all."""

    def options(self) -> dict[str, Any]:
        """The keywords of `mlcf.estimate` that differ from its defaults."""
        return self.model_dump(exclude_defaults=True)


class Plan(Section):
    """How the runs are chosen."""

    rule: Literal["adaptive", "mlcf", "mlmc"] | None = None
    """Rounds of chosen points, the paper's theorem or MLMC's rule. Left out, to suit the method."""
    design: Design = "iid"
    """The points of the rules mlcf and mlmc, for independent inputs."""
    pilot: Annotated[int, Field(ge=2)] | list[Annotated[int, Field(ge=2)]] = 10
    """Pilot points for each term, for the rules mlcf and mlmc."""
    smoothness: Positive = 1
    """The paper's τ, for the rule mlcf."""
