"""Results to report on: exp(x / 2) + x² / 4^level of a standard normal x, at three levels."""

import numpy as np
from scipy import stats

from mlcf.config.keys import Campaign
from mlcf.core.runs import Points, Runs
from mlcf.inputs.stan.chains import SamplerDiagnostics
from mlcf.results.fitting import Record, fit_runs

SCRIPT = "<script>document.title='run'</script>"
PICTURE = '"><img src=x onerror="document.title=\'run\'">$\\x{'
MEAN = np.exp(1 / 8) + 1 / 16


def runs(sizes=(40, 16, 8), outputs=1, failed=0, seed=0):
    x = np.random.default_rng(seed).normal(size=(sizes[0], 1))
    values = np.exp(x / 2) + x**2 / 4.0 ** np.arange(len(sizes))
    tried = np.arange(sizes[0])[:, None] < sizes
    values[~tried] = np.nan
    values[len(x) - failed :, 0] = np.nan
    return Runs(Points.group(x), values[..., None] * 1000.0 ** np.arange(outputs), tried)


def result(made=None, outputs=("value",), record=None, name="beam", **keys):
    campaign = Campaign.model_validate(keys)
    return fit_runs(
        campaign,
        runs(outputs=len(outputs)) if made is None else made,
        outputs,
        name=name,
        inputs=[stats.norm()],
        record=record or Record(),
    ).dataset


def eventful():
    """Every section of the report has something to show, and users' text is markup."""
    means = np.array([1, 1000]) * MEAN
    record = Record(
        seconds=[0.01, 0.05, 0.3],
        sampler=SamplerDiagnostics(np.array([1.001, 1.2]), np.array([900, 35]), 3, 4000, [SCRIPT]),
        parameters=["rate", SCRIPT],
        stop="budget",
        forecast=12345,
        rounds=[(cost, means * (1 + 1 / cost**2), means * 3 / cost**2) for cost in (20, 90, 232)],
        failures=[{"level": 0, "inputs": {SCRIPT: 1.5}, "message": SCRIPT, "log": "x" * 300}] * 2,
        history=[SCRIPT],
        notes=[SCRIPT],
        fingerprint="f" * 64,
    )
    return result(
        runs(outputs=2, failed=2),
        (SCRIPT, "a_very_long_name_" * 4),
        record,
        SCRIPT,
        levels=[{"cells": cells, "solver": PICTURE} for cells in (4, 16, 64)],
        level_names=["coarse", PICTURE, "fine"],
        costs=[1, 4, 16],
        cost_unit=PICTURE,
        units={SCRIPT: PICTURE},
        tolerance=1e-5,
    )
