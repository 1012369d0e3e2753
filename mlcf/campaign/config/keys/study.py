"""The keys of `study`."""

from __future__ import annotations

from typing import Literal

from mlcf.campaign.config.keys.estimator import Estimator
from mlcf.campaign.config.keys.section import (
    Count,
    Design,
    Finite,
    Positive,
    Section,
)


class Method(Section):
    """One contender in a study."""

    label: str | None = None
    """Its name in figures."""
    estimator: Estimator = Estimator()
    """Its estimator."""
    sizes: Literal["adaptive", "mlcf", "mlmc"] | list[list[Count]] = "adaptive"
    """A planning rule, or for each budget the points of each term; one term is the finest level."""
    design: Design = "iid"
    """Its points, for independent inputs, unless they are chosen adaptively."""


class Reference(Section):
    """The answer that a study's errors are measured from: `value`, `python` or `points`."""

    value: Finite | dict[str, Finite] | None = None
    """The known mean, or one for each output."""
    python: str | None = None
    """A function that computes it, called with the finest level's settings."""
    points: Count | None = None
    """Estimate it from this many fresh points at the finest level."""


class Figure(Section):
    """The look of a study's figure."""

    title: str | None = None
    """Its title."""
    width: Positive = 7.0
    """Its width in inches."""
    height: Positive = 3.8
    """Its height in inches."""


class Study(Section):
    """Methods × budgets × replicates, against a reference."""

    budgets: list[Positive] | None = None
    """The budgets. Left out, a quarter, a half and all of `budget`."""
    replicates: Count = 20
    """Independent repeats."""
    methods: dict[str, Method] | None = None
    """The contenders by name. Left out, auto, mlcf-optimal and mlmc."""
    reference: Reference = Reference()
    """The true mean. Left out, it is estimated with eight times the largest budget."""
    figure: Figure = Figure()
    """The look of the figure."""
