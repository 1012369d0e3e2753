"""Every fitted constant of the error bar. `python -m benchmarks.calibrate` derives them again."""

from __future__ import annotations

# The factor on each part of a term's variance; see `parts.py`.
FACTORS = {
    "process": 0.95,
    "disagreement": 1.0,
    "jackknife": 0.05,
    "bias": 0.3,
    "edge": 1.5,
    "jumps": 0.6,
}
# Degrees of freedom for each effective point behind that variance.
DOF_PER_POINT = 2.0
# The factor on held-out residuals that makes a prediction's band cover new points.
PREDICTION = 1.8

# The statistics beyond the mean. `python -m benchmarks.statistics_ablation` tests their rules.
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

# Combining models. Set by hand.

# A useless model seems to cut a variance by about 1 / n. One must cut it by this many times that.
CHANCE_GAIN = 2
# Where the values may not decide, each level is taken to leave this share of the last's variance.
ASSUMED_DECAY = 0.25
# The narrower of two intervals is partly so by luck, so a rival sum must cut the width to this.
RIVAL_WIDTH = 0.6

# Fitting. Set by hand.

# The deviance by which a smooth fit must gain from a nugget to keep it.
NOISE_EVIDENCE = 8.0
