"""Radial kernels, as functions φ of u = r² / 2 at a length-scale of 1."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import pdist

from mlcf.core.runs import Floats

# Gives φ and its derivatives in u, up to an order.
Profile = Callable[[Floats, int], list[Floats]]

_MEDIAN_POINTS = 1000


def squared_exponential(u: Floats, order: int) -> list[Floats]:
    """exp(−r² / 2)."""
    # Far smaller values would become subnormal numbers, which are slow.
    value = np.exp(np.maximum(-u, -200.0))
    negative = -value
    return [negative if i % 2 else value for i in range(order + 1)]


def matern52(u: Floats, order: int) -> list[Floats]:
    """(1 + s + s² / 3) exp(−s), with s = √5 r."""
    s = np.sqrt(10 * u)
    decay = np.exp(np.maximum(-s, -200.0)) / 3
    found = [(3 + s * (3 + s)) * decay, -5 * (1 + s) * decay, 25 * decay]
    if order > 2:
        # These are infinite at 0, but only ever multiply a higher power of r.
        s = np.maximum(s, 1e-7)
        found.append(-125 * decay / s)
    if order > 3:
        found.append(625 * decay * (1 + s) / s**3)
    return found[: order + 1]


def half_squared_distances(a: Floats, b: Floats) -> Floats:
    """u between all rows of a and of b, by one matrix product."""
    left = np.column_stack([-a, (a**2).sum(axis=1) / 2, np.ones(len(a))])
    right = np.column_stack([b, np.ones(len(b)), (b**2).sum(axis=1) / 2])
    u = left @ right.T
    return np.maximum(u, 0, out=u)


def median_distance(x: Floats) -> float:
    """The median heuristic, on evenly spaced rows if there are many."""
    distances = pdist(x[:: -(-len(x) // _MEDIAN_POINTS)])
    return float(np.median(distances[distances > 0])) if distances.any() else 1.0
