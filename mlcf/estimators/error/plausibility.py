"""A check of an estimate that needs no model: could the values have that mean?

A fit can be good at the points and wild between them, for instance where a symmetry of the
function lines up with one of a Sobol sequence. Its own residuals cannot tell.
"""

from __future__ import annotations

import numpy as np

from mlcf.core.runs import Floats, Mask
from mlcf.estimators.sample import Sample

# χ² with one degree of freedom exceeds this about once in 100,000 times.
_IMPLAUSIBLE = 20
_FEWEST_POINTS = 16
_STAKES = 1 - np.geomspace(1e-3, 0.98, 32)


def implausible(estimate: Floats, sample: Sample) -> Mask:
    """(k,) by Owen's empirical likelihood of the drawn values, which allows for their skew.

    One more value is imagined, twice as far out as the most extreme on the estimate's side. So an
    estimate may lie far towards a long tail, which the runs can have missed, but not towards a
    short one.
    """
    mass, values = sample.mass, sample.values
    # A chain's memory is itself an estimate, so it is taken generously.
    count = 1 / (mass @ mass) / (2 * sample.memory - 1)
    found = np.zeros(len(estimate), dtype=bool)
    if count < _FEWEST_POINTS or (sample.design == "chosen").all():
        return found
    plain = mass @ values
    for j in np.flatnonzero(count * (estimate - plain) ** 2 > mass @ (values - plain) ** 2):
        # The values now average above 0, and the estimate says that their mean is 0.
        gaps = np.sign(plain[j] - estimate[j]) * (values[:, j] - estimate[j])
        imagined = 2 * gaps.min() - np.median(gaps)
        if imagined >= 0:
            found[j] = True
            continue
        logs = np.log1p(_STAKES[:, None] * np.append(gaps, imagined) / -imagined)
        found[j] = 2 * (logs @ np.append(count * mass, 1)).max() > _IMPLAUSIBLE
    return found
