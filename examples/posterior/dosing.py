"""Repeated doses of the drug whose rates drug.stan infers, solved by Euler's method."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

DOSES = 6
HOURS_APART = 8


def trough(rates: Floats, noise: Floats, steps: int) -> Floats:
    """The doses left in the blood when the next is due. `rates` has a row for each run.

    Every parameter of the model is passed, though the measurements' noise plays no part.
    """
    eliminated, absorbed = rates.T * HOURS_APART / steps
    gut = blood = np.zeros(len(rates))
    for _ in range(DOSES):
        gut = gut + 1
        for _ in range(steps):
            gut, blood = gut - absorbed * gut, blood + absorbed * gut - eliminated * blood
    return blood
