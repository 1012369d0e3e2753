"""Every fitted constant of the error bar. `python -m benchmarks.calibrate` derives them again."""

from __future__ import annotations

# The factor on each part of a term's variance; see `parts.py`.
FACTORS = {"process": 1.4, "bias": 0.29, "logarithm": 0.81, "edge": 1.0, "unseen": 0.91}
# Degrees of freedom for each effective point behind that variance, beyond the first degree.
DOF_PER_POINT = 0.77
# The factor on held-out residuals that makes a prediction's band cover new points.
PREDICTION = 1.8
