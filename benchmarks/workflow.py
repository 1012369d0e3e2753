"""The workflow's overhead: `python -m benchmarks.workflow [PART ...]`."""

from __future__ import annotations

import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr
import yaml

import mlcf
from benchmarks import Row, options, print_table, write_table

CORES = 2
RUN_SECONDS = 0.01
_PAIRS = 5
SIMULATOR = f"""
import time
import numpy as np

def quick(x, y, z, cells):
    return np.abs(x) * np.exp(y) + z + np.sin(x * z) / cells

def busy(x, y, z, cells):
    end = time.perf_counter() + {RUN_SECONDS}
    value = quick(x, y, z, cells)
    while time.perf_counter() < end:
        pass
    return value
"""
TRIVIAL = "def instant(x, y, z, cells): return abs(x) * 2**y + z + x * z / cells"
ONE_RULE = 'rule one:\n    output: "done"\n    shell: "touch done"\n'


@dataclass(frozen=True)
class Timing:
    seconds: float
    jobs: int
    peak_bytes: int


def snakemake(folder: Path, snakefile: Path, target: str) -> Timing:
    words = [sys.executable, "-m", "snakemake", target, "-s", str(snakefile), "-c", str(CORES)]
    began = time.perf_counter()
    with subprocess.Popen(words, cwd=folder, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr is not None
        log = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(log)
    return Timing(time.perf_counter() - began, log.count("Finished jobid"), 1024 * usage.ru_maxrss)


def campaign(folder: Path, budget: float, **simulator: Any) -> Timing:
    """Every run costs 1, so that the budget is the number of runs, whatever the plan."""
    write_campaign(folder, budget, [1, 1, 1], **simulator)
    return snakemake(folder, Path(mlcf.snakefile()), "results/case_estimate.nc")


def write_campaign(folder: Path, budget: float, costs: list[int], **simulator: Any) -> None:
    """With the default planner and estimator."""
    settings = {
        "inputs": {name: {"distribution": "normal", "mean": 0, "sd": 1} for name in "xyz"},
        "simulator": simulator,
        "levels": [{"cells": 4}, {"cells": 16}, {"cells": 64}][: len(costs)],
        "costs": costs,
        "budget": budget,
    }
    (folder / "model.py").write_text(SIMULATOR)
    (folder / "case.yaml").write_text(yaml.safe_dump(settings))
    (folder / "trivial.py").write_text(TRIVIAL)


def runs_made(folder: Path) -> int:
    return int(xr.load_dataset(folder / "results" / "case_estimate.nc")["runs"].sum())


def stage_seconds(folder: Path, stage: str) -> float:
    logs = "".join(path.read_text() for path in (folder / "results").rglob("*.log"))
    return sum(map(float, re.findall(rf"{stage} took ([\d.]+)", logs)))


def throughput(folder: Path) -> Row:
    timing, runs = campaign(folder, 20_000, python="model.py:busy"), runs_made(folder)
    fit, ideal = stage_seconds(folder, "fit"), runs * RUN_SECONDS / CORES
    return {
        "time over that of the runs alone": (timing.seconds - fit) / ideal,
        "jobs": timing.jobs,
        "seconds of the fit": fit,
        "seconds of the plans": stage_seconds(folder, "plan"),
    }


def million(folder: Path) -> Row:
    timing = campaign(folder, 1_000_000, python="model.py:quick", vectorized=True)
    sizes = [path.stat().st_size for path in folder.rglob("*") if path.is_file()]
    return {
        "runs": runs_made(folder),
        "jobs": timing.jobs,
        "files": len(sizes),
        "GB on disk": sum(sizes) / 1e9,
        "GB in the largest job": timing.peak_bytes / 1e9,
        "seconds": timing.seconds,
    }


def rerun(folder: Path) -> Row:
    (trivial := folder / "trivial").mkdir()
    (trivial / "Snakefile").write_text(ONE_RULE)
    pairs = [
        (
            campaign(folder, 20_000, python="model.py:quick", vectorized=True),
            snakemake(trivial, trivial / "Snakefile", "done"),
        )
        for _ in range(8)
    ][1:]
    ratio = statistics.median(ours.seconds / theirs.seconds for ours, theirs in pairs)
    jobs = sum(ours.jobs for ours, _ in pairs)
    return {"time over a one-rule workflow's": ratio, "jobs": jobs}


def start(folder: Path) -> Row:
    """The processor time of whole commands, with all that they start."""
    program, times = [sys.executable, "-m", "mlcf"], []
    for number in range(_PAIRS):
        (own := folder / str(number)).mkdir()
        (own / "Snakefile").write_text(ONE_RULE)
        write_campaign(own, 120, [1, 4], python="trivial.py:instant")
        commands = (
            [*program, "run", "case.yaml", "--cores", str(CORES)],
            [*program, "--help"],
            [sys.executable, "-m", "snakemake", "--cores", str(CORES)],
        )
        times.append([processor_seconds(words, own) for words in commands])
    run, asked, one_rule = map(statistics.median, zip(*times, strict=True))
    return {
        "runs": runs_made(own),
        "mlcf run over a one-rule workflow": run / one_rule,
        "mlcf --help over a one-rule workflow": asked / one_rule,
    }


def processor_seconds(words: list[str], folder: Path) -> float:
    before = os.times()
    subprocess.run(words, cwd=folder, check=True, capture_output=True)
    after = os.times()
    return (
        after.children_user + after.children_system - before.children_user - before.children_system
    )


def main() -> None:
    parts = {part.__name__: part for part in (start, throughput, million, rerun)}
    given, rows = options(__doc__, parts).parse_args(), []
    for name in given.names:
        with tempfile.TemporaryDirectory() as folder:
            figures = parts[name](Path(folder))
        rows += [{"part": name, "measure": k, "measured": v} for k, v in figures.items()]
    write_table(given.folder / "workflow.csv", rows)
    print_table(rows)


if __name__ == "__main__":
    main()
