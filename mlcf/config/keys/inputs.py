"""The keys of `inputs` and `posterior`."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import (
    ConfigDict,
    Field,
    PrivateAttr,
    StringConstraints,
    model_validator,
)

from mlcf.config.keys.section import (
    Count,
    Finite,
    NonNegative,
    Positive,
    Section,
    Whole,
)
from mlcf.inputs.statement.reading import is_constant

_AS_TYPED = ("value", "values")


def _number_if_one(value: Any) -> Any:
    if isinstance(value, list):
        return [_number_if_one(item) for item in value]
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


class Input(Section):
    """An input. Its other keys are the distribution's parameters. A bare value is a constant."""

    model_config = ConfigDict(extra="allow")

    distribution: Annotated[str, StringConstraints(to_lower=True, strip_whitespace=True)]
    """normal, uniform, lognormal, gumbel, weibull, gamma, exponential, triangular, loguniform,
    integer, choice, constant, multivariate_normal, or a distribution of scipy.stats."""

    _frozen: Any = PrivateAttr(None)

    @model_validator(mode="before")
    @classmethod
    def _unquoted(cls, keys: Any) -> Any:
        """A number in quotes is that number, as it is for every other key, but not among words."""
        if isinstance(keys, Input):
            return keys
        if not isinstance(keys, dict):
            if not is_constant(value := keys if is_constant(keys) else _number_if_one(keys)):
                raise ValueError(
                    "should be a number, a word, or keys such as {distribution: uniform, low: 0, "
                    "high: 1}. For another constant, write {distribution: constant, value: …}"
                )
            return {"distribution": "constant", "value": value}
        return {key: it if key in _AS_TYPED else _number_if_one(it) for key, it in keys.items()}

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> dict[str, Any]:
        return {"anyOf": [handler(schema), {"type": ["number", "string", "boolean"]}]}

    @classmethod
    def holding(cls, frozen: Any) -> Input:
        """A distribution of the user's own, which no file could state. Its quantiles name it."""
        levels = [1e-9, 1e-6, 1e-3, *(j / 67 for j in range(1, 67)), 1 - 1e-3, 1 - 1e-6]
        quantiles = [float(it) for it in frozen.ppf(levels)]
        held = cls.model_validate({"distribution": "custom", "quantiles": quantiles})
        held._frozen = frozen
        return held

    @property
    def stated(self) -> Any:
        """Its keys, or the distribution that it holds."""
        return self._frozen or {"distribution": self.distribution, **(self.model_extra or {})}


class Correlation(Section):
    """The correlation of two inputs, by exactly one of `pearson` and `spearman`."""

    between: list[str]
    """The two inputs. More names correlate every pair of them. A vector's name stands for each of
    its elements, and `k[1]` for the first."""
    pearson: Finite | None = None
    """The ordinary correlation of the inputs themselves, between -1 and 1."""
    spearman: Finite | None = None
    """The correlation of their ranks."""


class Posterior(Section):
    """A Stan posterior, in place of `inputs`."""

    stan: str
    """The Stan model's file."""
    data: str | None = None
    """The file of the model's data, as JSON."""
    backend: Literal["stanli", "cmdstan"] = "stanli"
    """Which Stan runs the model."""
    executable: str | None = None
    """For `cmdstan`: the model, already compiled."""
    chains: Count = 4
    """The chains in a block of draws. Further blocks are sampled when more draws are needed."""
    warmup: Count = 1000
    """The warm-up iterations of each chain."""
    draws: Count = 1000
    """The draws that are kept from each chain."""
    metric: Literal["dense", "diagonal"] = "dense"
    """The mass matrix of NUTS. Choose `diagonal` for many parameters."""
    adapt_delta: Annotated[float, Field(gt=0, lt=1)] = 0.8
    """The acceptance rate that warm-up aims for. Raise it against divergences."""
    inits: dict[str, Any] | None = None
    """A starting value for each parameter, on its own scale. Left out, chains start at random."""
    timeout: Positive = 600
    """The processor seconds after which a chain is given up and started again."""
    retries: Whole = 2
    """Further starts, with other seeds, for a chain that stalls or fails."""
    draw_cost: NonNegative = 0
    """The cost of a draw that is never run, in the unit of `costs`."""
