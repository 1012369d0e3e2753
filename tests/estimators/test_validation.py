"""Refusals and warnings."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import signal, stats

import mlcf
from mlcf import Level

X = np.random.default_rng(0).random((12, 2))
Y = X.sum(axis=1)
CUBE = [stats.uniform()] * 2


def spoilt(array, where, value):
    copy = array.copy()
    copy[where] = value
    return copy


@pytest.mark.parametrize(
    ("level", "message"),
    [
        (Level(X, spoilt(Y, 4, np.nan)), "Level 1, row 4: values hold nan"),
        (Level(spoilt(X, (7, 1), np.inf), Y), "Level 1, row 7: points hold inf in column 1"),
        (Level(X, np.ma.masked_greater(Y, -1)), "Level 1, row 0: values"),
        (Level(spoilt(X, (3, 0), 1.5), Y), "Level 1, row 3: input 0 is 1.5, outside its support"),
        (Level(X, Y[:5]), "Level 1 has 12 points but 5 values"),
        (Level(X[:, :1], Y), "Level 1: points have shape .12, 1., but 2 inputs"),
        (Level(X, X), "Level 1 has 2 outputs, but level 0 has 1"),
        (Level(X[:0], Y[:0]), "Level 1: points have shape"),
        (Level(X, ["a"] * 12), "Level 1: values should be a rectangular array"),
        (Level(X, Y + 1j), "real numbers"),
        (Level(X, Y, design="halton"), "the design 'halton' is unknown"),
        (Level(X, Y, chain=[0, 1]), "chain has shape"),
    ],
)
def test_a_wrong_level_is_named(level, message):
    with pytest.raises(mlcf.InputError, match=message):
        mlcf.estimate([Level(X, Y), level], CUBE)


@pytest.mark.parametrize(
    ("inputs", "options", "message"),
    [
        (None, {}, "has no scores, and no inputs"),
        ([None, stats.norm()], {}, r"inputs\[0\]` should be a frozen distribution"),
        ([stats.norm(), stats.norm(0, -1)], {}, r"inputs\[1\]` has parameters outside"),
        ([stats.norm([0, 1])], {}, "arrays as parameters"),
        (CUBE, {"method": "best"}, "method should be one of"),
        (CUBE, {"lenghtscale": 1}, "Did you mean 'lengthscale'"),
        (CUBE, {"lengthscale": -1}, "lengthscale should be"),
        (CUBE, {"kernel_levels": [1]}, "levels from 0 to 0"),
    ],
)
def test_wrong_inputs_and_options(inputs, options, message):
    with pytest.raises(mlcf.InputError, match=message):
        mlcf.estimate([Level(X, Y)], inputs, **options)


def test_wrong_calls():
    with pytest.raises(ValueError, match="one or more"):
        mlcf.estimate([], CUBE)
    with pytest.raises(mlcf.InputError, match="scores have shape"):
        mlcf.estimate([Level(X, Y, scores=Y)])
    with pytest.raises(mlcf.InputError, match="mlbq needs stated inputs"):
        mlcf.estimate([Level(X, Y, scores=-X)], method="mlbq")
    with pytest.raises(mlcf.InputError, match="between 0 and 1"):
        mlcf.estimate([Level(X, Y)], method="mlmc").interval(95)


def warnings_of(x, scores=None, inputs=None):
    level = Level(x, x[:, 0], scores)
    return mlcf.estimate([level], inputs, method="mlcf", kernel_levels=[]).warnings


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda s: -s, "the wrong sign"),
        (lambda s: 2 * s, "times the right scale"),
        (lambda s: s / 2, "times the right scale"),
        (lambda s: s * [1, -1, 1], "scores do not fit"),
        (lambda s: s + np.array([0, 0, 1]), "input 2 do not average to zero"),
    ],
)
def test_wrong_scores_are_noticed(fault, message):
    x = np.random.default_rng(0).standard_normal((100, 3))
    assert message in warnings_of(x, fault(-x))[0]


@pytest.mark.parametrize(
    "stated", [stats.norm(0.7, 1), stats.norm(0, 2), stats.norm(0, 0.6), stats.uniform(-5, 10)]
)
def test_a_wrong_distribution_is_noticed(stated):
    x = np.random.default_rng(0).standard_normal((100, 2))
    assert "distribution of input 1" in warnings_of(x, inputs=[stats.norm(), stated])[0]


def test_unstated_correlation_is_noticed_and_can_be_stated():
    joint = stats.multivariate_normal([1, 2], [[1, 0.7], [0.7, 1]])
    x = joint.rvs(100, random_state=0)
    assert "inputs 0 and 1" in warnings_of(x, inputs=[stats.norm(1), stats.norm(2)])[0]
    result = mlcf.estimate([Level(x, x.prod(axis=1))], [joint])
    assert result.mean == pytest.approx(2.7, abs=1e-6)
    assert not result.warnings


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_right_input_gets_no_warning(correlation):
    rng = np.random.default_rng(1)
    for count in rng.integers(2, 200, 100):
        shocks = rng.standard_normal((count + 50, 2)) * np.sqrt(1 - correlation**2)
        x = signal.lfilter([1], [1, -correlation], shocks, axis=0)[50:]
        assert not warnings_of(x, -x)
        assert not warnings_of(x, inputs=[stats.norm()] * 2)


def test_the_library_loads_only_numpy_and_scipy():
    code = "import sys, mlcf; mlcf.estimate; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "scipy" in loaded
    assert not loaded & {"snakemake", "matplotlib", "xarray", "pandas", "stanli", "pydantic"}
