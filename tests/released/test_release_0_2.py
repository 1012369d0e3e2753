"""What release 0.2.0 stored opens whole, and goes on. v0_2/make_stored.py says how it was made."""

import json
import runpy
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from released.stored import Released, holds, printed_then, unpacked

from mlcf import run

RELEASE = Path(__file__).parent / "v0_2"
CAMPAIGNS = ["statistics", "goal", "curve", "limit", "correlated", "population"]
FUNCTIONS = ["reads", "reads_and_logs", "bend", "by_keywords"]

same_python = pytest.mark.skipif(
    sys.version_info[:2] != (3, 11), reason="The key of a function in memory holds its bytecode."
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(unpacked(RELEASE, tmp_path / "project"))


def stored_runs(folder):
    """The key of each run in the folder, as often as it was made."""
    texts = (path.read_text() for path in Path(folder).rglob("*.jsonl"))
    return [json.loads(line)["key"] for text in texts for line in text.splitlines()[1:]]


def figures(printed):
    """The value and the interval of every mean and statistic that a campaign asked for."""
    groups = (printed.get(group, {}) for group in ("outputs", "statistics", "curves"))
    return {
        name: (figure.get("mean", figure.get("value")), figure["interval"])
        for group in groups
        for name, figure in group.items()
        if "interval" in figure
    }


def assert_agrees(new, old):
    """The estimator may have changed, but then the intervals still meet."""
    assert set(old) <= set(new) and (new["runs"], new["cost"]) == (old["runs"], old["cost"])
    now = figures(new)
    for name, (value, interval) in figures(old).items():
        slack = np.ptp(interval, axis=0) + np.ptp(now[name][1], axis=0) + 1e-9
        assert np.all(np.abs(np.subtract(now[name][0], value)) <= slack), name


def test_every_public_name():
    runpy.run_path(str(RELEASE / "public_names.py"))


@pytest.mark.parametrize("name", CAMPAIGNS)
def test_a_result_opens_whole(mlcf, name):
    then, path = printed_then(name), f"results/{name}_estimate.nc"
    assert holds(json.loads(mlcf("show", path, "--json").out), then)
    shown = mlcf("show", path).out
    assert all(figure in shown for figure in figures(then))


@pytest.mark.parametrize("name", CAMPAIGNS)
def test_a_finished_campaign_keeps_its_runs_and_makes_no_more(mlcf, name):
    project = Released(name)
    calls, old, new = project.calls, project.result(), project.drive()
    assert project.calls == calls
    assert set(old.variables) <= set(new.variables) and set(old.attrs) <= set(new.attrs)
    now = json.loads(mlcf("show", f"results/{name}_estimate.nc", "--json").out)
    assert_agrees(now, printed_then(name))


@pytest.mark.parametrize("name", ["curve", "limit", "population"])
def test_python_shares_the_runs_of_a_finished_campaign(name):
    calls = Released(name).calls
    assert run(f"{name}.yaml", store="results").runs == printed_then(name)["runs"]
    assert Released(name).calls == calls


@pytest.mark.parametrize("name", ["curve", "correlated", "population"])
def test_a_larger_budget_adds_only_new_runs(name):
    project, then = Released(name), printed_then(name)
    calls, repeats = len(project.calls), project.repeats
    added = sum(run(project.file, store="results", budget=70).runs) - sum(then["runs"])
    assert 0 < added == len(project.calls) - calls and project.repeats == repeats


@pytest.mark.parametrize("name", CAMPAIGNS)
def test_an_archive_is_fitted_by_the_present_estimators(mlcf, name):
    said = mlcf("refit", f"results/{name}_archive.zip").err
    assert "archive is whole" in said
    old, new = (xr.load_dataset(f"results/{it}{name}_estimate.nc") for it in ("", "refit/"))
    assert set(old.variables) <= set(new.variables)
    now = json.loads(mlcf("show", f"results/refit/{name}_estimate.nc", "--json").out)
    assert_agrees(now, printed_then(name))


def test_an_archived_campaign_goes_on_elsewhere(tmp_path, monkeypatch):
    runs = printed_then("population")["runs"]
    with zipfile.ZipFile("results/population_archive.zip") as archive:
        archive.extractall(tmp_path / "elsewhere")
    monkeypatch.chdir(tmp_path / "elsewhere")
    assert run("source/population.yaml", store="results").runs == runs
    assert not Path("source/calls").exists()


@same_python
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_store_from_python_goes_on(name):
    session, before = runpy.run_path("session.py"), stored_runs("store")
    runs, lower, upper = printed_then("session")[name]
    result = session["run"](name)
    assert result.runs == runs and len(stored_runs("store")) == len(before)
    assert abs(result.mean - (lower + upper) / 2) <= upper - lower + np.ptp(result.interval())

    added = sum(session["run"](name, budget=60).runs) - sum(runs)
    assert 0 < added == len(stored_runs("store")) - len(before)


def test_a_helper_that_is_edited_after_the_upgrade_is_noticed():
    before = run("goal.yaml", store="results")["heat"].mean
    helper = Path("library/conduction.py")
    helper.write_text(helper.read_text().replace("return ", "return 2 * "))
    assert run("goal.yaml", store="results")["heat"].mean == pytest.approx(2 * before, rel=1e-3)
