"""What a variational fit can be told."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal, get_args, get_type_hints

from mlcf.core.errors import InputError


@dataclass(frozen=True)
class Settings:
    """The gradient estimator and the optimiser of a variational fit.

    Parameters
    ----------
    estimator : {"mc", "mlmc", "mlmcrg", "mlcfrg"}
        How the gradient is estimated. "mlmc" has two levels: the last iterate and this one.
    iterations : int
        The number of steps.
    samples : int
        The samples at each iteration.
    first_samples : int, optional
        The samples at the first iteration, whose error "mlmcrg" and "mlcfrg" keep for good.
    decaying_samples : bool
        Let the samples fall with the rate, to ⌈samples × rate now / first rate⌉.
    kernel : {"preconditioned", "squared_exponential"}
        The base kernel of "mlcfrg". Its length-scale comes from the median heuristic.
    optimiser : {"adam", "plain"}
        Adam, or plain gradient steps.
    rate : float
        The first learning rate.
    decay : float
        The factor by which the rate falls.
    decay_every : int
        The iterations between two such falls.

    Examples
    --------
    >>> Settings("mlcfrg", samples=30, first_samples=200).iterations
    2000
    """

    estimator: Literal["mc", "mlmc", "mlmcrg", "mlcfrg"] = "mc"
    iterations: int = 2000
    samples: int = 5
    first_samples: int | None = None
    decaying_samples: bool = False
    kernel: Literal["preconditioned", "squared_exponential"] = "preconditioned"
    optimiser: Literal["adam", "plain"] = "adam"
    rate: float = 0.01
    decay: float = 0.95
    decay_every: int = 250

    def __post_init__(self) -> None:
        hints = get_type_hints(Settings)
        for name in ("estimator", "kernel", "optimiser"):
            value, choices = getattr(self, name), get_args(hints[name])
            if value not in choices:
                raise InputError(f"{name} is {value!r}; choose one of {', '.join(choices)}.")
        for name in ("iterations", "samples", "first_samples", "decay_every"):
            value = getattr(self, name)
            optional = name == "first_samples" and value is None
            if not optional and not (isinstance(value, Integral) and int(value) >= 1):
                raise InputError(f"{name} is {value!r}; give a whole number, 1 or more.")
        if not (isinstance(self.rate, Real) and 0 < self.rate < math.inf):
            raise InputError(f"rate is {self.rate!r}; give a positive number.")
        if not (isinstance(self.decay, Real) and 0 < self.decay <= 1):
            raise InputError(f"decay is {self.decay!r}; give a number above 0 and at most 1.")

    def rate_at(self, iteration: int) -> float:
        return self.rate * self._decay_at(iteration)

    def samples_at(self, iteration: int) -> int:
        if iteration == 0 and self.first_samples:
            return self.first_samples
        if self.decaying_samples:
            return max(1, math.ceil(self.samples * self._decay_at(iteration)))
        return self.samples

    def _decay_at(self, iteration: int) -> float:
        return self.decay ** (iteration // self.decay_every)
