"""A user's program, written for release 0.2.0, that uses the public Python names that it added."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from scipy import stats

import mlcf

assert Path(mlcf.snakefile()).is_file()


def holds(estimate, truth, width):
    """Whether a narrow interval holds the truth, when it is widened by its own width."""
    lower, upper = estimate.interval()
    slack = upper - lower + 1e-9
    return np.all((lower - slack <= truth) & (truth <= upper + slack) & (slack < width))


def beam(x, y, cells):
    return {"tip": x + 2 * y + 1 / cells, "ends": [x, abs(y) * y]}


# At the fine level, `tip` is normal with mean 0.1 and variance 5.
with ThreadPoolExecutor(2) as pool:
    result = mlcf.run(
        beam,
        inputs={"x": stats.norm(), "y": {"distribution": "normal", "mean": 0, "sd": 1}},
        levels=[{"cells": 2}, {"cells": 10}],
        costs=[1, 4],
        budget=80,
        statistics={"high": {"probability": "tip > 0.1"}},
        retries=0,
        seed=1,
        store="runs",
        executor=pool,
        progress=False,
    )
assert isinstance(result, mlcf.Result) and result.method == "auto" and "tip" in str(result)
assert result.outputs == ["tip", "ends[1]", "ends[2]"] and result.stop == "budget"
assert result.failed == [0, 0] and result.cost == result.runs[0] + 4 * result.runs[1] <= 80
assert result.mean.shape == result.std_error.shape == (3,) and holds(result, [0.1, 0, 0], 0.5)
assert all(isinstance(warning, str) for warning in result.warnings) and not result.curves
assert result["ends"].mean.shape == (2,) and result[0].mean == result["tip"].mean
assert np.allclose(result.predict([[1, 1]]), [[3.1, 1, 1]], atol=0.1)
assert result.to_xarray()["estimate"].dims == ("output",) and "<table" in result._repr_html_()
assert np.array_equal(pickle.loads(pickle.dumps(result)).mean, result.mean)

tip, high = result["tip"], result.statistics["high"]
assert isinstance(tip.mean, float) and math.isclose(sum(term.mean for term in tip.levels), tip.mean)
assert isinstance(high.value, float) and high.std_error >= 0 and isinstance(high.warnings, list)
assert holds(high, 0.5, 0.3) and holds(tip.sd(), math.sqrt(5), 0.5)
assert holds(tip.quantile(0.5), 0.1, 1) and holds(tip.probability(above=0.1), 0.5, 0.3)
assert holds(tip.probability(above=0.1, below=0.1 + math.sqrt(5)), 0.3413, 0.3)
assert holds(result.probability("tip > 0.1 and tip < 100"), 0.5, 0.3)
indices = tip.sensitivity()
assert list(indices.inputs) == ["x", "y"]
assert holds(indices.first, [0.2, 0.8], 0.2) and holds(indices.total, [0.2, 0.8], 0.2)

line = mlcf.run(
    lambda slope: {"time": [0, 1, 2], "height": [1, 1 + slope, 1 + 2 * slope]},
    inputs={"slope": stats.uniform()},
    curves={"height": {"over": "time", "at": [0.5, 2]}},
    costs=[1],
    budget=16,
)
curve = line.curves["height"]
assert list(curve.at) == [0.5, 2] and holds(curve, [1.25, 2], 0.1) and curve.std_error.shape == (2,)
assert np.array_equal(line["height"].mean, curve.mean) and np.array_equal(line.mean, curve.mean)
assert np.allclose(curve.predict([[0.25]]), [[1.125, 1.5]], atol=0.01)

steps = [4, 8, 16, 32, 64]
limit = mlcf.run(
    lambda x, steps: x + (1 + x) / steps,
    inputs={"x": stats.uniform()},
    levels=[{"steps": count} for count in steps],
    costs=steps,
    limit={"steps": math.inf},
    tolerance=0.01,
)
assert limit.stop == "tolerance" and holds(limit, 0.5, 0.021)

# The mean of a product of two standard normal inputs is their correlation.
rng = np.random.default_rng(1)
points = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 60)
correlated = mlcf.estimate(
    [mlcf.Level(points, points.prod(axis=1))],
    inputs={"a": stats.norm(), "b": stats.norm()},
    correlations=[{"between": ["a", "b"], "pearson": 0.6}],
)
assert holds(correlated, 0.6, 0.2) and holds(correlated.sd(), math.sqrt(1.36), 1)

rows = rng.normal(size=(200, 2))
some = mlcf.estimate([mlcf.Level(rows[:30], rows[:30].sum(axis=1))], population=rows)
assert holds(some, rows.sum(axis=1).mean(), 0.1)

try:
    mlcf.run(lambda x: math.nan, inputs={"x": stats.norm()}, costs=[1], budget=20)
except mlcf.CampaignError as error:
    assert "failed" in str(error)
else:
    raise AssertionError("A campaign without a successful run gave a result.")
