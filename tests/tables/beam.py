"""A three-level simulator with known means, and its runs as a user would hold them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mlcf

CAMPAIGN = """\
inputs:
  load: {distribution: normal, mean: 1000, sd: 100}
  length: {distribution: uniform, low: 1, high: 3}
"""
INPUTS = [stats.norm(1000, 100), stats.uniform(1, 2)]
OUTPUTS = ["sag", "strain"]
MEANS = {
    "sag": 1000 * 13 / 3 + 100 * (np.cos(1) - np.cos(3)) / 2 / 16,
    "strain": 1e-3 * (2 + 1 / 16),
}
SIZES = (24, 12, 6)


def simulate(level, load, length):
    step = 0.25 ** np.asarray(level, dtype=float)
    sag = load * length**2 + 100 * step * np.sin(length)
    return np.column_stack([sag, 1e-6 * load * (length + step)])


def points(count, rng):
    return np.column_stack([each.rvs(count, random_state=rng) for each in INPUTS])


def rows(level, x):
    columns = [*x.T, *simulate(level, *x.T).T]
    return pd.DataFrame(
        {"level": level, **dict(zip(["load", "length", *OUTPUTS], columns, strict=True))}
    )


def term(level, x):
    below = simulate(level - 1, *x.T) if level else 0
    return mlcf.Level(x, simulate(level, *x.T) - below)


def disjoint(sizes=SIZES, seed=1):
    """The table, and the same runs for `mlcf.estimate`. Each term has points of its own."""
    rng = np.random.default_rng(seed)
    each = list(enumerate(points(size, rng) for size in sizes))
    table = [rows(at, x) for level, x in each for at in range(max(level - 1, 0), level + 1)]
    return pd.concat(table, ignore_index=True), [term(*it) for it in each]


def nested(sizes=SIZES, seed=1):
    x = points(sizes[0], np.random.default_rng(seed))
    each = list(enumerate(x[:size] for size in sizes))
    return pd.concat([rows(*it) for it in each], ignore_index=True), [term(*it) for it in each]


def save(table, name="t.csv", **options):
    table.to_csv(name, index=False, **options)
    return name


def load(name, **options):
    return pd.read_csv(name, converters={"load": float, "length": float}, **options)


def state(more):
    Path("c.yaml").write_text(CAMPAIGN + more)


def assert_same(found, result, names=OUTPUTS, rel=1e-9):
    """The JSON of the command line against a result from Python."""
    assert list(found["outputs"]) == list(names)
    columns = map(np.atleast_1d, (result.mean, result.std_error, *result.interval()))
    for output, expected in zip(found["outputs"].values(), zip(*columns, strict=True), strict=True):
        numbers = [output["mean"], output["std_error"], *output["interval"]]
        assert numbers == pytest.approx(expected, rel=rel, abs=0)


def assert_covers(found, means=MEANS):
    for name, mean in means.items():
        output = found["outputs"][name]
        assert abs(output["mean"] - mean) < 5 * output["std_error"] + 1e-12 * abs(mean)
