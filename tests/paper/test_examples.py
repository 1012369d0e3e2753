import numpy as np
import pytest

from mlcf.config.loading import load_campaign
from mlcf.paper import examples


@pytest.fixture(scope="module")
def synthetic():
    return load_campaign("synthetic")


@pytest.fixture(scope="module")
def norms(synthetic):
    return examples.measure_norms(synthetic, replicates=2)


def test_a_control_functional_flattens_each_term_and_keeps_its_mean():
    curves = examples.measure_illustration(load_campaign("illustration"))
    np.testing.assert_allclose(curves["after"].integrate("x"), curves["mean"], atol=1e-5)
    assert (curves["after"].std("x") < curves["before"].std("x") / 2).all()
    assert float(curves["mean"][:3].sum()) == pytest.approx(1 - np.exp(-1), abs=1e-3)
    assert sum(axes.axison for axes in examples.draw_illustration(curves).axes) == 5


def test_norms_from_data_approach_the_exact_ones(norms):
    errors = np.abs(norms["estimated"] / norms["exact"] - 1).max(["replicate", "term"])
    assert errors.sel(points=160) < 0.01 < errors.sel(points=10)


def test_the_planner_gives_the_sizes_of_the_papers_table(synthetic, norms):
    plans = examples.measure_plans(synthetic, norms)
    published = plans["sizes"].sel(plan="MLCF, the paper's table")
    for plan in ("MLCF, exact norms", "MLCF, norms from 40 points"):
        np.testing.assert_allclose(plans["sizes"].sel(plan=plan), published, rtol=0.03, atol=1)
    assert (plans["mlcf_bound"] < plans["cf_bound"]).all()
    assert "| 97, 24, 7 | 145, 36, 10 |" in examples.plans_table(plans).markdown()


def test_control_functionals_converge_faster_than_the_plain_mean(synthetic):
    study = examples.measure_rates(synthetic, replicates=8, points=(16, 128))
    assert float(study["slope"].sel({"method": "mlmc"})) == pytest.approx(-0.5, abs=0.35)
    assert study["slope"].sel({"method": "mlcf"}) < study["bound_slope"] == -1
