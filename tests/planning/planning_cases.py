"""Small simulators with known means, and a campaign on them."""

import numpy as np
from scipy import stats

from benchmarks.problem import noise
from mlcf.core.runs import Runs
from mlcf.inference.combination import estimate_runs
from mlcf.inputs.kinds import Stated
from mlcf.planning.planner import Planner

PLANE = [stats.norm(), stats.uniform()]
WAVE_MEAN = np.exp(-0.5) * np.sin(1) * (np.e - 1)


def wave(x):
    return np.sin(1 + x[:, 0]) * np.exp(x[:, 1])


def converging(x, level):
    """Smooth, with `WAVE_MEAN` at every level."""
    return wave(x) + 0.3**level * np.sin(x[:, 0] * (1 + 0.2 * level)) * x[:, 1]


def random_walk(x, level):
    """Of mean 0. Each level adds fresh noise with a quarter of the last one's spread."""
    return sum(0.25**step * noise(x, step) for step in range(level + 1))


def simulator(function):
    def simulate(points, wanted):
        levels = [function(points.x, level) for level in range(wanted.shape[1])]
        values = np.stack(levels, axis=1).reshape(*wanted.shape, -1)
        return np.where(wanted[:, :, None], values, np.nan)

    return simulate


def campaign(function, goal, inputs=PLANE, **options):
    """The runs, the rounds and the result."""
    runs, rounds = Planner(Stated(inputs), options=options).run(simulator(function), goal)
    return runs, rounds, estimate_runs(runs, inputs, **options)[0]


def no_runs(source, levels):
    return Runs(source.no_points(), np.empty((0, levels, 1)), np.empty((0, levels), dtype=bool))


def nested_runs(function, sizes, inputs=PLANE, seed=0):
    """The first `sizes[level]` points of a Sobol sequence at each level."""
    source = Stated(inputs)
    points = source.following(source.no_points(), max(sizes), seed)
    tried = np.arange(len(points))[:, None] < np.array(sizes)
    return Runs(points, simulator(function)(points, tried), tried)


def covers(result, truth):
    lower, upper = result.interval(0.999)
    return bool(np.all((lower <= truth) & (truth <= upper)))


def plan_round(runs, goal, source, number):
    return Planner(source).step(runs, goal, number)
