"""On a real SLURM: the campaign of docs/clusters.md with a job cancelled, and a study of it."""

import collections
import json
import shutil
import subprocess
from pathlib import Path

import psutil
import pytest
import xarray as xr
from cluster.scheduler import output, wait_until

from examples import manual, shell

# The paper's rule plans in two rounds, and each job takes seconds to start.
PLAN = "plan: {rule: mlcf, pilot: [6, 4]}\n"
SITE = (
    "--slurm-no-account --slurm-status-command squeue --jobs 2"
    " --slurm-init-seconds-before-status-checks 2 --seconds-between-status-checks 2"
)
STUDY = """
study:
  budgets: [200]
  replicates: 1
  reference: {value: 4.67}
  methods: {auto: {}, mlmc: {estimator: {method: mlmc}, sizes: [[20, 4]]}}
"""
MPI = """
inputs:
  speed: {distribution: uniform, low: 1, high: 2}
simulator:
  command: srun --mpi=pmi2 --ntasks={tasks} FOLDER/ranks {speed} FOLDER/hung
  outputs: [total, size]
  timeout: 15
  retries: 1
levels: [{tasks: 2}, {tasks: 3}]
costs: [1, 2]
budget: 9
estimator: {method: mlmc}
plan: {pilot: [3, 2]}
"""
RESOURCES = {8: ("1", "500M", 1), 64: ("2", "3000M", 20)}


def campaign_in(folder):
    manual.write_files("clusters.md", folder)
    shutil.copy(Path(__file__).with_name("flow.py"), folder)
    with (folder / "flow.yaml").open("a") as file:
        file.write(PLAN)
    return folder


def calls_in(folder):
    return [json.loads(line) for line in (folder / "calls.jsonl").read_text().splitlines()]


@pytest.fixture(scope="module")
def disturbed(slurm, tmp_path_factory):
    """The folder, the result, and the job that was cancelled."""
    folder = campaign_in(tmp_path_factory.mktemp("on cluster"))
    command = manual.commands("clusters.md")[-1]
    waiting = folder / "waiting"
    words = f"{command} {SITE} --json --default-resources mem_mb_per_cpu=100".split()
    with subprocess.Popen(
        words, cwd=folder, env=shell.environment(), stdout=subprocess.PIPE
    ) as run:
        try:
            wait_until(lambda: run.poll() is not None or (waiting.exists() and waiting.read_text()))
            output("scancel", waiting.read_text())
            printed, _ = run.communicate(timeout=900)
        finally:
            run.terminate()
    assert run.returncode == 0
    return folder, json.loads(printed), waiting.read_text()


def test_the_result_is_that_of_an_undisturbed_local_campaign(disturbed, tmp_path):
    _, result, cancelled = disturbed
    assert output("squeue", "-h", "--states=all", f"--jobs={cancelled}", "-o%T") == "CANCELLED"
    local = shell.run("mlcf run flow.yaml --cores 1 --json", campaign_in(tmp_path))
    assert result == json.loads(local)
    assert result["failed"] == [0, 0]


def test_only_the_run_in_flight_is_repeated(disturbed):
    folder, result, cancelled = disturbed
    calls = calls_in(folder)
    counts = collections.Counter((call["speed"], call["cells"]) for call in calls)
    last = [call for call in calls if call["job"] == cancelled][-1]
    assert {run: n for run, n in counts.items() if n > 1} == {(last["speed"], last["cells"]): 2}
    assert len(counts) == sum(result["runs"])


def test_each_level_gets_its_threads_memory_and_time(disturbed):
    calls = calls_in(disturbed[0])
    jobs = collections.Counter((call["job"], call["cells"], call["threads"]) for call in calls)
    assert {cells for _, cells, _ in jobs} == set(RESOURCES)
    for (job, cells, threads), runs in jobs.items():
        asked = output("squeue", "-h", "--states=all", f"--jobs={job}", "-o%C %m %l").split()
        cpus, memory, minutes = RESOURCES[cells]
        assert [threads, *asked[:2]] == [cpus, cpus, memory]
        # The cancelled job had more runs to make, and its successor gets longer.
        assert runs * minutes < minutes_in(asked[2]) < 20 * (runs * minutes + 1)


def test_a_study_with_the_profile_named_in_the_environment(slurm, tmp_path):
    folders = [tmp_path / "cluster", tmp_path / "local"]
    for folder in folders:
        (folder / "slurm").mkdir(parents=True)
        with (campaign_in(folder) / "flow.yaml").open("a") as file:
            file.write(STUDY)
        (folder / "waiting").touch()
    shell.run(f"SNAKEMAKE_PROFILE=slurm mlcf study flow.yaml {SITE}", folders[0])
    shell.run("mlcf study flow.yaml --cores 1", folders[1])
    there, here = (xr.load_dataset(it / "results" / "flow_errors.nc") for it in folders)
    assert there["estimate"].equals(here["estimate"]) and abs(there["error"]).max() < 1.5
    calls = calls_in(folders[0])
    assert len(calls) == there["runs"].sum() and {call["threads"] for call in calls} == {"2"}
    for job in {call["job"] for call in calls}:
        assert output("squeue", "-h", "--states=all", f"--jobs={job}", "-o%C %m") == "2 3000M"


def test_a_refusal_by_sbatch_is_shown(slurm, tmp_path):
    file = campaign_in(tmp_path) / "flow.yaml"
    file.write_text(file.read_text().replace("mem_mb: ", "mem_mb: 999"))
    said = shell.run(f"! mlcf run flow.yaml --profile slurm --retries 0 {SITE} 2>&1", tmp_path)
    assert "Memory specification can not be satisfied" in said and len(said.splitlines()) < 15


def test_an_mpi_program_runs_on_its_levels_tasks_and_a_timeout_ends_them(slurm, tmp_path):
    program = tmp_path / "ranks"
    subprocess.run(["mpicc.mpich", "-o", program, Path(__file__).with_name("ranks.c")], check=True)
    (tmp_path / "mpi.yaml").write_text(MPI.replace("FOLDER", str(tmp_path)))
    options = f"--profile slurm {SITE} --set-resources simulate:mpi=srun simulate:tasks=3 --json"
    # The tasks talk through shared memory alone.
    printed = shell.run(f"UCX_TLS=self,sm FI_PROVIDER=shm mlcf run mpi.yaml {options}", tmp_path)
    result = json.loads(printed)
    assert result["failed"] == [0, 0] and result["outputs"]["size"]["mean"] == 3
    lines = "".join(path.read_text() for path in tmp_path.rglob("*.jsonl")).splitlines()
    runs = [run for run in map(json.loads, lines) if "key" in run]
    (hung,) = [run for run in runs if run["status"] != "ok"]
    assert "time limit" in hung["message"]
    outputs = [(run["inputs"][0], run["outputs"]) for run in runs if run is not hung]
    assert {own["size"] for _, own in outputs} == {2, 3}
    assert all(own["total"] == pytest.approx(speed * own["size"]) for speed, own in outputs)
    # The second try could not have started while the hung tasks held the job's CPUs.
    assert str(program) not in [process.info["exe"] for process in psutil.process_iter(["exe"])]


def minutes_in(limit):
    """Of SLURM's [[days-]hours:]minutes:seconds."""
    parts = reversed(limit.replace("-", ":").split(":")[:-1])
    return sum(int(part) * unit for part, unit in zip(parts, (1, 60, 1440), strict=False))
