"""Decay at a rate that is uniform on [1, 2], whose mean curve is (e^−t − e^−2t) / t."""

import pickle
import sys

import numpy as np
import pytest
from examples.manual import DOCS
from scipy import stats
from simulators.serving import serving

import mlcf
from mlcf.curves.grids import CurveRuns, Trace, on_one_grid
from mlcf.results.page import report_page
from mlcf.results.summary import as_json

AT = [0.5, 1, 2]
KEYS = {"inputs": {"rate": stats.uniform(1, 1)}, "costs": [1], "budget": 16}


def exact(t):
    t = np.maximum(t, 1e-300)
    return np.exp(-t) * -np.expm1(-t) / t


def decay(rate, steps=60):
    time = np.linspace(0, 2, steps + int(9 * rate))
    return {"time": time, "level": np.exp(-rate * time)}


def over_time(at=AT):
    return {"level": {"over": "time", "at": at}}


def holds(curve, truth, within):
    lower, upper = curve.interval()
    assert ((lower - 1e-15 <= truth) & (truth <= upper + 1e-15)).mean() > 0.9
    assert np.abs(curve.mean - truth).max() <= (upper - lower).max() / 2 + 1e-15
    assert (upper - lower).max() / 2 <= within


def test_levels_with_grids_of_their_own_meet_a_tolerance_without_a_search():
    def model(rate, steps):
        run = decay(rate, steps)
        return run | {"level": run["level"] + rate * run["time"] / steps, "rate2": rate**2}

    keys = KEYS | {"levels": [{"steps": 20}, {"steps": 200}], "costs": [1, 10], "budget": None}
    result = mlcf.run(model, **keys, tolerance=1e-4, curves=over_time(None))
    curve = pickle.loads(pickle.dumps(result))["level"]
    holds(curve, exact(curve.at) + 1.5 * curve.at / 200, 1e-4)
    assert len(curve.at) > 200 and (curve.mean[0], curve.std_error[0]) == (1, 0)
    assert result.stop == "tolerance" and result.runs[0] < 150
    assert not [it for it in result.warnings if "No run has changed" in it]
    assert result.outputs == ["rate2"] and result.mean == pytest.approx(7 / 3, abs=1e-4)
    expected = np.exp(-1.2 * curve.at) + 1.2 * curve.at / 200
    assert curve.predict([1.2])[0] == pytest.approx(expected, abs=1e-3)
    assert 'alt="The mean of level, and its 95% interval' in result._repr_html_()
    reference = (DOCS / "formats.md").read_text()
    names = [it.replace("level_sd", "NAME_sd") for it in result.to_xarray().variables]
    unlisted = [it for it in names if f"`{it}`" not in reference]
    assert unlisted == ["curve_NAME_sd_lower", "curve_NAME_sd_upper"]
    found = as_json(result.to_xarray())
    assert list(found["outputs"]) == ["rate2"]
    assert found["curves"]["level"]["upper"] == curve.interval()[1].tolist()


def test_the_exact_models_curve():
    """Part of the discretisation error is the same for all inputs, and has a shape of its own."""

    def model(rate, steps):
        time = np.linspace(0, 2, 81)
        error = (np.sin(9 * time) + rate * time) / steps**2
        return {"time": time, "level": np.exp(-rate * time) + error}

    levels = {"levels": [{"steps": it} for it in (4, 8, 16, 32)], "costs": [1, 2, 4, 8]}
    keys = KEYS | levels | {"budget": 200, "limit": {"steps": np.inf}}
    result = mlcf.run(model, **keys, curves=over_time(None))
    holds(result, exact(result["level"].at), 2e-3)
    assert result.mean == pytest.approx(exact(result["level"].at), abs=2e-4)
    assert "extrapolated from there to steps = inf" in report_page(result.to_xarray())


def test_the_band_counts_what_the_components_leave_out():
    """A front's place is no sum of a few shapes. The chance that it has passed x is x itself."""
    x = np.linspace(0.1, 0.9, 400)
    keys = {"inputs": {"front": stats.uniform(0, 1)}, "costs": [1], "budget": 100}
    result = mlcf.run(lambda front: 1.0 * (x > front), **keys, curves={"value": {"at": x}})
    holds(result, x, 0.12)


def test_the_band_counts_the_error_of_a_coarse_grid_and_a_warning_names_it():
    keys = KEYS | {"budget": 100, "tolerance": 1e-5, "curves": over_time([0.3, 0.7, 1.1])}
    result = mlcf.run(lambda rate: decay(1.0 * rate, 0), **keys)
    holds(result, exact(np.array([0.3, 0.7, 1.1])), 0.01)
    assert "have the simulator give more points" in " ".join(result.warnings)


def test_other_places_repeat_no_run_and_none_is_extrapolated(tmp_path):
    def run(at):
        return mlcf.run(decay, **KEYS, store=tmp_path, curves=over_time(at))

    def stored():
        return sum(len(path.read_text().splitlines()) for path in tmp_path.rglob("*.jsonl"))

    first, lines = run(AT), stored()
    with pytest.raises(mlcf.InputError, match=r"time covers only 0 to 2 .* between 0 and 2"):
        run([1, 2.5])
    second = run([0, 0.25, 1])
    assert stored() == lines and second.runs == first.runs
    holds(second, exact(np.array([0, 0.25, 1])), 1e-4)


@pytest.mark.parametrize(
    ("model", "curves", "error", "words"),
    [
        (
            lambda rate: {"time": [0, 2, 1], "level": [1, 2, rate]},
            over_time(),
            "Campaign",
            "goes from 2 to 1",
        ),
        (
            lambda rate: {"time": [0, 2], "level": [1, 2, rate]},
            over_time(),
            "Campaign",
            "3 values of level for 2",
        ),
        (decay, {"levl": {"over": "time"}}, "Input", r"list named 'levl'.* level\[1\] to level"),
        (decay, over_time([1, 0.5]), "Input", "should be increasing"),
        (decay, {"level": {}, "time": {}}, "Input", "curves.level.over"),
        (decay, {}, "Campaign", "goes under `curves`"),
    ],
)
def test_a_clear_message(model, curves, error, words):
    with pytest.raises(getattr(mlcf, f"{error}Error"), match=words):
        mlcf.run(model, **KEYS, curves=curves)


def test_runs_that_end_at_different_times_are_cut_with_a_warning():
    traces = [Trace(np.linspace(0, end, 9), np.linspace(0, 2 * end, 9)) for end in (3, 2)]
    grid = on_one_grid(CurveRuns("level", "time", None, traces, np.array([[0], [1]])))
    assert grid.at[[0, -1]].tolist() == [0, 2] and "from 0 to 2" in grid.warnings[0]
    assert grid.values == pytest.approx(np.array([2 * grid.at] * 2))


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_any_scale(unit):
    def model(rate):
        return decay(rate)["time"] * unit, decay(rate)["level"] * unit

    result = mlcf.run(model, **KEYS, outputs=["time", "level"], curves=over_time(None))
    assert result.mean / unit == pytest.approx(exact(result["level"].at / unit), abs=1e-4)


@pytest.mark.parametrize(
    ("header", "row", "keys"),
    [
        ("step,Time (s),Level [m]", "%d,%.9g,%.9g", {"result_file": "out.csv"}),
        ("# step time level", "%d %.9g %.9g", {"outputs": ["level"]}),
        ("done", "%.0s%.9g %.9g", {"outputs": ["time", "level"]}),
    ],
)
def test_a_program_writes_a_table(tmp_path, header, row, keys):
    script, file = tmp_path / "decay.py", "open('out.csv', 'w')" if "result_file" in keys else None
    script.write_text(
        f"import math, sys\nrate = float(sys.argv[1]); n = 60 + int(9 * rate)\n"
        f"file = {file}\n"
        f"print({header!r}, file=file)\nfor i in range(n + 1):\n"
        f"    print({row!r} % (i, 2 * i / n, math.exp(-2 * rate * i / n)), file=file)\n"
    )
    simulator = {"command": [sys.executable, "-S", str(script), "{rate}"], **keys}
    result = mlcf.run(simulator, **KEYS | {"budget": 10}, curves=over_time())
    assert result.mean == pytest.approx(exact(np.array(AT)), rel=1e-3)


@pytest.mark.parametrize("shared", [True, False])
def test_a_vectorised_function(shared):
    def model(rate):
        runs = [decay(it) for it in rate]
        time = np.linspace(0, 2, 41) if shared else [run["time"] for run in runs]
        level = np.exp(-np.outer(rate, time)) if shared else [run["level"] for run in runs]
        return {"time": time, "level": level}

    result = mlcf.run(model, **KEYS, vectorized=True, curves=over_time())
    assert result.mean == pytest.approx(exact(np.array(AT)), rel=1e-3)


def test_a_server_gives_a_vector_for_each():
    with serving() as url:
        simulator = {"umbridge": url, "model": "history", "outputs": ["time", "level"]}
        result = mlcf.run(simulator, **KEYS, curves=over_time())
    assert result.mean == pytest.approx(exact(np.array(AT)), rel=1e-3)


@pytest.mark.parametrize("curves", [{"value": {}}, {}])
def test_a_long_list_takes_a_few_lines_and_a_small_page(curves):
    time = np.linspace(0.001, 2, 10_000 if curves else 1000)
    result = mlcf.run(lambda rate: np.exp(-rate * time), **KEYS, curves=curves)
    assert result.mean == pytest.approx(exact(time), rel=1e-3)
    assert len(repr(result).splitlines()) < 35 and len(report_page(result.to_xarray())) < 400_000
    assert len(as_json(result.to_xarray())["outputs"]) == (0 if curves else 1000)
