"""The keys of `study`."""

from __future__ import annotations

from typing import Literal

from mlcf.config.keys.estimator import Estimator
from mlcf.config.keys.section import (
    Count,
    Design,
    Finite,
    Positive,
    Section,
)


class Method(Section):
    """One contender in a study."""

    label: str | None = None
    """Its name in the figure. Left out, the name that it has under `methods`."""
    estimator: Estimator = Estimator()
    """Its estimator, with the keys of the campaign's own `estimator`."""
    sizes: Literal["adaptive", "mlcf", "mlmc"] | list[list[Count]] = "adaptive"
    """A planning rule: `adaptive`, `mlcf` or `mlmc`. Or, for each budget, a list with the points of
    each term; a list of one number uses the finest level alone."""
    design: Design = "iid"
    """How its points are drawn from stated inputs, unless they are chosen adaptively."""


class Reference(Section):
    """The answer that a study's errors are measured from: `value`, `python` or `points`."""

    value: Finite | dict[str, Finite] | None = None
    """The known mean, or one for each output."""
    python: str | None = None
    """A function that computes it, called with the finest level's settings."""
    points: Count | None = None
    """The number of fresh points at the finest level from which to estimate it."""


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
    """The budgets to compare at. Left out, a quarter, a half and all of `budget`."""
    replicates: Count = 20
    """The number of independent repeats, at most 10,000."""
    methods: dict[str, Method] | None = None
    """The methods to compare, by name. Left out, `auto`, `mlcf-optimal` and `mlmc`."""
    reference: Reference = Reference()
    """The true mean. Left out, `auto` estimates it with eight times the largest budget."""
    figure: Figure = Figure()
    """The look of the figure."""
