import numpy as np
import pytest
from scipy import stats

from mlcf.inputs.designs import unit_points

DESIGNS = ["iid", "sobol", "lhs"]


@pytest.mark.parametrize("design", ["iid", "sobol"])
def test_a_stream_is_the_same_however_it_is_cut(design):
    cuts = [(0, 1), (1, 6), (7, 0), (7, 93)]
    parts = [unit_points(design, 3, start, count, [5, 1]) for start, count in cuts]
    np.testing.assert_array_equal(np.vstack(parts), unit_points(design, 3, 0, 100, [5, 1]))


@pytest.mark.parametrize("design", ["sobol", "lhs"])
def test_every_stratum_of_every_input_has_one_point(design):
    cells = np.floor(64 * unit_points(design, 5, 0, 64, [2]))
    assert (np.arange(64) == np.sort(cells, axis=0).T).all()


@pytest.mark.parametrize("design", DESIGNS)
def test_each_point_is_uniform_over_seeds(design):
    points = np.array([unit_points(design, 2, 3, 4, [seed])[1] for seed in range(400)])
    assert stats.kstest(points.ravel(), "uniform").pvalue > 0.01
    assert abs(np.corrcoef(points.T)[0, 1]) < 0.15


@pytest.mark.parametrize("design", DESIGNS)
def test_other_seeds_and_positions_share_no_point(design):
    streams = [(0, [1]), (8, [1]), (0, [2]), (0, [1, 0]), (0, [1, 1]), (0, [1 + 2**32])]
    points = np.vstack([unit_points(design, 1, start, 8, seed) for start, seed in streams])
    assert len(np.unique(points)) == len(points)
