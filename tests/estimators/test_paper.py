"""The paper's methods, against formulas written out here and against known means."""

import numpy as np
import pytest
from scipy import stats

import mlcf
from mlcf.inference.norms import interpolant, rkhs_norm
from mlcf.surrogates.paper import control_functional_weights

NORMAL = [stats.norm()]


def stein_gaussian(a, b, length):
    """The first-order Stein kernel of exp(−r² / 2ℓ²) for a standard normal, in one dimension."""
    r = a[:, None] - b
    factor = 1 / length**2 - r**2 / length**4 - r**2 / length**2 + np.outer(a, b)
    return factor * np.exp(-(r**2) / (2 * length**2))


def test_mlmc_is_the_sum_of_plain_means(wave):
    levels = [wave.level(40), wave.level(9, seed=1)]
    result = mlcf.estimate(levels, method="mlmc")
    assert result.mean == pytest.approx(sum(level.values.mean() for level in levels))
    errors = [stats.sem(level.values) for level in levels]
    assert result.std_error == pytest.approx(np.hypot(*errors))
    assert [level.std_error for level in result.levels] == pytest.approx(errors)


def test_simplified_estimator_matches_its_formula():
    x = np.linspace(-2, 2.5, 9)
    solved = np.linalg.solve(stein_gaussian(x, x, 0.8), np.ones(9))
    result = mlcf.estimate(
        [mlcf.Level(x, np.cos(x))], NORMAL, method="mlcf", lengthscale=0.8, nugget=0
    )
    assert result.mean == pytest.approx(solved @ np.cos(x) / solved.sum(), rel=1e-10)


def test_median_heuristic_and_bare_weights():
    x = np.array([-1.9, -0.7, 0.1, 0.8, 2.2])
    median = np.median(np.abs(x[:, None] - x)[np.triu_indices(5, 1)])
    solved = np.linalg.solve(stein_gaussian(x, x, median), np.ones(5))
    weights = control_functional_weights(x[:, None], -x[:, None], "squared_exponential")
    np.testing.assert_allclose(weights, solved / solved.sum(), rtol=1e-6)
    result = mlcf.estimate([mlcf.Level(x, x**3)], NORMAL, method="mlcf", lengthscale="median")
    assert result.mean == pytest.approx(weights @ x**3)


def test_likelihood_finds_the_length_of_a_sample_path():
    rng = np.random.default_rng(1)
    x = rng.standard_normal(60)
    path = rng.multivariate_normal(np.full(60, 50.0), stein_gaussian(x, x, 0.4), method="eigh")
    model = mlcf.estimate([mlcf.Level(x, path)], NORMAL, method="mlcf").levels[0].model
    assert float(model.split()[-1]) == pytest.approx(0.4, rel=0.15)


def test_split_estimator_is_unbiased_where_the_simplified_one_is_not():
    rng = np.random.default_rng(2)
    errors = {"mlcf-split": [], "mlcf": []}
    for x in rng.standard_normal((500, 8)):
        for method, found in errors.items():
            result = mlcf.estimate([mlcf.Level(x, x**2)], NORMAL, method=method, lengthscale=0.5)
            found.append(result.mean - 1)
    assert stats.ttest_1samp(errors["mlcf-split"], 0).pvalue > 0.01
    assert stats.ttest_1samp(errors["mlcf"], 0).pvalue < 1e-6


@pytest.mark.parametrize(
    "options",
    [
        {"method": "mlcf"},
        {"method": "mlcf", "kernel": "matern52"},
        {"method": "mlcf", "kernel": "preconditioned"},
        {"method": "mlcf", "stein_order": 2},
        {"method": "mlcf", "polynomial_order": 2},
        {"method": "mlcf-split"},
        {"method": "mlbq"},
    ],
    ids=str,
)
def test_each_method_beats_the_plain_mean(options):
    fitted, plain = [], []
    for x in np.random.default_rng(3).standard_normal((8, 80, 2)):
        values = np.sin(1 + x[:, 0]) * np.cos(x[:, 1] / 2)
        fitted.append(mlcf.estimate([mlcf.Level(x, values)], NORMAL * 2, **options).mean)
        plain.append(values.mean())
    mean = np.sin(1) * np.exp(-5 / 8)
    assert np.abs(np.array(fitted) - mean).mean() < np.abs(np.array(plain) - mean).mean() / 3


@pytest.mark.parametrize("method", ["mlcf", "mlcf-split", "mlbq", "mlmc"])
def test_outputs_are_fitted_as_if_alone(method, wave):
    x = wave.points(40)
    values = np.column_stack([wave(x), 1e9 * np.abs(x[:, 0])])
    both = mlcf.estimate([mlcf.Level(x, values)], wave.inputs, method=method)
    for j in range(2):
        alone = mlcf.estimate([mlcf.Level(x, values[:, j])], wave.inputs, method=method)
        assert both.mean[j] == pytest.approx(alone.mean, abs=0.02 * alone.std_error)
        assert both.std_error[j] == pytest.approx(alone.std_error, rel=0.02)


@pytest.mark.parametrize("method", ["mlcf", "mlcf-split", "auto"])
def test_kernel_levels_leaves_the_others_plain(method, wave):
    levels = [wave.level(40), wave.level(20, seed=1)]
    result = mlcf.estimate(levels, wave.inputs, method=method, kernel_levels=[0])
    assert result.levels[1].mean == pytest.approx(levels[1].values.mean())
    assert result.levels[0].gain > 3


def test_norm_and_values_of_a_function_in_the_space():
    centres, weights = np.array([-0.9, 0.2, 1.1]), np.array([1.0, -2.0, 0.5])
    x, elsewhere = np.linspace(-3, 3, 25), np.array([[0.37], [-1.21]])
    level = mlcf.Level(x, 7 + stein_gaussian(x, centres, 0.7) @ weights)
    exact = np.sqrt(weights @ stein_gaussian(centres, centres, 0.7) @ weights)
    assert rkhs_norm(level, NORMAL, lengthscale=0.7) == pytest.approx([exact], rel=1e-4)
    expected = 7 + stein_gaussian(elsewhere[:, 0], centres, 0.7) @ weights
    found = interpolant(level, NORMAL, elsewhere, lengthscale=0.7)
    np.testing.assert_allclose(found[:, 0], expected, atol=1e-4)


def test_a_fit_that_fails_has_an_interval_to_match(covers):
    """The product weight vanishes near a cube's corners, where points then fix the constant."""
    covered = []
    for x in np.random.default_rng(4).random((20, 80, 6)):
        level = mlcf.Level(x, np.exp(-((x - 0.5) ** 2).sum(axis=1)))
        result = mlcf.estimate([level], [stats.uniform()] * 6, method="mlcf")
        covered.append(covers(result, (np.sqrt(np.pi) * (2 * stats.norm.cdf(0.5**0.5) - 1)) ** 6))
    assert np.mean(covered) >= 0.9
