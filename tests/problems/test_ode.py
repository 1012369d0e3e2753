import numpy as np
import pytest

from mlcf.problems import ode


def solve_the_papers_system(x1, x2, cells):
    i = np.arange(1, cells)
    q = np.diag(1 - 2 * i) + np.diag(i[:-1], 1) + np.diag(i[:-1], -1)
    laplacian = np.eye(cells - 1, k=1) + np.eye(cells - 1, k=-1) - 2 * np.eye(cells - 1)
    u = np.linalg.solve(x1 * q * cells + laplacian * cells**2, np.full(cells - 1, 50 * x2**2))
    return u.sum() / cells


@pytest.mark.parametrize("cells", [2, 4, 32])
def test_the_closed_form_solves_the_tridiagonal_system(cells):
    for x1, x2 in np.random.default_rng(0).normal(0, [0.3, 1], (10, 2)):
        assert ode.integral(x1, x2, cells) == pytest.approx(solve_the_papers_system(x1, x2, cells))


@pytest.mark.parametrize(("cells", "mean"), [(2, -3.13287), (4, -3.93738), (32, -4.21637)])
def test_the_reference_matches_the_known_means(cells, mean):
    assert ode.reference(cells) == pytest.approx(mean, abs=1e-5)
