"""A population: measured records, each one equally likely set of inputs."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mlcf.core.runs import Floats, Integers, Mask, Points
from mlcf.inputs.designs import entropy, unit_points
from mlcf.inputs.marginals import Discrete
from mlcf.inputs.model import CANDIDATES, CubeModel, Nodes, unseen
from mlcf.inputs.statement.records import encoded

# A column with more different words is a label, such as a date, from which no fit could learn.
MOST_WORDS = 48
_MOST_HALVINGS = 12


class Population(CubeModel):
    """From a mapping of columns, a data frame, a list of mappings or an (n, d) array."""

    used_up = "Every record of the population has been run."

    def __init__(self, records: Any, *, repeatable: bool = False) -> None:
        self.layout, self.rows = encoded(records)
        self.names, self.repeatable = self.layout.columns, repeatable
        columns = [
            Discrete.of(column, ordered=name not in self.layout.words)
            for name, column in zip(self.names, self.rows.T, strict=True)
        ]
        self._labels = [not it.ordered and len(it.values) > MOST_WORDS for it in columns]
        self.varying = [
            j for j, it in enumerate(columns) if len(it.values) > 1 and not self._labels[j]
        ]
        self.columns, self.marginals = columns, [columns[j] for j in self.varying]
        self._most_values = max(len(it.values) for it in columns)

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
        found = super().outside(x)
        for j, name in enumerate(self.names):
            if name in self.layout.words:
                found[:, j] = self.columns[j].outside(x[:, j])
        return found

    @cached_property
    def nodes(self) -> Nodes:
        return Nodes(self.coordinates(self.rows[self._shuffled(len(self.rows), (0,))]))

    def remaining(self, x: Floats, most: int) -> Floats | None:
        if not self.repeatable or any(self._labels) or self._most_values > most + len(x):
            return None
        rest = unseen(self.rows, x)
        return rest if len(rest) <= most else None

    def with_new_words(self, x: Floats, seed: int) -> Floats:
        words = self.unmet_words(self.coordinates(x))
        rows = [(self.rows[:, column] == value).argmax() for column, value, _ in words]
        return unseen(self.rows[rows], x) if rows else x[:0]

    def probabilities(self, coordinates: Floats) -> Floats | None:
        if any(self._labels) or len(coordinates) < self._most_values:
            return None
        counts = Counter(map(tuple, self.nodes.x.tolist()))
        return np.array([counts[tuple(row)] for row in coordinates.tolist()]) / len(self.rows)

    def _stream(self, start: int, count: int, seed: Sequence[int]) -> Floats:
        """Each record once. It goes round again only if a second run may give another result."""
        size = len(self.rows)
        end = min(start + count, size) if self.repeatable else start + count
        rounds = range(start // size, max(math.ceil(end / size), start // size + 1))
        rows = np.concatenate([self._shuffled(end - n * size, (*seed, n)) for n in rounds])
        return self.rows[rows[start % size :]]

    def _shuffled(self, count: int, seed: Sequence[int]) -> Integers:
        """The start of a random order of the records, in which every start is spread evenly."""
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
        """The rows in an order that keeps like records together: the leaves of a k-d tree."""
        size, columns = len(self.rows), self.varying or [0]
        order = np.lexsort(self.rows.T)
        for depth in range(min(size.bit_length(), _MOST_HALVINGS)):
            cells = (np.arange(size) << depth) // size
            order = order[np.lexsort((self.rows[order, columns[depth % len(columns)]], cells))]
        return order
