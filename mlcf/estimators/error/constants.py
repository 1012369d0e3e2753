"""Every fitted constant of the error bar. `python -m benchmarks.calibrate` derives them again."""

# The factor on each part of a term's variance; see `parts.py`.
FACTORS = {"process": 1.1, "bias": 0.32, "tail": 0.58, "logarithm": 0.53, "unseen": 0.83}
# Degrees of freedom for each effective point behind that variance, beyond the first degree.
DOF_PER_POINT = 0.61
