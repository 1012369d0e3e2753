"""Any continuous distribution, cut at limits."""

from __future__ import annotations

from typing import Any

import numpy as np

from mlcf.core.runs import Floats


class Cut:
    """A frozen SciPy distribution, given that it lies between `low` and `high`."""

    def __init__(self, whole: Any, low: float, high: float) -> None:
        ends = whole.support()
        self.whole, self._low, self._high = whole, max(low, ends[0]), min(high, ends[1])
        self.kept = float(self._between(self._low, self._high))

    def support(self) -> tuple[float, float]:
        return self._low, self._high

    def cdf(self, x: Floats) -> Floats:
        return np.clip(self._between(self._low, x) / self.kept, 0, 1)

    def sf(self, x: Floats) -> Floats:
        return np.clip(self._between(x, self._high) / self.kept, 0, 1)

    def ppf(self, below: Floats) -> Floats:
        return self._quantile(below, 1 - below)

    def isf(self, above: Floats) -> Floats:
        return self._quantile(1 - above, above)

    def logpdf(self, x: Floats) -> Floats:
        return self.whole.logpdf(x) - np.log(self.kept)

    def _between(self, low: Any, high: Any) -> Any:
        """From the nearer tail, so that a cut far out loses no digits."""
        whole, below = self.whole, self.whole.cdf(low)
        return np.where(below < 0.5, whole.cdf(high) - below, whole.sf(low) - whole.sf(high))

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        below = self.whole.cdf(self._low) + self.kept * below
        above = self.whole.sf(self._high) + self.kept * above
        x, lower = np.empty(len(below)), below < above
        x[lower], x[~lower] = self.whole.ppf(below[lower]), self.whole.isf(above[~lower])
        return np.clip(x, self._low, self._high)
