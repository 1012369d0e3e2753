"""Every function that a fit subtracts must integrate to zero. Checked by quadrature."""

import numpy as np
import pytest
from scipy import special, stats

from mlcf.inputs.kinds import input_model
from mlcf.surrogates.families import StatedFamilies, posterior_families
from mlcf.surrogates.options import Options
from mlcf.surrogates.paper import QuadratureSpace, SteinSpace
from mlcf.surrogates.sample import Sample

INPUTS = {
    "normal": [stats.norm(3, 0.2), stats.norm(-1, 5)],
    "uniform": [stats.uniform(2, 3), stats.uniform(-1, 0.5)],
    "mixed": [stats.beta(2, 5), stats.norm()],
    "half-bounded": [stats.gamma(3), stats.lognorm(0.3)],
}


def tensor_rule(inputs, nodes=241):
    """The trapezoid rule in normal scores."""
    z = np.linspace(-7.5, 7.5, nodes)
    tails, weights = special.ndtr(-np.abs(z)), np.exp(-(z**2) / 2)
    axes = [np.where(z < 0, given.ppf(tails), given.isf(tails)) for given in inputs]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    return grid, np.outer(weights, weights).ravel() / weights.sum() ** 2


def some_points(inputs, count=3):
    return np.column_stack([given.rvs(count, random_state=j) for j, given in enumerate(inputs)])


def assert_mean_zero(columns, weights, tolerance):
    sizes = weights @ np.abs(columns)
    assert sizes.max() > 0
    assert (np.abs(weights @ columns) <= tolerance * sizes + 1e-15).all()


def banana(z):
    x = np.column_stack([z[:, 0], z[:, 1] + 0.4 * z[:, 0] ** 2])
    return Sample.at(x, np.column_stack([z[:, 0] * (0.8 * z[:, 1] - 1), -z[:, 1]]))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kernel", ["squared_exponential", "preconditioned", "matern52"])
@pytest.mark.parametrize("name", [*INPUTS, "posterior"])
def test_stein_kernels_and_polynomials(name, kernel, order):
    inputs = INPUTS.get(name, [stats.norm()] * 2)
    grid, weights = tensor_rule(inputs)
    make = banana if name == "posterior" else lambda x: Sample.at(x, None)
    nodes, points = make(grid), make(some_points(inputs))
    options = Options(kernel=kernel, stein_order=order, polynomial_order=2)
    space = SteinSpace(input_model(None if name == "posterior" else inputs), [points], options)
    matrix = space.kernel(space.locate(nodes), space.locate(points))(1.3)
    # A Matérn kernel's derivatives have a kink, which limits the quadrature.
    assert_mean_zero(matrix, weights, 1e-5 if kernel != "matern52" else 10.0 ** (order - 5) * 3)
    assert_mean_zero(space.basis(nodes)[:, 1:], weights, 1e-7)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("kernel", ["squared_exponential", "preconditioned", "matern52"])
def test_stein_kernels_are_covariances(kernel, order):
    points = banana(np.random.default_rng(0).standard_normal((30, 2)))
    space = SteinSpace(input_model(), [points], Options(kernel=kernel, stein_order=order))
    matrix = space.kernel(space.locate(points), space.locate(points))(0.9)
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-6 * matrix.max())
    assert np.linalg.eigvalsh(matrix).min() > 0


@pytest.mark.parametrize("lengthscale", [0.5, 4.0])
@pytest.mark.parametrize("name", INPUTS)
def test_closed_form_kernel_means(name, lengthscale):
    grid, weights = tensor_rule(INPUTS[name])
    space = QuadratureSpace(input_model(INPUTS[name]))
    nodes, points = (space.locate(Sample.at(x, None)) for x in (grid, some_points(INPUTS[name])))
    assert_mean_zero(space.kernel(nodes, points)(lengthscale), weights, 1e-8)


@pytest.mark.parametrize("name", [*INPUTS, "heavy", "posterior"])
def test_families_of_the_default_estimator(name):
    heavy = [stats.t(5), stats.cauchy()]
    inputs = INPUTS.get(name, heavy if name == "heavy" else [stats.norm()] * 2)
    grid, weights = tensor_rule(inputs, 301)
    if name == "posterior":
        nodes, points = banana(grid), banana(some_points(inputs, 8))
        families = posterior_families([points])
    else:
        nodes, points = Sample.at(grid, None), Sample.at(some_points(inputs), None)
        families = StatedFamilies(input_model(inputs).marginals, lambda sample: sample.x)
    assert_mean_zero(families.polynomial.basis(nodes), weights, 1e-6)
    for family in families.kernels(30, None):
        parameters = family.kernel_prior.effects @ family.kernel_prior.centre
        matrix = family.kernel(family.locate(nodes), family.locate(points), parameters)
        assert_mean_zero(matrix, weights, 1e-4 if "rough Stein" in family.name else 2e-6)
