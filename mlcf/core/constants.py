"""Every fitted constant of the error bar. `python -m benchmarks.calibrate` derives them again."""

from __future__ import annotations

# The factor on each part of a term's variance; see `parts.py`.
FACTORS = {"process": 1.4, "bias": 0.29, "logarithm": 0.81, "edge": 1.0, "unseen": 0.91}
# Degrees of freedom for each effective point behind that variance, beyond the first degree.
DOF_PER_POINT = 0.77
# The factor on held-out residuals that makes a prediction's band cover new points.
PREDICTION = 1.8

# The statistics beyond the mean. `python -m benchmarks.ablation` shows what their rules are worth.
# The factor on the variance that the process gives a statistic. A process takes its errors to be
# normal and its kernel to be right; with this factor the development families are covered.
STATISTIC_PROCESS = 5.0
# Below this chance a tail gets importance sampling, as few ordinary nodes would lie in it.
RARE = 0.02
# A tail is unresolved if its standard error is a larger share of it than this. Its interval would
# then span a factor of ten, which the runs alone can do.
RESOLVED_ERROR = 0.5
# A tail that holds no run rests on extrapolation. It needs this far smaller error, and to be
# likely enough for this part of a run to be expected in it.
RESOLVED_ERROR_BEYOND, LEAST_EXPECTED_RUNS = 0.1, 0.05
