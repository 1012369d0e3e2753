"""Differential equations on grids of several sizes."""

import numpy as np
from scipy import linalg, special, stats

from benchmarks.problems.problem import Problem, gauss_mean, noise
from mlcf.core.runs import Floats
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


PROBLEMS = [
    Problem(
        "ode",
        lambda x, level: ode.integral(x[:, 0], x[:, 1], (2, 4, 32)[level]),
        lambda: ode.reference(32),
        smooth=True,
        inputs=[stats.norm(0, ode.X1_SD), stats.norm(0, 1)],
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
        inputs=_BEAM,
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
        inputs=_DARCY,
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
        inputs=_PENDULUM,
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
        inputs=_HEAT,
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
        inputs=_HEAT,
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
        inputs=[stats.norm()] * 3,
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
        inputs=[stats.norm()] * 3,
        costs=(1, 4, 16),
        sizes=(200, 120, 80),
        budget=2000,
        tolerance=0.05,
    ),
]
