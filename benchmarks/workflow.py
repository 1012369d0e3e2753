"""The workflow's overhead: `python -m benchmarks.workflow [PART ...]`."""

from __future__ import annotations

import argparse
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

from mlcf.campaign.config.loading import BUNDLE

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
    return snakemake(folder, BUNDLE / "workflow" / "Snakefile", "results/case_estimate.nc")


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


def throughput(folder: Path) -> str:
    timing, runs = campaign(folder, 20_000, python="model.py:busy"), runs_made(folder)
    fit, ideal = stage_seconds(folder, "fit"), runs * RUN_SECONDS / CORES
    return (
        f"{runs:,} runs of 10 ms: {(timing.seconds - fit) / ideal:.2f} times the ideal, in"
        f" {timing.jobs} jobs. Of {timing.seconds:.0f} s, the fit took {fit:.0f} and the plans"
        f" {stage_seconds(folder, 'plan.plan'):.0f}."
    )


def million(folder: Path) -> str:
    timing = campaign(folder, 1_000_000, python="model.py:quick", vectorized=True)
    sizes = [path.stat().st_size for path in folder.rglob("*") if path.is_file()]
    return (
        f"{runs_made(folder):,} runs: {timing.jobs} jobs, {len(sizes)} files,"
        f" {sum(sizes) / 1e9:.2f} GB on disk, {timing.peak_bytes / 1e9:.2f} GB in the largest job,"
        f" {timing.seconds:.0f} s."
    )


def rerun(folder: Path) -> str:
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
    return f"A rerun takes {ratio:.1f} times that of a one-rule workflow, and makes {jobs} jobs."


def start(folder: Path) -> str:
    """The processor time of whole commands, with all that they start."""
    mlcf, times = [sys.executable, "-m", "mlcf"], []
    for number in range(_PAIRS):
        (own := folder / str(number)).mkdir()
        (own / "Snakefile").write_text(ONE_RULE)
        write_campaign(own, 120, [1, 4], python="trivial.py:instant")
        commands = (
            [*mlcf, "run", "case.yaml", "--cores", str(CORES)],
            [*mlcf, "--help"],
            [sys.executable, "-m", "snakemake", "--cores", str(CORES)],
        )
        times.append([processor_seconds(words, own) for words in commands])
    run, asked, one_rule = map(statistics.median, zip(*times, strict=True))
    return (
        f"`mlcf run` with {runs_made(own)} instant runs: {run / one_rule:.1f} times the processor"
        f" time of a one-rule workflow ({run:.1f} s and {one_rule:.1f} s). `mlcf --help`:"
        f" {asked / one_rule:.2f} times."
    )


def processor_seconds(words: list[str], folder: Path) -> float:
    before = os.times()
    subprocess.run(words, cwd=folder, check=True, capture_output=True)
    after = os.times()
    return (
        after.children_user + after.children_system - before.children_user - before.children_system
    )


def main() -> None:
    parts = {it.__name__: it for it in (start, throughput, million, rerun)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="|".join(parts))
    for name in parser.parse_args().parts:
        with tempfile.TemporaryDirectory() as folder:
            print(parts[name](Path(folder)), flush=True)


if __name__ == "__main__":
    main()
