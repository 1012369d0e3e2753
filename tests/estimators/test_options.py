"""An option means the same in Python, in a campaign file and on the command line."""

import json

import numpy as np
import pytest
import yaml
from scipy import stats

import mlcf
from mlcf.cli.main import main
from mlcf.surrogates.options import OPTIONS

X = np.random.default_rng(0).normal(1, 2, 24)
CAMPAIGN = {"inputs": {"x": {"distribution": "normal", "mean": 1, "sd": 2}}}
BASE = {"method": "mlcf", "lengthscale": 0.8}
# A value that is right, and one that is wrong.
VALUES = {
    "method": ("mlmc", "best"),
    "kernel": ("matern52", "rbf"),
    "lengthscale": ("median", 0),
    "stein_order": (2, 3),
    "polynomial_order": (1, 1.5),
    "kernel_levels": ([0], ["a"]),
    "standardize": (False, "maybe"),
    "nugget": (0.01, -1),
    "fit_share": (0.7, 1),
}


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("t.csv", np.c_[X, np.sin(X)], delimiter=",", header="x,y", comments="")

    def estimate(keys, flags):
        (tmp_path / "c.yaml").write_text(yaml.safe_dump(CAMPAIGN | {"estimator": keys}))
        words = ["estimate", "t.csv", "--campaign", "c.yaml", "--json"]
        for name, value in flags.items():
            words += [f"--{name.replace('_', '-')}", *(str(it).lower() for it in np.ravel(value))]
        try:
            status = main(words)
        except SystemExit as stop:
            status = stop.code
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)["outputs"]["y"]["mean"]

    return estimate


@pytest.mark.parametrize("name", OPTIONS)
def test_an_option_is_the_same_everywhere(command, name):
    def call(options):
        return mlcf.estimate([mlcf.Level(X, np.sin(X))], [stats.norm(1, 2)], **options).mean

    right, wrong = ({name: value} for value in VALUES[name])
    base = BASE | ({"method": "mlcf-split"} if name == "fit_share" else {})
    found = command(base, right)
    assert found == command(base | right, {})
    assert (found != command(base, {})) == (name != "kernel_levels")
    # A table's rows have no order, so the split estimator takes other ones first.
    assert name == "fit_share" or found == pytest.approx(call(base | right), rel=1e-4)
    with pytest.raises(mlcf.InputError, match=name):
        call(BASE | wrong)
    assert name in command(BASE | wrong, {}) and name.replace("_", "-") in command(BASE, wrong)
