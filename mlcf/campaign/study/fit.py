"""The estimates of every arm, for some replicates of a study."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from mlcf.campaign.paths import StudyFiles, replicates_of
from mlcf.campaign.runs.stored import RunStore
from mlcf.campaign.snapshot import Snapshot, read_snapshot
from mlcf.campaign.streams import Chains
from mlcf.campaign.study.arms import Arm, arms_of
from mlcf.campaign.study.simulate import study_goal
from mlcf.config import convert
from mlcf.core.runs import Runs
from mlcf.inference.combination import estimate_runs
from mlcf.inputs.stan.chains import diagnose
from mlcf.planning.goal import spent
from mlcf.store.files import Arrays, Ledger, read_ledgers, write_arrays

Row = dict[str, Any]


def fit(home: Path, output: Path, group: str) -> None:
    write_arrays(output, *fitted(read_snapshot(home, "study"), group))


def fitted(snapshot: Snapshot, group: str) -> tuple[Arrays, dict[str, Any]]:
    """Arrays whose first axis is the replicate; then the outputs' names, and any warnings."""
    files, arms = StudyFiles(snapshot), arms_of(snapshot.campaign, group)
    ledgers: dict[str, Ledger] = {}
    for path in filter(None, (files.drawn(group), files.adapted(group))):
        ledgers |= read_ledgers(path)[0]
    inputs, goal = convert.input_model(snapshot.campaign), study_goal(snapshot)
    rows, warnings = [], []
    for replicate in replicates_of(group):
        own = [ledgers[f"{replicate}/{arm.name}"] for arm in arms]
        joined = Ledger.join(*own)
        reading = RunStore(snapshot, replicate).read_whole(joined)
        ends = np.cumsum([len(ledger) for ledger in own])
        runs = [reading.runs[end - len(it) : end] for it, end in zip(own, ends, strict=True)]
        fits = [
            _estimate(arm, made, inputs) | {"cost": spent(made, goal)}
            for arm, made in zip(arms, runs, strict=True)
        ]
        row = _stacked(fits) | {"runs": reading.made, "failed": reading.failed}
        row["run_seconds"] = reading.mean_seconds
        if chains := Chains(snapshot, replicate).behind(joined.points):
            sampler = diagnose(chains, snapshot.layout.columns)
            row |= {"r_hat": sampler.r_hat, "ess": sampler.ess, "divergences": sampler.divergences}
            row["sampling_seconds"] = sum(chain.seconds for chain in chains)
            warnings += [(replicate, warning) for warning in sampler.warnings]
        rows.append(row)
    return _stacked(rows), {"outputs": reading.outputs, "warnings": warnings}


def _estimate(arm: Arm, runs: Runs, inputs: Any) -> Row:
    """NaN where every run of the finest level failed."""
    sizes = np.zeros(runs.tried.shape[1], dtype=np.int64)
    if not runs.succeeded[:, -1].any():
        missing = np.full(runs.values.shape[2], np.nan)
        return dict.fromkeys(("estimate", "std_error", "lower", "upper"), missing) | {
            "sizes": sizes
        }
    result, terms = estimate_runs(runs, inputs, **arm.estimator.options())
    sizes[list(terms.used)] = [level.n for level in result.levels]
    lower, upper = result.interval()
    row = {"estimate": result.mean, "std_error": result.std_error, "lower": lower, "upper": upper}
    return row | {"sizes": sizes}


def _stacked(rows: list[Row]) -> Row:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
