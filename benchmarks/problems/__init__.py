"""Fixed problems with known answers, shared by the benchmarks and the statistical tests."""

from benchmarks.problems.formulas import AWKWARD, ENGINEERING, GENZ
from benchmarks.problems.posteriors import POSTERIORS
from benchmarks.problems.solvers import OPTIONS, SOLVERS

PROBLEMS = {p.name: p for p in GENZ + ENGINEERING + SOLVERS + OPTIONS + POSTERIORS + AWKWARD}
# Those with a budget and a tolerance to plan for.
MULTILEVEL = {name: problem for name, problem in PROBLEMS.items() if problem.budget is not None}
