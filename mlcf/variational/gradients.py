"""The settings of a variational fit, and its estimates of the ELBO's gradient.

The parameters λ are a (2, d) array: the means μ, then the logs of the standard deviations σ.
With noise x ~ N(0, I) and g the gradient of the log density at μ + σx, the gradient of the ELBO
is the mean of f_λ(x) = (g, gσx + 1).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal, get_args, get_type_hints

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats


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


# The gradient of the log density at each row: (n, d) in, (n, d) out.
Score = Callable[[Floats], Floats]
DIVERGENCE_ADVICE = "Lower the rate, or start with a smaller sd where the model can be evaluated."


def row_by_row(log_density_gradient: Callable[[Floats], tuple[float, Floats]]) -> Score:
    """Make a score for `fit` from a model that, like Stan's, takes one point at a time.

    Parameters
    ----------
    log_density_gradient : callable
        Takes a (d,) point to the log density there and its gradient.

    Returns
    -------
    callable
        Takes an (n, d) array of points to their gradients.

    Examples
    --------
    >>> score = row_by_row(lambda x: (-x @ x / 2, -x))
    >>> score(np.array([[1.0, 2.0]]))
    array([[-1., -2.]])
    """

    def score(points: Floats) -> Floats:
        try:
            return np.array([log_density_gradient(point)[1] for point in points])
        except RuntimeError as error:
            raise InputError(f"The model refused a point: {error}\n{DIVERGENCE_ADVICE}") from error

    return score


def integrand(score: Score, parameters: Floats, noise: Floats) -> Floats:
    """f_λ at each row of the noise, as (n, 2, d)."""
    offsets = np.exp(parameters[1]) * noise
    scores = np.asarray(score(parameters[0] + offsets))
    if scores.shape != noise.shape:
        raise InputError(
            f"The score gave shape {scores.shape} for points of shape {noise.shape}; it must give "
            "one gradient for each row. Wrap a function of one point in `row_by_row`."
        )
    values = np.empty((len(noise), *parameters.shape))
    values[:, 0] = scores
    values[:, 1] = scores * offsets + 1
    return values


def control_functional(noise: Floats, values: Floats, kernel: str) -> Floats:
    """Return each component's simplified control functional, or a lone sample's value."""
    if len(noise) == 1:
        return values[0]
    from mlcf.surrogates.paper import control_functional_weights

    weights = control_functional_weights(noise, -noise, kernel)
    return (weights @ values.reshape(len(noise), -1)).reshape(values.shape[1:])


class GradientEstimator:
    """The ELBO's gradient along one optimisation. It keeps only the last iterate and estimate.

    mc      mean f_λₜ
    mlmc    mean f_λₜ₋₁ + (f_λₜ − f_λₜ₋₁) at one further sample, as the difference varies little
    mlmcrg  the last estimate + mean (f_λₜ − f_λₜ₋₁), which sums the terms of all iterations
    mlcfrg  the same, with a control functional for the mean
    """

    def __init__(self, score: Score, settings: Settings, rng: np.random.Generator) -> None:
        self.evaluations = 0
        self._score = score
        self._settings = settings
        self._rng = rng
        self._last: tuple[Floats, Floats] | None = None

    def __call__(self, parameters: Floats, samples: int) -> Floats:
        if self._last is None or self._settings.estimator == "mc":
            estimate = self._term(samples, parameters)
        else:
            previous, estimate = self._last
            if self._settings.estimator == "mlmc":
                estimate, samples = self._term(samples, previous), 1
            estimate = estimate + self._term(samples, parameters, previous)
        self._last = parameters, estimate
        return estimate

    def _term(self, samples: int, fine: Floats, coarse: Floats | None = None) -> Floats:
        noise = self._rng.standard_normal((samples, fine.shape[1]))
        values = integrand(self._score, fine, noise)
        self.evaluations += samples
        if coarse is not None:
            values -= integrand(self._score, coarse, noise)
            self.evaluations += samples
        if self._settings.estimator == "mlcfrg":
            return control_functional(noise, values, self._settings.kernel)
        return values.sum(axis=0) / samples
