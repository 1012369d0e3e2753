"""What release 0.1.0 stored opens whole, and goes on. make_stored.py says how it was made."""

import csv
import io
import json
import runpy
import socket
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from released.server import serving
from released.stored import Released, holds, printed_then, unpacked
from workflow.project import covers, true_mean

HERE = Path(__file__).parent
FINISHED = ["function", "program", "server", "posterior", "kinds"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(unpacked(HERE, tmp_path / "project"))


@pytest.fixture
def offline(monkeypatch):
    def refuse(_, address):
        pytest.fail(f"A stored run was asked of {address} again.")

    monkeypatch.setattr(socket.socket, "connect", refuse)


def columns(table):
    rows = list(csv.DictReader(io.StringIO(table)))
    return {name: [row[name] for row in rows] for name in rows[0]}


def test_every_public_name():
    runpy.run_path(str(HERE / "public_names.py"))


@pytest.mark.parametrize("name", FINISHED)
def test_a_result_opens_whole(mlcf, name):
    then, path = printed_then(name), f"results/{name}_estimate.nc"
    assert holds(json.loads(mlcf("show", path, "--json").out), then)
    assert all(output in mlcf("show", path).out for output in then["outputs"])


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_campaign_keeps_its_runs_and_makes_no_more(mlcf, offline, name):
    project, then = Released(name), printed_then(name)
    done, failed = sum(then["runs"]) - sum(then["failed"]), sum(then["failed"])
    totals = {it[0]: it[-1] for it in map(str.split, mlcf("status", name).out.splitlines()) if it}
    assert (totals["done"], totals["failed"], totals["left"]) == (str(done), str(failed), "0")

    calls, old, new = project.calls, project.result(), project.drive()
    assert project.calls == calls and new["runs"].equals(old["runs"])
    assert set(old.variables) <= set(new.variables) and set(old.attrs) <= set(new.attrs)
    assert (abs(new["estimate"] - old["estimate"]) <= old["upper"] - old["lower"]).all()


@pytest.mark.parametrize("name", ["function", "program", "posterior", "kinds"])
def test_a_larger_budget_adds_only_new_runs(name):
    project = Released(name)
    calls, old = len(project.calls), project.result()
    project.file.write_text(project.file.read_text().replace("budget: 120", "budget: 180"))
    new = project.drive()
    added = int(new["runs"].sum() - old["runs"].sum())
    assert 0 < added <= 60 and len(set(project.calls[calls:]) - set(project.calls[:calls])) == added
    assert name == "kinds" or covers(new, true_mean(16))


@pytest.mark.parametrize("name", ["function", "program", "posterior"])
def test_a_renamed_campaign_makes_no_run(name):
    calls, old = Released(name).calls, Released(name).result()
    Path(f"{name}.yaml").rename("renamed.yaml")
    assert Released("renamed").drive()["runs"].equals(old["runs"])
    assert Released("renamed").calls == calls


def test_a_server_goes_on_at_its_new_address(mlcf):
    project = Released("server")
    calls, repeats, old = len(project.calls), project.repeats, project.result()
    with serving(project.folder) as address:
        project.set(budget=180).set_simulator(umbridge=address)
        mlcf("harmless", "server.yaml")
        new = project.drive()
    assert len(project.calls) - calls == new["runs"].sum() - old["runs"].sum() > 0
    assert project.repeats == repeats and covers(new, true_mean(16))


def test_a_campaign_that_was_killed_in_a_round_goes_on():
    project = Released("interrupted")
    printed = project.run()
    calls = [call for call in project.calls if call.startswith("hanging")]
    assert len(calls) == len(set(calls)) == sum(printed["runs"]) > 30
    assert covers(project.result(), true_mean(16))


def test_a_study_opens_and_takes_another_replicate(mlcf):
    project = Released("study")
    assert "RMSE over 2 replicates" in mlcf("show", "results/study_errors.nc").out
    old, repeats = project.result("errors.nc"), project.repeats
    project.mlcf("study", "--replicates", 3)
    new = project.result("errors.nc")
    assert project.repeats == repeats and new["runs"][:2].equals(old["runs"])
    assert set(old.variables) <= set(new.variables) and len(new["replicate"]) == 3
    plain = {"method": "mlmc", "replicate": [0, 1]}
    np.testing.assert_allclose(new["estimate"].sel(plain), old["estimate"].sel(plain), rtol=1e-12)


@pytest.mark.parametrize("result", ["function_estimate", "posterior_estimate", "study_errors"])
def test_an_archive_is_fitted_by_the_present_estimators(mlcf, result):
    said = mlcf("refit", f"results/{result.split('_')[0]}_archive.zip").err
    assert "archive is whole" in said and "Warning" not in said
    assert "archived numbers" in said or "rounding" in said
    old, new = (xr.load_dataset(f"results/{it}{result}.nc") for it in ("", "refit/"))
    assert new["runs"].equals(old["runs"])
    assert (abs(new["estimate"] - old["estimate"]) <= old["upper"] - old["lower"]).all()


def test_an_archived_campaign_goes_on_elsewhere(tmp_path, monkeypatch):
    with zipfile.ZipFile("results/posterior_archive.zip") as archive:
        archive.extractall(tmp_path / "elsewhere")
    project = Released("posterior")
    monkeypatch.chdir(tmp_path / "elsewhere")
    project.folder, project.file = Path.cwd(), Path("source/posterior.yaml").absolute()
    assert project.result()["runs"].equals(project.drive()["runs"])
    assert not Path("source/calls").exists()


@pytest.mark.parametrize("table", ["function.csv", "function.xlsx", "function.nc"])
def test_an_exported_table_is_read(mlcf, table):
    now = json.loads(mlcf("estimate", table, "--campaign", "function.yaml", "--json").out)
    then = printed_then("function")
    assert now["runs"] == then["runs"] and set(now["outputs"]) == set(then["outputs"])
    for name, old in then["outputs"].items():
        assert abs(now["outputs"][name]["mean"] - old["mean"]) <= np.ptp(old["interval"])


def test_the_runs_are_exported_as_they_were(mlcf):
    then = columns(Path("function.csv").read_text(encoding="utf-8-sig"))
    assert holds(columns(mlcf("export", "function.yaml").out), then)
