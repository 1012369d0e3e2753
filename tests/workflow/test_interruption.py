"""However a campaign is cut off, the same command goes on to the same numbers."""

import fcntl
import os
import resource
import signal
import tempfile

import psutil
import pytest
from workflow.project import MLMC, POSTERIOR, Project, finished, jobs, wait_for
from workflow.test_lock import refuse_to_lock

STAGES = ["sample", "plan", "draw", "simulate", "fit", "result"]
SLOW = "time.sleep(0.02)"


def undisturbed(project):
    return Project(project.folder / "twin").set(**({"inputs": None} | project.keys)).drive()


def assert_resumes(project, in_flight):
    expected, printed = undisturbed(project), project.trouble("").run()
    assert printed["outputs"]["value"]["mean"] == expected["estimate"]
    assert printed["runs"] == expected["runs"].values.tolist() and not any(printed["failed"])
    assert project.repeats <= in_flight


def test_kill_at_every_stage(project, monkeypatch):
    (temporary := project.folder / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    project.set(**POSTERIOR).trouble(SLOW)
    for stage in STAGES:
        with project.started() as process:
            wait_for(lambda: jobs(process, stage), process)  # noqa: B023
            if stage == "simulate":
                wait_for(lambda: len(project.calls) > 5, process)
    assert not list(temporary.rglob("jobs"))
    assert "not finished" in project.mlcf("status").stdout
    assert_resumes(project, in_flight=2)


@pytest.mark.parametrize(
    ("send", "number"),
    [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM)],
    ids=["ctrl-c", "time-limit"],
)
def test_a_signal_ends_it_and_its_runs(project, send, number):
    project.set(**MLMC).trouble(
        "if len((HERE / 'calls').read_text().split()) > 90: time.sleep(600)"
    )
    with project.started() as process:
        wait_for(lambda: len(project.calls) > 30, process)
        family = psutil.Process(process.pid).children(recursive=True)
        send(process.pid, number)
        printed = process.finished(128 + number).stderr
        _, left = psutil.wait_procs(family, timeout=10)
        assert not [it for it in left if it.status() != psutil.STATUS_ZOMBIE]
    assert "Every finished run is kept" in printed
    assert_resumes(project, in_flight=2)


def test_plain_snakemake_goes_on_after_a_crash(project):
    project.set(**MLMC).trouble(SLOW)
    with project.plain("estimate.nc") as process:
        wait_for(lambda: len(project.calls) > 30, process)
    assert project.trouble("").snakemake("estimate.nc")["result"] and project.repeats <= 2
    assert project.result()["estimate"] == undisturbed(project)["estimate"]
    assert (project.folder / "results" / "case_report.html").is_file()


def test_one_job_killed(project):
    project.set(**MLMC).trouble(SLOW)
    with project.started() as process:
        wait_for(lambda: len(project.calls) > 30, process)
        jobs(process, "simulate")[0].kill()
        printed = process.finished(status=1).stderr
    assert "the same command goes on" in printed
    assert_resumes(project, in_flight=1)


def test_a_full_disk(project):
    """A limit on the size of files refuses writes as a full disk does, and needs no root."""

    def limited(size):
        return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    project.set(**MLMC, budget=1200)
    # These are reached by the snapshot, by a ledger, and by the runs.
    for size in (100, 20_000, 100_000):
        done = finished(project.command("run", "-c1"), project.folder, 1, preexec_fn=limited(size))
        assert "disk is full" in done.stderr
    assert len(project.calls) > 400
    assert_resumes(project, in_flight=1)


def test_a_live_campaign_is_left_alone(project):
    project.set(**MLMC).trouble("while not (HERE / 'go').exists(): time.sleep(0.05)")
    with project.started() as process:
        wait_for(lambda: project.calls, process)
        assert "already running" in project.mlcf("run", status=1).stderr
        status = project.mlcf("status").stdout
        assert "is running" in status and status.split()[-4:] == ["left", "12", "6", "18"]
        (project.folder / "go").touch()
        assert process.wait() == 0
    assert not project.repeats and "is finished" in project.mlcf("status").stdout


@pytest.mark.parametrize("flock", [True, False], ids=["flock", "no-flock"])
def test_jobs_that_outlive_their_workflow_are_waited_for(project, monkeypatch, flock):
    if not flock:
        monkeypatch.setattr(fcntl, "flock", refuse_to_lock)
    project.set(**MLMC).trouble("time.sleep(0.05)")
    with project.started() as process:
        wait_for(lambda: len(project.calls) > 30, process)
        os.kill(process.pid, signal.SIGKILL)
        assert_resumes(project, in_flight=0)


def test_a_study_resumes(project):
    project.set(study={"budgets": [60], "replicates": 1, "reference": {"value": 0}}).trouble(SLOW)
    with project.started(verb="study") as process:
        wait_for(lambda: len(project.calls) > 50, process)
    project.trouble("").mlcf("study")
    assert project.repeats <= 2 and project.result("errors.nc")["estimate"].notnull().all()
