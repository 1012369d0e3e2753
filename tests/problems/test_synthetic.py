import numpy as np
import pytest
from scipy.stats import qmc

from mlcf.problems import synthetic


def base_kernel(x, z, lengthscale):
    s = np.sqrt(5) * np.linalg.norm(x - z) / lengthscale
    return np.prod(x * (1 - x)) * np.prod(z * (1 - z)) * (1 + s + s**2 / 3) * np.exp(-s)


@pytest.mark.parametrize("term", synthetic.TERMS)
def test_a_term_is_the_mixed_derivative_of_the_weighted_kernel(term):
    z, h = np.array(term.centre), 1e-4
    for x in np.random.default_rng(0).random((5, 2)):
        stein = sum(
            a * b * base_kernel(x + a * step, z + b * step, term.lengthscale) / (4 * h**2)
            for step in h * np.eye(2)
            for a in (-1, 1)
            for b in (-1, 1)
        )
        assert term(x) == pytest.approx(term.factor * (term.constant + term.amplitude * stein))


@pytest.mark.parametrize(("terms", "mean"), [(1, 10), (2, 11.5), (3, 11.65)])
def test_the_reference_matches_quadrature(terms, mean):
    points = qmc.Sobol(2, seed=0).random(2**14)
    assert synthetic.kernel_sum(*points.T, terms).mean() == pytest.approx(mean, abs=1e-4)
    assert synthetic.reference(terms) == pytest.approx(mean)


@pytest.mark.parametrize(
    ("budget", "published"), [(201, [97, 24, 7]), (301.5, [145, 36, 10]), (402, [193, 48, 14])]
)
def test_the_norms_and_the_inferred_costs_give_the_papers_sizes(budget, published):
    costs = np.array([1, 3, 5])
    shares = np.array([term.norm for term in synthetic.TERMS]) ** (2 / 3) / costs ** (1 / 3)
    assert np.ceil(budget * shares / (shares @ costs)).tolist() == published
