"""The pieces of a term's error, each against a formula."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from mlcf.core.estimate import Estimate
from mlcf.inputs.kinds import Stated
from mlcf.surrogates.candidate import plain
from mlcf.surrogates.error import degrees_of_freedom, edge_variance, jump_variance, tie_variance
from mlcf.surrogates.process import Process
from mlcf.surrogates.sample import Sample
from mlcf.surrogates.stacking import Blend


def sample_of(values):
    x = np.linspace(0.01, 0.99, len(values))[:, None]
    return replace(Sample.at(x, None), values=np.asarray(values, dtype=float)[:, None])


def test_a_plain_mean_alone_has_the_usual_variance():
    sample = sample_of(np.random.default_rng(0).standard_normal(200))
    blend = Blend.of([plain(sample, np.empty((200, 0, 1)))], np.ones((1, 1), dtype=bool), sample)
    mean, _, parts = blend.estimate()
    assert mean == pytest.approx(sample.values.mean())
    assert parts.variance() == pytest.approx(stats.sem(sample.values) ** 2, rel=0.01)


def test_fits_that_disagree_widen_the_interval_by_their_spread():
    sample = sample_of(np.random.default_rng(0).standard_normal(20))
    one = plain(sample, np.empty((20, 0, 1)))
    blend = Blend.of([one, replace(one, mean=one.mean + 2)], np.ones((2, 1), dtype=bool), sample)
    mean, _, parts = blend.estimate()
    assert (mean - one.mean, parts.sizes["disagreement"]) == pytest.approx((1, 1))


def test_degrees_of_freedom_fall_as_few_points_carry_the_error():
    influence = np.column_stack([np.ones(30), np.eye(30)[0]])
    assert degrees_of_freedom(influence) == pytest.approx([29, 2])


def test_only_a_pole_has_mass_beyond_the_last_run():
    sample, marginals = sample_of(np.zeros(50)), Stated([stats.uniform()]).marginals

    def both(points):
        return np.hstack([points.x**-0.3, np.exp(points.x)])

    pole, smooth = edge_variance(both, sample, np.zeros((50, 2)), marginals, np.zeros(2))
    assert (np.sqrt(pole), smooth) == pytest.approx((0.02 * (0.02**-0.3 - 0.04**-0.3), 0))


def test_missed_jumps_follow_the_rule_of_three():
    assert jump_variance(np.array([2.0]), np.zeros((60, 1)), np.ones(1)) == pytest.approx(0.01)
    first = np.repeat([[0.0], [5.0]], 20, axis=0)
    assert tie_variance(np.zeros((10, 1)), first) == pytest.approx(0.25)


def test_without_a_kernel_the_process_is_that_of_a_plain_mean():
    sample = sample_of(np.random.default_rng(0).standard_normal(25))
    process = Process(None, sample, (sample.values - sample.values.mean()) * 25 / 24)
    assert process.scale == pytest.approx(sample.values.std(ddof=1))
    assert process.covariance(sample[:3]) == pytest.approx(np.full((3, 3), 1 / 25))


def test_one_part_gives_students_interval():
    estimate = Estimate.from_parts(np.array([1.0]), np.array([[4.0]]), np.array([[5.0]]))
    assert np.ravel(estimate.interval(0.9)) == pytest.approx(stats.t.interval(0.9, 5, 1, 2))
