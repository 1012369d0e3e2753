"""The three kinds of inputs: stated distributions, a population of records, and a posterior."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats, Integers, Mask, Points
from mlcf.inputs.designs import entropy, unit_points
from mlcf.inputs.layout import encoded
from mlcf.inputs.marginals import Continuous, CorrelatedNormal, Discrete
from mlcf.inputs.model import CANDIDATES, CubeModel, InputModel, Nodes, unseen
from mlcf.inputs.statement.frozen import STANDARD_NORMAL, copulas, frozen_input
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
            read = {name: read_input(f"inputs.{name}", entry) for name, entry in inputs.items()}
        else:
            read = {str(j): read_input(f"inputs[{j}]", entry) for j, entry in enumerate(inputs)}
        self.stated, self.correlations = inputs, correlations
        self.layout, self.repeatable = layout_of(read), repeatable
        self.names = self.layout.columns
        if not isinstance(inputs, Mapping):
            self.names = [str(j) for j in range(len(self.names))]
        self.columns, self.warnings, normals = [], [], []
        for statement in read.values():
            frozen = frozen_input(statement, first=len(self.columns))
            self.columns += frozen.marginals
            self.warnings += frozen.warnings
            normals += frozen.normals
        self._blocks = copulas(correlations, self.names, self.layout.owners, self.columns, normals)
        self.varying = [
            j for j, entry in enumerate(self.columns) if entry.support[0] < entry.support[1]
        ]
        marginals = list(self.columns)
        for block in self._blocks:
            for j in block.columns:
                if isinstance(block, CorrelatedNormal):
                    marginals[j] = STANDARD_NORMAL
                elif isinstance(column := marginals[j], Continuous):
                    marginals[j] = replace(column, mixed=block.separable)
        self.marginals = [marginals[j] for j in self.varying]
        joined = [block.columns for block in self._blocks]
        alone = set(self.varying).difference(*joined)
        self.groups = sorted([*joined, *([j] for j in alone)])

    def restated(self, changes: Mapping[str, Any]) -> Stated:
        """Give some inputs other distributions. Those of a list go by their number, as text."""
        stated: Any = self.stated
        if isinstance(stated, Mapping):
            stated = {**stated, **changes}
        else:
            stated = [changes.get(str(j), entry) for j, entry in enumerate(stated)]
        return Stated(stated, self.correlations, repeatable=self.repeatable)

    @property
    def dimension(self) -> int:
        return len(self.varying)

    @cached_property
    def score_correlation(self) -> Floats:
        """The correlations of all the columns' normal scores, which make their Gaussian copula."""
        matrix = np.eye(len(self.columns))
        for block in self._blocks:
            factor = block.factor / np.linalg.norm(block.factor, axis=1, keepdims=True)
            matrix[np.ix_(block.columns, block.columns)] = factor @ factor.T
        return matrix

    def from_unit(self, u: Floats) -> Floats:
        unit = np.full((len(u), len(self.columns)), 0.5)
        unit[:, self.varying] = u
        x = np.empty_like(unit)
        for j in set(range(len(self.columns))).difference(
            *(copula.columns for copula in self._blocks)
        ):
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
        outside = super().outside(x)
        for j, marginal in enumerate(self.columns):
            outside[:, j] = marginal.outside(x[:, j])
        return outside

    @cached_property
    def nodes(self) -> Nodes | None:
        if all(block.separable for block in self._blocks):
            return None
        parts = [self.sample(_NODES_IN_A_PART, -1 - part).x for part in range(_NODE_PARTS)]
        return Nodes(self.coordinates(np.vstack(parts)), _NODE_PARTS)

    def remaining(self, x: Floats, most: int) -> Floats | None:
        listed = [marginal for marginal in self.columns if isinstance(marginal, Discrete)]
        if self._blocks or not self.repeatable or len(listed) < len(self.columns):
            return None
        too_many = math.prod(len(marginal.values) for marginal in listed) > most + len(x)
        if too_many or min(marginal.probabilities.min() for marginal in listed) < _LEAST_LIKELY:
            return None
        rest = unseen(
            np.array(list(itertools.product(*(marginal.values for marginal in listed)))), x
        )
        return rest if len(rest) <= most else None

    def with_unseen_categories(self, x: Floats, seed: int) -> Floats:
        if not (words := self.unseen_categories(self.coordinates(x))):
            return x[:0]
        new = self._stream(0, len(words), (seed, CANDIDATES, len(x), 1))
        for row, (column, value, _) in zip(new, words, strict=True):
            row[column] = value
        return new

    def probabilities(self, coordinates: Floats) -> Floats | None:
        listed = [marginal for marginal in self.marginals if isinstance(marginal, Discrete)]
        if self._blocks or len(listed) < len(self.marginals):
            return None
        if math.prod(len(marginal.values) for marginal in listed) > len(coordinates):
            return None
        pairs = zip(listed, coordinates.T, strict=True)
        return np.prod(
            [marginal.probabilities[marginal.index(column)] for marginal, column in pairs], axis=0
        )


# A column with more different words is a label, such as a date, from which no fit could learn.
MOST_WORDS = 48
_MOST_HALVINGS = 12


class Population(CubeModel):
    """Each measured record is one equally likely set of inputs."""

    used_up = "Every record of the population has been run."

    def __init__(self, records: Any, *, repeatable: bool = False) -> None:
        self.layout, self.rows = encoded(records)
        self.names, self.repeatable = self.layout.columns, repeatable
        columns = [
            Discrete.of(column, ordered=name not in self.layout.words)
            for name, column in zip(self.names, self.rows.T, strict=True)
        ]
        self._labels = [
            not marginal.ordered and len(marginal.values) > MOST_WORDS for marginal in columns
        ]
        self.varying = [
            j
            for j, marginal in enumerate(columns)
            if len(marginal.values) > 1 and not self._labels[j]
        ]
        self.columns, self.marginals = columns, [columns[j] for j in self.varying]
        self._most_values = max(len(marginal.values) for marginal in columns)

    @property
    def dimension(self) -> int:
        return 1

    def from_unit(self, u: Floats) -> Floats:
        return self.rows[self._neighbours[(u[:, 0] * len(self.rows)).astype(int)]]

    def candidates(self, known: Points, count: int, seed: int) -> Points:
        rows = self._shuffled(count + len(known), (seed, CANDIDATES, len(known)))
        return Points.group(unseen(self.rows[rows], known.x)[:count], "chosen")

    def outside(self, x: Floats) -> Mask:
        """A run between the records still informs the fit. A word must be one of theirs."""
        outside = super().outside(x)
        for j, name in enumerate(self.names):
            if name in self.layout.words:
                outside[:, j] = self.columns[j].outside(x[:, j])
        return outside

    @cached_property
    def nodes(self) -> Nodes:
        return Nodes(self.coordinates(self.rows[self._shuffled(len(self.rows), (0,))]))

    def remaining(self, x: Floats, most: int) -> Floats | None:
        if not self.repeatable or any(self._labels) or self._most_values > most + len(x):
            return None
        rest = unseen(self.rows, x)
        return rest if len(rest) <= most else None

    def with_unseen_categories(self, x: Floats, seed: int) -> Floats:
        words = self.unseen_categories(self.coordinates(x))
        rows = [(self.rows[:, column] == value).argmax() for column, value, _ in words]
        return unseen(self.rows[rows], x) if rows else x[:0]

    def probabilities(self, coordinates: Floats) -> Floats | None:
        if any(self._labels) or len(coordinates) < self._most_values:
            return None
        counts = Counter(map(tuple, self.nodes.x.tolist()))
        return np.array([counts[tuple(row)] for row in coordinates.tolist()]) / len(self.rows)

    def _stream(self, start: int, count: int, seed: Sequence[int]) -> Floats:
        """Give each record once, and go round again only if a second run may differ."""
        size = len(self.rows)
        end = min(start + count, size) if self.repeatable else start + count
        rounds = range(start // size, max(math.ceil(end / size), start // size + 1))
        rows = np.concatenate([self._shuffled(end - n * size, (*seed, n)) for n in rounds])
        return self.rows[rows[start % size :]]

    def _shuffled(self, count: int, seed: Sequence[int]) -> Integers:
        """Start a random order of the records, in which every start is spread evenly."""
        size = len(self.rows)
        count = int(np.clip(count, 0, size))
        # The first 2ᵏ Sobol points fall into different cells of width 2⁻ᵏ.
        unit = unit_points("sobol", 1, 0, 4 * min(2 * count, size), seed)[:, 0]
        places = (unit * size).astype(int)
        places = places[np.sort(np.unique(places, return_index=True)[1])[:count]]
        # Dropping repeats favours some places a little, and a random rotation undoes that.
        return self._neighbours[(places + entropy(*seed) % size) % size]

    @cached_property
    def _neighbours(self) -> Integers:
        """Order the rows as the leaves of a k-d tree, which keeps like records together."""
        size, columns = len(self.rows), self.varying or [0]
        order = np.lexsort(self.rows.T)
        for depth in range(min(size.bit_length(), _MOST_HALVINGS)):
            cells = (np.arange(size) << depth) // size
            order = order[np.lexsort((self.rows[order, columns[depth % len(columns)]], cells))]
        return order


class Posterior(InputModel):
    """A posterior is a stream of draws, each with its score.

    `draws` gives the first n draws of the stream, which never change. Without it, runs can be
    fitted but none planned. `at_hand` is how many draws it gives without further sampling.
    """

    streamed = True
    used_up = "The posterior's draws are used up."

    def __init__(self, draws: Callable[[int], Points] | None = None, at_hand: int = 0) -> None:
        self._draws, self._at_hand = draws, at_hand

    def __getstate__(self) -> dict[str, Any]:
        """A pickle keeps the draws at hand, and not the sampler or the files behind them."""
        kept = self.sample(self._at_hand)
        return {**vars(self), "_draws": None if kept is None else partial(_first, kept)}

    def no_points(self) -> Points:
        return self.first(1)[:0]

    def first(self, count: int) -> Points:
        if self._draws is None:
            raise InputError("New points need the campaign's `inputs` or its `posterior`.")
        return self._draws(count)

    def following(self, known: Points, count: int, seed: int) -> Points:
        draws = self.first(len(known) + count)
        return draws[np.flatnonzero(~np.isin(_keys(draws), _keys(known)))[:count]]

    def candidates(self, known: Points, count: int, seed: int) -> Points:
        return known[:0]

    def for_term(
        self, known: Points, term: int, count: int, design: str, seed: Sequence[int]
    ) -> Points:
        new = self.following(known, count, 0)
        return replace(new, term=np.full(len(new), term))

    def sample(self, count: int, seed: int = 0) -> Points | None:
        return self.first(min(count, self._at_hand)) if self._draws and self._at_hand else None


def _first(points: Points, count: int) -> Points:
    return points[:count]


def _keys(points: Points) -> Integers:
    return (points.chain << 32) + points.draw


def input_model(
    inputs: Any = None,
    correlations: Any = None,
    population: Any = None,
    *,
    repeatable: bool = False,
) -> InputModel:
    """Build the model that a caller's arguments describe.

    With neither `inputs` nor `population`, it is a posterior whose points bring their scores.
    """
    if correlations and (inputs is None or isinstance(inputs, InputModel)):
        raise InputError("`correlations` is for stated `inputs`. Add them, or remove it.")
    if population is not None:
        if inputs is not None:
            raise InputError("`population` stands in place of `inputs`. Give only one of them.")
        return Population(population, repeatable=repeatable)
    if isinstance(inputs, InputModel):
        return inputs
    if inputs is None:
        return Posterior()
    if not np.iterable(inputs) or (
        isinstance(inputs, Mapping) and isinstance(inputs.get("distribution"), str)
    ):
        inputs = [inputs]
    return Stated(inputs, correlations or (), repeatable=repeatable)
