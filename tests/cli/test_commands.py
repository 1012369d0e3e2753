"""The commands, as a user types them."""

import contextlib
import os
import pty
import re
import subprocess
import sys

import pytest
from workflow.project import MLMC, PAPER, POSTERIOR, SIMULATOR, Project, finished, true_mean

from mlcf.cli.main import main


@pytest.fixture
def mlcf(project, monkeypatch, capsys):
    """In this process. Gives what it printed."""
    monkeypatch.chdir(project.folder)

    def call(*words, status=0):
        assert main(words) == status
        return "".join(capsys.readouterr())

    return call


def test_json_is_alone_on_standard_output_and_odd_names_stay_text(tmp_path):
    project = Project(tmp_path / "it's $(here)", "-a b;`c`", **MLMC)
    printed = project.trouble("print('chatter')").run()
    value = printed["outputs"]["value"]
    assert value["interval"][0] < true_mean(16) < value["interval"][1]
    assert printed["cost"] == printed["runs"][0] + 4 * printed["runs"][1] <= 150
    assert printed["failed"] == [0, 0] and sum(printed["runs"]) == len(project.calls)
    assert "Building DAG" in (project.home / "logs" / "snakemake.log").read_text()


def test_a_terminal_shows_a_bar(project):
    project.set(**MLMC).trouble("time.sleep(0.02)")
    ours, theirs = pty.openpty()
    with subprocess.Popen(project.command("run"), cwd=project.folder, stderr=theirs):
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    assert re.search(rb"[1-9]\d* runs done, 0 failed, \d+ left \|", shown) and b"rule" not in shown


def test_a_failing_simulator_speaks_for_itself(project):
    project.trouble("raise RuntimeError('no licence')")
    with project.started("--json") as process:
        assert process.wait() == 1
        printed, said = process.printed
    assert not printed and "no licence" in said and "mlcf/campaign" not in said
    assert "no licence" in project.mlcf("status").stdout


def test_plain_snakemake_refuses_a_wrong_campaign(project):
    assert not project.set(budgte=5).snakemake("estimate.nc", status=2) and not project.calls


@pytest.mark.parametrize("keys", [{}, PAPER, POSTERIOR], ids=["adaptive", "mlcf", "posterior"])
def test_check_makes_one_run_a_level_that_the_campaign_reuses(project, mlcf, keys):
    project.set(**keys)
    assert "Forecast" in mlcf("check", "case.yaml") and "budget of 150" in mlcf(
        "check", "case.yaml"
    )
    assert [call.split()[0] for call in project.calls] == ["4", "16"]
    assert project.drive()["runs"].sum() == len(project.calls)


def test_check_shows_the_failing_level(project, mlcf):
    project.trouble("assert cells < 16, 'out of cells'")
    printed = mlcf("check", "case.yaml", status=1)
    assert "level 1" in printed and "out of cells" in printed and len(project.calls) == 2


def test_status_shows_failed_runs_and_changes(project, mlcf):
    project.set(**MLMC).trouble("assert y < 0.97, 'too hot'").drive()
    printed = mlcf("status", "case.yaml")
    assert "is finished" in printed and "too hot" in printed
    project.set(budget=300)
    assert "has been changed" in mlcf("status", "case.yaml")


def test_new_runs_in_place_of_old_ones_are_announced(project, mlcf):
    project.drive()
    project.edit_simulator(2)
    assert "edited (model.py)" in mlcf("check", "case.yaml")
    (project.folder / "model.py").write_text(SIMULATOR)
    assert "edited" not in mlcf("check", "case.yaml")
    project.set(**MLMC)
    assert "chosen points" in mlcf("check", "case.yaml")
    project.set(seed=2)
    assert "the seed changed" in mlcf("check", "case.yaml")


def test_init_replaces_nothing(project, mlcf):
    mlcf("init")
    (project.folder / "simulator.py").write_text("mine")
    assert "exists" in mlcf("init", status=2)
    assert (project.folder / "simulator.py").read_text() == "mine"


def test_commands_before_any_run(mlcf):
    assert "not been started" in mlcf("status", "case.yaml")
    assert "no campaign file" in mlcf("status", "other.yaml", status=2)
    assert "no runs" in mlcf("harmless", "case.yaml", status=2)
    assert "no result" in mlcf("archive", "case.yaml", status=2)
    assert "no archive" in mlcf("refit", "none.zip", status=2)
    assert "cannot be read" in mlcf("show", "case.yaml", status=2)
    assert "replicates" in mlcf("study", "case.yaml", "--replicates", "0", status=2)


def test_a_stan_error_is_stans_own(project, mlcf):
    (project.folder / "model.stan").write_text("parameters { real x } model {}")
    project.set(**POSTERIOR)
    assert "Syntax error" in mlcf("run", "case.yaml", status=2)


@pytest.mark.parametrize(
    ("module", "heavy"),
    [
        ("mlcf; mlcf.estimate", "snakemake matplotlib stanli xarray pandas"),
        ("mlcf.cli.main; mlcf.cli.main.parser()", "numpy pydantic snakemake yaml"),
        ("mlcf.campaign.stages, mlcf.results.page", "matplotlib"),
        ("mlcf.campaign.snakemake.graph", "scipy.stats matplotlib stanli xarray"),
        ("mlcf.campaign.stages", "scipy matplotlib stanli xarray snakemake"),
    ],
)
def test_imports_stay_light(tmp_path, module, heavy):
    code = f"import sys, {module}; print(*sys.modules)"
    assert not set(heavy.split()) & set(
        finished([sys.executable, "-c", code], tmp_path).stdout.split()
    )


@pytest.mark.parametrize("name", ["c<v2>", "c{v2}", "c\tv2", ".", "..", "c0" * 20, "c" * 200 + "d"])
@pytest.mark.parametrize("verb", ["check", "run"])
def test_a_name_that_cannot_be_run_is_refused_before_any_run(project, mlcf, name, verb):
    project.file.rename(project.folder / f"{name}.yaml")
    assert "Rename the file" in mlcf(verb, f"{name}.yaml", status=2)
    assert not project.calls and not (project.folder / "results").exists()
