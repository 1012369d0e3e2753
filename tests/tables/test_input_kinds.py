"""Words, whole numbers, constants, vectors, correlations and populations, in all three commands."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tables.beam import assert_covers

import mlcf

MIXED = """\
inputs:
  soil: {distribution: choice, values: [low, high, none], probabilities: [0.25, 0.25, 0.5]}
  layers: {distribution: integer, low: 2, high: 5}
  k: {distribution: uniform, low: 0, high: 2, size: 2}
  u: {distribution: normal, mean: 0, sd: 1}
  v: {distribution: normal, mean: 0, sd: 1}
  g: 9.81
correlations: [{between: [u, v], pearson: 0.5}]
"""
MODEL = """\
def f(soil, layers, k, u, v, g, cells):
    return {"G": len(soil) + layers + k[0] + k[1] + u * v + g + u / cells}
"""
PLAN = "simulator: {python: model.py:f}\nlevels: [{cells: 2}, {cells: 8}]\ncosts: [1, 4]\n"
MEAN = {"G": 3.75 + 3.5 + 2 + 0.5 + 9.81}


def filled(rows):
    cells = np.array([2, 8])[rows.level]
    rest = rows.layers + rows["k[1]"] + rows["k[2]"] + rows.u * rows.v + 9.81 + rows.u / cells
    return rows.assign(G=rows.soil.str.len() + rest)


def load(name):
    return pd.read_csv(name, keep_default_na=False)


@pytest.mark.parametrize("constant", [True, False])
def test_suggested_rows_are_read_back(cli, constant):
    Path("c.yaml").write_text(MIXED + "costs: [1, 4]\nbudget: 260\n")
    cli("suggest", "--campaign", "c.yaml", "--outputs", "G", "-o", "first.csv")
    first = load("first.csv")
    assert set(first.soil) == {"low", "high", "none"} and set(first.g) == {9.81}
    assert first.layers.dtype.kind == "i"
    filled(first).drop(columns=[] if constant else "g").to_csv("first.csv", index=False)
    cli("suggest", "first.csv", "--campaign", "c.yaml", "-o", "next.csv")
    more = load("next.csv")
    assert len(more) and ("g" in more) == constant
    filled(more).to_csv("next.csv", index=False)
    found = cli.estimate("first.csv", "next.csv")
    assert list(found["outputs"]) == ["G"] and sum(found["runs"]) == len(first) + len(more)
    assert_covers(found, MEAN)


def exported_again(cli, suffix):
    result = mlcf.run("c.yaml", store="results")
    cli("export", "c.yaml", "-o", f"runs.{suffix}")
    (output,) = cli.estimate(f"runs.{suffix}")["outputs"].values()
    assert [output["mean"], output["std_error"]] == pytest.approx([result.mean, result.std_error])
    return result


@pytest.mark.parametrize("suffix", ["csv", "nc"])
def test_an_export_gives_the_campaigns_result(cli, suffix):
    Path("model.py").write_text(MODEL)
    Path("c.yaml").write_text(MIXED + PLAN + "budget: 120\n")
    exported_again(cli, suffix)


@pytest.mark.parametrize("name", ["records.txt", "records.npz"])
def test_a_population_in_any_form_of_file(cli, name):
    rng = np.random.default_rng(0)
    records = pd.DataFrame({"wind": rng.gamma(2, 3, 200).round(2), "site": ["sea", "land"] * 100})
    Path("records.txt").write_text("% Mast 7\n% " + records.to_csv(sep=" ", index=False))
    np.savez("records.npz", wind=records.wind, site=records.site.to_numpy(str))
    Path("model.py").write_text("def f(wind, site, cells):\n    return wind**0.5 * len(site)\n")
    Path("c.yaml").write_text(f"population: {name}\n{PLAN}budget: 100\n")
    result = exported_again(cli, "csv")
    mean = (records.wind**0.5 * records.site.str.len()).mean()
    assert abs(result.mean - mean) < 5 * result.std_error + 1e-9
    cli("suggest", "runs.csv", "--campaign", "c.yaml", "--budget", 160, "-o", "next.csv")
    more = load("next.csv")
    assert len(more) and set(zip(more.wind, more.site, strict=True)) <= set(
        map(tuple, records.values)
    )


def test_a_fill_value_is_no_record_of_a_population(cli):
    Path("records.csv").write_text("wind\n3.5\n-9999\n7.25\n4.5\n")
    Path("c.yaml").write_text("population: records.csv\n")
    assert "row 3, column 'wind': '-9999' looks like a fill" in cli.refusal(command="suggest")


@pytest.mark.parametrize("index", [True, False])
def test_a_population_of_words_alone(cli, index):
    records = pd.DataFrame({"soil": ["clay", "sand", "sand"], "site": ["north", "south", "east"]})
    records.to_csv("records.csv", index=index)
    Path("model.py").write_text("def f(soil, site):\n    return len(site)\n")
    stated = "population: records.csv\nsimulator: {python: model.py:f}\ncosts: [1]\nbudget: 20\n"
    Path("c.yaml").write_text(stated)
    assert mlcf.run("c.yaml").mean == pytest.approx(14 / 3)
