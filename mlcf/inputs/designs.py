"""Points in the unit cube: independent, scrambled Sobol or a Latin hypercube."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Sequence

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats

_SOBOL_BITS = 30
_EDGE = 2.0**-53


def entropy(*seed: int) -> int:
    """Hash a list to one seed. NumPy would take [1], [1, 0] and [1, 0, 0] for the same."""
    return int.from_bytes(hashlib.sha256(" ".join(map(str, seed)).encode()).digest()[:16])


def unit_points(design: str, dimension: int, start: int, count: int, seed: Sequence[int]) -> Floats:
    """Return `count` rows of the seed's stream from `start`, strictly inside the unit cube.

    The first rows of an iid or Sobol stream never change. A Latin hypercube cannot be extended,
    so each `start` gives a whole one of its own.
    """
    if design == "iid" or not dimension:
        bits = np.random.PCG64(entropy(*seed)).advance(start * dimension)
        points = np.random.Generator(bits).random((count, dimension))
    elif design == "sobol":
        points = _sobol(dimension, start, count, np.random.default_rng(entropy(*seed)))
    elif design == "lhs":
        rng = np.random.default_rng(entropy(*seed, start))
        cells = rng.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
        points = (cells + rng.random((count, dimension))) / max(count, 1)
    else:
        raise InputError(f"unknown design {design!r}: use iid, sobol or lhs")
    return np.clip(points, _EDGE, 1 - _EDGE)


def _sobol(dimension: int, start: int, count: int, rng: np.random.Generator) -> Floats:
    from scipy.stats import qmc

    engine = qmc.Sobol(dimension, bits=_SOBOL_BITS, rng=rng)
    if start:
        engine.fast_forward(start)
    with warnings.catch_warnings():
        # Any count is unbiased; powers of two are only better balanced.
        warnings.filterwarnings("ignore", "The balance properties")
        corners = engine.random(count)
    return corners + 2.0 ** -(_SOBOL_BITS + 1)
