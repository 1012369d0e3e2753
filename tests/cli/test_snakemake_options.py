"""Options mean to `mlcf run` what they mean to Snakemake."""

import re
import shutil

import pytest
from workflow.project import MLMC

STUDY = {"budgets": [20], "replicates": 1, "reference": {"value": 1}}


def stored(project):
    files = (it for it in (project.folder / "results").rglob("*") if it.is_file())
    return {it: (it.read_bytes(), it.stat().st_mtime_ns) for it in files}


def job(project, *options):
    """What a dry run says of a study's job that makes runs."""
    printed = project.mlcf("study", "-n", *options).stdout
    block = re.search(r"(?ms)^rule study_adapt:.*?^\S", printed)[0]
    return dict(re.findall(r"\b(threads|mem_mb|mem_mb_per_cpu|runtime)(?:=|: )(\d+)", block))


@pytest.fixture
def study(project, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "settings"))
    monkeypatch.delenv("SNAKEMAKE_PROFILE", raising=False)
    return project.set(study=STUDY, resources=[{"threads": 1}, {"threads": 48}])


@pytest.mark.parametrize("words", ["-nq", "-pn", "--dry-r", "--summary", "--dag", "--profile dry"])
def test_a_look_changes_nothing_and_prints_no_stale_result(project, words):
    project.set(**MLMC).drive()
    (project.folder / "dry").mkdir()
    (project.folder / "dry" / "profile.yaml").write_text("dry-run: true")
    before, calls = stored(project), project.calls
    done = project.set(budget=300).mlcf("run", *words.split())
    assert "standard error" not in done.stdout and "Result" not in done.stdout
    assert stored(project) == before and project.calls == calls


def test_a_run_that_stops_early_prints_no_stale_result(project):
    project.set(**MLMC).drive()
    done = project.set(budget=300).mlcf("run", "--until", "pilot")
    assert not done.stdout and "stopped before the result" in done.stderr


def test_wrong_options_are_named(project):
    refusal = project.mlcf("run", "--cors", 2, status=2).stderr
    assert refusal.startswith("Error: unrecognized arguments: --cors")
    assert (
        "no Snakemake profile nowhere"
        in project.mlcf("run", "--profile", "nowhere", status=2).stderr
    )
    assert "--jobs" in project.mlcf("run", "--executor", "slurm", status=2).stderr


def test_default_resources_may_be_expressions(study):
    given = [
        "--default-resources",
        "mem_mb=threads * 700",
        "runtime=attempt * 17",
    ]
    asked = job(study, "--cores", 2, *given)
    assert (asked["mem_mb"], asked["runtime"]) == ("1400", "17")
    asked = job(study, "--default-resources", "mem=3G", "runtime=2h")
    assert (asked["mem_mb"], asked["runtime"]) == ("3000", "120")


def test_a_levels_memory_wins_over_a_default_for_each_cpu(study):
    default = ["--default-resources", "mem_mb_per_cpu=1800"]
    assert job(study, *default)["mem_mb_per_cpu"] == "1800"
    asked = job(study.set(resources=[{"mem_mb": 500}, {"mem_mb": 9000}]), *default)
    assert asked["mem_mb"] == "9000" and "mem_mb_per_cpu" not in asked


def test_a_folder_named_slurm_hides_no_profile(study, tmp_path):
    (study.folder / "slurm").mkdir()
    assert job(study, "--profile", "slurm")["mem_mb"] == "2000"
    own = tmp_path / "settings" / "snakemake" / "slurm"
    own.mkdir(parents=True)
    (own / "config.yaml").write_text("default-resources: {mem_mb: 1234}")
    assert job(study, "--profile", "slurm")["mem_mb"] == "1234"


@pytest.mark.skipif(bool(shutil.which("conda")), reason="conda would make an environment")
def test_a_refusal_by_conda_is_shown(project):
    said = project.mlcf("run", "--sdm", "conda", status=1).stderr
    assert "Snakemake stopped" in said and "conda" in said
