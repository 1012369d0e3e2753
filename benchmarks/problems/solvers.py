"""Differential equations on grids of several sizes, and option payoffs on random paths."""

from __future__ import annotations

import numpy as np
from scipy import linalg, special, stats

from benchmarks.problem import Floats, Inputs, Problem, gauss_mean, noise
from mlcf.problems import ode

_BEAM = [
    stats.norm(1000, 100),
    stats.uniform(1.9, 0.2),
    stats.lognorm(0.1, scale=np.exp(16.8)),
    stats.uniform(0.1, 0.4),
]
_DARCY = [stats.norm()] * 4
_PENDULUM = [stats.uniform(3, 2), stats.uniform(0.1, 0.3), stats.norm(1, 0.2)]
_HEAT = [stats.lognorm(0.4, scale=0.05), stats.uniform(0.5, 1), stats.uniform(-0.5, 1)]
_RESERVOIR = np.array([0.8, 0.5, 0.3])


def beam(x: Floats, level: int) -> Floats:
    """The tip deflection of a tapered cantilever, by the trapezoid rule."""
    load, length, stiffness, taper = x.T
    along = np.linspace(0, 1, 4 ** (level + 1) + 1)
    curvature = (1 - along) ** 2 / (1 - np.outer(taper, along)) ** 3
    return load * length**3 / stiffness * np.trapezoid(curvature, along)


def darcy(x: Floats, level: int) -> Floats:
    """The mean of p, where −∇·(a∇p) = 1 on the unit square, p = 0 on its edge, and log a is a
    Gaussian field of four modes. Five-point differences on 4², 8² or 16² cells."""
    cells = 4 * 2**level
    inner, faces = np.arange(1, cells) / cells, (np.arange(cells) + 0.5) / cells

    def permeability(s: Floats, t: Floats) -> Floats:
        modes = [
            size * np.outer(np.cos(i * np.pi * s), np.cos(j * np.pi * t))
            for size, i, j in ((0.6, 1, 0), (0.5, 0, 1), (0.4, 1, 1), (0.3, 2, 0))
        ]
        return np.exp(np.tensordot(x, modes, axes=1)) * cells**2

    down, across = permeability(faces, inner), permeability(inner, faces)
    bands = np.zeros((len(x), cells, cells - 1, cells - 1))
    bands[:, 0] = down[:, :-1] + down[:, 1:] + across[:, :, :-1] + across[:, :, 1:]
    bands[:, 1, :, :-1] = -across[:, :, 1:-1]
    bands[:, -1, :-1] = -down[:, 1:-1]
    # The points' systems do not touch, so they are solved as one banded system.
    stacked = bands.transpose(1, 0, 2, 3).reshape(cells, -1)
    pressure = linalg.solveh_banded(stacked, np.ones(stacked.shape[1]), lower=True)
    return pressure.reshape(len(x), -1).sum(axis=1) / cells**2


def pendulum(x: Floats, level: int) -> Floats:
    """The angle of a damped pendulum after 2 s, by 8 to 128 semi-implicit Euler steps."""
    stiffness, damping, angle = x.T
    steps = 8 * 2**level
    speed = np.zeros(len(x))
    for _ in range(steps):
        speed = speed - (stiffness * np.sin(angle) + damping * speed) * (2 / steps)
        angle = angle + speed * (2 / steps)
    return angle


def heat(x: Floats, level: int) -> Floats:
    """∫u² at t = 1, where u_t = κu_zz from two sine modes: implicit Euler on each discrete mode."""
    cells = 4 * 2**level
    rates = (2 * cells * np.sin(np.array([1, 2]) * np.pi / (2 * cells))) ** 2
    decay = (1 + np.outer(x[:, 0], rates) / cells) ** -cells
    return np.square(x[:, 1:] * decay).sum(axis=1) / 2


def particles(x: Floats, level: int) -> Floats:
    """`heat` as a particle method would give it, with fresh noise that halves at each level."""
    return heat(x, level) + 0.02 / 2**level * noise(x, level)


def _inflow(level: int) -> Floats:
    """The gain of each inflow over unit time, by 2 to 32 Euler steps of exponential growth."""
    steps = 2 * 4**level
    return (1 + _RESERVOIR / steps) ** steps - 1


def overflow(x: Floats, level: int) -> Floats:
    """What a reservoir spills: a kink that moves with the level."""
    return np.maximum(x @ _inflow(level) - 0.5, 0)


def flood(x: Floats, level: int) -> Floats:
    """Whether it spills: a jump, so the finer terms are zero at most points."""
    return (overflow(x, level) > 0).astype(float)


def _overflow_mean() -> float:
    spread = np.linalg.norm(_inflow(2))
    return spread * stats.norm.pdf(0.5 / spread) - 0.5 * special.ndtr(-0.5 / spread)


def _heat_mean(level: int) -> float:
    return gauss_mean(lambda x: heat(x, level), _HEAT, (60, 2, 2))


SOLVERS = [
    Problem(
        "ode",
        lambda x, level: ode.integral(x[:, 0], x[:, 1], (2, 4, 32)[level]),
        lambda: ode.reference(32),
        smooth=True,
        inputs=Inputs([stats.norm(0, ode.X1_SD), stats.norm(0, 1)]),
        costs=(1.22, 2.35, 9.54),
        sizes=(70, 35, 15),
        budget=682.76,
        tolerance=0.01,
    ),
    Problem(
        "beam",
        beam,
        lambda: gauss_mean(lambda x: beam(x, 2), _BEAM, (1, 2, 12, 16)),
        smooth=True,
        inputs=Inputs(_BEAM),
        costs=(1, 4, 16),
        sizes=(70, 35, 15),
        budget=600,
        tolerance=2e-8,
    ),
    Problem(
        "darcy",
        darcy,
        lambda: gauss_mean(lambda x: darcy(x, 2), _DARCY, (10, 9, 7, 6)),
        smooth=True,
        inputs=Inputs(_DARCY),
        costs=(1, 8, 64),
        sizes=(70, 35, 15),
        budget=3000,
        tolerance=2e-5,
    ),
    Problem(
        "pendulum",
        pendulum,
        lambda: gauss_mean(lambda x: pendulum(x, 4), _PENDULUM, (12, 8, 24)),
        smooth=True,
        inputs=Inputs(_PENDULUM),
        costs=(1, 2, 4, 8, 16),
        sizes=(50, 30, 18, 12, 10),
        budget=800,
        tolerance=2e-4,
    ),
    Problem(
        "heat",
        heat,
        lambda: _heat_mean(3),
        smooth=True,
        inputs=Inputs(_HEAT),
        costs=(1, 4, 16, 64),
        sizes=(60, 30, 20, 10),
        budget=2000,
        tolerance=1e-4,
    ),
    Problem(
        "particles",
        particles,
        lambda: _heat_mean(2),
        smooth=False,
        inputs=Inputs(_HEAT),
        costs=(1, 4, 16),
        sizes=(70, 35, 15),
        budget=1500,
        tolerance=0.002,
    ),
    Problem(
        "overflow",
        overflow,
        _overflow_mean,
        smooth=False,
        inputs=Inputs([stats.norm()] * 3),
        costs=(1, 4, 16),
        sizes=(70, 35, 15),
        budget=1000,
        tolerance=0.02,
    ),
    Problem(
        "flood",
        flood,
        lambda: special.ndtr(-0.5 / np.linalg.norm(_inflow(2))),
        smooth=False,
        inputs=Inputs([stats.norm()] * 3),
        costs=(1, 4, 16),
        sizes=(200, 120, 80),
        budget=2000,
        tolerance=0.05,
    ),
]

# Geometric Brownian motion, with the settings of Giles (2008). The inputs build the path by a
# Brownian bridge, so a coarse level reads only the first few.
RATE = 0.05
VOLATILITY = 0.2
_DISCOUNT = np.exp(-RATE)
_PAIR = stats.multivariate_normal([0, 0], [[0.04, 0.036], [0.036, 0.09]])


def _pair(u: Floats) -> Floats:
    return special.ndtri(u) @ np.linalg.cholesky(_PAIR.cov).T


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


OPTIONS = [
    Problem(
        "european",
        european,
        _european_mean,
        smooth=False,
        inputs=Inputs([stats.norm()] * 16),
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
        inputs=Inputs([stats.norm()] * 16),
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
        inputs=Inputs([stats.norm()] * 32),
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
        inputs=Inputs([_PAIR], transform=_pair, columns=2),
    ),
]
