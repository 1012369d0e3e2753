"""Every fitted constant of the error bar. `python -m benchmarks.calibrate` derives them again."""

# The factor on each part of a term's variance; see `parts.py`.
FACTORS = {"process": 1.3, "bias": 0.08, "tail": 0.3, "choice": 0.4, "unseen": 0.1}
# Degrees of freedom for each effective point behind that variance, beyond the first degree.
DOF_PER_POINT = 0.5
