"""From runs at any mix of levels to terms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from mlcf import InputError
from mlcf.core.runs import Points, Runs
from mlcf.inference.combination import designs, estimate_runs, terms

INPUTS = [stats.uniform()]


def nested(*counts):
    """Level l gives x + l, at the first counts[l] points."""
    x = np.random.default_rng(0).random((max(counts), 1))
    tried = np.arange(len(x))[:, None] < counts
    values = np.where(tried, x + np.arange(len(counts)), np.nan)
    return Runs(Points.group(x), values[:, :, None], tried)


@pytest.mark.parametrize(
    ("counts", "used"),
    [((40, 20, 5), (0, 1, 2)), ((40, 5, 5), (0, 2)), ((5, 5, 5), (2,)), ((13, 0, 10), (0, 2))],
)
def test_a_level_is_used_if_it_has_runs_to_spare(counts, used):
    result, found = estimate_runs(nested(*counts), INPUTS)
    assert found.used == used
    assert found.unpaired == 0
    assert result.mean == pytest.approx([2.5], abs=1e-4)


def test_a_failed_run_leaves_its_partner_unpaired():
    runs = nested(30, 10)
    runs.values[3, 0] = np.nan
    found = terms(runs)
    assert [len(level.values) for level in found.levels] == [29, 9]
    assert found.unpaired == 1


def test_a_finest_level_without_runs_is_reported():
    result, _ = estimate_runs(nested(20, 8, 0), INPUTS)
    assert "this is the mean of level 1" in result.warnings[0]
    runs = nested(3, 2)
    with pytest.raises(InputError, match="No run succeeded"):
        terms(replace(runs, values=runs.values * np.nan))


def test_kernel_levels_count_skipped_levels():
    result, found = estimate_runs(nested(5, 20, 5), INPUTS, method="mlcf", kernel_levels=[0, 1])
    assert found.used == (1, 2)
    assert ["Stein" in level.model[0] for level in result.levels] == [True, False]
    with pytest.raises(InputError, match="from 0 to 2"):
        estimate_runs(nested(5, 20, 5), INPUTS, kernel_levels=[3])


@pytest.mark.parametrize("start", [0, 1])
def test_a_chosen_draw_is_ordinary_in_a_term_that_ran_its_chain(start):
    points = Points.group(np.zeros((6, 1)), "chosen", start=start, scores=np.zeros((6, 1)))
    tried = np.array([True, True, True, False, True, True])
    assert designs(points, tried)[tried].tolist() == ["mcmc"] * 3 + ["chosen"] * 2
    assert set(designs(points, np.arange(6) > 0)) == {"chosen"}
