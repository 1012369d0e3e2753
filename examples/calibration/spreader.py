"""A chip heats a thin metal plate, which the air cools. Solved with scikit-fem."""

import numpy as np
import skfem
from skfem.helpers import dot, grad

LENGTH, WIDTH, THICKNESS = 0.10, 0.05, 0.001  # metres
AIR = 22.0  # degrees Celsius


def temperatures(
    conductivity: float, cooling: float, power: float, overload: float, cells: int
) -> dict[str, object]:
    """The temperature along one edge in a test, and the hottest point under an overload."""
    mesh = skfem.MeshQuad.init_tensor(
        np.linspace(0, LENGTH, 2 * cells + 1), np.linspace(0, WIDTH, cells + 1)
    )
    basis = skfem.Basis(mesh, skfem.ElementQuad1(), intorder=4)
    losses = skfem.BilinearForm(
        lambda u, v, _: conductivity * THICKNESS * dot(grad(u), grad(v)) + 2 * cooling * u * v
    ).assemble(basis)
    chip = skfem.LinearForm(
        lambda v, w: np.exp(-((w.x[0] - 0.025) ** 2 + (w.x[1] - 0.0125) ** 2) / 0.008**2) * v
    ).assemble(basis)
    rise = skfem.solve(losses, power * chip / chip.sum())
    edge = mesh.p[1] == 0
    return {
        "x": 1000 * mesh.p[0, edge],
        "edge": AIR + rise[edge],
        "meter": power,
        "hottest": AIR + overload * rise.max(),
    }
