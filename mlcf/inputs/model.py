"""What the rest of the package asks of the inputs, whatever their kind."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import ANY_TERM, Floats, Mask, Points
from mlcf.inputs.designs import unit_points
from mlcf.inputs.layout import Layout
from mlcf.inputs.marginals import Continuous, Discrete, Marginal
from mlcf.inputs.statement.reading import is_number

# Each keeps a stream of points apart from the others of the same seed.
_TERMS, _PLANNER, CANDIDATES, _SAMPLE = 1, 6, 7, 8
# Keeps the streams of terms apart from those that the adaptive planner numbers from 0.
_FIRST_CHAIN = 1000
_VALUES_LISTED = 8


@dataclass(frozen=True, eq=False)
class Nodes:
    """Equally likely points, in coordinates, over which a fit is averaged to give its mean.

    Their first rows stand for all. They come in `parts` equal and independent designs, whose
    spread shows the average's error; one part is the whole distribution.
    """

    x: Floats
    parts: int = 1


class InputModel(ABC):
    """A distribution of points. A point has a column for each number that the simulator gets,
    and `coordinates` takes it to the columns that a fit sees.

    layout      how the columns make up the simulator's arguments.
    names       of the columns, for messages.
    columns     the distribution of each column on its own, where that is known.
    varying     the column behind each coordinate.
    marginals   the distribution of each coordinate; None if points bring their scores instead.
    groups      the varying columns, in groups that are independent of each other; None if there
                are no such groups, so that Sobol indices have no meaning.
    repeatable  whether the simulator is known to give one result at one point.
    seeded      whether it is known to be random.
    effective   the number of independent draws that it is worth, if it is only a sample.
    averaged    whether the mean over all points is wanted. If not, no run counts as drawn, so that
                the few drawn ones cannot shift the fit away from the others.
    warnings    doubts about how the inputs were stated.
    """

    layout: Layout = Layout({})
    names: Sequence[str] = ()
    columns: Sequence[Marginal] = ()
    varying: Sequence[int] = ()
    marginals: Sequence[Marginal] | None = None
    groups: list[list[int]] | None = None
    repeatable: bool = False
    seeded: bool = False
    averaged: bool = True
    effective: float = np.inf
    warnings: Sequence[str] = ()

    # Whether the only points to be had are those of `following`, so that the planner must choose
    # among them.
    streamed: bool = False
    used_up: str = "There are no further points to run."

    @abstractmethod
    def no_points(self) -> Points: ...

    @abstractmethod
    def following(self, known: Points, count: int, seed: int) -> Points:
        """Return the points of the planner's stream that follow `known`; fewer if it ends."""

    @abstractmethod
    def candidates(self, known: Points, count: int, seed: int) -> Points:
        """Return up to `count` fresh points to choose among."""

    @abstractmethod
    def for_term(
        self, known: Points, term: int, count: int, design: str, seed: Sequence[int]
    ) -> Points:
        """Return further points that serve one term alone."""

    @abstractmethod
    def sample(self, count: int, seed: int = 0) -> Points | None:
        """Return up to `count` points of the distribution, if any are to be had without sampling a
        chain. Different seeds give independent sets, but for a posterior's draws.
        """

    def numbered(self, points: Any) -> Any:
        """Replace each word in a user's points by its number. They may leave out constants."""
        layout = self.layout
        if not layout.words:
            return points
        table = np.array(points, dtype=object)
        table = table[:, None] if table.ndim == 1 and len(self.varying) == 1 else table
        given = {len(self.varying): self.varying, len(self.columns): range(len(self.columns))}
        if table.ndim not in (1, 2) or all(map(is_number, table.flat)):
            return points
        for cells, column in zip(
            np.atleast_2d(table).T, given.get(table.shape[-1], ()), strict=False
        ):
            if layout.is_choice(column):
                words = list(map(str, layout.words[layout.owners[column]]))
                if unknown := set(map(str, cells)).difference(words):
                    raise InputError(
                        f"points have {min(unknown)!r} for input {self.names[column]}, which "
                        f"{self.range_of(column)}. Correct them."
                    )
                cells[:] = [words.index(str(cell)) for cell in cells]
        return table

    def coordinates(self, x: Floats) -> Floats:
        return x

    def outside(self, x: Floats) -> Mask:
        """Mark the entries that no point of the distribution has."""
        return np.zeros(x.shape, dtype=bool)

    def range_of(self, column: int) -> str:
        """Describe the values that a column can take, as in "runs from 0 to 1"."""
        marginal = self.columns[column]
        low, high = marginal.support
        if not isinstance(marginal, Discrete):
            return f"runs from {low:g} to {high:g}"
        if low == high:
            return f"is always {self.layout.cell(column, low)}"
        if marginal.ordered and len(marginal.values) > _VALUES_LISTED:
            return f"has {len(marginal.values):,} values from {low:g} to {high:g}"
        shown = [str(self.layout.cell(column, value)) for value in marginal.values[:_VALUES_LISTED]]
        return f"is one of {', '.join(shown)}" + ", …" * (len(shown) < len(marginal.values))

    @property
    def nodes(self) -> Nodes | None:
        """There are none if the coordinates are independent, as a fit's mean is then known."""
        return None

    @property
    def densities(self) -> list[Continuous] | None:
        """Return the marginals, if the coordinates are independent and each has a density."""
        smooth = [marginal for marginal in self.marginals or () if isinstance(marginal, Continuous)]
        smooth = [marginal for marginal in smooth if marginal.family != "randint"]
        return smooth if smooth == self.marginals and self.nodes is None else None

    def probabilities(self, coordinates: Floats) -> Floats | None:
        """Return each point's probability, if the possible points are few enough to count."""
        return None

    def remaining(self, x: Floats, most: int) -> Floats | None:
        """Return the possible points that are not in `x`, if they are at most `most` and to run
        them would give the exact mean.
        """
        return None

    def unseen_categories(self, coordinates: Floats) -> list[tuple[int, float, float]]:
        """List the column, value and probability of each category that none of these points has,
        the likeliest first. An input with two values, such as a switch, has categories too.
        """
        words = []
        for j, marginal in enumerate(self.marginals or ()):
            if isinstance(marginal, Discrete) and (
                not marginal.ordered or len(marginal.values) == 2
            ):
                unmet = np.setdiff1d(
                    np.arange(len(marginal.values)), marginal.index(coordinates[:, j])
                )
                words += [
                    (self.varying[j], marginal.values[at], marginal.probabilities[at])
                    for at in unmet
                ]
        return sorted(words, key=lambda word: -word[2])

    def with_unseen_categories(self, x: Floats, seed: int) -> Floats:
        """Return a point for each category that none of these points has."""
        return x[:0]


class CubeModel(InputModel):
    """These inputs are a function of a uniform point in a cube, so any design serves."""

    marginals: Sequence[Marginal]

    @property
    @abstractmethod
    def dimension(self) -> int:
        """Return the dimension of the cube."""

    @abstractmethod
    def from_unit(self, u: Floats) -> Floats: ...

    def no_points(self) -> Points:
        return Points.group(np.empty((0, len(self.columns))), "sobol")

    def following(self, known: Points, count: int, seed: int) -> Points:
        sobol = (known.design == "sobol") & (known.term == ANY_TERM)
        # A table may have lost the columns that mark earlier points of ours. Numbering the
        # scrambling by the count of unmarked points then avoids asking for those again.
        chain = int(np.count_nonzero(~sobol & (known.design != "chosen")))
        start = int(known.draw[sobol & (known.chain == chain)].max(initial=-1)) + 1
        x = self._stream(start, count, (seed, _PLANNER, chain))
        return Points.group(x, "sobol", chain=chain, start=start)

    def for_term(
        self, known: Points, term: int, count: int, design: str, seed: Sequence[int]
    ) -> Points:
        own = (known.term == term) & (known.design == design)
        if own.any() and design != "lhs":
            chain, start = int(known.chain[own][0]), int(known.draw[own].max()) + 1
        else:
            chain, start = max(int(known.chain.max(initial=0)) + 1, _FIRST_CHAIN), 0
        return self.designed(design, seed, chain, term, start, count)

    def designed(
        self, design: str, seed: Sequence[int], chain: int, term: int, start: int, count: int
    ) -> Points:
        """Return consecutive points of the stream that `chain` numbers."""
        unit = unit_points(design, self.dimension, start, count, [_TERMS, chain, *seed])
        return Points.group(self.from_unit(unit), design, chain=chain, start=start, term=term)

    def sample(self, count: int, seed: int = 0) -> Points:
        return Points.group(self._stream(0, count, (seed, _SAMPLE)), "sobol", chain=seed)

    def coordinates(self, x: Floats) -> Floats:
        """The points may leave out the columns that do not vary."""
        return x if x.shape[1] == len(self.varying) else x[:, self.varying]

    def _stream(self, start: int, count: int, seed: Sequence[int]) -> Floats:
        return self.from_unit(unit_points("sobol", self.dimension, start, count, seed))


def unseen(x: Floats, known: Floats) -> Floats:
    """Return the rows of `x` that are not in `known`, each once and in their order."""
    if not x.shape[1]:
        return x[:0]
    first = np.unique(np.vstack([known, x]), axis=0, return_index=True)[1]
    return x[np.sort(first[first >= len(known)]) - len(known)]
