"""`mlcf.run`, against closed forms and the workflow's own stages."""

import math
import os
import pickle
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from workflow.project import MLMC, PAPER, POSTERIOR, true_mean

import mlcf
from mlcf.cli.main import main

INPUTS = {"x": stats.norm(), "y": stats.uniform()}
KEYS = {"inputs": INPUTS, "levels": [{"cells": 4}, {"cells": 16}], "costs": [1, 4], "seed": 1}
QUICK = KEYS | MLMC | {"budget": 150}


def model(x, y, cells):
    return math.exp(x / 2) * (1 + y) * (1 + (1 + x * y) / cells**2)


def numbers(result):
    return result.mean, result.std_error, result.interval(), result.runs, result.cost, result.stop


@pytest.mark.parametrize(
    "keys", [{}, PAPER, POSTERIOR | MLMC], ids=["adaptive", "fixed", "posterior"]
)
def test_the_numbers_are_those_of_the_workflow(project, monkeypatch, keys):
    expected = project.set(**keys).drive()
    monkeypatch.chdir(project.folder)
    for result in (mlcf.run(model, **KEYS | keys, budget=150), mlcf.run("case.yaml")):
        assert result.mean == expected["estimate"].item() and isinstance(result.mean, float)
        assert result.interval() == (expected["lower"].item(), expected["upper"].item())
        assert result.runs == expected["runs"].values.tolist() and result.failed == [0, 0]
        assert (result.cost, result.stop) == (expected.cost, expected.stop)
        timeless = (it.drop_vars("run_seconds") for it in (result.to_xarray(), expected))
        xr.testing.assert_equal(*timeless)


def test_a_tolerance_is_met_quietly_and_no_file_is_left(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    result = mlcf.run(model, **KEYS, tolerance=0.01)
    lower, upper = result.interval()
    assert result.stop == "tolerance" and lower < true_mean(16) < upper <= lower + 0.02
    assert result.predict([[0.3, 0.6]]) == pytest.approx([model(0.3, 0.6, 16)], rel=0.01)
    assert capfd.readouterr() == ("", "") and not list(tmp_path.iterdir())


def test_a_posterior_predicts_on_its_parameters_own_scale(project, monkeypatch):
    monkeypatch.chdir(project.folder)
    result = pickle.loads(pickle.dumps(mlcf.run(model, **KEYS | POSTERIOR, budget=200)))
    points = [[0.3, 0.6], [-0.5, 0.2]]
    assert result.predict(points) == pytest.approx([model(*it, 16) for it in points], rel=0.02)
    with pytest.raises(mlcf.InputError):
        result.predict([[0, 1.5]])
    Path("model.stan").write_text("parameters { real x; real y; }")
    with pytest.raises(mlcf.InputError, match="as they were"):
        result.predict(points)


def test_a_function_cannot_change_its_levels_settings():
    levels = {"levels": [{"cells": [4]}, {"cells": [16]}]}
    result = mlcf.run(lambda x, y, cells: model(x, y, cells.pop()), **QUICK | levels)
    assert numbers(result) == numbers(mlcf.run(model, **QUICK))


@pytest.mark.parametrize(
    ("frozen", "stated"),
    [
        (stats.uniform(0.1, 0.2), {"distribution": "uniform", "low": 0.1, "high": 0.3}),
        (stats.Normal(mu=2, sigma=3), {"distribution": "normal", "mean": 2, "sd": 3}),
        (stats.beta(2, b=5, scale=3), {"distribution": "beta", "a": 2, "b": 5, "scale": 3}),
        (stats.norm([0, 1], 2), {"distribution": "normal", "mean": [0, 1], "sd": 2, "size": 2}),
    ],
)
def test_a_frozen_distribution_is_what_a_file_would_say(frozen, stated):
    first, second = (
        mlcf.run(lambda x: np.sum(x), inputs={"x": it}, costs=np.ones(1), budget=50, **MLMC)
        for it in (frozen, stated)
    )
    assert numbers(first) == numbers(second)
    assert first.mean == pytest.approx(np.sum(frozen.mean()), abs=4 * first.std_error)


def test_a_terminal_gets_a_progress_bar(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    count = sum(mlcf.run(model, **QUICK).runs)
    assert f"model: {count} of {count} runs" in capsys.readouterr().err


def test_named_outputs_each_have_a_result_that_pickles():
    def several(x, y, cells):
        return {"a<b": model(x, y, cells), "powers": [y, y**2]}

    whole = pickle.loads(pickle.dumps(mlcf.run(several, **KEYS, budget=100)))
    assert whole.outputs == ["a<b", "powers[1]", "powers[2]"]
    one = whole["powers[2]"]
    assert one.mean == whole.mean[2] == pytest.approx(1 / 3, abs=1e-3)
    assert one.interval() == (whole.interval()[0][2], whole.interval()[1][2])
    assert one.levels[0].mean == whole.levels[0].mean[2] and one.runs == whole.runs
    assert one.predict([[0, 0.5]]) == pytest.approx([0.25], abs=1e-2)
    assert whole["powers"]["powers[2]"].predict([[0, 0.5]]) == one.predict([[0, 0.5]])
    assert one.to_xarray()["estimate"].values.tolist() == [one.mean]
    assert "<td>a&lt;b</td>" in whole._repr_html_() and "a<b" not in repr(one)
    with pytest.raises(KeyError, match="a<b, powers"):
        whole["b"]


def test_a_vectorised_function_gets_arrays_and_loses_only_its_bad_rows():
    def whole(x, y, cells):
        assert x.shape == y.shape == (len(x),) and not (y < 0.04).any()
        return np.vectorize(model)(x, y, cells)

    def single(x, y, cells):
        return model(x, y, cells) if y >= 0.04 else math.nan

    keys = QUICK | {"budget": 400}
    result = mlcf.run(whole, **keys, vectorized=True)
    assert numbers(result) == numbers(mlcf.run(single, **keys)) and sum(result.failed) > 0
    assert any("can bias" in warning for warning in result.warnings)


def test_a_broken_function_stops_early_with_its_own_error():
    calls = []
    with pytest.raises(mlcf.CampaignError, match=r"(?s)ZeroDivisionError.*test_run.py, line"):
        mlcf.run(lambda x, y, cells: calls.append(x) or 1 / 0, **QUICK)
    assert len(calls) <= 12


@pytest.mark.parametrize(
    ("function", "keys", "words"),
    [
        (lambda x, cells: x, {}, "unexpected keyword argument 'y'"),
        (model, {"budgt": 3}, "`budget`"),
        (model, {"timeout": 3}, "cannot end a call"),
        (model, {"executor": 4}, "concurrent.futures"),
        (model, {"store": __file__}, "folder to write in"),
        (3, {}, "a function or a campaign file"),
        ("absent.yaml", {}, "no campaign file"),
    ],
)
def test_a_mistake_is_named(function, keys, words):
    with pytest.raises(mlcf.InputError, match=words):
        mlcf.run(function, **QUICK | keys)


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_an_executor_changes_no_number(project, pool):
    def flaky(x, y, cells):
        time.sleep(y / 1000)
        return model(x, y, cells) if y > 0.04 else 1 / 0

    with pool(3) as executor:
        spread = mlcf.run(flaky, **QUICK, executor=executor)
        assert executor.submit(abs, -1).result() == 1
    alone = mlcf.run(flaky, **QUICK)
    assert numbers(spread) == numbers(alone) and spread.failed == alone.failed != [0, 0]


def test_an_executor_runs_a_campaign_files_simulator(project):
    project.set(**MLMC, budget=40)
    with ThreadPoolExecutor(2) as executor:
        result = mlcf.run(project.file, executor=executor, plan={"pilot": 2}, budget=12)
    assert result.runs == [4, 2] and len(project.calls) == 6


class Logged:
    """Notes its calls in a file, and is interrupted at the count that the environment gives."""

    def __init__(self, folder):
        self.log = folder / "log"

    def __call__(self, x, y, cells):
        if len(self.calls) >= float(os.environ.get("LIMIT", "inf")):
            raise KeyboardInterrupt
        with self.log.open("a") as log:
            log.write(f"{x} {y} {cells}\n")
        return model(x, y, cells)

    @property
    def calls(self):
        return self.log.read_text().splitlines() if self.log.exists() else []


@pytest.mark.parametrize("workers", [0, 3])
def test_an_interrupted_campaign_goes_on_and_repeats_nothing(tmp_path, monkeypatch, workers):
    function, keys = Logged(tmp_path), KEYS | {"budget": 100, "store": tmp_path / "store"}
    with ThreadPoolExecutor(3) as pool:
        keys["executor"] = pool if workers else None
        for limit in (3, 30):
            monkeypatch.setenv("LIMIT", str(limit))
            with pytest.raises(KeyboardInterrupt):
                mlcf.run(function, **keys)
        monkeypatch.delenv("LIMIT")
        result, again = mlcf.run(function, **keys), mlcf.run(function, **keys)
    assert len(function.calls) == len(set(function.calls)) == sum(result.runs)
    assert numbers(result) == numbers(again) == numbers(mlcf.run(model, **KEYS, budget=100))


def test_a_changed_function_shares_no_run_and_loses_none(tmp_path):
    calls, scale = [], [1]

    def scaled(x, y, cells):
        calls.append(x)
        return scale[0] * model(x, y, cells)

    first = mlcf.run(scaled, **QUICK, store=tmp_path)
    assert mlcf.run(scaled, **QUICK, store=tmp_path).mean == first.mean
    assert len(calls) == sum(first.runs)
    scale[0] = 2
    assert mlcf.run(scaled, **QUICK, store=tmp_path).mean == 2 * first.mean
    scale[0], calls[:] = 1, []
    assert mlcf.run(scaled, **QUICK, store=tmp_path).mean == first.mean and not calls


def test_a_function_that_cannot_be_read_is_run_again_unless_it_has_a_version(tmp_path):
    calls, factors = [], (factor for factor in iter(lambda: 1, 0))

    def hidden(x, y, cells):
        calls.append(x)
        return next(factors) * model(x, y, cells)

    for version, total in [(None, 1), (None, 2), ("a", 3), ("a", 3), ("b", 4)]:
        result = mlcf.run(hidden, **QUICK, store=tmp_path, version=version)
        assert len(calls) == total * sum(result.runs)
        assert any("cannot tell" in it for it in result.warnings) == (version is None)


def test_the_commands_and_python_share_a_store(project, monkeypatch, capsys):
    project.set(**MLMC).drive()
    monkeypatch.chdir(project.folder)
    larger = mlcf.run("case.yaml", budget=300, store="results")
    assert project.set(budget=300).drive()["estimate"].item() == larger.mean
    assert len(project.calls) == sum(larger.runs)
    result = mlcf.run(model, **QUICK, store="results")
    assert main(["status", "model"]) == main(["export", "model", "-o", "runs.csv"]) == 0
    assert len(Path("runs.csv").read_text().splitlines()) == 1 + sum(result.runs)


@pytest.mark.parametrize("vectorized", [False, True])
def test_measured_costs_leave_out_the_set_up(monkeypatch, vectorized):
    clock, meshes = [0.0], set()
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])

    def meshed(x, y, cells):
        clock[0] += 100 * (cells not in meshes) + cells * np.size(x)
        meshes.add(cells)
        return x + y / cells

    result = mlcf.run(meshed, **QUICK | {"costs": None, "budget": 600}, vectorized=vectorized)
    assert result.to_xarray()["run_cost"].values == pytest.approx([4, 16])


@pytest.mark.parametrize("vectorized", [False, True])
def test_whole_numbers_do_not_overflow_and_still_index(vectorized):
    def f(n, k):
        cube = 1 * n
        cube *= n * n
        picked = np.array([5.0, 6, 7])[k[..., 0] - 1]
        return {"a": n**3, "b": cube, "c": n**-1, "d": picked, "e": (k**30).prod(axis=-1)}

    inputs = {
        "n": {"distribution": "integer", "low": 10**7, "high": 10**7 + 1},
        "k": {"distribution": "constant", "value": [2, 3]},
    }
    found = mlcf.run(f, inputs=inputs, vectorized=vectorized, budget=30, costs=[1])
    assert found.mean == pytest.approx([1e21, 1e21, 1e-7, 6, 6.0**30], rel=1e-6)
