"""A result under another measure, and one that is fitted again from its file."""

import pickle

import numpy as np
import pytest
from scipy import stats

import mlcf
from mlcf.inputs.kinds import input_model
from mlcf.results.fitting import refitted
from mlcf.results.netcdf import read_dataset, write_dataset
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
