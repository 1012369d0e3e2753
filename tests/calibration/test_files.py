"""Observations and draws as campaign files and tables state them."""

import csv
import json
import zipfile

import numpy as np
import pytest
from scipy import signal, stats

import mlcf
from mlcf.cli.main import main

CAMPAIGN = """
inputs: {k: {distribution: normal, mean: 0, sd: 1}}
costs: [1, 10]
observations: {flow: {value: 3, sd: 0.1}}
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(*words):
        assert main(words) == 0
        return capsys.readouterr().out

    return call


def test_suggest_and_estimate_calibrate_from_tables(command, tmp_path):
    (tmp_path / "c.yaml").write_text(CAMPAIGN)
    tables = []
    for number in range(10):
        path = tmp_path / f"runs{number}.csv"
        command("suggest", *tables, "--campaign", "c.yaml", "--output", path.name)
        if not (rows := list(csv.DictReader(path.open())) if path.exists() else []):
            break
        for row in rows:
            row.pop("value", None)
            row["flow"] = 2 * float(row["k"]) + 0.2 * (row["level"] == "0")
        with path.open("w") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)
        tables.append(path.name)
    assert 2 <= len(tables) < 10
    printed = json.loads(command("estimate", *tables, "--campaign", "c.yaml", "--json"))
    k = printed["posterior"]["k"]
    assert (k["mean"], k["sd"]) == pytest.approx((600 / 401, 401**-0.5), abs=5e-4)
    assert printed["outputs"]["flow"]["mean"] == pytest.approx(1200 / 401, abs=1e-3)
    assert printed["warnings"] == []


def test_the_workflow_follows_an_edited_file_of_measurements(project):
    (project.folder / "m.py").write_text("def f(k):\n    return {'head': [k, 2 * k]}\n")
    project.file.write_text(
        "inputs: {k: {distribution: normal, mean: 0, sd: 1}}\nsimulator: {python: m.py:f}\n"
        "costs: [1]\nbudget: 30\nobservations: {head: {file: seen.csv, sd: 0.1}}\n"
    )
    for k in (1, -0.5):
        (project.folder / "seen.csv").write_text(f"head\n{k}\n{2 * k}\n")
        printed = project.run()
        assert printed["posterior"]["k"]["mean"] == pytest.approx(k * 500 / 501, abs=1e-3)
    assert "prior in grey" in next(project.folder.glob("results/*.html")).read_text()
    project.mlcf("archive")
    assert "source/seen.csv" in zipfile.ZipFile(next(project.folder.rglob("*.zip"))).namelist()


@pytest.mark.parametrize(
    ("observations", "keys", "message", "runs"),
    [
        ({"head": {"values": [1, 2], "sd": 0}}, {}, "head.sd` is 0 .* above zero", 0),
        ({"head": {"values": [0, 2], "sd": "5%"}}, {}, "'5%' for the measurement 0", 0),
        ({"head": {"values": [1, 2]}}, {}, "head.sd` is missing", 0),
        ({"head": {"values": [1, 2], "sd": [1]}}, {}, "lists 1 for 2 values", 0),
        ({"head": {"values": [1, 2], "sd": stats.norm()}}, {}, "one positive number", 0),
        ({"head": {"values": [None], "sd": 1}}, {}, "has no measurement", 0),
        ({"head": {"value": 1, "values": [1], "sd": 1}}, {}, "only one of", 0),
        ({"head": {"file": "none.csv", "sd": 1}}, {}, "none.csv does not exist", 0),
        ({"haed": {"value": 1, "sd": 1}}, {"outputs": ["head"]}, "names no output", 0),
        ({"head": {"value": 1, "sd": 1}}, {"estimator": {"method": "mlcf"}}, "together with", 0),
        # Only a run shows what a function returns.
        ({"haed": {"value": 1, "sd": 1}}, {}, "names no output. The outputs are: head", 1),
        ({"head": {"values": [1, 2, 3], "sd": 1}}, {}, "length of 3, but the output has 2", 1),
    ],
)
def test_mistakes_are_refused_at_once(observations, keys, message, runs):
    calls = []

    def model(k):
        calls.append(k)
        return {"head": [k, k]}

    with pytest.raises(mlcf.InputError, match=message):
        mlcf.run(model, inputs={"k": stats.norm()}, observations=observations, budget=20, **keys)
    assert len(calls) == runs


@pytest.mark.parametrize(
    ("rows", "message"),
    [("", "no measurement"), ("1,\n2,", "no measurement"), ("1,5\nNA,6", "row 3, .* is no place")],
)
def test_a_file_without_measurements_or_their_places_is_refused(tmp_path, rows, message):
    (file := tmp_path / "gauge.csv").write_text(f"time,level\n{rows}")
    with pytest.raises(mlcf.InputError, match=message):
        mlcf.run(
            lambda k: {"time": [1, 2], "level": [k, k], "flow": k},
            inputs={"k": stats.norm()},
            curves={"level": {"over": "time"}},
            observations={"level": {"file": file, "sd": 1}, "flow": {"value": 1, "sd": 1}},
            budget=20,
        )


def chain(seed, count=8000, memory=0.95):
    """A stationary standard normal autoregression."""
    shocks = np.random.default_rng(seed).normal(size=count)
    shocks[1:] *= np.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], shocks)


@pytest.mark.parametrize("labelled", [True, False])
def test_a_chains_own_error_is_counted(tmp_path, labelled):
    """Four chains are interleaved, as an ensemble's walkers are."""
    x = np.column_stack([chain(seed) for seed in range(4)]).ravel()
    columns = {"x": x, "lp__": -(x**2) / 2} | ({"chain": np.arange(len(x)) % 4} if labelled else {})
    path = tmp_path / "chain.csv"
    np.savetxt(
        path, np.transpose([*columns.values()]), "%.6f", ",", header=",".join(columns), comments=""
    )
    result = mlcf.run(lambda x: 3 * x, posterior={"draws": path}, costs=[1], budget=20)
    error = np.sqrt(1.95 / 0.05 / len(x))
    assert 0.7 < result.std_error / (3 * error) < 1.5
    assert 0.7 < result.posterior["x"].std_error / error < 1.5
    low, high = result.probability(above=0).interval()
    assert low < 0.5 < high and high - low > 0.04
    assert result.warnings == []


@pytest.mark.parametrize(("memory", "expected"), [(0.9, ["population-is-chain"]), (0, [])])
def test_a_population_that_is_a_chain_is_pointed_out(memory, expected):
    population = {"x": chain(0, 2000, memory), "y": chain(1, 2000, memory)}
    result = mlcf.run(lambda x, y: x + y, population=population, costs=[1], budget=20)
    assert [warning.name for warning in result.warnings] == expected
