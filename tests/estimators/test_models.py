"""The models that the default estimator adds to its kernels, on functions with known means."""

import numpy as np
import pytest
from scipy import stats

import mlcf


def estimated(function, inputs, count, seed=0):
    rng = np.random.default_rng(seed)
    x = np.column_stack([marginal.rvs(count, random_state=rng) for marginal in inputs])
    return mlcf.estimate([mlcf.Level(x, function(x))], inputs)


def test_a_polynomial_of_few_terms_in_many_inputs_is_integrated_exactly(covers):
    def function(x):
        return x[:, 0] ** 6 + (x[:, 2:18:2] * x[:, 3:19:2]).sum(axis=1) + x[:, 19] ** 3

    result = estimated(function, [stats.uniform()] * 20, 128)
    assert result.levels[0].model == "sparse polynomial"
    assert result.mean == pytest.approx(1 / 7 + 8 / 4 + 1 / 4, abs=1e-9)
    assert result.std_error < 1e-7


def test_terms_that_fit_noise_by_luck_do_not_narrow_the_interval():
    rng = np.random.default_rng(100)
    for seed in range(8):
        noise = rng.standard_normal(40)
        result = estimated(lambda x, noise=noise: noise, [stats.norm()] * 25, 40, seed)
        assert result.std_error > 0.75 * stats.sem(noise)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_product_of_powers_is_fitted_by_its_logarithm(sign, covers):
    powers, spread = np.array([1.5, -2, 0.7, 1, -0.5, 2]), 0.3
    result = estimated(lambda x: sign * (x**powers).prod(axis=1), [stats.lognorm(spread)] * 6, 60)
    exact = sign * np.exp(spread**2 * (powers @ powers) / 2)
    assert result.levels[0].model.endswith("for the logarithm")
    assert result.mean == pytest.approx(exact, rel=1e-4)
    assert covers(result, exact)


def test_noise_in_the_logarithm_does_not_bias_the_mean():
    """The exponential of the fit alone would be the median, which is 12% lower."""
    rng, errors = np.random.default_rng(1), []
    for seed in range(8):
        noise = rng.lognormal(-0.125, 0.5, 100)
        result = estimated(
            lambda x, e=noise: x.prod(axis=1) * e, [stats.lognorm(0.4)] * 4, 100, seed
        )
        errors.append(result.mean / np.exp(0.32) - 1)
    assert abs(np.mean(errors)) < 0.06


def test_repeated_points_do_not_make_a_polynomial_look_exact(covers):
    """One of 16 combinations never came, and the output is out of line there."""
    cells = np.array([(a, b) for a in range(4) for b in range(4)], dtype=float)
    values = np.random.default_rng(0).standard_normal(16)
    rows = np.tile(np.arange(15), 4)
    result = mlcf.estimate([mlcf.Level(cells[rows], values[rows])], [stats.randint(0, 4)] * 2)
    assert covers(result, values.mean())
