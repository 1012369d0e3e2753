"""Steady flow through an aquifer whose conductivity is a random field, by scikit-fem.

The logarithm of the conductivity is a Gaussian field. Its Karhunen-Loève expansion writes it as a
sum of fixed modes, each times a standard normal number. Those numbers are the input `terms`.
"""

from functools import cache
from typing import Any

import numpy as np
import skfem
from numpy.typing import NDArray
from skfem.helpers import dot, grad

SD = 0.5  # of the logarithm
LENGTHS = np.array([0.6, 0.5])  # its correlation lengths along x and y, in km
SAMPLED = np.stack(np.meshgrid(*[(np.arange(16) + 0.5) / 16] * 2), axis=-1).reshape(-1, 2)


def covariance(a: NDArray[Any], b: NDArray[Any]) -> NDArray[Any]:
    return SD**2 * np.exp(-np.square((a[..., None, :] - b) / LENGTHS).sum(axis=-1) / 2)


@cache
def discretised(cells: int, count: int) -> tuple[Any, NDArray[Any]]:
    """A level's elements, and the leading modes at their quadrature points.

    The modes come from one set of points at every level (Nyström's method), so that the same
    `terms` mean the same field on every mesh.
    """
    edges = np.linspace(0, 1, cells + 1)
    basis = skfem.Basis(skfem.MeshTri.init_tensor(edges, edges), skfem.ElementTriP1())
    variances, vectors = np.linalg.eigh(covariance(SAMPLED, SAMPLED))
    # The first entry fixes each sign, which would otherwise be left to the library.
    leading = (vectors * np.sign(vectors[0]))[:, -count:] / np.sqrt(variances[-count:])
    points = np.moveaxis(np.asarray(basis.global_coordinates()), 0, -1)
    return basis, covariance(points, SAMPLED) @ leading[:, ::-1]


@skfem.BilinearForm
def darcy(u: Any, v: Any, w: Any) -> Any:
    return w.conductivity * dot(grad(u), grad(v))


def flow(terms: NDArray[Any], cells: int) -> dict[str, Any]:
    """The head at each node, if it is 10 m at the left edge and 0 at the right, and the outflow."""
    basis, modes = discretised(cells, len(terms))
    stiffness = darcy.assemble(basis, conductivity=np.exp(modes @ terms))
    x = basis.mesh.p[0]
    fixed = np.flatnonzero((x == 0) | (x == 1))
    head = skfem.solve(*skfem.condense(stiffness, x=10 * (1 - x), D=fixed))
    return {"nodes": basis.mesh.p.T, "head": head, "outflow": head @ stiffness @ head / 10}
