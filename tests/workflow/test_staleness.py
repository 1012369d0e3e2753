"""Only what is stale runs again."""

import os
import shutil

import pytest
from workflow.project import PAPER, POSTERIOR, Project, covers, true_mean

SIZES = {"sizes": [[20, 4], [40, 8]]}
STUDY = {
    "budgets": [40, 80],
    "replicates": 2,
    "reference": {"value": true_mean(16)},
    "methods": {
        "mlcf": {"estimator": {"method": "mlcf"}, **SIZES},
        "mlmc": {"estimator": {"method": "mlmc"}, **SIZES},
    },
}


def test_a_campaign(project):
    project.set(**PAPER, **POSTERIOR)
    rules = project.rules("run")
    assert set(rules) == {"sample", "pilot", "plan", "draw", "simulate", "fit", "result"}
    first, calls = project.result(), project.calls
    assert covers(first, true_mean(16))

    os.utime(project.folder / "model.py")
    project.file.write_text(project.file.read_text() + "# a comment\n")
    assert not project.rules("run")

    project.set(estimator={"method": "mlcf", "kernel": "matern52"})
    assert set(project.rules("run")) == {"pilot", "fit", "result"}
    refitted = project.result()
    assert project.calls == calls and refitted["estimate"] != first["estimate"]

    project.set(**PAPER).edit_simulator(2)
    rules = project.rules("run")
    assert rules["simulate"] and not rules["sample"]
    assert project.result()["estimate"] == 2 * first["estimate"]

    calls = project.calls
    shutil.rmtree(project.folder / ".snakemake")
    shutil.rmtree(project.home / "estimate")
    project.rules("run", "--forceall")
    assert project.calls == calls and project.result()["estimate"] == 2 * first["estimate"]


def test_a_study(project):
    project.set(**POSTERIOR, study=STUDY)
    rules = project.rules("study")
    assert rules["sample"] == 4 and rules["study_result"] == 1 and not project.repeats
    first, calls = project.result("errors.nc"), project.calls
    assert not project.snakemake("errors.nc")

    project.set(study=STUDY | {"figure": {"title": "Other"}})
    assert project.rules("study") == {"study_result": 1}

    matern = {"estimator": {"method": "mlcf", "kernel": "matern52"}, **SIZES}
    changed = STUDY | {"methods": STUDY["methods"] | {"mlcf": matern}}
    rules = project.set(study=changed).rules("study")
    assert rules == {"study_fit": 2, "study_result": 1} and project.calls == calls
    same = project.result("errors.nc")["estimate"] == first["estimate"]
    assert same[1].all() and not same[0].any()

    rules = project.set(study=STUDY).rules("study", "--config", "replicates=3")
    assert rules["sample"] == 2 and rules["study_simulate"] == rules["study_fit"] == 1
    more = project.result("errors.nc")
    assert more["estimate"][..., :2].equals(first["estimate"]) and not project.repeats

    project.edit_simulator(2)
    rules = project.rules("study")
    assert rules["study_simulate"] == 2 and not rules["sample"] and not rules["study_draw"]
    assert project.result("errors.nc")["estimate"].equals(2 * first["estimate"])


@pytest.mark.parametrize("source", [{}, POSTERIOR], ids=["stated", "posterior"])
def test_cores_change_no_number(tmp_path, source):
    one, eight = (Project(tmp_path / name, **source) for name in ("one", "eight"))
    one.drive()
    assert eight.rules("run", cores=8)["simulate"] >= 8
    for name in ("estimate", "std_error", "runs"):
        assert one.result()[name].equals(eight.result()[name])
