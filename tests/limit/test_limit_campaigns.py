"""`limit` in campaigns and tables, against closed forms."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from scipy import stats

import mlcf
from mlcf.cli.main import main

CELLS = [4, 8, 16, 32, 64, 128, 256]
KEYS = {
    "inputs": {"x": {"distribution": "uniform", "low": 1, "high": 2}},
    "levels": [{"cells": cells} for cells in CELLS],
    "costs": CELLS,
    "limit": {"cells": float("inf")},
}
EXACT = np.e**2 - np.e


def growth(x, cells):
    """Euler's method for exp(x)."""
    return (1 + x / cells) ** cells


def run(function=growth, **keys):
    return mlcf.run(function, vectorized=True, **{**KEYS, **keys})


def first(count):
    return {"levels": KEYS["levels"][:count], "costs": CELLS[:count]}


def half_width(result):
    return np.ptp(result.interval(), axis=0) / 2


def test_a_tolerance_far_below_the_finest_levels_bias_needs_few_levels():
    result = run(tolerance=2e-3, statistics={"spread": {"sd": "value"}})
    assert result.stop == "tolerance" and result.runs[-1] == 0 and result.warnings == []
    assert abs(result.mean - EXACT) < half_width(result) <= 2e-3 < EXACT - growth(1.54, 256)
    finest = CELLS[np.flatnonzero(result.runs)[-1]]
    sd = growth(np.linspace(1, 2, 100_001), finest).std()
    assert result.statistics["spread"].value == pytest.approx(sd, rel=1e-3)
    assert f"finest level that was run (cells = {finest})" in " ".join(repr(result).split())
    assert "finest level" in result.sd().warnings[-1]
    assert pickle.loads(pickle.dumps(result.interval())) == result.interval()


def test_a_budget_is_split_between_levels_and_points():
    result = run(budget=1500)
    assert result.cost <= 1500 and result.runs[-1] == 0
    assert abs(result.mean - EXACT) < half_width(result) < 0.02


def test_the_finer_levels_that_it_names_reach_the_tolerance(tmp_path):
    short = run(tolerance=1e-3, store=tmp_path, **first(3))
    assert short.stop == "unreachable" and abs(short.mean - EXACT) < half_width(short)
    (advice,) = short.warnings
    cells = CELLS[:3] + [int(it) for it in re.findall(r"\{cells: (\d+)\}", advice)]
    more = run(tolerance=1e-3, store=tmp_path, levels=[{"cells": n} for n in cells], costs=cells)
    assert more.stop == "tolerance" and abs(more.mean - EXACT) < 1e-3
    assert 0.05 < more.cost / float(re.search(r"cost of about (\S+) in", advice)[1]) < 5


def test_measured_costs_with_a_curve_and_a_statistic_that_steers():
    def outputs(x, cells):
        return {"end": growth(x, cells), "path": [growth(x * t, cells) for t in (0.5, 1)]}

    keys = KEYS | {"costs": None, "curves": {"path": {}}, "tolerance": 0.01}
    result = mlcf.run(outputs, statistics={"sd": {"sd": "end", "tolerance": 0.01}}, **keys)
    assert result.stop == "tolerance" and result.runs[-1] == 0
    assert result["path"].mean == pytest.approx([2 * (np.e - np.e**0.5), EXACT], abs=0.01)


def test_levels_that_do_not_converge_are_named():
    result = run(lambda x, cells: x + np.log(cells), tolerance=0.01, **first(4))
    assert result.stop == "unreachable"
    assert any("not yet converging" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"limit": {"cell": np.inf}}, "not a setting of the `levels`, which have: cells"),
        ({"limit": {"cells": 0}}, "do not approach.*make it .inf"),
        ({"limit": {"cells": 100}}, "do not approach"),
        ({"limit": {"cells": 256}}, r"`levels\[6\]` itself"),
        ({"limit": {"cells": "many"}}, "limit.cells"),
        ({"limit": {}}, "empty"),
        (first(2), "at least 3"),
        ({"levels": [{"cells": n} for n in (4, 16, 8)], "costs": None}, "coarsest first"),
        ({"levels": [{"cells": n} for n in (4, 8, "fine")], "costs": None}, "needs a number"),
        ({"plan": {"rule": "mlmc"}}, "adaptive plan"),
        ({"budget": 20}, "pilot alone costs 56"),
    ],
)
def test_a_bad_limit_is_refused_before_any_run(keys, words):
    with pytest.raises(mlcf.InputError, match=words):
        run(lambda x, cells: pytest.fail("It was run."), tolerance=0.1, **keys)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "c.yaml").write_text(yaml.safe_dump(KEYS))
    return tmp_path


def estimated(capsys, *words):
    capsys.readouterr()
    main(["estimate", *words, "--campaign", "c.yaml", "--json"])
    return json.loads(capsys.readouterr().out)


def test_a_table_of_the_first_levels(folder, capsys):
    x = np.random.default_rng(0).uniform(1, 2, 12)
    rows = [{"x": it, "cells": n, "y": growth(it, n)} for n in CELLS[:5] for it in x]
    pd.DataFrame(rows).to_csv("runs.csv", index=False)
    told = estimated(capsys, "runs.csv", "--save", "r.nc", "--report", "r.html")
    lower, upper = told["outputs"]["y"]["interval"]
    assert lower < EXACT < upper < lower + 0.03 and told["warnings"] == []
    assert told["limit"]["settings"] == {"cells": "inf"} and told["limit"]["finest_level"] == 4
    assert told["limit"]["outputs"]["y"]["convergence_order"] == pytest.approx(1, abs=0.02)
    finest = growth(np.linspace(1, 2, 100_001), 64).mean()
    assert xr.load_dataset("r.nc")["finest_mean"].item() == pytest.approx(finest, abs=1e-4)
    assert "exact model" in (folder / "r.html").read_text()
    assert (
        "Refining to cells" in estimated(capsys, "runs.csv", "--tolerance", "1e-7")["warnings"][0]
    )


def test_suggested_runs_reach_the_tolerance(folder, capsys):
    tables = []
    for number in range(12):
        name = f"round_{number}.csv"
        main(["suggest", *tables, "--campaign", "c.yaml", "--tolerance", "0.01", "-o", name])
        if not (folder / name).exists() or (rows := pd.read_csv(name)).empty:
            break
        output = next(column for column in rows if rows[column].isna().all())
        rows[output] = growth(rows["x"], np.array(CELLS)[rows["level"]])
        rows.to_csv(name, index=False)
        tables.append(name)
    told = estimated(capsys, *tables, "--tolerance", "0.01")
    assert told["runs"][-1] == 0 and not any(told["runs_needed"])
    assert [it["mean"] for it in told["outputs"].values()] == pytest.approx([EXACT], abs=0.01)


def test_a_population_with_outputs_that_need_no_refinement():
    x = np.linspace(1, 2, 20)
    result = run(
        lambda x, cells: {"y": 1e-200 * growth(x, cells), "same": x, "zero": 0 * x},
        inputs=None,
        population={"x": x},
        relative_tolerance=1e-3,
    )
    assert result.stop == "tolerance" and result.runs[-1] == 0
    assert result.mean == pytest.approx([1e-200 * np.exp(x).mean(), 1.5, 0], rel=1e-3, abs=0)


def cooling(k, cells, step):
    """The middle of a bar, by central differences and implicit Euler. Exactly, it is exp(−π²k)."""
    rate = k * (2 * cells * np.sin(np.pi / (2 * cells))) ** 2
    return (1 + rate * step) ** -round(1 / step)


COOLED = (np.exp(-0.1 * np.pi**2) - np.exp(-0.2 * np.pi**2)) / (0.1 * np.pi**2)
GRID = [(4, 8), (8, 8), (4, 16), (8, 16), (16, 16), (8, 32), (16, 32), (32, 32), (16, 64), (32, 64)]


def cooled(pairs, **keys):
    return mlcf.run(
        cooling,
        inputs={"k": stats.uniform(0.1, 0.1)},
        levels=[{"cells": cells, "step": 1 / steps} for cells, steps in pairs],
        costs=[cells * steps for cells, steps in pairs],
        limit={"cells": np.inf, "step": 0},
        **keys,
    )


def test_a_mesh_and_a_time_step_in_any_order():
    shuffled = [GRID[j] for j in (7, 2, 5, 0, 8, 4, 1, 6, 3, 9)]
    halves = []
    for pairs in (GRID, shuffled):
        result = cooled(pairs, budget=36_000)
        bias = abs(result.to_xarray()["finest_mean"].item() - COOLED)
        halves.append(np.ptp(result.interval()) / 2)
        assert abs(result.mean - COOLED) < halves[-1] < bias / 10 and not result.warnings
        assert result.to_xarray()["convergence_order"].item() == 2
    assert max(halves) < 1.5 * min(halves)


def test_two_settings_stop_at_a_level_that_is_the_finest_in_both():
    result = cooled([*GRID, (64, 64), (32, 128), (64, 128), (1024, 4096)], tolerance=3e-4)
    assert result.stop == "tolerance" and abs(result.mean - COOLED) < 3e-4
    assert np.flatnonzero(result.runs)[-1] in (7, 9, 10, 12)


def test_a_setting_that_has_not_changed_yet_is_not_taken_for_exact():
    pairs = [(8, 8), (16, 8), (32, 8), (64, 8), (64, 16), (64, 32), (64, 64), (64, 128)]
    result = cooled(pairs, tolerance=2e-3)
    assert abs(result.mean - COOLED) < 2e-3


def test_the_last_level_must_be_the_finest_in_every_setting():
    with pytest.raises(mlcf.InputError, match="finest in every setting"):
        cooled(GRID[:6], budget=10_000)
