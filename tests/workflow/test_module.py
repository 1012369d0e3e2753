"""As a `module` of a user's own workflow."""

import csv
import shutil
import zipfile
from math import exp, sinh

import pytest
from scipy import integrate
from workflow.forked import Forked
from workflow.project import MLMC, ROOT, rules_in, wait_for

import mlcf

MODULE = """
module uq:
    snakefile: {snakefile!r}
    {prefix}

use rule * from uq as uq_*

use rule simulate from uq as uq_simulate with:
    threads: 2

rule mine:
    input: {targets}
    output: touch("mine")
"""


def snakemake(folder, *words, status=0):
    with Forked("snakemake", ["--cores", 2, "--scheduler", "greedy", *words], folder) as process:
        return process.finished(status)


def own_workflow(project, targets, prefix="", snakefile=None):
    text = MODULE.format(snakefile=snakefile or mlcf.snakefile(), prefix=prefix, targets=targets)
    (project.folder / "Snakefile").write_text(text)


def test_the_example(tmp_path):
    folder = shutil.copytree(ROOT / "examples" / "workflow", tmp_path / "example")
    snakemake(folder)
    # The resistance of 64 cells is a geometric series.
    mean, _ = integrate.quad(lambda a: 128 * sinh(a / 128) / (1 - exp(-a)) / 0.9, 0.1, 1)
    with (folder / "results" / "designs.csv").open() as table:
        rows = {row["design"]: float(row["estimate"]) for row in csv.DictReader(table)}
    assert rows == pytest.approx({"thin": 8 * mean, "thick": 4 * mean}, rel=1e-4)
    assert (folder / "uq" / "results" / "thin_report.html").is_file()
    assert [it.name for it in (folder / "results").iterdir()] == ["designs.csv"]
    assert not rules_in(snakemake(folder).stderr)


def test_the_users_lock_and_default_target_stay_theirs(project):
    project.set(**MLMC).trouble("while not (HERE / 'go').exists(): time.sleep(0.05)")
    own_workflow(project, "'results/case_estimate.nc'", snakefile=str(ROOT / "Snakefile"))
    with Forked("snakemake", ["--cores", 2], project.folder) as process:
        wait_for(lambda: project.calls, process)
        assert "mine" in "".join(it.read_text() for it in project.folder.glob(".snakemake/locks/*"))
        (project.folder / "go").touch()
        log = process.finished().stderr
    assert (project.folder / "mine").exists() and "threads: 2" in log and not project.repeats


def test_a_study_and_its_archive_under_a_prefix(project):
    methods = {"mlmc": {"estimator": {"method": "mlmc"}, "sizes": [[10, 2]]}}
    project.set(
        study={"budgets": [20], "replicates": 1, "reference": {"value": 1}, "methods": methods}
    )
    own_workflow(project, "'a/b/results/case_errors.nc'", prefix="prefix: 'a/b'")
    snakemake(project.folder)
    snakemake(project.folder, "a/b/results/case_archive.zip")
    with zipfile.ZipFile(project.folder / "a/b/results/case_archive.zip") as archive:
        assert {"results/case_errors.nc", "source/case.yaml"} <= set(archive.namelist())
    assert not (project.folder / "results").exists()
