"""What a result says of a set of models that is listed in no order."""

import html
import json
import re

import numpy as np
import pytest
from examples.shell import run_here
from scipy import stats

import mlcf
from mlcf.planning import forecast
from mlcf.results.page import report_page
from mlcf.results.summary import as_json, terms_table

COSTS = {"second": 4, "dear": 200, "unrelated": 30, "first": 1, "target": 100}


def noise(x, frequency):
    """It has a mean of 0 and a variance of 1/2, and no fit can follow it."""
    return np.sin(frequency * x)


def simulator(x, model):
    first, second = 10 * noise(x, 1e5), 3 * noise(x, 3e5)
    target = 5 + first + second + 0.1 * noise(x, 7e5)
    others = {"first": first, "second": second, "unrelated": 1e3 * noise(x, 13e5)}
    return others.get(model, target)


def run(function, costs, budget):
    levels = {"levels": [{"model": name} for name in costs], "level_names": list(costs)}
    keys = {"inputs": {"x": stats.norm()}, "costs": list(costs.values()), "budget": budget}
    return mlcf.run(function, vectorized=True, seed=1, **levels, **keys)


@pytest.fixture(scope="module")
def result():
    return run(simulator, COSTS, 5000)


def test_a_note_says_which_models_are_used_and_why_not_the_others(result):
    (note,) = (it for it in as_json(result.to_xarray())["notes"] if "estimate uses" in it)
    assert note.startswith("The estimate uses levels first, second and target, in that order.")
    assert "Level dear costs as much as the target" in note
    assert re.search(r"Level unrelated explains (no measurable share|about 0\.\d+%) of the", note)
    assert note in " ".join(str(result).split())
    assert html.unescape(report_page(result.to_xarray())).count(note) == 1


def test_the_tables_follow_the_order_of_use(result):
    dataset = result.to_xarray().isel(output=0)
    assert abs(result.mean - 5) < 3 * result.std_error
    names = [row[0] for row in terms_table(dataset)[1:]]
    assert names == ["first", "second − first", "target − second"]
    assert dataset["term_mean"].sum() == pytest.approx(result.mean)
    # Plain Monte Carlo has the target's variance, and not that of a model listed near it.
    variance = dataset["mc_runs"].item() * (np.ptp(result.interval()) / 2 / 1.96) ** 2
    assert variance == pytest.approx(109 / 2, rel=0.7)
    assert np.isnan(dataset["bias"].item())


def test_a_table_says_why_a_model_cannot_help(tmp_path):
    x = np.random.default_rng(0).normal(size=60)
    sizes = {"broken": 3, "few": 4, "first": 60, "target": 12}
    rows = [
        f"{name},{at},{'nan' if name == 'broken' else simulator(at, name)}"
        for name, size in sizes.items()
        for at in x[:size]
    ]
    (tmp_path / "t.csv").write_text("\n".join(["level,x,y", *rows]))
    inputs = {"x": {"distribution": "normal", "mean": 0, "sd": 1}}
    (tmp_path / "c.yaml").write_text(json.dumps({"inputs": inputs, "level_names": list(sizes)}))
    notes = json.loads(run_here("mlcf estimate t.csv --campaign c.yaml --json", tmp_path))["notes"]
    assert (
        "The estimate uses levels first and target. Level broken failed in every run."
        " Level few has no more runs than the target."
    ) in notes


def test_a_smooth_target_is_used_alone_beside_a_rough_model():
    def rough(x, model):
        return np.sin(x) + (model == "rough") * 0.3 * noise(x, 1e5)

    (note,) = as_json(run(rough, {"rough": 1, "smooth": 10}, 400).to_xarray())["notes"]
    assert note.startswith("The estimate uses level smooth alone.")
    share = float(re.search(r"Level rough explains about (\d+)%", note)[1])
    assert share == pytest.approx(100 * 0.432 / (0.432 + 0.045), abs=10)


def test_a_level_that_costs_almost_nothing_is_capped_with_a_note(monkeypatch):
    monkeypatch.setattr(forecast, "MOST_FREE_RUNS", 300)
    result = run(simulator, {"first": 1e-9, "target": 1}, 20)
    assert result.runs[0] == 300
    assert "Level first costs almost nothing, and reached the cap of 300 runs" in str(result)
    assert "cap of" not in str(run(simulator, {"first": 0.1, "target": 1}, 20))
