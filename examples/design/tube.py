"""A tapered tube, held at one end and loaded at the other. Lengths are in mm, and forces in N."""

import numpy as np

LENGTH, TAPER, MODULUS, DENSITY = 800, 0.3, 70_000, 2.7e-6


def tube(
    load: float, strength: float, wall: float, diameter: float, thickness: float, elements: int
) -> dict[str, float]:
    """`thickness` is the wall on the drawing, and `wall` is the one that was made."""
    along = (np.arange(elements) + 0.5) / elements
    diameters = diameter * (1 - TAPER * along)
    inertia = np.pi / 8 * diameters**3 * wall
    return {
        "mass": DENSITY * LENGTH * np.pi * diameters.mean() * thickness,
        "sag": load * LENGTH**3 / MODULUS * np.mean((1 - along) ** 2 / inertia),
        "usage": 4 * load * LENGTH / (np.pi * diameter**2 * wall) / strength,
    }
