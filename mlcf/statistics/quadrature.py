"""Points at which only the fit is evaluated, and the error of an average over them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlcf.core.runs import Floats
from mlcf.surrogates.sample import Sample

BLOCKS = 8


@dataclass(frozen=True)
class Quadrature:
    """points     in the fit's coordinates. Their first rows stand for all.
    values     (n, k) the fit of the finest level.
    weights    (n,) of an average.
    sizes      (terms, n, k) of each term's error, or of fewer rows. None if the values are exact.
    blocks     how many consecutive, independent blocks show the average's error; 1 if none do.
    effective  the average is no better than one of this many independent points.
    """

    points: Sample
    values: Floats
    weights: Floats
    sizes: Floats
    blocks: int = BLOCKS
    effective: float = np.inf

    @property
    def exact(self) -> bool:
        return not len(self.sizes)

    @property
    def dof(self) -> float:
        return self.blocks - 1 if self.blocks > 1 else max(min(self.effective, 1e6) - 1, 1)

    @property
    def parts(self) -> list[slice]:
        ends = np.linspace(0, len(self.weights), self.blocks + 1).astype(int)
        return [slice(*ends[block : block + 2]) for block in range(self.blocks)]

    def error(self, sums: Floats, variance: Floats | float) -> Floats:
        """The variance of an average, from its (blocks, …) parts and that of a single point."""
        between = self.blocks * sums.var(axis=0, ddof=min(self.blocks - 1, 1))
        return np.maximum(between, variance / self.effective)
