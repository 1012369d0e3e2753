"""A user's folder, with a simulator that notes each of its calls."""

import contextlib
import json
import math
import re
import shutil
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import psutil
import xarray as xr
import yaml
from workflow.forked import Forked

from mlcf.campaign import paths, stages, streams
from mlcf.campaign.snapshot import MAIN, result_path, save_snapshot, take_snapshot
from mlcf.store.files import read_plan

ROOT = Path(__file__).parents[2]
# Of the bundled campaign `ltk`, from a long independent run.
LTK_MEAN = 33.3257
# `trouble` holds Python, which acts on a call without being an edit of the simulator, because
# no file under `__pycache__` is watched.
SIMULATOR = """
import math, os, pathlib, time

HERE = pathlib.Path(__file__).parent


def f(x, y, cells):
    with open(HERE / "calls", "a") as calls:
        calls.write(f"{cells} {x!r} {y!r}\\n")
    names = {"value": math.exp(x / 2) * (1 + y) * (1 + (1 + x * y) / cells**2), **locals()}
    if (HERE / "__pycache__/trouble").exists():
        exec((HERE / "__pycache__/trouble").read_text(), globals(), names)
    return names["value"]
"""
CAMPAIGN = {
    "inputs": {
        "x": {"distribution": "normal", "mean": 0, "sd": 1},
        "y": {"distribution": "uniform", "low": 0, "high": 1},
    },
    "simulator": {"python": "model.py:f"},
    "levels": [{"cells": 4}, {"cells": 16}],
    "costs": [1, 4],
    "budget": 150,
    "seed": 1,
}
PAPER = {"estimator": {"method": "mlcf"}, "plan": {"rule": "mlcf", "pilot": 6}}
MLMC = {"estimator": {"method": "mlmc"}, "plan": {"pilot": 6}}
STAN = """
parameters { real x; real<lower=0, upper=1> y; }
model { x ~ normal(0, 1); }
"""
POSTERIOR = {
    "inputs": None,
    "posterior": {"stan": "model.stan", "chains": 2, "warmup": 200, "draws": 300},
}


def true_mean(cells):
    """From E exp(x/2) = exp(1/8) and E x exp(x/2) = exp(1/8) / 2."""
    return math.exp(1 / 8) * (1.5 + (1.5 + 5 / 12) / cells**2)


def covers(result, value, slack=2):
    """Whether the interval, widened by `slack`, holds the value."""
    half = float(result["upper"][0] - result["lower"][0]) / 2
    return abs(float(result["estimate"][0]) - value) <= slack * half < 0.5 * abs(value)


class Project:
    def __init__(self, folder, name="case", **keys):
        self.folder, self.name, self.keys = folder, name, dict(CAMPAIGN)
        self.file = folder / f"{name}.yaml"
        self.home = folder / "results" / "campaigns" / name
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "model.py").write_text(SIMULATOR)
        (folder / "model.stan").write_text(STAN)
        self.set(**keys)

    def set(self, **keys):
        """None removes a key."""
        self.keys = {key: value for key, value in (self.keys | keys).items() if value is not None}
        self.file.write_text(yaml.safe_dump(self.keys, sort_keys=False))
        return self

    def set_simulator(self, **keys):
        return self.set(simulator=self.keys["simulator"] | keys)

    def trouble(self, code):
        (self.folder / "__pycache__").mkdir(exist_ok=True)
        (self.folder / "__pycache__/trouble").write_text(code)
        return self

    def edit_simulator(self, factor):
        edited = SIMULATOR.replace("return names", f"return {factor} * names")
        (self.folder / "model.py").write_text(edited)

    @property
    def calls(self):
        path = self.folder / "calls"
        return path.read_text().splitlines() if path.exists() else []

    @property
    def repeats(self):
        return len(self.calls) - len(set(self.calls))

    def result(self, suffix="estimate.nc"):
        return xr.load_dataset(self.folder / "results" / f"{self.name}_{suffix}")

    def command(self, verb, *options):
        return [sys.executable, "-P", "-m", "mlcf", verb, f"./{self.file.name}", *map(str, options)]

    def mlcf(self, verb, *options, status=0):
        with self.started(*options, verb=verb) as process:
            return process.finished(status)

    def run(self, *options):
        """The object that `mlcf run --json` prints."""
        return json.loads(self.mlcf("run", "--json", "--cores", 2, *options).stdout)

    def rules(self, verb, *options, cores=2):
        """How often each rule ran for this command."""
        log = self.home / "logs" / "snakemake.log"
        log.unlink(missing_ok=True)
        self.mlcf(verb, "--cores", cores, *options)
        return rules_in(log.read_text())

    def plain(self, suffix, *options):
        """Plain Snakemake, started on one of the campaign's results."""
        target = f"results/{self.name}_{suffix}"
        return Forked("snakemake", [target, "-s", ROOT / "Snakefile", "-c2", *options], self.folder)

    def snakemake(self, suffix, *options, status=0):
        """How often each rule ran."""
        with self.plain(suffix, *options) as process:
            return rules_in(process.finished(status).stderr)

    def started(self, *options, verb="run"):
        return Forked("mlcf", [verb, f"./{self.file.name}", *options], self.folder)

    def drive(self):
        """The campaign's stages, in this process. That is far quicker than through Snakemake."""
        with contextlib.chdir(self.folder):
            snapshot = take_snapshot(self.file, "estimate")
            save_snapshot(snapshot)
            home, epoch = snapshot.home, paths.epoch(snapshot)
            for number, path in enumerate(streams.first_block(snapshot, MAIN)):
                if not path.exists():
                    streams.sample(snapshot, MAIN, number)
            for files in (paths.round_files(epoch, number) for number in range(30)):
                stages.plan(home, files.plan)
                if "stop" in (planned := read_plan(files.plan)):
                    break
                stages.draw(home, files.drawn)
                for number in range(len(planned["batches"])):
                    stages.simulate(home, files.batch(number), str(number))
            stages.fit(home, paths.fit_path(snapshot), str(files.plan))
            shutil.copy(paths.fit_path(snapshot), result_path(self.name, "estimate"))
        return self.result()


def finished(words, folder, status=0, **settings):
    done = subprocess.run(
        words, cwd=folder, capture_output=True, text=True, timeout=900, check=False, **settings
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def rules_in(log):
    return Counter(re.findall(r"Finished jobid: \d+ \(Rule: (\w+)\)", log))


def wait_for(condition, process):
    deadline = time.monotonic() + 300
    while not (found := condition()):
        assert process.poll() is None, process.printed
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def jobs(process, stage):
    """The processes under `process` that Snakemake has started for this stage."""
    found = []
    for child in psutil.Process(process.pid).children(recursive=True):
        with contextlib.suppress(psutil.Error):
            found += [child] if f"stages.{stage}" in child.cmdline() else []
    return found


def listed(result, attribute):
    return json.loads(result.attrs[attribute])
