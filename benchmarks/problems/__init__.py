"""Problems with known answers, shared by the benchmarks and the statistical tests."""

from benchmarks.problems import awkward, engineering, genz, options, posteriors, solvers
from benchmarks.problems.problem import Problem

__all__ = ["MULTILEVEL", "PROBLEMS", "Problem"]

PROBLEMS: dict[str, Problem] = {
    problem.name: problem
    for family in (genz, engineering, solvers, options, posteriors, awkward)
    for problem in family.PROBLEMS
}
# Those with a budget and a tolerance to plan for.
MULTILEVEL = {name: problem for name, problem in PROBLEMS.items() if problem.budget is not None}
