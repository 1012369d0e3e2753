"""The same runs of a curve give the same band from a table of any layout."""

import csv
import json

import numpy as np
import pytest
import xarray as xr

import mlcf
from mlcf.cli.main import main

CAMPAIGN = """
inputs: {rate: {distribution: uniform, low: 1, high: 2}}
curves: {level: {over: time, at: [0, 0.25, 0.5, 1, 1.5, 2]}}
"""
MODEL = """
import numpy as np
def f(rate, steps):
    time = np.linspace(0, 2, steps + int(9 * rate))
    return {"time": time, "level": np.exp(-rate * time) + rate * time / steps, "peak": rate}
"""
RATES, TIME = np.random.default_rng(0).uniform(1, 2, 20), np.linspace(0, 2, 41)
LEVELS = np.exp(-np.outer(RATES, TIME))
AT = np.array([0.25, 0.5, 1, 1.5, 2])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "c.yaml").write_text(CAMPAIGN)
    return tmp_path


def estimate(capsys, *tables):
    assert main(["estimate", *tables, "--campaign", "c.yaml", "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def write(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])


@pytest.mark.parametrize("name", ["wide.csv", "long.csv", "runs.npz", "runs.nc"])
def test_layouts(folder, capsys, name):
    points = [f"{it}_{j}" for it in ("time", "level") for j in range(len(TIME))]
    write(folder / "wide.csv", ["rate", *points], np.c_[RATES, [TIME] * 20, LEVELS].tolist())
    rows = [(RATES[i], TIME[j], LEVELS[i, j]) for j in range(len(TIME)) for i in range(20)]
    write(folder / "long.csv", ["rate", "time", "level"], rows)
    np.savez("runs.npz", rate=RATES, time=TIME, level=LEVELS)
    variables = {"rate": ("run", RATES), "level": (("run", "time"), LEVELS)}
    xr.Dataset(variables, {"time": TIME}).to_netcdf("runs.nc")
    found = estimate(capsys, name)
    assert (found["outputs"], found["runs"], found["warnings"]) == ({}, [20], [])
    truth = [1, *(np.exp(-AT) - np.exp(-2 * AT)) / AT]
    assert found["curves"]["level"]["mean"] == pytest.approx(truth, rel=1e-4)


def test_levels_that_share_no_point_give_a_spread(folder, capsys):
    fine, levels = RATES[:6] + 0.01, [0] * 20 + [1] * 6
    values = np.r_[1.1 * LEVELS, np.exp(-np.outer(fine, TIME))]
    np.savez("runs.npz", rate=np.r_[RATES, fine], time=TIME, height=values, level=levels)
    (folder / "c.yaml").write_text(CAMPAIGN.replace("level:", "height:"))
    curve = estimate(capsys, "runs.npz")["curves"]["height"]
    first, second = ((np.exp(-k * AT) - np.exp(-2 * k * AT)) / (k * AT) for k in (1, 2))
    sd = np.sqrt(second - first**2)
    assert (curve["sd_lower"][1:] < sd).all() and (sd < curve["sd_upper"][1:]).all()
    assert curve["sd"][1:] == pytest.approx(sd, rel=0.02)


def test_a_grid_that_goes_back_is_named(folder, capsys):
    write(folder / "t.csv", ["rate", "time", "level"], [(1.5, 0, 1), (1.5, 2, 0), (1.5, 1, 0.2)])
    assert main(["estimate", "t.csv", "--campaign", "c.yaml"]) == 2
    assert "t.csv, row 2: the run gave a grid that is not increasing" in capsys.readouterr().err


def test_exported_runs_give_the_campaigns_band_and_can_be_continued(folder, capsys):
    (folder / "model.py").write_text(MODEL)
    rest = "simulator: {python: model.py:f}\nlevels: [{steps: 20}, {steps: 80}]\ncosts: [1, 4]\n"
    (folder / "c.yaml").write_text(f"{CAMPAIGN}{rest}budget: 60")
    result = mlcf.run("c.yaml", store="results")
    assert main(["export", "c.yaml", "--output", "runs.csv"]) == 0
    capsys.readouterr()
    found = estimate(capsys, "runs.csv")
    assert list(found["outputs"]) == ["peak"] and found["runs"] == result.runs
    assert found["curves"]["level"]["upper"] == pytest.approx(result["level"].interval()[1], 1e-6)

    (folder / "c.yaml").write_text(CAMPAIGN + rest)
    assert main(["suggest", "runs.csv", "--campaign", "c.yaml", "--output", "next.csv"]) == 0
    old, new = ((folder / it).read_text().splitlines() for it in ("runs.csv", "next.csv"))
    assert set(old[0].split(",")) == set(new[0].split(",")) and len(new) > 1
