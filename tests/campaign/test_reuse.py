"""Runs belong to the simulator and its inputs, whatever the campaign file is called."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from workflow.project import MLMC, POSTERIOR, SIMULATOR, Project, listed

import mlcf
from mlcf.campaign import identity, streams
from mlcf.cli.main import main
from mlcf.core.errors import CampaignError


def copy_of(project, name="copy", **keys):
    return Project(project.folder, name, **{"inputs": None} | project.keys | keys)


@pytest.mark.parametrize(
    "keys", [{}, POSTERIOR | MLMC, MLMC | {"costs": None, "budget": 0.01}], ids=str
)
def test_a_renamed_campaign_makes_no_run(project, monkeypatch, keys):
    project.set(**keys).drive()
    first = project.set(budget=1.5 * project.keys["budget"]).drive()
    calls = project.calls
    project.file.unlink()
    monkeypatch.setattr(streams, "sample_chain", None)
    renamed = copy_of(project, **{"costs": None} if "costs" in keys else {})
    second = renamed.drive()
    assert second["estimate"] == first["estimate"] and project.calls == calls
    assert "The runs of the campaign case are reused." in listed(second, "history")
    shutil.rmtree(project.home)
    assert renamed.drive()["estimate"] == first["estimate"] and project.calls == calls


def test_a_copy_adds_to_the_runs_and_gives_them_back(project):
    project.drive()
    larger = copy_of(project, budget=250).drive()
    assert project.set(budget=250).drive()["estimate"] == larger["estimate"]
    assert len(project.calls) == larger["runs"].sum()


def test_a_copy_with_a_smaller_budget_keeps_to_it(project):
    calls = project.set(**MLMC, budget=400).drive()["runs"].sum()
    assert copy_of(project, budget=100).drive().cost <= 100 and len(project.calls) == calls


def test_another_simulator_shares_no_run(project):
    first, copy = project.set(**MLMC).drive(), copy_of(project)
    copy.edit_simulator(2)
    assert copy.drive()["estimate"] == 2 * first["estimate"]


def test_a_harmless_edit_stays_harmless(project, monkeypatch):
    monkeypatch.chdir(project.folder)
    first, copy = project.set(**MLMC).drive(), copy_of(project)
    (project.folder / "model.py").write_text(SIMULATOR + "# A comment.\n")
    assert main(["harmless", "case.yaml"]) == 0
    assert copy.drive()["estimate"] == first["estimate"] and not project.repeats


def test_a_failure_is_reused_unless_it_stopped_the_campaign(project):
    with pytest.raises(CampaignError):
        project.set(**MLMC).trouble("1 / 0").drive()
    first = copy_of(project).trouble("1 / (y > 0.04)").drive()
    calls = project.calls
    assert 0 < first["failed"].sum() < 10
    second = copy_of(project, "third").drive()
    assert second["failed"].equals(first["failed"]) and project.calls == calls


def test_two_copies_at_once_repeat_nothing(project):
    project.set(**MLMC).trouble("time.sleep(0.005)")
    with ThreadPoolExecutor(2) as pool:
        files, store = [project.file, copy_of(project).file], project.folder / "results"
        first, second = pool.map(lambda file: mlcf.run(file, store=store), files)
    assert first.mean == second.mean and len(project.calls) == sum(first.runs)


def test_any_code_that_can_change_a_number_makes_the_fit_stale(monkeypatch):
    real, keys = identity.checksum, {}
    for folder in (
        "none",
        "cli",
        "inference",
        "surrogates",
        "inputs",
        "core",
        "planning",
        "campaign",
        "results",
    ):

        def edited(path, folder=folder):
            return real(path) + "edit" * (path.parts[-3:-1] == ("mlcf", folder))

        monkeypatch.setattr(identity, "checksum", edited)
        keys[folder] = identity.fit_code.__wrapped__()
    assert keys.pop("cli") == keys["none"] and len(set(keys.values())) == len(keys)
