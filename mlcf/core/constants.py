"""The constants that decide an estimate, its interval or a stop, each with its reason.

`make schema` writes them into docs/method.md. Limits on time and memory stand beside their code.
"""

# The mean's interval. `python -m benchmarks.calibrate` derives the factors, and checks the rest.

# The factor on each part of a term's variance. The first and the third add up to 1.
FACTORS = {
    "process": 0.95,
    "disagreement": 1.0,
    "jackknife": 0.05,
    "bias": 0.45,
    "edge": 1.5,
    "jumps": 0.6,
}
# Degrees of freedom for each effective point behind that variance.
DOF_PER_POINT = 2.0
# The factor on held-out residuals that makes a prediction's band cover new points.
PREDICTION = 1.8

# Mass that no run has met.

# A residual beyond this many times the median one is a jump: four standard deviations of noise.
NOISE_REACH = 6
# An output is made of jumps if this share of its values are equal.
TIED_SHARE = 0.75
# The weight of an unbounded input's end, where the fit's trend follows most of the rise.
OPEN_END_WEIGHT = 0.1

# Fitting. `python -m benchmarks.calibrate --rules` shows what the rules are worth.

# The deviance by which a smooth fit must gain from a nugget to keep it.
NOISE_EVIDENCE = 8.0
# A term's prior moves this share of the way to what the term before it found.
INHERITED_PRIOR = 0.8
# A fit that leaves more of the variance, and far more than the term before, is tuned afresh.
POOR_LOSS = 0.01
# A model with this many times the best one's held-out squared error is not stacked.
HOPELESS_LOSS = 30
# A model with less than this share of the best one's weight is dropped, to save time.
NEGLIGIBLE_SHARE = 0.02
# The drawn values veto an estimate beyond this χ², which chance gives once in 100,000 times.
IMPLAUSIBLE = 20
# A term of up to this many points may be a plain multiple of the term before it.
PROPORTIONAL_POINTS = 12
# Picking a polynomial's terms flatters its squared residuals by about this factor.
SPARSE_OPTIMISM = 30
# It may leave this share of the spread. One that fits only nearly is far off between its points.
SPARSE_RESIDUAL = 3e-6
# The logarithm is a further try, so it must cut the squared residuals by this factor to count.
LOGARITHM_GAIN = 1.5

# Combining models.

# A useless model seems to cut a variance by about 1 / n. One must cut it by this many times that.
CHANCE_GAIN = 2
# Where the values may not decide, each level is taken to leave this share of the last's variance.
ASSUMED_DECAY = 0.25
# The narrower of two intervals is partly so by luck, so a rival sum must cut the width to this.
RIVAL_WIDTH = 0.6

# Statistics. `python -m benchmarks.statistics_ablation` shows what the rules are worth.

# The factor on the variance that the process gives a statistic. A process takes its errors to be
# normal and its kernel to be right; with this factor the development families are covered.
STATISTIC_PROCESS = 5.0
# A further factor for the sd and the tail mean, on the error that rests on the surrogate. Their
# influence is unbounded, and lies mostly where the surrogate knows least.
UNBOUNDED_INFLUENCE = 3.0
# Below this chance a tail gets importance sampling, as few ordinary nodes would lie in it.
RARE = 0.02
# A tail is unresolved if its standard error is a larger share of it than this. Its interval would
# then span a factor of ten, which the runs alone can do.
RESOLVED_ERROR = 0.5
# A tail that holds no run rests on extrapolation. It needs this far smaller error, and to be
# likely enough for this part of a run to be expected in it.
RESOLVED_ERROR_BEYOND, LEAST_EXPECTED_RUNS = 0.1, 0.05

# Planning.

# The runs that every term gets if the budget allows. With fewer, its error bar says little.
FEWEST_RUNS = 5
# A few runs can miss what makes a term vary, so this share of a budget is spread evenly.
EVEN_SHARE = 0.15
# The share of the squared tolerance to aim at, so that one more round is seldom needed.
AIM = 0.8
# The shares of a budget that have been spent when the rounds before the last one end.
ROUND_SHARES = (0.06, 0.3, 0.6)
# With this many points, a term's own rate of learning counts as much as the expected one.
TRUSTED_POINTS = 24
# A term gets chosen points if its fit leaves less than this share of its standard deviation.
SMOOTH_RESIDUAL = 0.25
# This share of such a term's points is drawn all the same, for the estimator to fall back on.
DRAWN_SHARE = 0.2
# The drawn points before any stop. They miss an event with a chance of 6% once in twenty times.
DRAWN_TO_STOP = 48
# The same for 1%. An output that has not varied may be waiting for such an event.
DRAWN_IF_CONSTANT = 300
# This share of a term's drawn points, the latest, must confirm a fit that has not seen them.
FRESH_SHARE = 0.25
# They may be predicted this much worse than the fit's own held-out points, as both are few.
FRESH_LEEWAY = 3
