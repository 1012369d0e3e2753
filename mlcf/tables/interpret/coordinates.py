"""Which columns hold a run's inputs, and the point that they stand for."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlcf.core.runs import Floats, Integers, Points
from mlcf.formats.names import key, listing, matches
from mlcf.formats.table import Table
from mlcf.inputs import stan
from mlcf.inputs.kinds import Posterior
from mlcf.inputs.layout import Layout
from mlcf.inputs.marginals import Discrete
from mlcf.inputs.model import InputModel

UNCONSTRAINED = "unconstrained"


@dataclass(frozen=True)
class Coordinates:
    """Plain columns of numbers. `StatedCoordinates` and `DrawCoordinates` know more of theirs.

    layout  of the inputs that the simulator gets.
    inputs  their distribution; a posterior's has no draws.
    model   the Stan model whose parameters they are, if any.
    """

    layout: Layout
    inputs: InputModel = field(default_factory=Posterior)
    model: stan.StanModel | None = None

    @property
    def names(self) -> list[str]:
        return self.layout.columns

    @property
    def may_repeat(self) -> bool:
        """Whether two independent runs can have the same inputs."""
        return all(isinstance(it, Discrete) for it in self.inputs.marginals or ())

    def needed(self, table: Table | None) -> list[str]:
        """The inputs that are read from the table."""
        return self.names

    def are_in(self, table: Table) -> bool:
        return all(matches(name, table.columns) for name in self.needed(table))

    def spellings(self, table: Table) -> dict[str, str]:
        """The table's column for each input that is read from it."""
        names = self.needed(table)
        columns = table.require(names, "parameter" if self.model else "input")
        return dict(zip(names, columns, strict=True))

    def columns(self, table: Table) -> list[str]:
        return list(self.spellings(table).values())

    def with_scores(self, table: Table, taken: set[str]) -> set[str]:
        """These columns, and the others that are no outputs because they go with scores."""
        return taken | {score for name, score in score_columns(table).items() if name in taken}

    def unbounded(self, table: Table) -> list[str]:
        """The columns in which a fill value would not be outside the distribution."""
        return []

    def read(self, table: Table) -> Floats:
        """Each row's inputs."""
        return table.matrix(self.columns(table))

    def points(self, table: Table, rows: Integers, made: Points) -> Points:
        """`made`, whose x are the inputs in these rows, on the scale of the estimator."""
        return made

    def cells(self, points: Points) -> dict[str, Any]:
        """The columns from which `points` reads these points back."""
        inputs = points.x if points.natural is None else points.natural
        columns = _cells(self.layout, inputs)
        if points.scores is None:
            return columns
        names = self.names
        if points.natural is not None:
            names = Layout({UNCONSTRAINED: points.x.shape[1:]}).columns
            columns |= dict(zip(names, points.x.T, strict=True))
        return columns | {f"score_{n}": s for n, s in zip(names, points.scores.T, strict=True)}

    def notes(self, table: Table) -> list[str]:
        scored = score_columns(table)
        unused = [scored[name] for name in scored if not key(name).startswith(UNCONSTRAINED)]
        if not unused or not (self.inputs.columns or self.model):
            return []
        origin = "Stan model" if self.model else "`inputs`"
        return [f"Scores come from the campaign's {origin}, and not from {listing(unused)}."]


def score_columns(table: Table) -> dict[str, str]:
    """For each column that has one, the column with its score: `score_x`, `x_score` or `grad_x`."""
    by_key = {key(name): name for name in table.columns}
    found = {}
    for name in table.columns:
        spellings = (f"score_{name}", f"{name}_score", f"grad_{name}")
        exact = (it for it in spellings if it in table.columns)
        loose = (by_key[key(it)] for it in spellings if key(it) in by_key)
        if score := next(exact, None) or next(loose, None):
            found[name] = score
    return found


def word_cell(word: Any) -> str:
    return str(word).lower() if isinstance(word, bool) else str(word)


def _cells(layout: Layout, x: Floats) -> dict[str, NDArray[Any]]:
    cells: dict[str, NDArray[Any]] = {}
    for name, owner, column in zip(layout.columns, layout.owners, x.T, strict=True):
        if owner in layout.words:
            cells[name] = np.array(list(map(word_cell, layout.words[owner])))[column.astype(int)]
        else:
            cells[name] = column.astype(np.int64) if owner in layout.whole else column
    return cells
