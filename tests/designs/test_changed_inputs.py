"""A campaign whose distribution is changed goes on from its stored runs."""

import numpy as np
import pytest

import mlcf

MODEL = """
import math, pathlib

def f(x, y, cells):
    with open(pathlib.Path(__file__).with_name("calls"), "a") as calls:
        calls.write(f"{cells} {x!r} {y!r}\\n")
    return math.exp(x / 2) * (1 + y) * (1 + 1 / cells**2)
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """It gives the result and the number of new runs, and checks that none was made twice."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(MODEL)
    (calls := tmp_path / "calls").touch()

    def with_mean(mean, high=1, **keys):
        before = len(calls.read_text().splitlines())
        inputs = {
            "x": {"distribution": "normal", "mean": mean, "sd": 1},
            "y": {"distribution": "uniform", "low": 0, "high": high},
        }
        keys = {"levels": [{"cells": 2}, {"cells": 10}], "costs": [1, 4]} | keys
        result = mlcf.run("model.py:f", inputs=inputs, store="results", **keys)
        made = calls.read_text().splitlines()
        assert len(set(made)) == len(made)
        lower, upper = result.interval(0.999)
        assert lower < np.exp(mean / 2 + 1 / 8) * (1 + high / 2) * 1.01 < upper
        return result, len(made) - before

    return with_mean


def test_a_small_change_needs_few_new_runs(run):
    first, made = run(0, tolerance=0.01)
    second, added = run(0.2, tolerance=0.01)
    assert 0 < added < made / 2
    assert (second.stop, sum(second.runs)) == ("tolerance", made + added)
    assert second.warnings == first.warnings
    assert run(0.2, tolerance=0.01)[1] == 0
    back, added = run(0, tolerance=0.01)
    assert (back.mean, added) == (first.mean, 0)


def test_a_budget_is_spent_again_as_far_as_the_distribution_has_moved(run):
    made = run(0, budget=80)[1]
    assert 0 < run(0, high=0.95, budget=80)[1] < made / 2
    far, added = run(12, budget=80)
    assert added == sum(far.runs) > made / 2


def test_another_seed_starts_afresh(run):
    run(0, budget=40)
    result, added = run(0.1, budget=40, seed=1)
    assert added == sum(result.runs)
