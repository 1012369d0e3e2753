"""The deflection of a short, tapered cantilever, by three beam theories and by finite elements."""

import numpy as np
import skfem
from skfem.models.elasticity import linear_elasticity

LENGTH, THICKNESS = 200.0, 10.0  # mm
SHEAR_FACTOR = 5 / 6
NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)


def deflection(
    depth: float,
    taper: float,
    poisson: float,
    modulus: float,
    load: float,
    model: str,
    cells: int = 0,
) -> float:
    """How far the tip sinks under a load there. The tip has lost the share `taper` of the depth."""
    if model == "elements":
        compliance = plane_stress(depth, taper, poisson, cells)
    elif model == "prism":
        compliance = 4 * (LENGTH / (depth * (1 - taper / 2))) ** 3
    else:
        along = (NODES + 1) / 2
        slenderness = LENGTH / (depth * (1 - taper * along))
        bending = 12 * (1 - along) ** 2 * slenderness**3
        shear = 2 * (1 + poisson) / SHEAR_FACTOR * slenderness
        compliance = WEIGHTS / 2 @ {"bernoulli": bending, "timoshenko": bending + shear}[model]
    return load * compliance / (modulus * THICKNESS)


def plane_stress(depth: float, taper: float, poisson: float, cells: int) -> float:
    """The same for a unit load, modulus and thickness, with `cells` elements through the depth."""
    square = skfem.MeshQuad.init_tensor(
        np.linspace(0, 1, 3 * cells + 1), np.linspace(-0.5, 0.5, cells + 1)
    )
    along, across = square.p
    mesh = skfem.MeshQuad(
        np.array([LENGTH * along, depth * (1 - taper * along) * across]), square.t
    )
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad2()), intorder=4)
    lame = poisson / (1 - poisson**2), 1 / (2 * (1 + poisson))
    stiffness = linear_elasticity(*lame).assemble(basis)
    tip = basis.get_dofs(lambda x: x[0] > LENGTH - 1e-9)
    # An even traction gives the nodes of each quadratic edge the weights of Simpson's rule.
    force = np.zeros(basis.N)
    force[tip.facet["u^2"]] = 4 / (6 * cells)
    corners = tip.nodal["u^2"]
    force[corners] = 2 / (6 * cells)
    force[[corners.min(), corners.max()]] /= 2
    root = basis.get_dofs(lambda x: x[0] < 1e-9)
    return force @ skfem.solve(*skfem.condense(stiffness, force, D=root))
