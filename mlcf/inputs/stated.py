"""Stated inputs: a distribution for each, and the correlations between them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from mlcf.core.runs import Floats, Mask, Points
from mlcf.inputs.copula import Copula, CorrelatedNormal
from mlcf.inputs.designs import unit_points
from mlcf.inputs.marginals import Continuous, Discrete, Marginal
from mlcf.inputs.model import CANDIDATES, CubeModel, Nodes, unseen
from mlcf.inputs.statement.correlations import copulas
from mlcf.inputs.statement.frozen import STANDARD_NORMAL, frozen_input
from mlcf.inputs.statement.reading import layout_of, read_input

# Quadrature rules reach further into the tails than draws do, so candidates' normal scores are
# stretched. They end where one draw in 10,000 lies beyond, as a simulator may break further out.
_WIDENING = 1.2
_FURTHEST = 3.7
# Nor is a value as rare as this run for the sake of an exact mean.
_LEAST_LIKELY = 1e-6
_NODE_PARTS, _NODES_IN_A_PART = 4, 2**14


class Stated(CubeModel):
    """Each input is a frozen SciPy distribution, or what a campaign file would say of it.

    They come by name or in a list. `correlations` names the columns of a list by their numbers.
    """

    def __init__(
        self,
        inputs: Mapping[str, Any] | Sequence[Any],
        correlations: Sequence[Any] = (),
        *,
        repeatable: bool = False,
    ) -> None:
        if isinstance(inputs, Mapping):
            read = {name: read_input(f"inputs.{name}", it) for name, it in inputs.items()}
        else:
            read = {str(j): read_input(f"inputs[{j}]", it) for j, it in enumerate(inputs)}
        self.layout, self.repeatable = layout_of(read), repeatable
        self.names = self.layout.columns
        if not isinstance(inputs, Mapping):
            self.names = [str(j) for j in range(len(self.names))]
        self.columns, self.warnings, normals = [], [], []
        for statement in read.values():
            found = frozen_input(statement, first=len(self.columns))
            self.columns += found.marginals
            self.warnings += found.warnings
            normals += found.normals
        self._blocks = copulas(correlations, self.names, self.layout.owners, self.columns, normals)
        self.varying = [j for j, it in enumerate(self.columns) if it.support[0] < it.support[1]]
        marginals = list(self.columns)
        for block in self._blocks:
            for j in block.columns:
                marginals[j] = _coordinate(block, marginals[j])
        self.marginals = [marginals[j] for j in self.varying]
        joined = [block.columns for block in self._blocks]
        alone = set(self.varying).difference(*joined)
        self.groups = sorted([*joined, *([j] for j in alone)])

    @property
    def dimension(self) -> int:
        return len(self.varying)

    def from_unit(self, u: Floats) -> Floats:
        unit = np.full((len(u), len(self.columns)), 0.5)
        unit[:, self.varying] = u
        x = np.empty_like(unit)
        for j in set(range(len(self.columns))).difference(*(it.columns for it in self._blocks)):
            x[:, j] = self.columns[j].from_unit(unit[:, j])
        for block in self._blocks:
            x[:, block.columns] = block.from_unit(np.ascontiguousarray(unit[:, block.columns]))
        return x

    def candidates(self, known: Points, count: int, seed: int) -> Points:
        unit = unit_points("sobol", self.dimension, 0, count, (seed, CANDIDATES, len(known)))
        tail = special.ndtr(-_FURTHEST / _WIDENING)
        unit = special.ndtr(_WIDENING * special.ndtri(tail + (1 - 2 * tail) * unit))
        return Points.group(unseen(self.from_unit(unit), known.x), "chosen")

    def coordinates(self, x: Floats) -> Floats:
        x = super().coordinates(x)
        x = x.copy() if self._blocks else x
        for block in self._blocks:
            places = np.searchsorted(self.varying, block.columns)
            x[:, places] = block.coordinates(x[:, places])
        return x

    def outside(self, x: Floats) -> Mask:
        found = super().outside(x)
        for j, marginal in enumerate(self.columns):
            found[:, j] = marginal.outside(x[:, j])
        return found

    @cached_property
    def nodes(self) -> Nodes | None:
        if all(block.separable for block in self._blocks):
            return None
        parts = [self.sample(_NODES_IN_A_PART, -1 - part).x for part in range(_NODE_PARTS)]
        return Nodes(self.coordinates(np.vstack(parts)), _NODE_PARTS)

    def remaining(self, x: Floats, most: int) -> Floats | None:
        listed = [it for it in self.columns if isinstance(it, Discrete)]
        if self._blocks or not self.repeatable or len(listed) < len(self.columns):
            return None
        too_many = math.prod(len(it.values) for it in listed) > most + len(x)
        if too_many or min(it.probabilities.min() for it in listed) < _LEAST_LIKELY:
            return None
        rest = unseen(np.array(list(itertools.product(*(it.values for it in listed)))), x)
        return rest if len(rest) <= most else None

    def with_new_words(self, x: Floats, seed: int) -> Floats:
        if not (words := self.unmet_words(self.coordinates(x))):
            return x[:0]
        new = self._stream(0, len(words), (seed, CANDIDATES, len(x), 1))
        for row, (column, value, _) in zip(new, words, strict=True):
            row[column] = value
        return new

    def probabilities(self, coordinates: Floats) -> Floats | None:
        listed = [it for it in self.marginals if isinstance(it, Discrete)]
        if self._blocks or len(listed) < len(self.marginals):
            return None
        if math.prod(len(it.values) for it in listed) > len(coordinates):
            return None
        pairs = zip(listed, coordinates.T, strict=True)
        return np.prod([it.probabilities[it.index(column)] for it, column in pairs], axis=0)


def _coordinate(block: Copula | CorrelatedNormal, column: Marginal) -> Marginal:
    """The distribution of the coordinate that stands for a correlated column."""
    if isinstance(block, CorrelatedNormal):
        return STANDARD_NORMAL
    mixed = block.separable
    return replace(column, mixed=mixed) if isinstance(column, Continuous) else column
