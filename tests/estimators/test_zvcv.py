"""Against 24 estimates of the R package ZVCV 2.1.3."""

import csv
from pathlib import Path

import numpy as np
import pytest

import mlcf

DATA = Path(__file__).parents[1] / "data"
TABLE = np.loadtxt(DATA / "zvcv_input.csv", delimiter=",", skiprows=1)
EXPECTED = list(csv.DictReader((DATA / "zvcv_expected.csv").read_text().splitlines()))


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: "-".join(list(row.values())[:4]))
def test_matches_zvcv(row):
    result = mlcf.estimate(
        [mlcf.Level(TABLE[:, :3], TABLE[:, 6], scores=TABLE[:, 3:6])],
        method={"40": "mlcf", "20": "mlcf-split"}[row["fit_rows"]],
        kernel=row["kernel"],
        lengthscale=float(row["lengthscale"]),
        polynomial_order=int(row["polynomial_order"]),
        standardize=False,
        nugget=0,
    )
    assert result.mean == pytest.approx(float(row["estimate"]), abs=1e-9)
