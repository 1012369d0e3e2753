"""The keys of `estimator` and `plan`."""

from __future__ import annotations

import functools
import operator
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, create_model

from mlcf.config.keys.section import (
    Design,
    Positive,
    Section,
    Whole,
    bounded,
)
from mlcf.surrogates.options import OPTIONS, Option, Options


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
    """How the number of runs and their points are chosen. Left out, it is `adaptive`, except that
    the method `mlmc` takes Giles's rule `mlmc`, and `mlcf-split` the paper's rule `mlcf`."""
    design: Design = "iid"
    """For the rules `mlcf` and `mlmc` with stated inputs: how points are drawn."""
    pilot: Annotated[int, Field(ge=2)] | list[Annotated[int, Field(ge=2)]] = 10
    """For the rules `mlcf` and `mlmc`: the pilot's points for each term, as one number or a
    list."""
    smoothness: Positive | None = None
    """For the rule `mlcf`: the paper's τ. Left out, 1 for the kernel `matern52`, and otherwise the
    number of inputs."""
    confirm: bool = True
    """Stop at a tolerance only after 48 random points have confirmed the fit. Turn this off only
    if you know that the simulator is smooth, and each run is dear."""
