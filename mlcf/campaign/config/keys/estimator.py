"""The keys of `estimator` and `plan`."""

from __future__ import annotations

import functools
import operator
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, create_model

from mlcf.campaign.config.keys.section import (
    Design,
    Positive,
    Section,
    Whole,
    bounded,
)
from mlcf.estimators.options import OPTIONS, Option, Options


def _key(option: Option) -> tuple[Any, Any]:
    """The type and the field that state an option in a campaign file."""
    kinds: list[Any] = []
    if option.choices:
        kinds.append(bool if isinstance(option.default, bool) else Literal[option.choices])
    if option.bounds:
        kinds.append(bounded(**option.bounds))
    kind = list[Whole] | None if option.lists_levels else functools.reduce(operator.or_, kinds)
    return kind, Field(option.default, description=option.about)


if TYPE_CHECKING:

    class _Keys(Section, Options): ...  # type: ignore[misc]

else:
    _Keys = create_model("_Keys", __base__=Section, **{n: _key(it) for n, it in OPTIONS.items()})


class Estimator(_Keys):  # type: ignore[misc]
    """How runs become an estimate."""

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
    confirm: bool = True
    """Stop at a tolerance only after 48 random points have confirmed the fit. Turn this off only
    if you know that the simulator is smooth, and each run is dear."""
