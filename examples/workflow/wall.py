"""The heat lost through a wall whose insulation is damp on its cold side."""

import math


def loss(conductivity: float, damp: float, thickness: float, cells: int) -> float:
    """In W/m², for 20 K across the wall. Damp raises the conductivity towards the outside."""
    depths = [(cell + 0.5) / cells for cell in range(cells)]
    resistance = sum(thickness / cells / (conductivity * math.exp(damp * it)) for it in depths)
    return 20 / resistance
