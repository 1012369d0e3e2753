import numpy as np
import pytest
import xarray as xr

from mlcf.paper import outputs
from mlcf.results.charts import COLOURS, colours
from mlcf.results.figures import errors_figure, errors_table, save
from mlcf.results.netcdf import FORMAT_VERSION, write_dataset

CELLS = ("method", "budget", "replicate")


@pytest.fixture
def study():
    """RMSEs of 5, 0.5, 50 and 5. An interval of ± 2 covers an error of 1 but not one of 7."""
    error = np.multiply.outer([[1, 0.1], [10, 1]], [1.0, -7.0])
    sizes = np.broadcast_to([[8, 2], [10, 4]], (2, 2, 2, 2))
    return xr.Dataset(
        {
            "error": (CELLS, error, {"units": "$ per m$"}),
            "lower": (CELLS, 3 + error - 2),
            "upper": (CELLS, 3 + error + 2),
            "sizes": ((*CELLS, "level"), sizes),
            "label": ("method", ["MLCF", "Mine"]),
            "reference": 3.0,
        },
        {"method": ["mlcf", "mine"], "budget": ("budget", [10.0, 20.0], {"units": "s"})},
        {"format_version": FORMAT_VERSION},
    )


def test_the_printed_table_has_each_rmse(study):
    assert [line.split() for line in errors_table(study).splitlines()[1:]] == [
        ["budget", "(s)", "10", "20"],
        ["mlcf", "5.00e+00", "5.00e-01"],
        ["mine", "5.00e+01", "5.00e+00"],
    ]


def test_the_figure_marks_each_rmse_on_labelled_axes(study):
    (axes,) = errors_figure(study).axes
    marks = [line.get_ydata() for line in axes.lines if line.get_marker() == "D"]
    np.testing.assert_allclose(marks, [[5, 0.5], [50, 5]])
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Budget (s)", "Absolute error ($ per m$)")
    assert axes.get_yscale() == "log"


def test_several_outputs_exact_answers_and_missing_estimates_are_drawn(study, tmp_path):
    error = xr.concat([0 * study["error"], study["error"].where(study["error"] < 5)], "output")
    study = study.assign(error=error).assign_coords(output=["exact", "patchy"])
    figure = errors_figure(study)
    save(figure, tmp_path / "errors.png", dpi=40)
    assert [axes.get_title("left") for axes in figure.axes] == ["exact", "patchy"]
    assert errors_table(study).splitlines()[-1].split() == ["mine", "nan", "5.00e+00"]


def test_a_users_method_gets_a_colour_that_is_free():
    palette = colours(["mine", "auto", "mc-200", "yours"])
    assert palette["auto"] == COLOURS["auto"]
    assert len(set(palette.values())) == 4


def test_the_tables_of_a_study(study, tmp_path):
    write_dataset(study, tmp_path / "toy_errors.nc")
    outputs.report_study(*(tmp_path / f"toy_{kind}.nc" for kind in ("errors", "sizes", "accuracy")))
    assert "| MLCF | 9, 3 | 9, 3 |" in (tmp_path / "toy_sizes.md").read_text()
    accuracy = (tmp_path / "toy_accuracy.md").read_text()
    assert "| MLCF | 5.0e+00 / 4.0e+00 / 50% | 5.0e-01 / 4.0e-01 / 100% |" in accuracy
    assert "| Mine | 5.0e+01 / 4.0e+01 / 0% | 5.0e+00 / 4.0e+00 / 50% |" in accuracy
