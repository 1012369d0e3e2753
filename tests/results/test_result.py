"""A result under another measure, from its file, with failed runs, and as it is worded."""

import pickle

import numpy as np
import pytest
from scipy import stats

import mlcf
from mlcf.inputs.kinds import input_model
from mlcf.results.fitting import refitted
from mlcf.results.formatting import to_interval
from mlcf.results.netcdf import read_dataset, write_dataset
from mlcf.results.page import report_page
from mlcf.results.summary import as_json
from mlcf.surrogates.surrogate import Measure


@pytest.fixture(scope="module")
def result():
    return mlcf.run(
        lambda x, y, n: {"sum": x + 2 * y + 1 / n, "t": [0, 1, 2], "way": [y, x + y, 2 * x + y]},
        inputs={"x": stats.norm(), "y": stats.uniform()},
        levels=[{"n": 2}, {"n": 10}],
        curves={"way": {"over": "t"}},
        statistics={"median": {"quantile": 0.5, "of": "sum"}},
        costs=[1, 4],
        budget=60,
    )


def test_every_figure_of_a_derived_result_is_over_its_measure(result):
    measure = input_model({"x": stats.norm(0.5, 0.3), "y": stats.uniform()})
    other = result.derived(result.fit.integrate(Measure.of(measure)), measure)
    told = as_json(pickle.loads(pickle.dumps(other)).to_xarray())
    assert other.mean == told["outputs"]["sum"]["mean"] == pytest.approx(1.6, abs=0.01)
    assert told["statistics"]["median"]["value"] == pytest.approx(1.6, abs=0.02)
    assert told["spread"]["sum"]["sd"]["value"] == pytest.approx((0.09 + 1 / 3) ** 0.5, rel=0.02)
    assert told["curves"]["way"]["mean"] == pytest.approx([0.5, 1, 1.5], abs=0.01)
    assert result.mean == pytest.approx(1.1, abs=0.01)


def test_a_result_file_holds_all_that_its_fit_needs(result, tmp_path):
    write_dataset(result.to_xarray(), tmp_path / "result.nc")
    stored = read_dataset(tmp_path / "result.nc")
    again = refitted(stored)
    assert as_json(again.dataset) == as_json(stored)
    assert np.array_equal(again.predict([[1, 0.5]]), result.predict([[1, 0.5]]))
    with pytest.raises(mlcf.InputError, match="does not hold its runs"):
        refitted(stored.drop_dims("run"))


def test_a_statistic_about_where_runs_fail_says_so_itself():
    result = mlcf.run(
        lambda u: np.nan if u > 1.5 else u,
        inputs={"u": stats.norm()},
        statistics={"high": {"quantile": 0.99}, "low": {"probability": "value < -1.5"}},
        costs=[1],
        budget=100,
    )

    def warned(statistic):
        return "failed-runs" in [warning.name for warning in statistic.warnings]

    assert warned(result.probability(above=2)) and warned(result.probability("value < 4"))
    assert warned(result.quantile(0.99)) and warned(result.statistics["high"])
    assert warned(result.sd()) and warned(result.sensitivity().total)
    assert not warned(result.quantile(0.05)) and not warned(result.statistics["low"])
    assert any(warning.startswith("high: The simulator failed") for warning in result.warnings)


@pytest.mark.parametrize(
    ("value", "half", "spread", "shown"),
    [
        (3.6781, 0.004, 2.2, "3.68"),
        (3.7112, 0.04, 2.2, "3.7"),
        (5.41, 30, 1.2, "5"),
        (0.0123456, 0, 0.002, "0.01235"),
        (1000.5678, 0.02, 0.3, "1000.57"),
        (7, 0, 0, "7"),
    ],
)
def test_a_figure_without_its_interval_has_only_the_digits_that_this_supports(
    value, half, spread, shown
):
    assert to_interval(value, value - half, value + half, spread) == shown


@pytest.mark.parametrize(
    ("shifts", "reason"),
    [([1, 0], "these runs have 2"), ([0, 1, -1], "do not shrink steadily")],
)
def test_the_report_says_why_it_has_no_bias(shifts, reason):
    result = mlcf.run(
        lambda xi, shift: xi[2] + shift,
        inputs={"xi": stats.norm(np.zeros(3))},
        levels=[{"shift": shift} for shift in shifts],
        costs=[1, 2, 4][: len(shifts)],
        budget=150,
        plan={"rule": "mlmc"},
    )
    assert reason in report_page(result.dataset) and "xi[3] 100%" in repr(result)
