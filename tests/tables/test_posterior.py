"""Tables of a posterior: scores from columns or from Stan, and draws from other programs' files."""

import io
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from tables.beam import assert_covers, assert_same, save

import mlcf

MODEL = """
parameters { real<lower=0> rate; vector[2] shift; }
model { rate ~ gamma(3, 2); shift ~ normal([1, -1], 1); }
"""
CAMPAIGN = "posterior: {stan: m.stan, chains: 2, warmup: 150, draws: 200}\ncosts: [1, 5]\n"
NAMES = ["rate", "shift.1", "shift.2"]
MEANS = {"value": 1.5 - 1 + 0.1}

_rng = np.random.default_rng(0)
DRAWS = pd.DataFrame(
    {
        "chain": np.repeat([1, 2], 60),
        "draw": np.tile(np.arange(1, 61), 2),
        "rate": _rng.gamma(3, 1 / 2, 120),
        "shift.1": _rng.normal(1, 1, 120),
        "shift.2": _rng.normal(-1, 1, 120),
    }
)
X = np.column_stack([np.log(DRAWS.rate), DRAWS[NAMES[1:]]])
SCORES = np.column_stack([3 - 2 * DRAWS.rate, [1, -1] - X[:, 1:]])
# The first 20 draws of each chain run at level 0, and the first 6 at level 1 too.
COARSE, FINE = DRAWS.draw <= 20, DRAWS.draw <= 6


def simulate(level, rate, first, second):
    return rate + first * second + 0.1 * level * first


RUNS = pd.concat([DRAWS[COARSE].assign(level=0), DRAWS[FINE].assign(level=1)]).assign(term="any")
RUNS["value"] = simulate(RUNS.level, *RUNS[NAMES].to_numpy().T)


@pytest.fixture(scope="module")
def expected():
    values = [simulate(level, *DRAWS[NAMES].to_numpy().T) for level in (0, 1)]
    levels = [
        mlcf.Level(X[rows], term[rows], SCORES[rows], design="mcmc", chain=DRAWS.chain[rows])
        for rows, term in ((COARSE, values[0]), (FINE, values[1] - values[0]))
    ]
    return mlcf.estimate(levels, method="mlcf", lengthscale=2.0)


@pytest.fixture(autouse=True)
def model(cli):
    Path("m.stan").write_text(MODEL)
    Path("c.yaml").write_text(CAMPAIGN + "estimator: {method: mlcf, lengthscale: 2}")


def cmdstan_files(warmup=0, draws=DRAWS):
    """Laid out as CmdStan 2.37 does."""
    for chain, rows in draws.groupby("chain"):
        rows = rows.drop(columns=["chain", "draw"])
        rows.insert(0, "divergent__", (np.arange(len(rows)) == 50).astype(int))
        rows.insert(0, "lp__", -rows.rate)
        Path(f"out_{chain}.csv").write_text(
            "# stan_version_major = 2\n# method = sample (Default)\n#   sample\n"
            f"#     num_warmup = {warmup}\n#     save_warmup = {str(warmup > 0).lower()}\n"
            f"#     thin = 1 (Default)\n# id = {chain}\n"
            + (9 * rows[:warmup]).to_csv(index=False)
            + "# Adaptation terminated\n# Diagonal elements of inverse mass matrix:\n# 0.4, 1, 1\n"
            + rows.to_csv(index=False, header=False)
            + "# \n#  Elapsed Time: 0.004 seconds (Warm-up)\n# \n"
        )
    return "out_1.csv", "out_2.csv"


def arviz_file():
    grid = DRAWS[NAMES].to_numpy().reshape(2, 60, 3)
    dims, coords = ("chain", "draw"), {"chain": [1, 2], "draw": np.arange(1, 61)}
    posterior = {"rate": (dims, grid[..., 0]), "shift": ((*dims, "shift_dim_0"), grid[..., 1:])}
    groups = {
        "posterior": xr.Dataset(posterior, coords | {"shift_dim_0": [0, 1]}),
        "sample_stats": xr.Dataset(
            {"diverging": (dims, np.tile(np.arange(60) == 50, (2, 1)))}, coords
        ),
    }
    xr.DataTree.from_dict(groups).to_netcdf("fit.nc", engine="netcdf4")
    return ("fit.nc",)


def test_scores_from_the_stan_model(cli, expected):
    found = cli.estimate(save(RUNS.sample(frac=1, random_state=0)))
    assert_same(found, expected, ["value"], rel=1e-6)
    assert_covers(found, MEANS)


@pytest.mark.parametrize("spelling", ["score_{}", "{}_score", "Grad {}"])
def test_scores_from_columns(cli, expected, spelling):
    Path("c.yaml").write_text("estimator: {method: mlcf, lengthscale: 2}")
    table = RUNS.drop(columns=NAMES)
    for name, x, score in zip("abc", X[RUNS.index].T, SCORES[RUNS.index].T, strict=True):
        table[name], table[spelling.format(name)] = x, score
    assert_same(cli.estimate(save(table)), expected, ["value"], rel=1e-6)
    assert_covers(cli.estimate("t.csv", campaign=None), MEANS)


@pytest.mark.parametrize("files", [cmdstan_files, lambda: cmdstan_files(warmup=7), arviz_file])
def test_runs_name_their_draws_in_other_files(cli, expected, files):
    found = cli.estimate(save(RUNS.drop(columns=NAMES)), "--draws", *files())
    assert_same(found, expected, ["value"], rel=1e-6)
    assert any("2 of 120 draws followed a divergence" in it for it in found["warnings"])


def test_a_generated_quantity_of_cmdstans_own_files(cli):
    Path("c.yaml").write_text("posterior: {stan: m.stan}")
    found = cli.estimate(*cmdstan_files(draws=DRAWS.assign(value=3 * DRAWS["shift.1"])))
    assert found["runs"] == [120]
    assert found["outputs"]["value"]["mean"] == pytest.approx(3, abs=1e-3)


def test_files_of_real_cmdstan(cli, regression):
    Path("d.json").write_text(regression.data.read_text())
    settings = "sample num_warmup=151 num_samples=120 save_warmup=1 thin=2 random seed=1"
    files = ["out_1.csv", "out_2.csv"]
    for chain, name in enumerate(files, start=1):
        arguments = f"id={chain} {settings} data file=d.json output file={name}".split()
        subprocess.run([regression.executable, *arguments], check=True, capture_output=True)
    Path("c.yaml").write_text(f"posterior: {{stan: '{regression.stan}', data: d.json}}")
    trend = np.array([pd.read_csv(name, comment="#")["trend.30"][-60:] for name in files])
    plain = cli.estimate(*files, "--outputs", "trend[30]", "--method", "mlmc")
    assert plain["runs"] == [120]
    assert plain["outputs"]["trend[30]"]["mean"] == pytest.approx(trend.mean(), rel=1e-12)
    fitted = cli.estimate(*files, "--outputs", "trend[30]")["outputs"]["trend[30]"]
    assert_covers(plain, {"trend[30]": fitted["mean"]})
    assert fitted["std_error"] < plain["outputs"]["trend[30]"]["std_error"] / 2


def test_wrong_draws_are_named_by_row(cli):
    table = RUNS.reset_index(drop=True)
    table.loc[8, ["rate", "draw"]] = -1, 99
    assert "t.csv, row 10 does not fit m.stan" in cli.refusal(save(table))
    message = cli.refusal(save(table.drop(columns=NAMES)), "--draws", *arviz_file())
    assert "row 10, column 'draw': '99' is, with this row's chain, not among the draws" in message


def test_with_no_distribution_at_all(cli):
    assert "score_NAME" in cli("estimate", save(RUNS), status=2).err


def next_rows(cli, *arguments):
    printed = cli("suggest", *arguments, "--campaign", "c.yaml", "--budget", 1500)
    rows = pd.read_csv(io.StringIO(printed.out), converters=dict.fromkeys(NAMES, float))
    return rows.rename(columns={"shift[1]": "shift.1", "shift[2]": "shift.2"})


def test_suggestions_are_sampled_from_the_model(cli):
    Path("c.yaml").write_text(CAMPAIGN)
    table = pd.DataFrame()
    for tables in ([], ["t.csv"]):
        rows = next_rows(cli, *tables)
        rows["value"] = simulate(rows.level, *rows[NAMES].to_numpy().T)
        save(table := pd.concat([table, rows]))
    assert len(table) > len(rows) > 0 and not table.duplicated(["level", "chain", "draw"]).any()
    found = cli.estimate("t.csv")
    assert sum(found["runs"]) == len(table) and "unpaired" not in found
    assert_covers(found, MEANS)


@pytest.mark.parametrize("left_out", [[], NAMES])
def test_suggestions_come_from_the_given_draws_until_they_run_out(cli, left_out):
    table, files = RUNS.drop(columns=left_out), cmdstan_files()
    for _ in range(8):
        if (rows := next_rows(cli, save(table), "--draws", *files)).empty:
            break
        drawn = rows[["chain", "draw"]].merge(DRAWS, how="left")[NAMES].to_numpy()
        if not left_out:
            np.testing.assert_array_equal(rows[NAMES], drawn)
        table = pd.concat([table, rows.assign(value=simulate(rows.level, *drawn.T))])
    assert rows.empty and len(table) > len(RUNS)
    assert not table.duplicated(["level", "chain", "draw"]).any()
    assert_covers(cli.estimate("t.csv", "--draws", *files), MEANS)
