"""Steady conduction in a heated plate whose edges are cooled, by scikit-fem's finite elements."""

from typing import Any

import numpy as np
import skfem
from skfem.models.poisson import laplace, unit_load

HEIGHT = 0.1  # m


def rise(conductivity: float, heating: float, width: float, cells: int) -> dict[str, Any]:
    """How much warmer than its edges the plate is, at its centre and on average."""
    mesh = skfem.MeshQuad.init_tensor(
        np.linspace(0, width, cells + 1), np.linspace(0, HEIGHT, cells + 1)
    )
    basis = skfem.Basis(mesh, skfem.ElementQuad1())
    stiffness, areas = conductivity * laplace.assemble(basis), unit_load.assemble(basis)
    temperature = skfem.solve(*skfem.condense(stiffness, heating * areas, D=basis.get_dofs()))
    return {"centre": temperature.max(), "average": areas @ temperature / areas.sum()}
