"""Statistics in campaigns and tables, and as the goal of a plan."""

import json
import re

import numpy as np
import pytest
import yaml
from scipy import stats

import mlcf
from mlcf.cli.main import main
from mlcf.results.summary import as_json
from mlcf.statistics import overview

NORMAL = stats.norm()
TWO = {"x": NORMAL, "y": NORMAL}
ASKED = {
    "spread": {"sd": "sum"},
    "worst": {"quantile": 0.9, "of": "sum"},
    "fails": {"probability": "sum > 2 or gap > 2"},
    "drivers": {"sensitivity": "sum"},
}
# The two outputs are independent, with variance 5.
EXACT = {
    "spread": 5**0.5,
    "worst": 5**0.5 * NORMAL.ppf(0.9),
    "fails": 1 - NORMAL.cdf(2 / 5**0.5) ** 2,
}


def both(x, y, cells=np.inf):
    return {"sum": (2 * x + y) * (1 + 1 / cells), "gap": x - 2 * y}


def check(told, within):
    for name, exact in EXACT.items():
        found = told["statistics"][name]
        assert found["value"] == pytest.approx(exact, rel=within)
        assert found["interval"][0] < found["value"] < found["interval"][1]
    for order in ("first", "total"):
        indices = told["statistics"]["drivers"][order]
        assert [indices[it]["value"] for it in "xy"] == pytest.approx([0.8, 0.2], abs=within)


def reaches(found, exact, share):
    lower, upper = found.interval(0.99)
    return lower < exact < upper and np.ptp(found.interval()) / 2 <= share * found.value


def test_a_campaign_reports_what_was_asked_and_its_spread():
    levels = [{"cells": 2}, {"cells": 1e9}]
    result = mlcf.run(both, inputs=TWO, levels=levels, costs=[1, 4], budget=70, statistics=ASKED)
    dataset = result.to_xarray()
    check(as_json(dataset), 0.005)
    assert result.statistics["worst"].value == result["sum"].quantile(0.9).value
    assert re.search(r"2.24 +-3.6. to 3.6. +x 80%, y 20%", repr(result))
    assert "y 80%, x 20%" in repr(result["gap"])
    own = dataset.sel(output="sum")
    below = NORMAL.cdf(own["distribution_at"] / 5**0.5)
    assert own["distribution"].values == pytest.approx(below, abs=0.005)
    assert own["effect"].values[0] == pytest.approx(2 * own["effect_at"].values[0], abs=0.01)


@pytest.mark.parametrize("missing", [False, True])
def test_a_table_gives_them_too(tmp_path, capsys, monkeypatch, missing):
    monkeypatch.chdir(tmp_path)
    x, y = np.random.default_rng(0).normal(size=(2, 30))
    table = np.column_stack([x, y, *both(x, y).values()])
    table[:2, 3] *= np.nan if missing else 1
    np.savetxt("runs.csv", table, delimiter=",", header="x,y,sum,gap", comments="")
    inputs = {name: {"distribution": "normal", "mean": 0, "sd": 1} for name in "xy"}
    (tmp_path / "case.yaml").write_text(yaml.safe_dump({"inputs": inputs, "statistics": ASKED}))
    assert main(["estimate", "runs.csv", "--campaign", "case.yaml", "--json"]) == 0
    told = json.loads(capsys.readouterr().out)
    check(told, 0.005)
    assert list(told["spread"]["gap"]["leading_inputs"]) == ["y", "x"]


def test_separate_regions_of_a_rare_failure_are_all_found():
    aim = {"p": {"probability": "value > 3.3 or value < -3.3", "relative_tolerance": 0.1}}
    result = mlcf.run(lambda x, y: 0.6 * x + 0.8 * y, inputs=TWO, statistics=aim)
    assert result.stop == "tolerance" and result.runs[0] < 130 and not result.warnings
    assert reaches(result.statistics["p"], 2 * NORMAL.sf(3.3), 0.1)


def test_a_far_quantile_of_the_finest_level_can_be_the_goal():
    result = mlcf.run(
        lambda x, y, h: np.exp((0.3 + h) * x + 0.4 * y) - 1,
        inputs=TWO,
        levels=[{"h": 0.1}, {"h": 0}],
        costs=[1, 5],
        statistics={"q": {"quantile": 0.9999, "relative_tolerance": 0.02}},
    )
    assert result.stop == "tolerance" and result.runs[1] < 100
    assert reaches(result.statistics["q"], np.expm1(0.5 * NORMAL.ppf(0.9999)), 0.02)


def test_a_tail_mean_can_be_the_goal():
    aim = {"t": {"tail_mean": 0.999, "of": "value", "relative_tolerance": 0.01}}
    result = mlcf.run(lambda x, y: np.exp(0.3 * x + 0.4 * y) - 1, inputs=TWO, statistics=aim)
    exact = np.exp(0.125) * NORMAL.sf(NORMAL.ppf(0.999) - 0.5) / 0.001 - 1
    assert result.stop == "tolerance" and result.runs[0] < 200
    assert reaches(result.statistics["t"], exact, 0.01)
    assert "t: mean above the 99.9% quantile of value" in repr(result)


def test_a_curved_event_of_one_in_ten_million_takes_few_runs():
    def ridge(x, y):
        along = 0.6 * x + 0.8 * y
        return along + 0.3 * np.sin(along) + np.exp(0.2 * along)

    z = NORMAL.isf(1e-7)
    aim = {"probability": f"value > {ridge(0.6 * z, 0.8 * z)}", "relative_tolerance": 0.1}
    result = mlcf.run(ridge, inputs=TWO, statistics={"p": aim})
    assert result.stop == "tolerance" and result.runs[0] < 170
    assert reaches(result.statistics["p"], 1e-7, 0.1)


def test_a_noisy_spread_gets_drawn_points_under_any_rule():
    def noisy(x, seed):
        return x + np.random.default_rng(seed).normal()

    result = mlcf.run(
        {"python": noisy, "seed": True},
        inputs={"x": NORMAL},
        estimator={"method": "mlmc"},
        statistics={"s": {"sd": "value", "relative_tolerance": 0.15}},
    )
    assert result.stop == "tolerance" and reaches(result.statistics["s"], 2**0.5, 0.15)


def test_the_mean_and_the_indices_can_be_goals_together():
    aim = {"d": {"sensitivity": "value", "tolerance": 0.01}}
    result = mlcf.run(lambda x, y: x + x * y, inputs=TWO, tolerance=0.01, statistics=aim)
    lower, upper = result.statistics["d"].first.interval()
    assert result.stop == "tolerance" and abs(result.mean) < 0.01
    assert lower == pytest.approx([0.5, 0], abs=0.02) == upper


def test_a_simulator_with_only_a_seed_has_a_spread_at_its_finest_level():
    def noisy(scale, seed):
        return scale * np.random.default_rng(seed).normal()

    levels = [{"scale": 1.5}, {"scale": 2}]
    result = mlcf.run({"python": noisy, "seed": True}, levels=levels, costs=[1, 8], budget=900)
    assert reaches(result.sd(), 2, 0.2) and reaches(result.probability(above=2), NORMAL.sf(1), 0.5)


def test_an_event_that_never_happens_ends_with_a_bound():
    aim = {"p": {"probability": "value > 2", "relative_tolerance": 0.1}}
    result = mlcf.run(lambda x: x**2, inputs={"x": stats.uniform()}, statistics=aim)
    assert result.stop == "unreachable" and result.runs[0] < 250
    assert result.statistics["p"].interval()[1] > 0.01
    assert any(it.startswith("p: Too few runs") for it in result.warnings)


def test_a_budget_holds_and_a_new_tolerance_goes_on_from_the_runs(tmp_path):
    calls = []

    def model(x, y):
        calls.append((x, y))
        return x + y

    keys = {"inputs": TWO, "costs": [1], "store": tmp_path}
    aim = {"p": {"probability": "value > 4.4", "relative_tolerance": 0.1}}
    mlcf.run(model, **keys, budget=20)
    short = mlcf.run(model, **keys, budget=55, statistics=aim)
    assert (short.stop, short.runs) == ("budget", [55]) and len(set(calls)) == len(calls) == 55


def test_a_population_that_is_run_whole_is_exact():
    values = np.arange(20.0) ** 2
    result = mlcf.run(
        lambda a: a**2,
        population={"a": np.arange(20.0)},
        statistics={"s": {"sd": "value", "tolerance": 1e-3}, "d": {"sensitivity": "value"}},
    )
    assert result.stop == "tolerance"
    assert result.statistics["s"].interval() == pytest.approx((values.std(),) * 2)
    assert result.probability(above=100).interval() == pytest.approx((0.45, 0.45))
    assert result.quantile(0.5).interval() == (81, 81) and result.quantile(0.25).value == 16
    assert result.tail_mean(0.875).interval() == pytest.approx(((361 + 324 + 289 / 2) / 2.5,) * 2)
    assert any(it.startswith("d: Sobol indices have no meaning") for it in result.warnings)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({}, "exactly one"),
        ({"quantile": 99}, "0.99 for 99%"),
        ({"tail_mean": 0}, "0.99 for 99%"),
        ({"sd": "sum", "of": "gap"}, "is not for `sd`"),
        ({"quantile": 0.5}, "which output it is `of`"),
        ({"sd": "summ"}, "Did you mean 'sum'"),
        ({"probability": "open('made', 'w') > 0"}, "not understood"),
        ({"sensitivity": "sum", "relative_tolerance": 0.1}, "Give `tolerance`"),
    ],
)
def test_a_wrong_entry_is_named_before_the_budget_is_spent(entry, message):
    calls = []

    def model(x, y):
        calls.append(x)
        return both(x, y)

    with pytest.raises(mlcf.InputError, match=rf"statistics\.it.*{message}"):
        mlcf.run(model, inputs=TWO, costs=[1], budget=500, statistics={"it": entry})
    assert len(calls) <= 50


def test_a_fault_in_what_nobody_asked_for_costs_no_result(monkeypatch):
    monkeypatch.setattr(overview, "overviews", lambda *_: 1 / 0)
    result = mlcf.run(lambda x: x, inputs={"x": NORMAL}, costs=[1], budget=10)
    told = as_json(result.to_xarray())
    assert "could not be computed" in told["notes"][0] and "value" in told["outputs"]
