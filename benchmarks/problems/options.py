"""Option payoffs under geometric Brownian motion, with the settings of Giles (2008).

The inputs build the path by a Brownian bridge, so a coarse level reads only the first few.
"""

import numpy as np
from scipy import special, stats

from benchmarks.problems.problem import Problem
from mlcf.core.runs import Floats

RATE = 0.05
VOLATILITY = 0.2
_DISCOUNT = np.exp(-RATE)
_PAIR = stats.multivariate_normal([0, 0], [[0.04, 0.036], [0.036, 0.09]])


def _increments(x: Floats, steps: int) -> Floats:
    increments = x[:, :1]
    while (n := increments.shape[1]) < steps:
        bridge = x[:, n : 2 * n] / (2 * np.sqrt(n))
        increments = np.stack([increments / 2 + bridge, increments / 2 - bridge], axis=2)
        increments = increments.reshape(len(x), -1)
    return increments


def _euler_price(x: Floats, level: int) -> Floats:
    steps = 4**level
    return np.prod(1 + RATE / steps + VOLATILITY * _increments(x, steps), axis=1)


def european(x: Floats, level: int) -> Floats:
    """A call at the money, by 1, 4 or 16 Euler-Maruyama steps."""
    return _DISCOUNT * np.maximum(_euler_price(x, level) - 1, 0)


def digital(x: Floats, level: int) -> Floats:
    return _DISCOUNT * (_euler_price(x, level) > 1)


def asian(x: Floats, level: int) -> Floats:
    """A call on the geometric mean of the price at 4 to 32 dates."""
    steps = 4 * 2**level
    moves = (RATE - VOLATILITY**2 / 2) / steps + VOLATILITY * _increments(x, steps)
    return _DISCOUNT * np.maximum(np.expm1(np.cumsum(moves, axis=1).mean(axis=1)), 0)


def exchange(x: Floats, level: int = 0) -> Floats:
    """Margrabe's (1978) option to swap one of two correlated assets for the other."""
    prices = np.exp(x - np.diag(_PAIR.cov) / 2)
    return np.maximum(prices[:, 0] - prices[:, 1], 0)


def _euler_distribution(steps: int) -> tuple[Floats, Floats]:
    """Log prices on a fine grid and their probabilities, by convolving those of one step."""
    logs = np.fft.fftfreq(2**16) * 6
    step = stats.norm(1 + RATE / steps, VOLATILITY / np.sqrt(steps))
    density = step.pdf(np.exp(logs)) * np.exp(logs)
    return logs, np.fft.irfft(np.fft.rfft(density / density.sum()) ** steps)


def _european_mean() -> float:
    logs, chances = _euler_distribution(16)
    return _DISCOUNT * chances @ np.maximum(np.expm1(logs), 0)


def _digital_mean() -> float:
    logs, chances = _euler_distribution(16)
    return _DISCOUNT * chances @ np.heaviside(logs, 0.5)


def _asian_mean(steps: int = 32) -> float:
    centre = (RATE - VOLATILITY**2 / 2) * (steps + 1) / (2 * steps)
    spread = VOLATILITY * np.sqrt((steps + 1) * (2 * steps + 1) / 6) / steps
    above = np.exp(centre + spread**2 / 2) * special.ndtr(centre / spread + spread)
    return _DISCOUNT * (above - special.ndtr(centre / spread))


PROBLEMS = [
    Problem(
        "european",
        european,
        _european_mean,
        smooth=False,
        inputs=[stats.norm()] * 16,
        costs=(1, 4, 16),
        sizes=(70, 35, 15),
        budget=1000,
        tolerance=0.008,
    ),
    Problem(
        "digital",
        digital,
        _digital_mean,
        smooth=False,
        inputs=[stats.norm()] * 16,
        costs=(1, 4, 16),
        sizes=(200, 120, 80),
        budget=2000,
        tolerance=0.06,
    ),
    Problem(
        "asian",
        asian,
        _asian_mean,
        smooth=False,
        inputs=[stats.norm()] * 32,
        costs=(4, 8, 16, 32),
        sizes=(60, 30, 20, 10),
        budget=2000,
        tolerance=0.008,
    ),
    Problem(
        "exchange",
        exchange,
        lambda: 2 * special.ndtr(np.sqrt(0.04 + 0.09 - 2 * 0.036) / 2) - 1,
        smooth=False,
        inputs=[_PAIR],
    ),
]
