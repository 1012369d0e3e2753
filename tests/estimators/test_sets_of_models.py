"""Any set of models, in any order and at any points, against closed forms."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import mlcf
from mlcf.core.runs import Points, Runs
from mlcf.inference.combination import estimate_runs
from mlcf.inference.models import ModelCovariance, used_levels
from mlcf.inputs.kinds import Stated
from mlcf.planning import forecast
from mlcf.planning.goal import Goal
from mlcf.planning.planner import Planner

SQUARE = [stats.uniform()] * 2


def nested(values, counts, x=None):
    tried = np.arange(len(values))[:, None] < counts
    x = np.random.default_rng(9).random((len(values), 1)) if x is None else x
    return Runs(Points.group(x), np.where(tried, values, np.nan)[:, :, None], tried)


def parts_and_their_sum(count):
    """Two parts of the target, a model that has nothing to do with it, and the target."""
    a, b, useless, rest = np.random.default_rng(0).standard_normal((4, count))
    return np.column_stack([a, b, useless, 2 * a + b + 0.05 * rest])


def test_the_covariance_splits_the_target_among_the_models():
    covariance = ModelCovariance(nested(parts_and_their_sum(4000), [4000, 3000, 2000, 1000]))
    shares = covariance.parts([0, 1, 2, 3])[:, 0]
    assert shares == pytest.approx(np.array([4, 1, 0, 0.0025]) / 5.0025, rel=0.1, abs=1e-5)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_the_models_that_help_are_kept_in_order_of_their_runs(order):
    counts = np.array([400, 200, 100])[list(order)]
    runs = nested(parts_and_their_sum(400)[:, [*order, 3]], [*counts, 8])
    used = used_levels(runs.succeeded, runs.points.term, ModelCovariance(runs))
    assert used == (order.index(0), order.index(1), 3)


MODELS = {
    "fold": (0.01, lambda x, y: np.abs(x - y)),
    "wave": (0.02, lambda x, y: np.sin(9 * x * y)),
    "useless": (0.3, lambda x, y: np.cos(40 * (x + y))),
    "target": (1, lambda x, y: 2 * np.abs(x - y) + np.sin(9 * x * y)),
}


def campaign(names):
    return mlcf.run(
        lambda x, y, model: MODELS[model][1](x, y),
        vectorized=True,
        inputs=dict(zip("xy", SQUARE, strict=True)),
        levels=[{"model": name} for name in names],
        costs=[MODELS[name][0] for name in names],
        budget=16,
    )


def test_the_listed_order_does_not_matter_and_a_useless_model_is_dropped():
    truth = 2 / 3 + (np.euler_gamma + np.log(9) - special.sici(9)[1]) / 9
    listed, turned = campaign(MODELS), campaign(["useless", "wave", "fold", "target"])
    assert turned.runs == [*listed.runs[2::-1], listed.runs[3]]
    assert turned.interval() == pytest.approx(listed.interval())
    assert listed.interval()[0] < truth < listed.interval()[1]
    assert listed.runs[2] < 8
    assert np.ptp(listed.interval()) < np.ptp(campaign(["target"]).interval()) / 10


def smooth(x):
    return np.exp(x[:, 0]) * np.sin(3 * x[:, 1])


SMOOTH_MEAN = (np.e - 1) * (1 - np.cos(3)) / 3


def test_a_rough_cheap_model_does_not_spoil_a_smooth_target():
    rng = np.random.default_rng(0)
    x = rng.random((90, 2))
    values = np.column_stack([1.5 * smooth(x) + 0.05 * rng.standard_normal(90), smooth(x)])
    both, alone = (estimate_runs(nested(values, n, x), SQUARE)[0] for n in ([90, 30], [0, 30]))
    assert both.half_width() <= alone.half_width() / 0.6
    assert abs(both.mean - SMOOTH_MEAN) < both.half_width()


def test_runs_at_different_points_are_joined_through_the_cheaper_fit():
    x = np.random.default_rng(0).random((88, 2))
    tried = np.column_stack([np.arange(88) < 80, np.arange(88) >= 80])
    values = np.where(tried, np.column_stack([smooth(x) - x @ [0.3, 0.2], smooth(x)]), np.nan)
    means, terms = estimate_runs(Runs(Points.group(x), values[:, :, None], tried), SQUARE)
    assert (terms.used, terms.unpaired) == ((0, 1), 0)
    assert abs(means.mean - SMOOTH_MEAN) < means.half_width() < 1e-4
    # The statistics are given the target's own values at its runs.
    assert terms.coarser[1] + terms.levels[1].values == pytest.approx(values[80:, 1:])


def test_a_model_that_costs_almost_nothing_gets_a_cap(monkeypatch):
    monkeypatch.setattr(forecast, "MOST_FREE_RUNS", 300)

    def simulate(points, wanted):
        noise = np.sin(1e5 * points.x)
        return np.stack([noise, noise + 0.1 * np.sin(3e5 * points.x)], axis=1)

    planner = Planner(Stated([stats.uniform()]), options={"method": "mlmc"})
    runs, _ = planner.run(simulate, Goal(2, (1e-12, 1.0), budget=40))
    coarse, fine = runs.tried.sum(axis=0)
    assert coarse == 300 and fine >= 36


def grid(*sizes):
    return np.array(list(itertools.product(*((np.arange(n) + 0.5) / n for n in sizes))))


def morris():
    rng, rows = np.random.default_rng(0), []
    for _ in range(6):
        rows.append(rng.integers(2, size=4) / 3)
        for column in rng.permutation(4):
            rows.append(rows[-1] + 2 / 3 * np.eye(4)[column])
    return np.array(rows).clip(0, 1)


def without_a_corner():
    x = np.random.default_rng(0).random((300, 4))
    return x[x[:, 1] - x[:, 2] < 0.55]


@pytest.mark.parametrize(
    ("x", "words"),
    [
        (grid(4, 4, 4), "grid of 4 × 4 × 4"),
        (0.5 + 0.4 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)]), "one input at a time"),
        (morris(), "Morris"),
        (np.c_[np.tile([0.2, 0.8], 20), np.random.default_rng(0).random((40, 2))], "only 2"),
        (without_a_corner(), "corner where 1 is high and 2 is low"),
    ],
)
def test_a_design_that_is_not_random_is_named_and_claims_no_exact_fit(x, words):
    result = mlcf.estimate([mlcf.Level(x, x.sum(axis=1))], [stats.uniform()] * x.shape[1])
    assert any(words in warning for warning in result.warnings)
    assert result.std_error > 1e-4


def test_what_lies_between_a_grids_lines_is_in_the_interval():
    x = grid(4, 4)
    values = x[:, 1] + 0.02 * np.cos(8 * np.pi * x[:, 0])
    lower, upper = mlcf.estimate([mlcf.Level(x, values)], SQUARE).interval()
    assert lower < 0.5 < upper


@pytest.mark.parametrize("digits", [2, 12])
def test_random_points_are_not_taken_for_a_design(digits):
    for seed in range(20):
        x = np.random.default_rng(seed).random((20 * seed + 5, 3)).round(digits)
        result = mlcf.estimate([mlcf.Level(x, x[:, 0])], [stats.uniform()] * 3, method="mlmc")
        assert "not-random" not in [warning.name for warning in result.warnings]


def test_the_planner_mends_a_grid():
    x = grid(4, 4)
    runs = nested(smooth(x)[:, None], [16], x)
    planned = Planner(Stated(SQUARE)).step(runs, Goal(1, (1.0,), tolerance=10), 0)
    both = np.vstack([x, planned.points.x])
    mended = mlcf.estimate([mlcf.Level(both, smooth(both))], SQUARE)
    assert mended.warnings == []
    assert abs(mended.mean - SMOOTH_MEAN) < np.ptp(mended.interval()) / 2 < 1e-3
