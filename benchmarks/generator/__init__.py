"""Random problems with exact means, by family, on which the error bar is developed and judged.

for case in cases("development", replicates=12):
    error = case.estimate().mean - case.truth.mean
"""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import mlcf
from benchmarks.generator.development import DEVELOPMENT
from benchmarks.generator.sealed import SEALED
from benchmarks.problem import Problem

PARTS = {"development": DEVELOPMENT, "sealed": SEALED}
FAMILIES = DEVELOPMENT | SEALED

_FIRST_SIZES = 12, 16, 24, 32, 48, 64, 96, 128
_FINER_SIZES = 2, 32
_MANY_INPUTS, _LEAST_WITH_MANY = 20, 32


@dataclass(frozen=True)
class Case:
    """A random problem, with runs on a fixed design and a budget for a campaign.

    `truth` is the problem, which has the exact `mean` and `sd`, and a sampled `quantile` and
    `probability`. The levels share their points if `nested`, and state their design if `told`.
    """

    family: str
    number: int
    truth: Problem
    design: str
    sizes: Sequence[int]
    nested: bool = False
    told: bool = False

    @property
    def name(self) -> str:
        return self.truth.name

    @property
    def inputs(self) -> Sequence[Any] | None:
        """The marginals alone. `estimate` also passes on correlations and a population."""
        return self.truth.inputs.marginals

    @property
    def levels(self) -> list[mlcf.Level]:
        return self.truth.levels(0, self.design, self.sizes, nested=self.nested, told=self.told)

    @property
    def budget(self) -> float:
        """The cost of the fixed design, but at least that of eight runs at every level."""
        return float(max(self.truth.term_costs @ self.sizes, 8 * sum(self.truth.costs)))

    @property
    def runnable(self) -> bool:
        """Whether `run` is possible. `mlcf.run` takes a posterior only as a Stan model."""
        return not self.truth.inputs.posterior

    def estimate(self, **options: Any) -> mlcf.Result:
        return self.truth.estimate(self.levels, **options)

    def run(self, **keys: Any) -> Any:
        """Run an adaptive campaign on the budget, unless the keys give another."""
        return self.truth.run(**{"budget": self.budget, "seed": self.number, **keys})


def case(family: str, number: int) -> Case:
    """Make a family's case. Even numbers have independent draws, and odd ones Sobol points or a
    Markov chain."""
    problem = FAMILIES[family].problem(family, number)
    rng = np.random.default_rng([zlib.crc32(family.encode()), number, 1])
    least = _LEAST_WITH_MANY if problem.inputs.dimension >= _MANY_INPUTS else 0
    first = int(rng.choice([size for size in _FIRST_SIZES if size >= least]))
    finer = first / rng.uniform(1.5, 4) ** np.arange(1, len(problem.costs))
    sizes = [first, *np.clip(finer.round(), *_FINER_SIZES).astype(int).tolist()]
    design = "iid"
    if number % 2 and problem.inputs.population is None:
        design = "sobol" if problem.inputs.chain is None else "mcmc"
    nested, told = (rng.random(2) < 0.5).tolist()
    return Case(family, number, problem, design, sizes, nested and len(sizes) > 1, told)


def cases(
    part: str = "development", replicates: int = 12, families: Sequence[str] = (), first: int = 0
) -> Iterator[Case]:
    """Yield the cases of each family in the part, or of those named, numbered from `first`."""
    for family in families or PARTS[part]:
        for number in range(first, first + replicates):
            yield case(family, number)
