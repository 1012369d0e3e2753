import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from mlcf.config.loading import BUNDLE
from mlcf.core.errors import InputError
from mlcf.paper import bnn, bnn_figures
from mlcf.paper.jobs import Jobs
from mlcf.variational import Step

CONFIG = BUNDLE / "config" / "bnn.yaml"
FULL, REDUCED = Jobs(CONFIG, reduced=False), Jobs(CONFIG, reduced=True)


def edited(tmp_path, old, new):
    text = CONFIG.read_text(encoding="utf-8")
    assert old in text
    (tmp_path / "bnn.yaml").write_text(text.replace(old, new, 1), encoding="utf-8")
    return Jobs(tmp_path / "bnn.yaml", reduced=False)


def test_the_measures_of_a_network_that_is_only_its_output_bias(wine_file):
    """With the other weights at zero, both have closed forms."""
    job = {"seed": 1, "units": 1, "checkpoint_samples": 4000}
    problem = bnn.Problem.load(wine_file, job)
    mean, sd = np.append(np.zeros(13), 0.3), np.append(np.full(13, 1e-9), 0.5)
    elbo, predictive = problem.measure(Step(0, np.stack([mean, np.log(sd)]), None, 0), 0)
    training, test = (part[:, -1] for part in bnn.split_wine(wine_file, 1))
    divergence = np.sum((mean**2 + sd**2 - 1) / 2 - np.log(sd))
    expected = np.sum(stats.norm(0.3).logpdf(training) - 0.5**2 / 2) - divergence
    assert elbo == pytest.approx(expected, abs=15)
    assert predictive == pytest.approx(stats.norm(0.3, 1.25**0.5).logpdf(test).sum(), abs=1)


def test_an_experiment_from_training_to_its_table(wine_file, tmp_path):
    experiment = json.loads(REDUCED.experiment("units15"))
    experiment["methods"] = {name: experiment["methods"][name] for name in ("mc", "mc-tuned")}
    experiment["methods"]["mc-tuned"]["rates"] = [1e-4, 1e-2, 1e3]
    files = [str(tmp_path / f"{name}.npz") for name in experiment["methods"]]
    for file, job in zip(files, experiment["methods"].values(), strict=True):
        bnn.train(file, wine_file, json.dumps(job))
    bnn_figures.report_curves(
        json.dumps(experiment), tmp_path / "bnn.nc", tmp_path / "table.nc", *files
    )

    curves = xr.load_dataset(tmp_path / "bnn.nc")
    assert curves["rate"].values.tolist() == [1e-4, 1e-2]
    assert curves["evaluations"].values[:, -1].tolist() == [500, 100]
    start, end = (curves["elbo"].isel(iteration=index).values for index in (0, -1))
    assert np.array_equal(start[0], start[1]) and start[0, 0] != start[0, 1]
    assert (end[1] > end[0]).all() and (end[0] > start[0]).all()
    assert f"| −{-end[1].mean():.1f} ± " in (tmp_path / "table.md").read_text(encoding="utf-8")
    assert (tmp_path / "bnn.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "table.pdf").read_bytes().startswith(b"%PDF")


def test_the_kernel_needs_about_as_many_samples_as_there_are_weights(wine_file):
    job = json.loads(REDUCED.gradient()) | {"units": 1, "gradient_samples": [1, 40]}
    errors = bnn_figures.measure_gradient(bnn.Problem.load(wine_file, job))["squared_error"]
    errors = errors.sel(term="first").mean("replicate")
    ratios = (errors / errors.sel(estimator="mean")).sel(estimator=list(bnn_figures.KERNELS))
    assert (ratios.sel(samples=1) == 1).all()
    assert (ratios.sel(samples=40) < 0.8).all()


def test_strides_keep_the_sum_of_the_rates():
    def travel(network):
        settings = bnn.Settings(**json.loads(FULL.training(network, "mc"))["settings"])
        return settings.iterations, sum(map(settings.rate_at, range(settings.iterations)))

    assert travel("strides15") == (120, pytest.approx(travel("units15")[1]))


def test_an_edit_changes_only_the_jobs_that_it_bears_on(tmp_path):
    relabelled = edited(tmp_path, "label: MC, 5 samples", "label: Plain")
    assert relabelled.training("units15", "mc") == FULL.training("units15", "mc")
    assert relabelled.experiment("units15") != FULL.experiment("units15")
    retuned = edited(tmp_path, "0.03, 0.1]", "0.03]")
    assert retuned.training("units15", "mc") == FULL.training("units15", "mc")
    assert retuned.training("units15", "mc-tuned") != FULL.training("units15", "mc-tuned")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replicates: 10", "replicates: 1", "full.replicates"),
        ("estimator: mlmc,", "estimator: mlcf,", "methods.mlmc.settings: estimator is 'mlcf'"),
        ("mc, samples: 5", "mc, sample: 5", "methods.mc.settings: sample is not one of"),
        ("mc, samples: 5", "mc, samples: tuned", "samples is 'tuned'"),
        ("network: units20", "network: units21", "experiments.units20.network: units21"),
    ],
)
def test_a_wrong_config_is_refused_with_its_key(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        edited(tmp_path, old, new)
