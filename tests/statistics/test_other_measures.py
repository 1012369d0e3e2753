"""Statistics of one fit under other distributions of its inputs, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import mlcf
from mlcf.inputs.kinds import Population, Stated

NORMAL = stats.norm()


def covers(statistic, truth, within):
    lower, upper = statistic.interval(0.99)
    return bool(np.all((lower <= truth) & (truth <= upper) & (upper - lower <= 2 * within)))


def under(result, measure):
    return result.derived(measure=measure)


@pytest.fixture(scope="module")
def lognormal():
    x = np.random.default_rng(0).normal(size=(40, 2))
    return mlcf.estimate([mlcf.Level(x, np.exp(x @ [0.3, 0.4]))], [NORMAL] * 2)


def test_other_distributions_and_a_constant(lognormal):
    other = under(lognormal, Stated([0.5, stats.norm(-0.5, 0.5)]))
    truth = stats.lognorm(0.2, scale=np.exp(-0.05))
    assert covers(other.sd(), truth.std(), 0.005)
    assert covers(other.quantile(0.9), truth.ppf(0.9), 0.005)
    assert covers(other.probability(above=truth.isf(1e-5)), 1e-5, 2e-6)
    assert covers(other.sensitivity().total, [0, 1], 0.02)
    assert lognormal.sd().value == pytest.approx(stats.lognorm(0.5).std(), abs=0.01)


def test_a_tail_that_no_run_is_near_gets_a_bound_and_a_warning(lognormal):
    other, truth = under(lognormal, Stated([NORMAL, stats.norm(0, 0.1)])), stats.lognorm(0.3027)
    far = other.probability(above=12)
    assert far.warnings[0].name == "unresolved-tail"
    assert far.interval()[0] == 0 and truth.sf(12) < far.interval()[1] < 2e-3


def test_equally_likely_draws(lognormal):
    draws = np.random.default_rng(1).normal([0.5, -0.3], 0.3, size=(4000, 2))
    other, values = under(lognormal, Population(draws)), np.exp(draws @ [0.3, 0.4])
    assert covers(other.sd(), values.std(), 0.005)
    assert covers(other.probability(above=1.2), np.mean(values > 1.2), 0.005)


def test_a_posteriors_fit_serves_under_stated_inputs():
    x = np.random.default_rng(0).normal(size=(30, 1))
    result = mlcf.estimate([mlcf.Level(x, 2 * x[:, 0], -x, design="iid")])
    assert covers(under(result, Stated([stats.norm(0.3, 0.5)])).quantile(0.5), 0.6, 0.01)
