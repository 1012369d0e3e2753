"""Posteriors from `mlcf.run`, against closed forms and quadrature."""

import pickle
import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import interpolate, special, stats

import mlcf
from mlcf.calibration import sampling
from mlcf.calibration.likelihood import Measurements, Observation
from mlcf.calibration.posterior import Calibration
from mlcf.core.runs import Points, Runs
from mlcf.inputs.kinds import Stated

LEVELS = {"levels": [{"h": 0.2}, {"h": 0.05}, {"h": 0.0}], "costs": [1, 8, 64]}


def names(result):
    return {warning.name for warning in result.warnings}


def assert_covers(figure, truth, precision):
    """The truth is within twice the half-width, which is within the precision."""
    low, high = figure.interval()
    assert np.all(np.abs((low + high) / 2 - truth) <= high - low)
    assert np.all(high - low < 2 * precision)


def on_grid(log_density, *ranges, count=500):
    points = np.meshgrid(*(np.linspace(*ends, count) for ends in ranges))
    return points, special.softmax(log_density(*points))


def linear(a, b, idle, h):
    return {"head": [a + b + h * np.sin(a), a - b, 2 * a + h], "flux": 3 * a + b + idle}


@pytest.fixture(scope="module")
def normal():
    """The posterior of a and b is normal, and the second measurement is missing."""
    result = mlcf.run(
        linear,
        inputs={"a": stats.norm(), "b": stats.norm(), "idle": stats.norm(0, 0.1)},
        observations={"head": {"values": [1.0, None, 0.8], "sd": [0.1, None, "10%"]}},
        statistics={"high": {"probability": "flux > 2"}},
        budget=1600,
        **LEVELS,
    )
    design = np.array([[1, 1], [2, 0]]) / [[0.1], [0.08]]
    covariance = np.linalg.inv(np.eye(2) + design.T @ design)
    return result, covariance @ design.T @ [10, 10], covariance


def test_inputs_have_their_normal_posterior(normal):
    result, mean, covariance = normal
    a, sd = result.posterior["a"], covariance[0, 0] ** 0.5
    assert_covers(a, mean[0], 0.02 * sd)
    assert_covers(a.sd(), sd, 0.03 * sd)
    assert_covers(a.quantile(0.9), stats.norm(mean[0], sd).ppf(0.9), 0.1 * sd)
    assert result.posterior.draws.shape[0] >= 4000
    assert np.cov(result.posterior.draws[:, :2].T) == pytest.approx(covariance, rel=0.02)
    assert result.warnings == [] and result.runs[-1] < 12 and result.cost <= 1600


def test_predictions_are_over_the_posterior(normal):
    result, mean, covariance = normal
    flux = stats.norm(mean @ [3, 1], np.sqrt([3, 1] @ covariance @ [3, 1] + 0.01))
    assert_covers(result["flux"], flux.mean(), 0.02 * flux.std())
    assert_covers(result["flux"].quantile(0.05), flux.ppf(0.05), 0.1 * flux.std())
    assert_covers(result.statistics["high"], flux.sf(2), 0.01)


def test_fine_runs_lie_in_the_posterior(normal):
    result, mean, covariance = normal
    runs = result.basis.runs
    gaps = runs.points.x[runs.tried[:, -1], :2] - mean
    assert ((gaps @ np.linalg.inv(covariance)) * gaps).sum(axis=1).max() < 6**2


def test_it_says_what_was_not_informed_and_gives_arviz_the_draws(normal):
    result = pickle.loads(pickle.dumps(normal[0]))
    assert "did not inform idle:" in repr(result)
    draws = result.posterior.to_xarray()
    assert list(draws) == ["a", "b", "idle"] and draws["a"].dims == ("chain", "draw")
    assert array_stats.rhat(draws["a"].values) < 1.01


def test_two_modes_have_their_weights():
    def model(x, y, h):
        return [x**2 + h * y, y + 0.3 * x + 0.1 * np.sin(y) + h]

    def log_density(x, y):
        first, second = model(x, y, 0)
        return -((x - 0.4) ** 2 + y**2 + ((first - 1) ** 2 + (second - 0.2) ** 2) / 0.05**2) / 2

    (x, y), weights = on_grid(log_density, (-1.5, 1.5), (-1, 1))
    result = mlcf.run(
        lambda x, y, h: {"seen": model(x, y, h)},
        inputs={"x": stats.norm(0.4), "y": stats.norm()},
        observations={"seen": {"values": [1, 0.2], "sd": 0.05}},
        budget=1600,
        **LEVELS,
    )
    assert_covers(result.posterior["x"].probability(above=0), weights[x > 0].sum(), 0.02)
    assert_covers(result.posterior["y"], (weights * y).sum(), 0.01)


def test_a_curve_from_a_file_with_an_unknown_noise(tmp_path):
    times = np.linspace(0.13, 3.9, 60)
    seen = np.exp(-0.7 * times) + 0.03 * np.random.default_rng(0).normal(size=60)
    rows = [f"{t};{y}".replace(".", ",") for t, y in zip(times, seen, strict=True)]
    (tmp_path / "gauge.csv").write_text("\r\n".join(["Time;Level", "0,05;", *rows[::-1]]))

    def log_density(k, log_sd):
        squares = sum((np.exp(-k * t) - y) ** 2 for t, y in zip(times, seen, strict=True))
        return -squares / np.exp(2 * log_sd) / 2 - 60 * log_sd

    (k, log_sd), weights = on_grid(log_density, (0.6, 0.8), (-4.5, -2.5), count=200)
    grid = np.linspace(0, 4, 201)
    result = mlcf.run(
        lambda k: {"time": grid, "level": np.exp(-k * grid)},
        inputs={"k": stats.uniform(0.1, 2)},
        curves={"level": {"over": "time", "at": [1, 4]}},
        observations={"level": {"file": tmp_path / "gauge.csv", "sd": stats.loguniform(1e-3, 1)}},
        costs=[1],
        relative_tolerance=0.001,
    )
    assert result.stop == "tolerance" and result.warnings == []
    assert_covers(result.posterior["k"], (weights * k).sum(), 1e-3)
    assert_covers(result.posterior["level.sd"], (weights * np.exp(log_sd)).sum(), 1e-3)
    assert_covers(result["level"], [(weights * np.exp(-k * t)).sum() for t in (1, 4)], 5e-4)
    assert result.posterior.draws.shape[1] == 1


def test_a_choice_among_words():
    offsets = {"steel": 0.0, "brass": 1.0}
    result = mlcf.run(
        lambda alloy, x, gain: gain * (offsets[alloy] + x),
        inputs={
            "alloy": {"distribution": "choice", "values": ["steel", "brass"]},
            "gain": 1,
            "x": stats.norm(0, 0.5),
        },
        observations={"value": {"value": 0.8, "sd": 0.2}},
        costs=[1],
        budget=40,
    )
    steel, brass = stats.norm.pdf(0.8, [0, 1], np.hypot(0.5, 0.2))
    share = (result.posterior.to_xarray()["alloy"] == "brass").mean()
    assert share == pytest.approx(brass / (steel + brass), abs=0.01)


def test_runs_that_fail_far_from_the_posterior_do_no_harm():
    result = mlcf.run(
        lambda k: np.sqrt(k) if k > 0.3 else np.nan,
        inputs={"k": stats.norm(2, 1.5)},
        observations={"value": {"value": 1.5, "sd": 0.05}},
        costs=[1],
        budget=40,
        max_failed_share=0.5,
    )
    (k,), weights = on_grid(
        lambda k: -(((k - 2) / 1.5) ** 2 + ((np.sqrt(k) - 1.5) / 0.05) ** 2) / 2, (1, 4)
    )
    assert_covers(result.posterior["k"], weights @ k, 0.01)
    assert names(result) == {"failed-runs"}


@pytest.mark.parametrize(
    ("prior", "values", "expected"),
    [
        (stats.uniform(0, 1), [1.02, 1.02], {"prior-bound"}),
        (stats.norm(0, 1), [4.5, 4.5], {"prior-tail"}),
        (stats.norm(0, 1), [0.0, 1.0], {"model-misfit"}),
        (stats.uniform(0, 1), [0.8, 0.85], set()),
    ],
)
def test_conflicts_are_named(prior, values, expected):
    result = mlcf.run(
        lambda k: {"head": [k, k]},
        inputs={"k": prior},
        observations={"head": {"values": values, "sd": 0.05}},
        costs=[1],
        budget=25,
    )
    assert names(result) == expected


def test_a_posterior_that_has_not_settled_gets_no_narrow_interval():
    def waves(a, b, c):
        return {"y": np.sin(a * np.arange(1, 7) + b) * c}

    result = mlcf.run(
        waves,
        inputs={"a": stats.uniform(0, 3), "b": stats.norm(), "c": stats.uniform(1, 1)},
        observations={"y": {"values": waves(2.2, 0.3, 1.5)["y"], "sd": 0.01}},
        costs=[1],
        budget=10,
    )
    low, high = result.posterior["a"].interval()
    assert "posterior-not-settled" in names(result)
    assert low < 2.2 < high and high - low > 2


def test_new_measurements_repeat_no_run(tmp_path):
    log = tmp_path / "calls"

    def model(k):
        with log.open("a") as file:
            print(k, file=file)
        return np.exp(k / 2)

    keys = {"inputs": {"k": stats.norm()}, "costs": [1], "store": tmp_path, "version": "1"}
    mlcf.run(model, budget=12, **keys)
    for value in (1.5, 0.7):
        observations = {"value": {"value": value, "sd": 0.02}}
        result = mlcf.run(model, budget=40, observations=observations, **keys)
        assert result.posterior["k"].mean == pytest.approx(2 * np.log(value), abs=0.01)
    calls = log.read_text().split()
    assert len(calls) == len(set(calls)) == result.runs[0] < 40


def test_the_sampler_follows_a_thin_curved_ridge():
    def log_likelihood(z):
        return -(((z[:, 1] - z[:, 0] ** 2 + 1) / 0.02) ** 2) / 2

    random = np.random.default_rng(0)
    space = sampling.Space(np.zeros(3, dtype=bool))
    proposal = space.tempered(lambda z: partial(np.multiply, log_likelihood(z)), random)
    z = proposal.draw(2**15, random)
    weights = special.softmax(space.log_prior(z) + log_likelihood(z) - proposal.log_density(z))
    (x,), exact = on_grid(lambda x: -(x**2 + (x**2 - 1) ** 2) / 2, (-4, 4))
    assert weights @ z**2 == pytest.approx([exact @ x**2, exact @ (x**2 - 1) ** 2, 1], rel=0.05)


def test_a_narrow_peak_among_the_runs_is_not_lost_beside_the_fits_guesses():
    random = np.random.default_rng(0)
    mixing, truth = random.normal(size=(6, 8)) / 4, random.normal(size=6)
    x = np.vstack([random.normal(size=(40, 6)), truth + 0.01 * random.normal(size=(40, 6))])
    measured = Measurements([Observation("y", np.exp(truth @ mixing), np.full(8, 0.001))])
    values = np.exp(x @ mixing)[:, None] / 0.001
    runs = Runs(Points.group(x, "chosen"), values, np.ones((80, 1), dtype=bool))
    found = Calibration(measured, runs, Stated([stats.norm()] * 6), 0)
    # The posterior is so narrow that the model is linear in it.
    slopes = mixing * np.exp(truth @ mixing) / 0.001
    sds = np.sqrt(np.diag(np.linalg.inv(np.eye(6) + slopes @ slopes.T)))
    assert sampling.effective_size(found.weights) > 500
    assert np.sqrt(found.weights @ (found.nodes - truth) ** 2) == pytest.approx(sds, rel=0.1)


def test_a_correlated_vector_and_a_statistic_with_a_tolerance():
    covariance = np.array([[1, 0.6], [0.6, 1]])
    result = mlcf.run(
        lambda w: {"first": w[0], "second": w[1]},
        inputs={"w": stats.multivariate_normal([0, 0], covariance)},
        observations={"first": {"value": 1, "sd": 0.5}},
        statistics={"low": {"probability": "second < 0", "tolerance": 0.02}},
        costs=[1],
    )
    assert result.stop == "tolerance"
    assert_covers(result.posterior["w"], [0.8, 0.48], 0.02)
    assert_covers(result.statistics["low"], stats.norm(0.48, (1 - 0.36 / 1.25) ** 0.5).cdf(0), 0.02)


def test_the_worked_example_on_coarser_meshes():
    folder = Path(__file__).parents[2] / "examples" / "calibration"
    solve = runpy.run_path(str(folder / "spreader.py"))["temperatures"]
    at, seen = np.genfromtxt(folder / "camera.csv", delimiter=",", skip_header=1).T
    at, seen, powers = at[seen > 0], seen[seen > 0], np.linspace(4.5, 5.6, 150)
    logs, peaks = [], []
    # The rise has a shape for each ratio of cooling to conductivity, and a size of power / k.
    for ratio in np.geomspace(0.088, 0.1, 30):
        unit = solve(1, ratio, 1, 1, 8)
        rise = interpolate.PchipInterpolator(unit["x"], unit["edge"] - 22)(at)
        k, power = np.meshgrid(np.geomspace(125, 175, 400), powers)
        misfit = (((power / k)[..., None] * rise + 22 - seen) ** 2).sum(axis=2) / 0.3**2
        prior = stats.norm.logpdf(np.log(k), np.log(120 / 1.16**0.5), np.log(1.16) ** 0.5)
        logs.append(prior - (misfit + (power - 5) ** 2 + ((power - 5.05) / 0.101) ** 2) / 2)
        peaks.append(22 + 1.15 * power / k * (unit["hottest"] - 22))
    result = mlcf.run(folder / "spreader.yaml", levels=[{"cells": 8}], costs=[1], budget=80)
    assert_covers(result["hottest"], (special.softmax(logs) * peaks).sum(), 0.05)
