"""Runs of two inputs at up to three nested levels, and what `mlcf` makes of a file of them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mlcf.config.loading import load_campaign
from mlcf.core.errors import InputError
from mlcf.tables.loading import Request, load_runs

CAMPAIGN = """\
inputs:
  a: {distribution: uniform, low: 0, high: 2}
  b: {distribution: uniform, low: 1, high: 3}
"""
X = np.random.default_rng(0).uniform([0, 1], [2, 3], (24, 2)).round(6)
SIZES = (24, 12, 6)


def level(index, rows=None):
    a, b = X[: SIZES[index]].T if rows is None else X[rows].T
    return pd.DataFrame({"a": a, "b": b, "y": (a * b * (1 + 0.25**index)).round(6)})


def write(name, table, **options):
    Path(name).parent.mkdir(exist_ok=True)
    table.to_csv(name, **{"index": False} | options)
    return name


def read(*names, campaign="", **options):
    Path("plate.yaml").write_text(CAMPAIGN + campaign)
    stated = load_campaign("plate.yaml", need="inputs")
    return load_runs(stated, Request(list(map(Path, names)), **options))


def refusal(*names, **options):
    with pytest.raises(InputError) as caught:
        read(*names, **options)
    return str(caught.value)


def assert_runs(loaded, *tables, warns=None):
    """The runs at each level are the rows of its table, with the warning `warns` or none."""
    runs = loaded.runs
    assert runs.tried.shape[1] == len(tables)
    for index, table in enumerate(tables):
        found = np.column_stack([runs.points.x, runs.values[:, index]])[runs.tried[:, index]]
        expected = table.to_numpy(float)
        np.testing.assert_allclose(
            found[found[:, 0].argsort()], expected[expected[:, 0].argsort()], rtol=1e-12
        )
    said = " ".join(loaded.record.warnings)
    assert warns in said if warns else not said
