"""Levels, inputs and outputs wherever people keep them, and numbers that stand for no value."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from tables.plate import assert_runs, level, read, refusal, write

pytestmark = pytest.mark.usefixtures("cli")

LEVELS = COARSE, MEDIUM, FINE = [level(index) for index in range(3)]
COSTS = "costs: [1, 4, 16]"
CELLS = "levels: [{cells: 8}, {cells: 16}, {cells: 32}]"
UNPAIRED = level(0, slice(16)), level(2, slice(16, 24))


def long(name, cells, tables=LEVELS):
    return pd.concat([it.assign(**{name: cell}) for it, cell in zip(tables, cells, strict=True)])


def wide(names, tables=LEVELS):
    return COARSE[["a", "b"]].assign(**{n: it.y for n, it in zip(names, tables, strict=True)})


def files(names, tables=LEVELS):
    return sorted(write(name, table) for name, table in zip(names, tables, strict=True))


@pytest.mark.parametrize(
    ("name", "cells", "campaign"),
    [
        ("fidelity", ["low", "medium", "high"], ""),
        ("Fidelity Level", [1, 2, 3], ""),
        ("level", ["Coarser", "Normal", "Extra fine"], COSTS),
        ("fidelity", ["low", "medium", "high"], "level_names: [panel, euler, les]"),
        ("setup", ["LF", "MF", "HF"], ""),
        ("quality", ["low", "mid", "high"], ""),
        ("physics", ["euler", "rans", "les"], "level_names: [euler, rans, les]"),
        ("cells", [8, 16, 32], CELLS),
        ("r", [2, 1, 0], "levels: [{r: 2}, {r: 1}, {r: 0}]"),
        ("mesh", [0.5, 0.25, 0.125], "level_names: ['0.5', '0.25', '0.125']"),
    ],
)
def test_a_level_column_under_another_name(name, cells, campaign):
    assert_runs(read(write("t.csv", long(name, cells)[::-1]), campaign=campaign), *LEVELS)


def test_words_of_unknown_order_are_refused_with_the_likely_one():
    write("t.csv", long("fidelity", ["panel", "euler", "les"]))
    assert "`level_names: [panel, euler, les]`" in refusal("t.csv")


def test_a_column_that_tells_repeated_points_apart_is_named():
    message = refusal(write("t.csv", long("try", [0, 1, 2])))
    assert "--level try" in message and "--level none" in message
    assert_runs(read("t.csv", level="try"), *LEVELS)


def test_numbers_that_may_count_from_the_finest_are_a_warning():
    loaded = read(write("t.csv", long("grid", [3, 2, 1])))
    assert_runs(loaded, *LEVELS[::-1], warns="If level 1 is the finest")


@pytest.mark.parametrize(("name", "cells"), [("code", ["xfoil", "su2"]), ("nx", [8, 32])])
def test_unpaired_levels_are_never_pooled_in_silence(name, cells):
    write("t.csv", long(name, cells, UNPAIRED))
    assert f"--level {name}" in read("t.csv").record.warnings[0]
    assert not read("t.csv", level="none").record.warnings


def test_groups_and_batches_of_one_level_are_pooled():
    assert_runs(read(write("t.csv", COARSE.assign(host=["n1", "n2"] * 12))), COARSE)
    assert_runs(read(*files(["run1.csv", "run2.csv"], [COARSE[:16], COARSE[16:]])), COARSE)
    assert "--level files" in read(*files(["run1.csv", "run2.csv"], UNPAIRED)).record.warnings[0]


def test_an_output_named_like_a_level_stays_one():
    table = COARSE.assign(fidelity=COARSE.a / 2)
    assert_runs(read(write("t.csv", table)), table)


@pytest.mark.parametrize(
    ("names", "campaign"),
    [
        (["level_0.csv", "level_1.csv", "level_2.csv"], ""),
        (["beam_coarse.csv", "beam_medium.csv", "beam_fine.csv"], ""),
        (["low.csv", "mid.csv", "high.csv"], ""),
        (["L0/runs.csv", "L1/runs.csv", "L2/runs.csv"], COSTS),
        (["n8.csv", "n16.csv", "n32.csv"], COSTS),
        (["n8.csv", "n16.csv", "n32.csv"], CELLS),
        (["h0.4.csv", "h0.2.csv", "h0.1.csv"], COSTS),
        (["panel.csv", "euler.csv", "les.csv"], "level_names: [panel, euler, les]"),
        (["aa.csv", "bb.csv", "cc.csv"], COSTS),
    ],
)
def test_a_file_for_each_level_in_the_order_of_a_glob(names, campaign):
    assert_runs(read(*files(names), campaign=campaign), *LEVELS)


def test_files_whose_order_or_meaning_is_unclear():
    names = files(["panel.csv", "euler.csv", "les.csv"])
    assert "`level_names: [panel, euler, les]`" in refusal(*names, campaign=COSTS)
    assert "add --level files" in refusal(*names)
    assert_runs(read("panel.csv", "euler.csv", "les.csv", level="files"), *LEVELS)
    equal = [COARSE, level(1, slice(24))]
    loaded = read(*files(["p.csv", "q.csv"], equal), campaign="costs: [1, 4]")
    assert_runs(loaded, *equal, warns="`level_names: [p, q]`")
    assert "or batches of one level" in refusal(*files(["low.csv", "high.csv"], UNPAIRED))


def test_a_sheet_for_each_level():
    with pd.ExcelWriter("t.xlsx") as book:
        for title, table in zip(["Fine", "Medium", "Coarse"], LEVELS[::-1], strict=True):
            table.to_excel(book, sheet_name=title, index=False)
    assert_runs(read("t.xlsx"), *LEVELS)


@pytest.mark.parametrize(
    ("names", "campaign", "output"),
    [
        (["y_coarse", "y_medium", "y_fine"], "", "y"),
        (["LF sag (m)", "MF sag (m)", "HF sag (m)"], "", "sag (m)"),
        (["y (level 1)", "y (level 2)", "y (level 3)"], "", "y"),
        (["sagL0", "sagL1", "sagL2"], "", "sag"),
        (["y0", "y1", "y2"], COSTS, "y"),
        (["y_0", "y_1", "y_2"], "levels: [{n: 1}, {n: 2}, {n: 4}]", "y"),
        (["y_8", "y_16", "y_32"], CELLS, "y"),
        (["panel", "euler", "les"], "level_names: [panel, euler, les]", "value"),
    ],
)
def test_a_column_for_each_level(names, campaign, output):
    loaded = read(write("t.csv", wide(names).iloc[:, ::-1], na_rep="NA"), campaign=campaign)
    assert_runs(loaded, *LEVELS)
    assert loaded.outputs.names == [output]


def test_columns_that_may_be_levels_or_outputs():
    write("t.csv", table := wide(["T_low", "T_high"], [COARSE, level(1, slice(24))]))
    assert_runs(read("t.csv"), table, warns="add --level columns")
    assert_runs(read("t.csv", level="columns"), COARSE, level(1, slice(24)))
    write("t.csv", wide(["y_low", "y_high"], [COARSE, FINE]))
    assert_runs(read("t.csv"), COARSE, FINE, warns="add --level none")
    write("t.csv", table := wide(["y1", "y2"], [COARSE, FINE]))
    assert_runs(read("t.csv"), table)


def test_an_empty_finest_column_is_a_warning():
    write("t.csv", wide(["y_coarse", "y_fine"], [COARSE, FINE[:0]]))
    assert_runs(read("t.csv"), COARSE, warns="Level fine has no run")


def test_a_netcdf_dimension_of_fidelities():
    fine = level(1, slice(24))
    inputs = {name: ("point", COARSE[name].to_numpy()) for name in "ab"}
    outputs = {"y": (("fidelity", "point"), [fine.y, COARSE.y])}
    xr.Dataset(inputs | outputs, {"fidelity": ["high", "low"]}).to_netcdf("t.nc")
    assert_runs(read("t.nc"), COARSE, fine)


def test_pairs_in_a_file_for_each_term_are_not_taken_for_two_levels():
    pairs = [wide(["coarse", "fine"], LEVELS[i : i + 2]).dropna() for i in (0, 1)]
    assert "Both the files" in refusal(*files(["level1.csv", "level2.csv"], pairs))


@pytest.mark.parametrize("layout", ["files", "columns", "words"])
def test_suggested_runs_are_read_beside_any_layout(cli, layout):
    words = ["coarse", "medium", "fine"]
    names = {
        "files": lambda: files([f"{word}.csv" for word in words]),
        "columns": lambda: [write("t.csv", wide([f"y_{word}" for word in words]))],
        "words": lambda: [write("t.csv", long("fidelity", words))],
    }[layout]()
    read(*names, campaign=COSTS)
    cli("suggest", *names, "--campaign", "plate.yaml", "--budget", 260, "-o", "next.csv")
    rows = pd.read_csv("next.csv")
    index = rows["fidelity" if layout == "words" else "level"].map(words.index)
    write("next.csv", rows.assign(y=(rows.a * rows.b * (1 + 0.25**index)).round(6)))
    runs = read(*names, "next.csv", campaign=COSTS).runs
    assert len(rows) and runs.tried.sum() == 42 + len(rows)
    expected = np.outer(runs.points.x.prod(axis=1), 1 + 0.25 ** np.arange(3))
    np.testing.assert_allclose(runs.values[runs.tried, 0], expected[runs.tried], atol=1e-6)


INPUTS = COARSE[["a", "b"]].assign(run=COARSE.index + 1)
OUTPUTS = COARSE[["y"]].assign(run=COARSE.index + 1).sample(frac=1, random_state=0)


@pytest.mark.parametrize(("first", "second"), [("run", "run"), ("Sample ID", "id"), ("k", "K")])
def test_inputs_and_outputs_apart(first, second):
    write("in.csv", INPUTS.rename(columns={"run": first}))
    write("out.csv", OUTPUTS.rename(columns={"run": second}).reset_index(drop=True), index=True)
    assert_runs(read("out.csv", "in.csv"), COARSE)


def test_a_join_that_is_unclear_is_refused():
    write("in.csv", INPUTS.assign(index=range(24)))
    write("out.csv", OUTPUTS.assign(index=range(24)))
    assert "by 'run' or by 'index'" in refusal("in.csv", "out.csv")
    assert_runs(read("in.csv", "out.csv", join="run"), COARSE)
    write("out.csv", OUTPUTS.assign(run=OUTPUTS.run - 1))
    assert "'0' is in no row of in.csv" in refusal("in.csv", "out.csv")


def test_a_row_of_headings_above_the_names_of_outputs():
    Path("out.csv").write_text("Details,Values\n" + OUTPUTS.to_csv(index=False))
    assert_runs(read(write("in.csv", INPUTS), "out.csv"), COARSE)


def test_inputs_without_outputs_are_a_warning():
    loaded = read(write("in.csv", INPUTS), write("out.csv", OUTPUTS[OUTPUTS.run > 2]))
    assert_runs(loaded, COARSE[2:], warns="rows 2, 3 (2 of 24) are not in out.csv")


def test_files_with_no_common_column_are_joined_by_order():
    write("in.csv", COARSE[["a", "b"]])
    np.savetxt("out.txt", COARSE.y.mask(COARSE.index == 4), header="max stress")
    expected = COARSE.assign(y=COARSE.y.mask(COARSE.index == 4))
    assert_runs(read("in.csv", "out.txt"), expected, warns="--join order")
    assert_runs(read("in.csv", "out.txt", join="order"), expected)
    assert "which belong together" in refusal("in.csv", write("out.csv", COARSE[["y"]][1:]))


def test_shuffled_outputs_that_alone_are_numbered():
    loaded = read(write("in.csv", COARSE[["a", "b"]]), write("out.csv", OUTPUTS))
    assert_runs(loaded, COARSE, warns="is taken to count its rows")


def test_outputs_apart_at_several_levels():
    results = [it[["y"]].assign(run=it.index + 1)[::-1] for it in LEVELS]
    write("in.csv", INPUTS)
    assert_runs(read("in.csv", write("out.csv", long("level", range(3), results))), *LEVELS)
    outputs = files([f"out_{index}.csv" for index in range(3)], results)
    assert_runs(read("in.csv", *outputs, campaign=COSTS), *LEVELS)
    inputs = files([f"in_{index}.csv" for index in range(3)], [INPUTS[:n] for n in (24, 12, 6)])
    assert_runs(read(*inputs[::-1], *outputs, campaign=COSTS), *LEVELS)


def test_a_file_for_each_output():
    other = OUTPUTS.assign(z=-OUTPUTS.y).drop(columns="y")
    loaded = read(write("in.csv", INPUTS), write("y.csv", OUTPUTS), write("z.csv", other))
    assert_runs(loaded, COARSE.assign(z=-COARSE.y))
    assert (loaded.record.run_counts, loaded.record.failed_counts) == ([24], [0])


def filled(value, scale=1.0, rows=(3, 9)):
    return COARSE.assign(y=(scale * COARSE.y).mask(COARSE.index.isin(rows), value))


@pytest.mark.parametrize(
    "value",
    [-9999, -999, -999.9, -999.25, -99, 9999, -1e10, 1e20, 1e30, -9.99e33, 9.96921e36, -32768,
     float(np.float32(-1e30)), 3.4028235e38, -1.7976931348623157e308],
)  # fmt: skip
def test_fill_values_are_missing(value):
    write("t.csv", filled(value))
    assert_runs(read("t.csv"), filled(np.nan), warns="in rows 5, 11. That looks like a fill value")
    assert_runs(read("t.csv", missing=["none"]), filled(value))


@pytest.mark.parametrize(("value", "scale"), [(-1, 1), (-777, 1), (1e6, 1), (-999, -500.1)])
def test_a_possible_fill_value_is_kept_with_a_warning(value, scale):
    write("t.csv", filled(value, scale))
    assert_runs(read("t.csv"), filled(value, scale), warns=f"--missing={float(value)!r}")
    assert_runs(read("t.csv", missing=[str(value)]), filled(np.nan, scale))


@pytest.mark.parametrize(
    "y",
    [np.maximum(COARSE.y - 3, 0), np.exp(3 * COARSE.y), 1e6 * (COARSE.y > 8), 9990 + np.arange(24)],
)
def test_real_extremes_are_no_fill_values(y):
    assert_runs(read(write("t.csv", COARSE.assign(y=y))), COARSE.assign(y=y))


def test_a_comment_may_declare_the_fill_value():
    Path("t.csv").write_text("# missing_value = 0\n" + filled(0).to_csv(index=False))
    assert_runs(read("t.csv"), filled(np.nan))


def test_a_status_that_contradicts_the_outputs_is_a_warning():
    write("t.csv", filled(0).assign(status=np.where(filled(0).y == 0, "failed", "ok")))
    assert "'status' says that a run failed" in read("t.csv").record.warnings[-1]
