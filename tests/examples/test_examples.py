"""Each example, run as examples/README.md says, against its mean by quadrature."""

import json
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from examples.shell import run_here
from scipy import stats

import mlcf

EXAMPLES = Path(__file__).parents[2] / "examples"


def result_of(name, folder):
    shutil.copytree(EXAMPLES / name, folder, dirs_exist_ok=True)
    row = re.search(rf"(?m)^\| \[{name}\].*", (EXAMPLES / "README.md").read_text())[0]
    commands = " && ".join(re.findall("`(.*?)`", row))
    return json.loads(run_here(f"{commands} --json", folder))


def assert_means(result, means, precision):
    """Each mean is as near as its error bar says, and that is within this share of it."""
    assert result["failed"] == [0, 0, 0]
    assert set(result["outputs"]) == set(means)
    for name, mean in means.items():
        low, high = result["outputs"][name]["interval"]
        assert result["outputs"][name]["mean"] == pytest.approx(mean, abs=high - low)
        assert high - low < 2 * precision * mean


def grid(*inputs):
    """A Gauss-Hermite product rule, mapped to these distributions."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    tails = stats.norm.sf(abs(nodes))
    axes = [np.where(nodes < 0, it.ppf(tails), it.isf(tails)) for it in inputs]
    product = np.prod(np.meshgrid(*[weights] * len(inputs)), axis=0)
    return np.meshgrid(*axes), product / product.sum()


def test_python_function(tmp_path):
    outbreak = runpy.run_path(str(EXAMPLES / "python" / "epidemic.py"))["outbreak"]
    inputs = stats.lognorm(0.1, scale=np.exp(-1)), stats.norm(7, 0.5), stats.uniform(0.1, 0.2)
    points, weights = grid(*inputs)
    means = {name: (weights * values).sum() for name, values in outbreak(*points, 320).items()}
    assert_means(result_of("python", tmp_path), means, precision=0.01)


def test_compiled_program(tmp_path, require):
    require("cc")
    inputs = stats.norm(200, 10), stats.gamma(25, scale=2), stats.uniform(0.09, 0.02)
    (conductivity, transfer, length), weights = grid(*inputs)
    # The difference equation on 64 cells is solved by cosh(i θ).
    dx = length / 64
    theta = np.arccosh(1 + 2 * transfer / (conductivity * 0.005) * dx**2)
    integral = 80 * dx * np.tanh(64 * theta) / (2 * np.tanh(theta / 2))
    outputs = {"heat": transfer * np.pi * 0.005 * integral, "tip": 80 / np.cosh(64 * theta)}
    means = {name: (weights * values).sum() for name, values in outputs.items()}
    assert_means(result_of("program", tmp_path), means, precision=0.001)


def assert_near(result, mean, discretisation):
    """The finest level's mean is within this share of the exact model's, and far more certain."""
    assert result.mean == pytest.approx(mean, rel=discretisation)
    assert result.std_error < discretisation * mean / 3


def test_ngspice_with_no_wrapper(require):
    require("ngspice")
    inputs = stats.norm(20, 1), stats.uniform(0.8e-3, 0.4e-3), stats.norm(1e-6, 5e-8)
    (resistance, inductance, capacitance), weights = grid(*inputs)
    damping = resistance / 2 * np.sqrt(capacitance / inductance)
    peak = 1 + np.exp(-np.pi * damping / np.sqrt(1 - damping**2))
    assert_near(mlcf.run(EXAMPLES / "circuit" / "ring.yaml"), (weights * peak).sum(), 1e-4)


def test_scikit_fem():
    # The Fourier series of Poisson's equation on a rectangle, at Gauss nodes of its width.
    (width,), weights = grid(stats.uniform(0.15, 0.1))
    n, height = np.arange(1, 60, 2)[:, None], 0.1
    reach = n * np.pi * width / (2 * height)
    centre = 1 / 8 - (4 * (-1.0) ** (n // 2) / (n * np.pi) ** 3 / np.cosh(reach)).sum(axis=0)
    average = 1 / 12 - (8 / (n * np.pi) ** 4 * np.tanh(reach) / reach).sum(axis=0)
    # For a lognormal k, the mean of 1/k is (1 + (sd/mean)²) / mean.
    scale = 1e6 * height**2 * 1.01 / 15
    result = mlcf.run(EXAMPLES / "plate" / "plate.yaml")
    assert_near(result["centre"], scale * weights @ centre, 2e-3)
    assert_near(result["average"], scale * weights @ average, 3e-3)


def test_random_field():
    """Mirrored in x, the head is 10 m less itself and the field's law is the same."""
    result = mlcf.run(EXAMPLES / "field" / "aquifer.yaml", budget=200)
    head, flooded = result["head"], result.statistics["flooded"].value
    x = head.at[:, 0]
    assert head.mean[x == 0.5] == pytest.approx(5, abs=0.01) and len(x) == 33**2
    assert (head.mean[x == 0] == 10).all() and flooded[x == 0].all() and not flooded[x == 1].any()
    # A lognormal square's conductivity lies between its geometric and its arithmetic mean.
    assert 10 < result["outflow"].mean < 10 * np.exp(0.5**2 / 2)


def test_stan_posterior(tmp_path):
    data = json.loads((EXAMPLES / "posterior" / "drug.json").read_text())
    axes = np.geomspace(0.08, 0.25, 60), np.geomspace(0.4, 3.5, 60), np.geomspace(0.02, 0.6, 30)
    slow, fast, noise = (axis.ravel() for axis in np.meshgrid(*axes))
    log_density = stats.norm.logpdf(np.log([slow, fast, noise]).T, [-2, 0, -2], 0.5).sum(axis=1)
    for hour, share in zip(data["hours"], data["share"], strict=True):
        curve = fast / (fast - slow) * (np.exp(-slow * hour) - np.exp(-fast * hour))
        log_density += stats.norm.logpdf(np.log(share), np.log(curve), noise)
    # Each dose adds the single-dose curve, with Euler's factor in place of the exponential.
    steps = 256 * np.arange(1, 7)[:, None]
    curves = (1 - slow / 32) ** steps - (1 - fast / 32) ** steps
    trough = fast / (fast - slow) * curves.sum(axis=0)
    mean = np.average(trough, weights=np.exp(log_density))
    assert_means(result_of("posterior", tmp_path), {"value": mean}, precision=0.002)


def test_best_design(tmp_path):
    tube = runpy.run_path(str(EXAMPLES / "design" / "tube.py"))["tube"]
    result = result_of("design", tmp_path)
    assert result["feasible"] and result["optimum"]["diameter"] == 70
    # The sag decides. It is linear in the load, and inverse to the wall that is made.
    (wall,), weights = grid(stats.norm(result["optimum"]["thickness"], 0.05))
    sag = tube(600, 240, 1, 70, 1, 64)["sag"] * (weights / wall).sum()
    assert 11.95 < sag < 12


def test_beam_theories_beside_scikit_fem():
    deflection = runpy.run_path(str(EXAMPLES / "models" / "bracket.py"))["deflection"]
    # A slender prism bends by P L³ / 3 E I in every model.
    for model in ("prism", "bernoulli", "timoshenko", "elements"):
        assert deflection(5, 0, 0.3, 1, 1, model, 8) == pytest.approx(0.4 * 40**3, rel=3e-3)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    # The deflection is nearly linear in Poisson's ratio, and goes with load / modulus.
    rest = 0.3, 7e4 / 1.0025, 5e3, "elements", 8
    each = [[deflection(70 + 20 * a, 0.4 + 0.2 * b, *rest) for a in nodes] for b in nodes]
    result = mlcf.run(EXAMPLES / "models" / "bracket.yaml")
    assert_near(result, weights @ np.array(each) @ weights / 4, 3e-4)
