"""What each way of stating an input means, and which statements are refused or doubted."""

import numpy as np
import pytest
from scipy import integrate, stats

from mlcf.core.errors import InputError
from mlcf.inputs.kinds import Stated

MVN = "multivariate_normal"
CUT = stats.truncnorm(-5 / 9, 20 / 9, 60, 9)


def stated(distribution, **keys):
    return Stated({"load": {"distribution": distribution, **keys}})


@pytest.mark.parametrize(
    ("distribution", "keys", "mean", "variance"),
    [
        ("normal", {"mean": 1000, "sd": 100}, 1000, 1e4),
        ("normal", {"mean": -50, "sd": "10 %"}, -50, 25),
        ("uniform", {"low": 1.9, "high": 2.1}, 2, 0.04 / 12),
        ("lognormal", {"mu": 1, "sigma": 2}, np.exp(3), np.expm1(4) * np.exp(6)),
        *(
            (name, {"mean": 400, "sd": f"{share}%"}, 400, (4 * share) ** 2)
            for name in ("lognormal", "gumbel", "weibull", "gamma", "uniform")
            for share in (0.5, 10, 150)
        ),
        ("gamma", {"a": 3, "scale": 2}, 6, 12),
        ("weibull", {"shape": 1, "scale": 2}, 2, 4),
        ("beta", {"a": 2, "b": 2, "loc": 1, "scale": 10}, 6, 5),
        ("truncnorm", {"a": 0, "b": np.inf}, np.sqrt(2 / np.pi), 1 - 2 / np.pi),
        ("triangular", {"low": 1, "mode": 2, "high": 4}, 7 / 3, 7 / 18),
        ("loguniform", {"low": 1, "high": np.e}, np.e - 1, (np.e**2 - 1) / 2 - (np.e - 1) ** 2),
        ("normal", {"mean": 60, "sd": 9, "low": 55, "high": 80}, CUT.mean(), CUT.var()),
        ("exponential", {"mean": 2, "low": 20}, 22, 4),
        ("cauchy", {"low": -1, "high": 1}, 0, 4 / np.pi - 1),
        ("integer", {"low": 2, "high": 5}, 3.5, 1.25),
        ("integer", {"low": 1, "high": 10**9}, 5e8, 1e18 / 12),
        ("choice", {"values": [4, 1], "probabilities": [0.25, 0.75]}, 1.75, 27 / 16),
        ("poisson", {"mu": 1e4}, 1e4, 1e4),
        ("geom", {"p": 0.5, "low": 4}, 5, 2),
    ],
)
def test_keys_mean_what_the_manual_says(distribution, keys, mean, variance):
    inputs = stated(distribution, **keys)
    assert inputs.columns[0].moments == pytest.approx((mean, np.sqrt(variance)), 1e-7, 1e-9)
    assert inputs.sample(4096).x.mean() == pytest.approx(mean, abs=0.02 * np.sqrt(variance))
    assert inputs.warnings == []


def test_a_cut_has_the_density_of_the_whole():
    whole = stats.gumbel_r(5, 2)
    (cut,) = stated("gumbel", loc=5, scale=2, low=4, high=30).columns
    kept = integrate.quad(whole.pdf, 4, 30)[0]
    x = np.array([4.5, 9, 29])
    below = np.array([integrate.quad(whole.pdf, 4, it)[0] / kept for it in x])
    assert cut.to_unit(x) == pytest.approx(below)
    assert cut.from_normal(stats.norm.ppf(below)) == pytest.approx(x)


@pytest.mark.parametrize(
    ("name", "keys", "limits", "span"),
    [
        ("vonmises", {"kappa": 2}, {"low": -4, "high": 4}, (-np.pi, np.pi)),
        ("vonmises", {"kappa": 2, "loc": 3}, {"low": 2}, (2, 3 + np.pi)),
        ("vonmises", {"kappa": 2}, {"low": 0, "high": 3.1416}, (0, np.pi)),
        ("rice", {"b": 0.8}, {"low": 6.5}, (6.5, 20)),
        ("pearson3", {"skew": -2}, {"high": 0.1}, (-60, 0.1)),
    ],
)
def test_a_cut_draws_finite_values_to_its_very_ends(name, keys, limits, span):
    (cut,) = stated(name, **keys, **limits).columns
    assert np.isfinite(cut.from_unit(np.array([2.0**-53, 0.5, 1 - 2.0**-53]))).all()
    density = getattr(stats, name)(**keys).pdf
    kept, moment = (
        integrate.quad(lambda x, k=k: x**k * density(x), *span, epsabs=1e-13)[0] for k in (0, 1)
    )
    assert cut.moments[0] == pytest.approx(moment / kept, abs=1e-5)


def test_a_cut_that_could_wrap_around_the_circle_is_refused():
    with pytest.raises(InputError, match="one turn of the circle"):
        stated("vonmises", kappa=2, low=0, high=6)


def test_each_kind_arrives_as_its_own_type():
    inputs = Stated(
        {
            "g": 9.81,
            "cells": 8,
            "steel": "S355",
            "fixed": {"distribution": "normal", "mean": 2, "sd": 0},
            "layers": stats.randint(3, 5),
            "soil": {"distribution": "choice", "values": ["sand", "clay"], "size": 2},
            "k": {"distribution": "uniform", "low": [0, 10, 20], "high": [1, 11, 21], "size": 3},
        }
    )
    given = inputs.layout.arguments(inputs.from_unit(np.array([[0.9, 0.1, 0.9, 0.5, 0.5, 0.5]]))[0])
    plain = {name: it.tolist() if np.ndim(it) else it for name, it in given.items()}
    assert repr(plain) == repr(
        {"g": 9.81, "cells": 8, "steel": "S355", "fixed": 2.0, "layers": 4}
        | {"soil": ["sand", "clay"], "k": [0.5, 10.5, 20.5]}
    )
    assert inputs.groups == [[j] for j in range(4, 10)]


@pytest.mark.parametrize(
    "spread",
    [
        {"cov": [[1e18, 5e2], [5e2, 1e-12]]},
        {"sd": [1e9, 1e-6], "correlation": [[1, 0.5], [0.5, 1]]},
    ],
)
def test_a_correlated_normal_on_very_different_scales(spread):
    x = stated(MVN, mean=[2e11, 1e-5], **spread).sample(4096).x
    np.testing.assert_allclose(np.cov(x.T), [[1e18, 5e2], [5e2, 1e-12]], rtol=0.01)


@pytest.mark.parametrize(
    ("distribution", "keys", "words"),
    [
        ("gaussian", {}, "Did you mean 'normal'"),
        ("log-uniform", {}, "Did you mean 'loguniform'"),
        ("normal", {"mean": 0}, "sd` is missing"),
        ("normal", {"mean": 0, "std": 1}, "std` is not a known key. Did you mean 'sd'"),
        ("lognormal", {"mean": 1, "cov": 0.1}, "write `sd: 10%`"),
        ("normal", {"mean": 0, "sd": -1}, "0 or more"),
        ("normal", {"mean": 0, "sd": "10%"}, "share of a mean of 0"),
        ("normal", {"mean": "1,5", "sd": 1}, "mean` should be a finite number"),
        ("normal", {"mean": True, "sd": 1}, "finite number"),
        ("normal", {"mean": np.nan, "sd": 1}, "finite number"),
        ("normal", {"mean": [1, 2], "sd": 1}, "add `size: 2`"),
        ("normal", {"mean": [1, 2], "sd": 1, "size": 3}, "one for each element"),
        ("normal", {"mean": 0, "sd": 1, "size": 0}, "whole number above 0"),
        ("normal", {"mean": 0, "sd": 1, "low": 2, "high": 1}, "above low"),
        ("normal", {"mean": 0, "sd": 1, "low": 100}, "no probability"),
        ("uniform", {"low": 2, "high": 2}, "above low"),
        ("uniform", {"a": 2, "b": 3}, "Did you mean 'low'"),
        ("lognormal", {"mu": 400, "sigma": 40}, "logarithm"),
        ("lognormal", {"mean": -1, "sd": 1}, "above 0"),
        ("loguniform", {"low": -4, "high": -1}, "not its logarithm"),
        ("triangular", {"low": 0, "mode": 3, "high": 2}, "from 0 to 2"),
        ("truncnorm", {"a": 40, "b": 80, "loc": 60, "scale": 9}, "standard deviations"),
        ("beta", {"a": 2, "b": 5, "low": 0, "high": 20}, "only cut it"),
        ("integer", {"low": 0.5, "high": 3}, "whole number"),
        ("choice", {"values": ["a", "a"]}, "twice"),
        ("choice", {"values": ["a", "b"], "probabilities": [25, 75]}, "add up to 1"),
        ("choice", {"values": ["a", "b"], "probabilities": [1]}, "list of 2"),
        ("gamma", {"a": -1}, "not defined"),
        ("gamma", {"a": 1, "scale": np.inf}, "finite number"),
        (MVN, {"mean": 0, "cov": 1}, "list of numbers"),
        (MVN, {"mean": [0, 0], "cov": [[1, 0], [0]]}, "2 lists of 2"),
        (MVN, {"mean": [0, 0], "cov": [[1, 0.5], [0, 1]]}, "symmetric"),
        (MVN, {"mean": [0, 0], "cov": [[1, 1], [1, 1]]}, "positive definite"),
        (MVN, {"mean": [0], "sd": [1], "correlation": [[4]]}, "use `cov`"),
    ],
)
def test_a_wrong_input_is_refused_by_its_key(distribution, keys, words):
    with pytest.raises(InputError, match=f"^`inputs.load.*{words}"):
        stated(distribution, **keys)


@pytest.mark.parametrize(
    ("distribution", "keys", "words"),
    [
        ("lognormal", {"mu": 30, "sigma": 3}, "logarithm"),
        ("lognormal", {"mu": 210, "sigma": 0.05}, "logarithm"),
        ("lognormal", {"mu": 5, "sigma": 0.5}, None),
        ("lognormal", {"mu": 26, "sigma": 0.1}, None),
        ("lognormal", {"mu": -30, "sigma": 2}, None),
        ("lognormal", {"mean": 1e22, "sd": "10%"}, None),
        ("truncnorm", {"a": 0, "b": 10, "loc": 5, "scale": 2}, "standard deviations"),
        ("truncnorm", {"a": 0.8, "b": 1.2, "loc": 1, "scale": 0.1}, "standard deviations"),
        ("truncnorm", {"a": -10, "b": 30, "loc": 10, "scale": 8}, "standard deviations"),
        ("truncnorm", {"a": -2, "b": 2, "loc": 1, "scale": 0.5}, None),
        ("truncnorm", {"a": -3, "b": 3, "loc": 60, "scale": 9}, None),
        ("truncexpon", {"b": 500, "scale": 100}, "units of `scale`"),
        ("normal", {"mean": 60, "sd": 9, "low": -2, "high": 2}, "own unit"),
    ],
)
def test_a_likely_slip_is_doubted(distribution, keys, words):
    doubts = stated(distribution, **keys).warnings
    assert doubts == [] if words is None else words in doubts[0]


PAIRS = {
    "skewed": (stats.lognorm(0.5), stats.weibull_min(1.5)),
    "bounded": (stats.uniform(), stats.triang(0.2)),
    "count": (stats.poisson(2), stats.gamma(3)),
    "discrete": (stats.bernoulli(0.4), stats.randint(0, 4)),
}


@pytest.mark.parametrize("pair", PAIRS)
@pytest.mark.parametrize(("kind", "wanted"), [("pearson", 0.8), ("spearman", -0.6)])
def test_inputs_have_the_stated_correlation_and_their_own_marginals(pair, kind, wanted):
    first, second = PAIRS[pair]
    inputs = Stated({"a": first, "c": 1.0, "b": second}, [{"between": ["b", "a"], kind: wanted}])
    a, _, b = inputs.sample(2**15).x.T
    measure = stats.pearsonr if kind == "pearson" else stats.spearmanr
    assert measure(a, b)[0] == pytest.approx(wanted, abs=1.5e-3)
    assert (a.mean(), b.std()) == pytest.approx((first.mean(), second.std()), rel=3e-3)
    assert inputs.groups == [[0, 2]]


def test_vectors_and_correlated_normals_take_correlations():
    inputs = Stated(
        {
            "k": {"distribution": "normal", "mean": 0, "sd": 2, "size": 3},
            "m": stats.multivariate_normal([1, 2], [[4, 1], [1, 1]]),
            "x": stats.norm(),
        },
        [{"between": ["k"], "pearson": 0.3}, {"between": ["m[2]", "x"], "pearson": -0.4}],
    )
    expected = np.eye(6)
    expected[[1, 2, 2, 4, 5], [0, 0, 1, 3, 4]] = 0.3, 0.3, 0.3, 0.5, -0.4
    found = np.tril(np.corrcoef(inputs.sample(2**13).x.T))
    np.testing.assert_allclose(found, expected, atol=3e-3)
    assert inputs.groups == [[0, 1, 2], [3, 4, 5]]


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        # Two lognormals with σ = 1 reach down to −1/e.
        ([("a", "b", -0.5)], "only have a correlation between -0.368 and 1"),
        ([("a", "heavy", 0.5)], "no finite variance"),
        ([("a", "bb", 0.5)], "Did you mean 'b'"),
        ([("a", "a", 0.5)], "two different inputs"),
        ([("a", "g", 0.5)], "constant"),
        ([("a", "b", 1)], "below 1"),
        ([("a", "b", 0.1), ("b", "a", 0.2)], "again"),
        ([("a", "b", 0.9), ("b", "c", 0.9)], "cannot all hold at once among a, b, c"),
    ],
)
def test_wrong_correlations_are_refused(entries, words):
    inputs = dict.fromkeys("abc", stats.lognorm(1)) | {"heavy": stats.t(2), "g": 9.81}
    with pytest.raises(InputError, match=f"^`correlations.*{words}"):
        Stated(inputs, [{"between": [a, b], "pearson": value} for a, b, value in entries])


@pytest.mark.parametrize(
    ("variable", "same"),
    [
        (stats.Normal(mu=2, sigma=3), stats.norm(2, 3)),
        (stats.Uniform(a=1, b=3), stats.uniform(1, 2)),
        (stats.exp(stats.Normal(mu=0, sigma=0.5)), stats.lognorm(0.5)),
        (stats.truncate(stats.Normal(mu=60, sigma=9), 55, 80), CUT),
    ],
)
def test_scipys_newer_random_variables(variable, same):
    unit = np.linspace(0.001, 0.999, 9)[:, None]
    assert Stated([variable]).from_unit(unit) == pytest.approx(same.ppf(unit))
