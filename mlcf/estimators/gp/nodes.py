"""Dependent inputs: functions that integrate to zero over a set of points, not by a formula.

A flat prior on the constant makes tuning blind to a kernel's mean, so a kernel is centred only
once it is tuned.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from mlcf.core.runs import Floats
from mlcf.estimators.gp.anisotropic import Kernel
from mlcf.estimators.sample import Sample

if TYPE_CHECKING:
    from mlcf.estimators.gp.family import Family
    from mlcf.inputs.model import Nodes

# The error bar needs the kernel between every two nodes, so it takes only this many. The estimate
# itself is averaged over all.
_FEW = 1024


@dataclass(frozen=True, eq=False)
class Centring:
    nodes: Nodes

    @cached_property
    def few(self) -> Sample:
        return Sample.at(self.nodes.x[:_FEW], None)

    def family(self, family: Family) -> Family:
        mean = family.basis(self.few).mean(axis=0)
        return replace(family, basis=partial(_less, family.basis, mean), centring=self)

    def kernel_means(
        self, family: Family, kernel: Kernel, parameters: Floats, located: Floats
    ) -> tuple[Floats, float]:
        """The kernel's mean at each located point, and the mean of that."""
        few = family.locate(self.few)
        return kernel(located, few, parameters).mean(axis=1), kernel(few, few, parameters).mean()

    def average(self, function: Callable[[Sample], Floats]) -> tuple[Floats, Floats]:
        """(k,) the function's mean over all nodes, and its standard error."""
        parts = np.split(self.nodes.x, self.nodes.parts)
        means = np.array([function(Sample.at(part, None)).mean(axis=0) for part in parts])
        # The spread of a few parts is itself uncertain, so it is not divided by their number.
        return means.mean(axis=0), means.std(axis=0)


def _less(basis: Callable[[Sample], Floats], mean: Floats, sample: Sample) -> Floats:
    return basis(sample) - mean
