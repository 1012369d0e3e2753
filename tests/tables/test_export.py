"""Estimating from an export gives the result of the real campaign that made its runs."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from examples.shell import campaign_output
from tables.beam import CAMPAIGN, INPUTS, OUTPUTS, assert_same, save, simulate, state

from mlcf.campaign.runs.progress import Stored
from mlcf.config.convert import input_layout
from mlcf.config.loading import load_campaign
from mlcf.core.runs import Points, Runs
from mlcf.inference.combination import estimate_runs
from mlcf.inputs.designs import unit_points
from mlcf.inputs.kinds import Stated
from mlcf.tables.writing import exported

SIMULATOR = """
import math, random

def beam(load, length, cells, seed):
    if int(load * 1000) % 25 == 0:
        raise ValueError("did not converge")
    noise = random.Random(seed).gauss(0, 1)
    return {"sag": load * length**2 + math.sin(length) / cells + noise, "=strain": load / cells}

def growth(rate, shift, cells):
    return rate * shift[0] + shift[1] / cells
"""
MODEL = """
parameters { real<lower=0> rate; vector[2] shift; }
model { rate ~ gamma(3, 2); shift ~ normal([1, -1], 1); }
"""
LEVELS = "levels: [{cells: 1}, {cells: 4}, {cells: 16}]\ncosts: [1, 4, 16]\nbudget: 500\n"
BEAM = "simulator: {python: s.py:beam, seed: true, retries: 0, max_failed_share: 0.5}\n"
CAMPAIGNS = {
    "adaptive": CAMPAIGN + BEAM,
    "posterior": "posterior: {stan: m.stan, chains: 2, warmup: 150, draws: 300}\n"
    "simulator: {python: s.py:growth}\n",
}


@pytest.mark.parametrize("kind", CAMPAIGNS)
def test_an_export_gives_the_campaigns_result(cli, kind):
    Path("s.py").write_text(SIMULATOR)
    Path("m.stan").write_text(MODEL)
    Path("c.yaml").write_text(CAMPAIGNS[kind] + LEVELS)
    result = json.loads(campaign_output("c.yaml", "--json"))
    assert any(result["failed"]) == (kind != "posterior")
    Path("s.py").unlink()

    Path("t.csv").write_text(cli("export", "c.yaml").out)
    pd.read_csv("t.csv", dtype=str).sample(frac=1, random_state=0).to_csv("mixed.csv", index=False)
    for name in ("t.xlsx", "t.nc"):
        cli("export", "c.yaml", "-o", name)
    for name in ("t.csv", "mixed.csv", "t.xlsx", "t.nc"):
        found = cli.estimate(name)
        for key in ("outputs", "runs", "failed", "cost"):
            assert found[key] == result[key], name
        assert set(found["warnings"]) <= set(result["warnings"])


@pytest.mark.parametrize("design", ["iid", "sobol", "lhs"])
def test_terms_and_the_order_of_points_survive(cli, design):
    """The split estimator fits a term's first points, and a design changes the error bar."""
    state("costs: [1, 4, 16]\nestimator: {method: mlcf-split}")
    campaign = load_campaign("c.yaml", need="inputs")
    groups = []
    for chain, term in enumerate([0, 1, 2] * 2):
        x = Stated(INPUTS).from_unit(unit_points(design, 2, 0, 16 >> term, [chain]))
        groups.append(Points.group(x, design, chain=chain, term=term))
    made = Points.join(groups)
    tried = np.isin(made.term[:, None] - np.arange(3), (0, 1))
    values = np.stack([simulate(level, *made.x.T) for level in range(3)], axis=1)
    runs = Runs(made, np.where(tried[..., None], values, np.nan), tried)
    stored = Stored(campaign, runs, input_layout(campaign), OUTPUTS, None, 1.0 * tried, {}, [])
    found = cli.estimate(save(pd.DataFrame(exported(stored)).sample(frac=1, random_state=0)))
    assert_same(found, estimate_runs(runs, INPUTS, method="mlcf-split")[0], rel=0)


def test_a_campaign_that_never_ran(cli):
    assert "mlcf run" in cli("export", "c.yaml", status=2).err
