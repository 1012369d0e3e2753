import numpy as np
import pytest

from mlcf.core.errors import InputError
from mlcf.inputs.distributions import check, freeze, shape

MVN = "multivariate_normal"


@pytest.mark.parametrize(
    ("distribution", "parameters", "mean", "variance"),
    [
        ("normal", {"mean": 1000, "sd": 100}, 1000, 1e4),
        ("uniform", {"low": 1.9, "high": 2.1}, 2, 0.04 / 12),
        ("lognormal", {"mu": 1, "sigma": 2}, np.exp(3), np.expm1(4) * np.exp(6)),
        ("gamma", {"a": 3, "scale": 2}, 6, 12),
        ("beta", {"a": 2, "b": 2, "loc": 1, "scale": 10}, 6, 5),
        ("expon", {}, 1, 1),
        ("truncnorm", {"a": 0, "b": np.inf}, np.sqrt(2 / np.pi), 1 - 2 / np.pi),
    ],
)
def test_parameters_mean_what_the_manual_says(distribution, parameters, mean, variance):
    frozen = freeze("x", distribution, parameters)
    assert (frozen.mean(), frozen.var()) == pytest.approx((mean, variance))
    assert shape(distribution, parameters) == ()


@pytest.mark.parametrize(
    "spread",
    [
        {"cov": [[1e18, 5e2], [5e2, 1e-12]]},
        {"sd": [1e9, 1e-6], "correlation": [[1, 0.5], [0.5, 1]]},
    ],
)
def test_a_correlated_normal_on_very_different_scales(spread):
    parameters = {"mean": [2e11, 1e-5], **spread}
    frozen = freeze("x", MVN, parameters)
    np.testing.assert_allclose(frozen.cov, [[1e18, 5e2], [5e2, 1e-12]])
    assert frozen.pdf(frozen.mean) == pytest.approx(1 / (2 * np.pi * 1e3 * np.sqrt(0.75)))
    assert shape(MVN, parameters) == (2,)


@pytest.mark.parametrize(
    ("distribution", "parameters", "words"),
    [
        ("Normal", {}, "Did you mean 'normal'"),
        ("gaussian", {}, "Did you mean 'normal'"),
        ("weibull", {}, "Did you mean 'weibull_m"),
        ("poisson", {"mu": 1}, "discrete"),
        ("normal", {"mean": 0}, "sd: missing"),
        ("normal", {"mean": 0, "std": 1}, "std: unknown key. Did you mean 'sd'"),
        ("normal", {"mean": 0, "sd": 0}, "above 0"),
        ("normal", {"mean": "1,5", "sd": 1}, "mean: should be a finite number"),
        ("normal", {"mean": True, "sd": 1}, "finite number"),
        ("normal", {"mean": np.nan, "sd": 1}, "finite number"),
        ("uniform", {"low": 2, "high": 2}, "above low"),
        ("lognormal", {"mu": 2e7, "sigma": 1}, "logarithm"),
        ("gamma", {"a": -1}, "not defined"),
        ("gamma", {"a": np.inf}, "finite number"),
        ("gamma", {"a": 1, "scale": np.inf}, "finite number"),
        ("gamma", {"shape": 2}, "takes a, loc, scale"),
        (MVN, {"mean": 0, "cov": 1}, "list of numbers"),
        (MVN, {"mean": [0, 0], "cov": [[1, 0], [0]]}, "2 lists of 2"),
        (MVN, {"mean": [0, 0], "cov": [[1, 0.5], [0, 1]]}, "symmetric"),
        (MVN, {"mean": [0, 0], "cov": [[1, 1], [1, 1]]}, "positive definite"),
        (MVN, {"mean": [0], "sd": [1], "correlation": [[4]]}, "use `cov`"),
    ],
)
def test_a_wrong_input_is_refused_by_its_key(distribution, parameters, words):
    with pytest.raises(InputError, match=f"^inputs.load.*{words}"):
        check("load", distribution, parameters)
