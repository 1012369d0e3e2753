"""The estimator's options, declared once.

Each field of `Options` is a keyword of `mlcf.estimate`, a key under a campaign file's `estimator`,
and an option of the commands that read tables.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from mlcf.core.errors import InputError
from mlcf.core.wording import did_you_mean

_BOUNDS = {
    "gt": (operator.gt, "above {:g}"),
    "ge": (operator.ge, "of {:g} or more"),
    "lt": (operator.lt, "below {:g}"),
}


@dataclass(frozen=True)
class Option:
    """It takes one of `choices`, or a number within `bounds`. With neither, it lists levels."""

    default: Any
    about: str
    choices: tuple[Any, ...]
    bounds: dict[str, float]

    @property
    def lists_levels(self) -> bool:
        return not (self.choices or self.bounds)

    @property
    def wanted(self) -> str:
        """What it takes, in words."""
        choices = ", ".join(map(repr, self.choices))
        if not self.bounds:
            return f"one of {choices}"
        limits = " and ".join(_BOUNDS[kind][1].format(limit) for kind, limit in self.bounds.items())
        return " or ".join(filter(None, [choices, f"a number {limits}"]))

    def allows(self, value: Any) -> bool:
        """Whether the option can take this value."""
        if self.bounds and isinstance(value, Real) and not isinstance(value, bool):
            within = (_BOUNDS[kind][0](value, limit) for kind, limit in self.bounds.items())
            return math.isfinite(value) and all(within)
        return self.lists_levels or value in self.choices


def _option(default: Any, about: str, *choices: Any, **bounds: float) -> Any:
    return field(default=default, metadata={"option": Option(default, about, choices, bounds)})


@dataclass(frozen=True)
class Options:
    method: str = _option("auto", "The estimator.", "auto", "mlcf", "mlcf-split", "mlmc", "mlbq")
    kernel: str = _option(
        "squared_exponential",
        "The base kernel of mlcf and mlcf-split. mlbq takes only the default.",
        *("squared_exponential", "preconditioned", "matern52"),
    )
    lengthscale: str | float = _option(
        "likelihood",
        "The length-scale: a number, or found by `likelihood` or as the `median` distance.",
        "likelihood",
        "median",
        gt=0,
    )
    stein_order: int = _option(1, "The order of the Stein operator.", 1, 2)
    polynomial_order: int = _option(
        0, "The order of the polynomial part, for a semi-exact control functional.", 0, 1, 2
    )
    kernel_levels: Sequence[int] | None = _option(
        None, "The terms that get a fit; the others get a plain mean. Left out, all."
    )
    standardize: bool = _option(
        True, "If false, lengths are measured on the points as they are given.", True, False
    )
    nugget: float = _option(
        1e-10, "Added to the kernel matrix's diagonal, relative to its mean.", ge=0
    )
    fit_share: float = _option(
        0.5, "The share of each level, from its first row, that mlcf-split fits.", gt=0, lt=1
    )

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> Options:
        """The options with these keywords, of which an unknown one is refused."""
        known = list(OPTIONS)
        for name in keywords.keys() - known:
            hint = did_you_mean(name, known) or f" Use {', '.join(known)}."
            raise InputError(f"Unknown option {name!r}.{hint}")
        return cls(**keywords)

    def __post_init__(self) -> None:
        for name, option in OPTIONS.items():
            self._require(name, option.allows(getattr(self, name)), option.wanted)
        if self.method == "mlbq":
            self._require("kernel", self.kernel == "squared_exponential", "left out for mlbq")

    def check_levels(self, count: int) -> None:
        """Refuse `kernel_levels` that are not among this many."""
        chosen = () if self.kernel_levels is None else self.kernel_levels
        valid = hasattr(chosen, "__iter__") and all(
            isinstance(level, Integral) and 0 <= int(level) < count for level in chosen
        )
        self._require("kernel_levels", valid, f"a list of levels from 0 to {count - 1}")

    def averages(self, level: int) -> bool:
        """Whether this level gets a plain mean."""
        left_out = self.kernel_levels is not None and level not in self.kernel_levels
        return self.method == "mlmc" or left_out

    def _require(self, name: str, holds: bool, wanted: str) -> None:
        if not holds:
            raise InputError(f"{name} should be {wanted}, not {getattr(self, name)!r}.")


OPTIONS: dict[str, Option] = {it.name: it.metadata["option"] for it in fields(Options)}
