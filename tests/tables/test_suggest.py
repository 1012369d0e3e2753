"""Suggested rows, filled in and appended in any way, go back to `mlcf estimate`."""

import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from tables.beam import MEANS, OUTPUTS, assert_covers, disjoint, load, nested, save, simulate, state

from mlcf.formats import read_table
from mlcf.formats.table import Dialect, Reading
from mlcf.tables.writing import write_table

COSTS = "costs: [1, 4, 16]\n"
MADE = ["design", "chain", "draw", "term"]


def suggested(cli, *arguments):
    printed = cli("suggest", *arguments, "--campaign", "c.yaml")
    return filled(load(io.StringIO(printed.out)))


def filled(rows):
    assert rows[OUTPUTS].isna().all(axis=None)
    rows[OUTPUTS] = simulate(rows.level, rows.load, rows.length)
    return rows


def width(found):
    return np.ptp(found["outputs"]["sag"]["interval"])


def assert_all_used(found, table):
    assert sum(found["runs"]) == len(table) and "unpaired" not in found
    assert not table.duplicated(["level", "load", "length"]).any()
    assert_covers(found)


@pytest.mark.parametrize("goal", ["budget: 400", "relative_tolerance: 1e-4"])
def test_from_no_table_to_the_goal(cli, goal):
    state(COSTS + goal)
    table = suggested(cli, "--outputs", *OUTPUTS)
    assert list(table) == ["level", "load", "length", *OUTPUTS, *MADE]
    for _ in range(12):
        if (more := suggested(cli, save(table))).empty:
            break
        table = pd.concat([table, more])
    assert more.empty
    found = cli.estimate("t.csv")
    assert_all_used(found, table)
    if "budget" in goal:
        assert 350 <= found["cost"] <= 400
    else:
        assert width(found) / 2 <= 1.001e-4 * MEANS["sag"] and not any(found["runs_needed"])


@pytest.mark.parametrize("layout", [disjoint, nested])
def test_every_way_of_appending_gives_one_estimate(cli, layout):
    state(COSTS)
    table = layout()[0]
    before = cli.estimate(save(table))
    more = suggested(cli, "t.csv", "--budget", 1000)
    after = cli.estimate("t.csv", save(more, "more.csv"))
    assert_all_used(after, pd.concat([table, more]))
    assert width(after) < width(before) and after["cost"] <= 1000
    for header in (True, False):
        save(more, save(table, "pasted.csv"), mode="a", header=header)
        assert cli.estimate("pasted.csv")["outputs"] == after["outputs"]
    assert cli.estimate(save(pd.concat([table, more])))["outputs"] == after["outputs"]


def test_rows_follow_the_table_in_its_names_dialect_and_settings(cli):
    state("level_names: [rough, fair, best]\nlevels: [{cells: 4}, {cells: 8}, {cells: 16}]")
    table, names = nested()[0], np.array(["rough", "fair", "best"])
    table = table.assign(
        cells=4 * 2**table.level, level=names[table.level], seed=table.groupby("load").ngroup()
    )
    table = table.assign(site="north").rename(columns={"level": "Level"}).iloc[:, ::-1]
    save(table, sep=";", decimal=",")
    printed = cli("suggest", "t.csv", "--campaign", "c.yaml", "--where", "site=north")
    assert "halve the interval" in printed.err
    more = pd.read_csv(io.StringIO(printed.out), sep=";", decimal=",")
    assert list(more) == [*table, *MADE] and set(more.site) == {"north"}
    assert (more.cells == more.Level.map({"rough": 4, "fair": 8, "best": 16})).all()
    both = pd.concat([table, more]).round({"load": 8})
    assert (both.groupby("load").seed.nunique() == 1).all()
    assert both.seed.nunique() == both.load.nunique()


def test_a_table_that_lost_our_columns_is_not_asked_for_the_same_runs(cli):
    state(COSTS + "budget: 2000")
    table = suggested(cli, "--outputs", *OUTPUTS).drop(columns=MADE)
    both = pd.concat([table, suggested(cli, save(table))])
    assert len(both) > len(table) and not both.duplicated(["level", "load", "length"]).any()


def test_a_file_that_may_hold_runs_is_not_replaced(cli):
    for name in ("t.csv", "next.csv"):
        save(nested()[0], name)
    kept = Path("next.csv").read_bytes()
    assert "add --force" in cli.refusal("t.csv", "-o", "next.csv", command="suggest")
    assert "would replace" in cli.refusal("t.csv", "-o", "t.csv", "--force", command="suggest")
    assert Path("next.csv").read_bytes() == Path("t.csv").read_bytes() == kept


def test_a_budget_needs_costs(cli):
    assert "Add `costs`" in cli.refusal(save(nested()[0]), "--budget", 500, command="suggest")


FORMULAS = ['=HYPERLINK("x")', "+1+a", "-a", "@SUM(A1)"]


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".nc"])
def test_every_digit_and_name_comes_back(tmp_path, suffix):
    numbers = np.array([0.1 + 0.2, -1e-300, 1.234, np.nan])
    columns = {"level": np.array(FORMULAS), "θ[1,2]": numbers, "a/b": np.arange(4)}
    columns |= dict.fromkeys(FORMULAS, numbers)
    write_table(columns, tmp_path / f"t{suffix}", Dialect())
    table = read_table(tmp_path / f"t{suffix}", Reading())
    assert list(table.columns) == list(columns)
    assert table.columns["level"].text.tolist() == FORMULAS
    for name in list(columns)[1:]:
        np.testing.assert_array_equal(table.columns[name].numbers, columns[name])


def test_text_that_looks_like_a_formula_stays_text(cli):
    state(f"level_names: {FORMULAS[:2]}")
    for name in ("t.csv", "t.xlsx"):
        cli("suggest", "--campaign", "c.yaml", "--outputs", FORMULAS[3], "-o", name)
    rows = pd.read_csv("t.csv")
    assert set(rows.level) == {f"'{name}" for name in FORMULAS[:2]} and "'@SUM(A1)" in rows
    cells = [cell for row in openpyxl.load_workbook("t.xlsx").active for cell in row]
    assert {cell.data_type for cell in cells if cell.value in FORMULAS} == {"s"}
