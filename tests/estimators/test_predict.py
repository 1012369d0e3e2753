import pickle

import numpy as np
import pytest
from scipy import stats

import mlcf

INPUTS = [stats.multivariate_normal([1, 2], [[0.04, 0.03], [0.03, 0.09]]), stats.uniform(0, 1)]


def draw(count, seed):
    rng = np.random.default_rng(seed)
    return np.column_stack([given.rvs(count, random_state=rng) for given in INPUTS])


def solve(x, step):
    return 1e6 * (np.sin(x[:, 0]) + x[:, 1] * x[:, 2] + step * x[:, 0] ** 2)


def two_levels():
    many, few = draw(80, 1), draw(30, 2)
    return [mlcf.Level(many, solve(many, 1)), mlcf.Level(few, solve(few, 0.5) - solve(few, 1))]


@pytest.mark.parametrize(
    ("method", "within"), [("auto", 1e-3), ("mlcf", 0.3), ("mlcf-split", 0.6), ("mlbq", 0.1)]
)
def test_a_pickled_result_predicts_the_finest_level(method, within):
    result, fresh = mlcf.estimate(two_levels(), INPUTS, method=method), draw(200, 3)
    again = pickle.loads(pickle.dumps(result))
    truth = solve(fresh, 0.5)
    assert np.median(np.abs(again.predict(fresh) - truth)) < within * truth.std()
    assert np.array_equal(again.predict(fresh), result.predict(fresh))
    assert again.interval() == result.interval()


def test_a_posterior_predicts_with_scores_and_without():
    x, fresh = np.random.default_rng(0).logistic(size=(2, 80, 1))
    values = np.column_stack([np.cos(x / 2), x])
    result = pickle.loads(pickle.dumps(mlcf.estimate([mlcf.Level(x, values, -np.tanh(x / 2))])))
    truth = np.column_stack([np.cos(fresh / 2), fresh])
    for predicted in (result.predict(fresh, -np.tanh(fresh / 2)), result.predict(fresh)):
        assert np.median(np.abs(predicted - truth), axis=0).max() < 1e-3


def test_points_of_another_width_are_refused():
    with pytest.raises(mlcf.InputError, match="3 columns"):
        mlcf.estimate(two_levels(), INPUTS).predict(np.ones((4, 2)))
