"""Gradient ascent on the ELBO of a diagonal Gaussian."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats
from mlcf.variational.gradients import DIVERGENCE_ADVICE, GradientEstimator, Score, Settings


@dataclass(frozen=True)
class Step:
    """The Gaussian approximation after some iterations.

    Attributes
    ----------
    iteration : int
        The iterations so far.
    mean, sd : (d,) array
        The approximation's means and standard deviations.
    parameters : (2, d) array
        The means, and the logarithms of the standard deviations.
    gradient : (2, d) array
        The estimate of the ELBO's gradient that led here.
    entropy : float
        The ELBO is this plus the mean log density under the approximation.
    evaluations : int
        The gradients of the log density that have been computed so far.

    Examples
    --------
    >>> step = fit(lambda x: -x, [1], 1, Settings(iterations=4, samples=5))
    >>> step.iteration, step.evaluations
    (4, 20)
    """

    iteration: int
    parameters: Floats
    gradient: Floats
    evaluations: int

    @property
    def mean(self) -> Floats:
        return self.parameters[0]

    @property
    def sd(self) -> Floats:
        return np.exp(self.parameters[1])

    @property
    def entropy(self) -> float:
        """The ELBO is this plus the mean log density under the approximation."""
        return float(self.parameters[1].sum() + len(self.mean) * np.log(2 * np.pi * np.e) / 2)


class Adam:
    """The direction of Kingma and Ba's optimiser, with their constants."""

    def __init__(self) -> None:
        self._first: Floats | float = 0.0
        self._second: Floats | float = 0.0
        self._count = 0

    def __call__(self, gradient: Floats) -> Floats:
        self._count += 1
        self._first = 0.9 * self._first + 0.1 * gradient
        self._second = 0.999 * self._second + 0.001 * gradient**2
        scale = np.sqrt(self._second / (1 - 0.999**self._count)) + 1e-8
        return self._first / (1 - 0.9**self._count) / scale


def steps(
    score: Score, mean: ArrayLike, sd: ArrayLike, settings: Settings, seed: int | Sequence[int] = 0
) -> Iterator[Step]:
    """Give the start and then each iterate of a variational fit, in constant memory.

    Parameters
    ----------
    score : callable
        Takes an (n, d) array of points to the gradient of the log density at each, as (n, d).
    mean : (d,) array
        The starting Gaussian's means.
    sd : float or (d,) array
        Its standard deviations.
    settings : Settings
        The gradient estimator and the optimiser.
    seed : int or list of int
        Fixes the random numbers.

    Yields
    ------
    Step
        The approximation after 0, 1, 2 and more iterations.

    Examples
    --------
    >>> [step.iteration for step in steps(lambda x: -x, [1], 1, Settings(iterations=2))]
    [0, 1, 2]
    """
    parameters = _start(mean, sd)
    estimator = GradientEstimator(score, settings, np.random.default_rng(seed))
    adam = Adam()
    yield Step(0, parameters, np.zeros_like(parameters), 0)
    for iteration in range(settings.iterations):
        gradient = estimator(parameters, settings.samples_at(iteration))
        if not np.isfinite(gradient).all():
            raise InputError(
                f"The gradient is not finite at iteration {iteration + 1}. {DIVERGENCE_ADVICE}"
            )
        direction = adam(gradient) if settings.optimiser == "adam" else gradient
        parameters = parameters + settings.rate_at(iteration) * direction
        yield Step(iteration + 1, parameters, gradient, estimator.evaluations)


def fit(
    score: Score, mean: ArrayLike, sd: ArrayLike, settings: Settings, seed: int | Sequence[int] = 0
) -> Step:
    """Fit a diagonal Gaussian to a density, by maximising the ELBO.

    Parameters
    ----------
    score : callable
        Takes an (n, d) array of points to the gradient of the log density at each, as (n, d).
    mean : (d,) array
        The starting Gaussian's means.
    sd : float or (d,) array
        Its standard deviations.
    settings : Settings
        The gradient estimator and the optimiser.
    seed : int or list of int
        Fixes the random numbers.

    Returns
    -------
    Step
        The last of `steps`.

    Examples
    --------
    >>> last = fit(lambda x: 3 - x, [0], 1, Settings(iterations=300, rate=0.05))
    >>> last.mean.round(), last.sd.round()
    (array([3.]), array([1.]))
    """
    return deque(steps(score, mean, sd, settings, seed), maxlen=1)[0]


def _start(mean: ArrayLike, sd: ArrayLike) -> Floats:
    try:
        means, sds = np.asarray(mean, dtype=float), np.asarray(sd, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"mean and sd must be numbers: {error}") from None
    if means.ndim != 1 or not means.size or not np.isfinite(means).all():
        raise InputError("mean must be a list of finite numbers, one for each parameter.")
    if sds.shape not in ((), means.shape) or not (np.isfinite(sds) & (sds > 0)).all():
        raise InputError(f"sd must be one positive number, or {len(means)} of them.")
    return np.stack([means, np.broadcast_to(np.log(sds), means.shape)])
