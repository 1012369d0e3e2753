"""The keywords of `mlcf.estimate`."""

from __future__ import annotations

import difflib
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from mlcf.core.errors import InputError

_CHOICES: dict[str, tuple[Any, ...]] = {
    "method": ("auto", "mlcf", "mlcf-split", "mlmc", "mlbq"),
    "kernel": ("squared_exponential", "preconditioned", "matern52"),
    "stein_order": (1, 2),
    "polynomial_order": (0, 1, 2),
    "standardize": (True, False),
}


@dataclass(frozen=True)
class Options:
    """See `mlcf.estimate`."""

    method: str = "auto"
    kernel: str = "squared_exponential"
    lengthscale: str | float = "likelihood"
    stein_order: int = 1
    polynomial_order: int = 0
    kernel_levels: Sequence[int] | None = None
    standardize: bool = True
    nugget: float = 1e-10
    fit_share: float = 0.5

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> Options:
        known = [field.name for field in fields(cls)]
        for name in keywords.keys() - known:
            close = difflib.get_close_matches(name, known, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"Use {', '.join(known)}."
            raise InputError(f"Unknown option {name!r}. {hint}")
        return cls(**keywords)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            listed = ", ".join(map(repr, choices))
            self._require(name, getattr(self, name) in choices, f"one of {listed}")
        self._require(
            "lengthscale",
            _between(self.lengthscale, 0, math.inf) or self.lengthscale in ("likelihood", "median"),
            "'likelihood', 'median' or a number above 0",
        )
        self._require("nugget", self.nugget == 0 or _between(self.nugget, 0, math.inf), "0 or more")
        self._require("fit_share", _between(self.fit_share, 0, 1), "between 0 and 1")
        if self.method == "mlbq":
            self._require("kernel", self.kernel == "squared_exponential", "left out for mlbq")

    def check_levels(self, count: int) -> None:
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


def _between(value: Any, low: float, high: float) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and low < float(value) < high
