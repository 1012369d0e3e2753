"""Rows become the terms that a user would pass to `mlcf.estimate`."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from tables.beam import (
    INPUTS,
    OUTPUTS,
    assert_covers,
    assert_same,
    disjoint,
    nested,
    save,
    state,
)

import mlcf

TABLE, LEVELS = disjoint()
MLMC = "--method", "mlmc"


def plain(levels=LEVELS):
    return mlcf.estimate(levels, INPUTS, method="mlmc")


def without(levels, term, row):
    kept = [np.delete(it, row, axis=0) for it in (levels[term].points, levels[term].values)]
    return [*levels[:term], mlcf.Level(*kept), *levels[term + 1 :]]


@pytest.mark.parametrize("layout", [disjoint, nested])
@pytest.mark.parametrize("method", ["auto", "mlcf"])
def test_shuffled_rows_give_the_estimate_of_python(cli, layout, method):
    table, levels = layout()
    found = cli.estimate(save(table.sample(frac=1, random_state=0)), "--method", method)
    assert_same(found, mlcf.estimate(levels, INPUTS, method=method))
    assert_covers(found)


@pytest.mark.parametrize(("layout", "sizes"), [(disjoint, (20, 8)), (nested, (20, 15))])
def test_two_levels(cli, layout, sizes):
    table, levels = layout(sizes)
    assert_same(cli.estimate(save(table), *MLMC), plain(levels))


def test_a_term_column_settles_whether_levels_are_nested(cli):
    table, levels = nested((20, 8))
    assert_same(cli.estimate(save(table.assign(term="any")), *MLMC), plain(levels))


def test_one_level_needs_no_level_column(cli):
    table, levels = disjoint((9,))
    assert_same(cli.estimate(save(table.drop(columns="level")), *MLMC), plain(levels))


@pytest.mark.parametrize(
    ("names", "campaign"),
    [
        ([1, 2, 3], ""),
        ([1, 2, 3], "costs: [1, 4, 16]"),
        (["L0", "L1", "L2"], ""),
        (["Rough", "fair", "BEST"], "level_names: [rough, fair, best]"),
        ([0.1, 0.05, 0.025], "levels: [{h: 0.1}, {h: 0.05}, {h: 0.025}]"),
    ],
)
def test_levels_by_any_numbering_or_name(cli, names, campaign):
    state(campaign)
    found = cli.estimate(save(TABLE.assign(level=np.array(names)[TABLE.level])), *MLMC)
    assert_same(found, plain())


@pytest.mark.parametrize("names", [["a", "b", "c"], [64, 16, 4]])
def test_levels_of_unknown_order_are_refused(cli, names):
    assert "level_names" in cli.refusal(save(TABLE.assign(level=np.array(names)[TABLE.level])))


def test_a_missing_finest_level_is_a_warning(cli):
    state("costs: [1, 4, 16, 64]")
    assert any("mean of level 2" in it for it in cli.estimate(save(TABLE), *MLMC)["warnings"])


def test_labels_identifiers_and_text_are_no_outputs(cli):
    state("levels: [{cells: 4}, {cells: 8}, {cells: 16}]")
    table = TABLE.assign(
        run_id=TABLE.index, cells=4 * 2**TABLE.level, host="node7", seed=TABLE.index, replicate=3
    )
    found = cli.estimate(save(table), *MLMC)
    assert_same(found, plain())
    assert re.search("run_id .*cells .*host", found["notes"][0])


def test_picked_outputs(cli):
    found = cli.estimate(save(TABLE.assign(sag=np.nan)), "--outputs", "strain", *MLMC)
    levels = [mlcf.Level(level.points, level.values[:, 1]) for level in LEVELS]
    assert_same(found, plain(levels), ["strain"])
    assert "Is it 'strain'?" in cli.refusal("t.csv", "--outputs", "stran")


def test_replicates_are_pooled_or_picked(cli):
    other, more = disjoint(seed=2)
    save(pd.concat([TABLE.assign(replicate=1), other.assign(replicate=2)]))
    assert_same(cli.estimate("t.csv", "--where", "replicate=2", *MLMC), plain(more))
    pooled = [
        mlcf.Level(np.vstack([a.points, b.points]), np.vstack([a.values, b.values]))
        for a, b in zip(LEVELS, more, strict=True)
    ]
    assert_same(cli.estimate("t.csv", *MLMC), plain(pooled))
    assert "only with: 1, 2" in cli.refusal("t.csv", "--where", "replicate=7")


@pytest.mark.parametrize("cell", ["", "NaN", "inf", "#DIV/0!", "n/a", "******", "FAILED"])
def test_a_failed_run_is_counted_and_so_is_the_partner_it_strands(cli, cell):
    table = TABLE.astype(object)
    table.loc[24, OUTPUTS] = cell
    found = cli.estimate(save(table), *MLMC)
    assert_same(found, plain(without(LEVELS, 1, 0)))
    assert (found["runs"], found["failed"], found["unpaired"]) == ([36, 18, 6], [1, 0, 0], 1)
    assert "Failed runs: row 26." in found["notes"]
    assert "1 of 60 runs failed" in found["warnings"][0]


@pytest.mark.parametrize("method", ["mlmc", "auto"])
def test_an_output_that_is_missing_in_some_runs_costs_the_others_nothing(cli, method):
    table, _ = nested()
    # No run has both, and sag has none at the middle level.
    sag = (table.index % 3 == 0) & (table.level != 1)
    save(table.assign(sag=table.sag.where(sag), strain=table.strain.mask(sag)))
    found = cli.estimate("t.csv", "--method", method, "--save", "r.nc", "--report", "r.html")
    assert list(found["outputs"]) == OUTPUTS
    for name in OUTPUTS:
        alone = cli.estimate("t.csv", "--method", method, "--outputs", name)
        assert found["outputs"][name] == alone["outputs"][name]
        assert f"For {name} only: {alone['warnings'][0]}" in found["warnings"]
    assert xr.load_dataset("r.nc").term_points.sel(term=1, output="sag") == 0
    cli("suggest", "t.csv", "--campaign", "c.yaml")


def test_a_second_try_adds_the_output_that_the_first_lacked(cli):
    halves = [TABLE[-1:].assign(sag=np.nan), TABLE[-1:].assign(strain=np.nan)]
    assert_same(cli.estimate(save(pd.concat([TABLE[:-1], *halves])), *MLMC), plain())


@pytest.mark.parametrize("row", [48, 54])
def test_either_half_of_a_pair_alone_is_reported(cli, row):
    found = cli.estimate(save(TABLE.drop(row)), *MLMC)
    assert_same(found, plain(without(LEVELS, 2, 0)))
    assert "1 of 59 runs are unpaired" in found["warnings"][0]


def test_a_row_pasted_twice_counts_once(cli):
    found = cli.estimate(save(pd.concat([TABLE, TABLE[30:40]])), *MLMC)
    assert_same(found, plain())
    assert found["runs"] == [36, 18, 6] and "duplicates" in found["warnings"][0]


def test_a_retried_run_takes_the_place_of_its_failure(cli):
    found = cli.estimate(save(pd.concat([TABLE[-1:].assign(sag=np.nan), TABLE])), *MLMC)
    assert_same(found, plain())
    assert found["failed"] == [0, 0, 1]
    assert "Failed, and tried again in another row: row 2." in found["notes"]


@pytest.mark.parametrize("form", ["%.6g", "%.6f", "%.15g"])
def test_inputs_that_one_level_rounded_still_pair(cli, form):
    save(TABLE[TABLE.level < 2])
    finest = TABLE[TABLE.level == 2]
    save(
        finest.assign(**{name: finest[name].map(form.__mod__) for name in ("load", "length")}),
        "f.csv",
    )
    assert_same(cli.estimate("t.csv", "f.csv", *MLMC), plain())


def test_seeds_pair_the_repeats_of_a_noisy_simulator(cli):
    noise = np.random.default_rng(0).normal(0, 1e4, len(TABLE))[TABLE.groupby("load").ngroup()]
    again = TABLE.assign(sag=TABLE.sag + noise, seed=2)
    save(pd.concat([TABLE.assign(seed=1), again]).sample(frac=1, random_state=0))
    cli.estimate("t.csv", "--save", "r.nc", *MLMC)
    variances = xr.load_dataset("r.nc").difference_variance.sel(output="sag")
    assert variances[2] == pytest.approx(LEVELS[2].values[:, 0].var() * 12 / 11)


def test_a_stated_design_reaches_the_estimator(cli):
    table, (level,) = disjoint((24,))
    made = {"design": "mcmc", "chain": np.arange(24) // 12, "draw": np.arange(24) % 12}
    order = np.argsort(table.load)
    save(table.iloc[order].assign(**made).sample(frac=1, random_state=0))
    expected = plain([mlcf.Level(level.points[order], level.values[order], **made)])
    assert_same(cli.estimate("t.csv", *MLMC), expected)
    assert (expected.std_error != plain([level]).std_error).all()


def test_a_correlated_input_has_a_column_for_each_element(cli):
    Path("c.yaml").write_text(
        "inputs: {v: {distribution: multivariate_normal, mean: [0, 1], cov: [[1, .5], [.5, 1]]}}"
    )
    v = np.random.default_rng(0).multivariate_normal([0, 1], [[1, 0.5], [0.5, 1]], 30)
    found = cli.estimate(save(pd.DataFrame({"v.2": v[:, 1], "V_1": v[:, 0], "y": v.prod(axis=1)})))
    assert found["outputs"]["y"]["mean"] == pytest.approx(0.5, abs=0.05)


def test_json_has_the_promised_keys(cli):
    state("costs: [1, 4, 16]")
    found = cli.estimate(save(TABLE), *MLMC)
    assert list(found) == ["outputs", "runs", "failed", "cost", "warnings", "rarest_seen", "spread"]
    assert found["cost"] == 36 + 18 * 4 + 6 * 16
    lone = cli.estimate(save(disjoint((24, 12, 1))[0]), *MLMC)
    assert lone["outputs"]["sag"]["interval"] == [None, None]


def test_seconds_stand_in_for_costs(cli):
    found = cli.estimate(save(TABLE.assign(run_seconds=1 + 2 * TABLE.level)), *MLMC)
    assert list(found["outputs"]) == OUTPUTS and found["cost"] == 36 + 18 * 3 + 6 * 5


def test_the_runs_needed_are_about_those_that_reach_the_tolerance(cli):
    state("costs: [1, 4, 16]")
    arguments = "--outputs", "sag", "--tolerance", 150, *MLMC
    found = cli.estimate(save(nested((100, 30, 10))[0]), *arguments)
    sizes = np.add(found["runs"], found["runs_needed"])
    found = cli.estimate(save(nested(np.maximum.accumulate(sizes[::-1])[::-1])[0]), *arguments)
    assert 75 < np.ptp(found["outputs"]["sag"]["interval"]) / 2 < 170
    printed = cli("estimate", "t.csv", "--campaign", "c.yaml", "--tolerance", 1e3, *MLMC).out
    assert "The tolerance is reached." in printed


def test_files_are_written_only_on_request_and_never_over_the_runs(cli):
    TABLE.to_xarray().to_netcdf("t.nc")
    cli.estimate("t.nc", *MLMC)
    assert sorted(path.name for path in Path().iterdir()) == ["c.yaml", "t.nc"]
    assert "would replace the runs" in cli.refusal("t.nc", "--save", "t.nc")
    assert "ends in .html" in cli.refusal("t.nc", "--report", "c.yaml")
    cli.estimate("t.nc", "--save", "out/r.nc", *MLMC)
    np.testing.assert_allclose(xr.load_dataset("out/r.nc").estimate, plain().mean)
    assert "is a result, not a table of runs" in cli.refusal("out/r.nc")
    assert "c.yaml" in cli.refusal("t.nc", "--save", "c.yaml/r.nc")
