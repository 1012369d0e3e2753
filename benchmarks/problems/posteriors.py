"""Densities known only by their draws and scores, with Markov chains that repeat their points."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import signal, special, stats

from benchmarks.problem import Draws, Floats, Inputs, Problem, gauss_mean
from mlcf.problems.ltk import mean_prey

_CENTRE = np.array([0.4, 2.3, -0.7])
_FACTOR = np.array([[0.15, 0, 0], [-0.16, 0.12, 0], [0.1, -0.05, 0.2]])
_SHAPES = np.array([3.0, 5.0])
_BEND = 0.4
# A NUTS chain is cut into blocks, so that many replicates share the cost of its warm-up.
_BLOCK = 160
_BLOCKS = 25
_STAN = Path(__file__).resolve().parents[2] / "stan" / "lotka_volterra.stan"
_NEAR_THE_MODE = np.log([0.55, 0.028, 0.024, 0.8, 34, 5.9, 0.25, 0.25])


@dataclasses.dataclass(frozen=True)
class _Chain:
    """A stationary Markov chain: a map of a standard normal autoregression that sometimes rests.

    `transform` gives the points and their scores.
    """

    dimension: int
    transform: Callable[[Floats], tuple[Floats, Floats]]
    correlation: float = 0.0
    resting: float = 0.0

    def __call__(self, replicate: int, count: int) -> Draws:
        moves, rests = np.random.default_rng([self.dimension, replicate]).spawn(2)
        shocks = moves.standard_normal((count, self.dimension))
        shocks[1:] *= np.sqrt(1 - self.correlation**2)
        states = signal.lfilter([1], [1, -self.correlation], shocks, axis=0)
        moved = rests.random(count) >= self.resting
        x, scores = self.transform(states[np.cumsum(moved) - moved[:1]])
        return Draws(x, "mcmc", scores)


def _correlated(z: Floats) -> tuple[Floats, Floats]:
    return _CENTRE + z @ _FACTOR.T, -z @ np.linalg.inv(_FACTOR)


def _banana(z: Floats) -> tuple[Floats, Floats]:
    x = np.column_stack([z[:, 0], z[:, 1] + _BEND * (z[:, 0] ** 2 - 1)])
    return x, np.column_stack([z[:, 0] * (2 * _BEND * z[:, 1] - 1), -z[:, 1]])


def _log_gamma(z: Floats) -> tuple[Floats, Floats]:
    rates = special.gammaincinv(_SHAPES, special.ndtr(z))
    return np.log(rates), _SHAPES - rates


def logistic(x: Floats, level: int) -> Floats:
    """Logistic growth up to t = 2 by 4 to 64 Euler steps; the inputs are logarithms."""
    rate, capacity, size = np.exp(x.T)
    steps = 4 ** (level + 1)
    for _ in range(steps):
        size = size + 2 / steps * rate * size * (1 - size / capacity)
    return size


@functools.cache
def _nuts_chain(block: int, group: int) -> Floats:
    """Points and scores of the real posterior, kept in the temporary folder between runs."""
    import stanli

    version = hashlib.sha256(_STAN.read_bytes()).hexdigest()[:12]
    path = Path(tempfile.gettempdir()) / f"mlcf-ltk-chains-{version}" / f"{block}-{group}.npy"
    if not path.exists():
        model = stanli.Model(
            stan_code=_STAN.read_text(), data=_STAN.with_suffix(".json").read_text()
        )
        fit = model.sample(
            chains=1,
            seed=1 + 1000 * block + group,
            warmup=300,
            samples=_BLOCK * _BLOCKS,
            metric="dense_e",
            inits=_NEAR_THE_MODE,
            refresh=0,
        )
        x = np.log(np.column_stack([fit[name] for name in model.constrained_names[:8]]))
        scores = [model.log_prob_grad(point)[1] for point in x]
        del model
        path.parent.mkdir(exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}.npy")
        np.save(partial, np.array([x, scores]))
        partial.replace(path)
    return np.load(path)


def _nuts_draws(replicate: int, count: int) -> Draws:
    group, place = divmod(replicate, _BLOCKS)
    rows = slice(place * _BLOCK, (place + 1) * _BLOCK)
    blocks = [_nuts_chain(block, group)[:, rows] for block in range(-(-count // _BLOCK))]
    x, scores = np.concatenate(blocks, axis=1)[:, :count]
    return Draws(x, "mcmc", scores)


def _prey(x: Floats, level: int) -> Floats:
    alpha, beta, delta, gamma, prey0, predator0 = np.exp(x.T[:6])
    return mean_prey(alpha, beta, delta, gamma, prey0, predator0, step=(0.5, 0.1, 0.02)[level])


POSTERIORS = [
    Problem(
        "ltk",
        _prey,
        # To ±3e-5, from 24,000 further draws with polynomial control variates.
        lambda: 33.32558,
        smooth=True,
        inputs=Inputs(stream=_nuts_draws, columns=8),
        costs=(6.88e-4, 27.53e-4, 137.65e-4),
        sizes=(90, 20, 10),
        budget=0.512,
        tolerance=0.01,
    ),
    Problem(
        "logistic",
        logistic,
        lambda: gauss_mean(lambda z: logistic(_correlated(z)[0], 2), [stats.norm()] * 3, [16] * 3),
        smooth=True,
        inputs=Inputs(stream=_Chain(3, _correlated, correlation=0.3, resting=0.1), columns=3),
        costs=(1, 4, 16),
        sizes=(70, 35, 15),
    ),
    Problem(
        "banana",
        lambda x, _: np.cos(x[:, 0]) + x[:, 1] ** 2,
        lambda: np.exp(-0.5) + 1 + 2 * _BEND**2,
        smooth=True,
        inputs=Inputs(stream=_Chain(2, _banana), columns=2),
    ),
    Problem(
        "slow_chain",
        lambda x, _: np.exp(x[:, 0] - x[:, 1]),
        lambda: _SHAPES[0] / (_SHAPES[1] - 1),
        smooth=True,
        inputs=Inputs(stream=_Chain(2, _log_gamma, correlation=0.6, resting=0.5), columns=2),
    ),
    Problem(
        "posterior_chance",
        lambda x, _: (x[:, 0] > _CENTRE[0] + _FACTOR[0, 0] / 2).astype(float),
        lambda: special.ndtr(-0.5),
        smooth=False,
        inputs=Inputs(stream=_Chain(3, _correlated, correlation=0.5, resting=0.3), columns=3),
    ),
]
