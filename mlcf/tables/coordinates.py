"""Which columns hold a run's inputs, for stated distributions and for a posterior's draws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlcf.core.errors import InputError
from mlcf.core.runs import ANY_TERM, Floats, Integers, Points
from mlcf.core.wording import listing
from mlcf.formats.cells import Column
from mlcf.formats.names import clean, key, matches
from mlcf.formats.table import Table
from mlcf.inputs import stan
from mlcf.inputs.kinds import Posterior
from mlcf.inputs.layout import Layout
from mlcf.inputs.marginals import Discrete
from mlcf.inputs.model import InputModel
from mlcf.inputs.stan import Chain
from mlcf.inputs.stan.chains import SamplerDiagnostics, diagnose
from mlcf.tables.pairing import group_ids, matching_rows

UNCONSTRAINED = "unconstrained"

_POSITION = ("chain", "draw")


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
    """Map each column that has a score to that column: `score_x`, `x_score` or `grad_x`."""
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
    """Return a category as a table spells it."""
    return str(word).lower() if isinstance(word, bool) else str(word)


def _cells(layout: Layout, x: Floats) -> dict[str, NDArray[Any]]:
    cells: dict[str, NDArray[Any]] = {}
    for name, owner, column in zip(layout.columns, layout.owners, x.T, strict=True):
        if owner in layout.words:
            cells[name] = np.array(list(map(word_cell, layout.words[owner])))[column.astype(int)]
        else:
            cells[name] = column.astype(np.int64) if owner in layout.whole else column
    return cells


class StatedCoordinates(Coordinates):
    """These columns hold inputs with stated distributions: numbers, categories and constants."""

    def needed(self, table: Table | None) -> list[str]:
        """A constant has a column only under its very name, as `g` may stand beside an output G."""
        return [
            name
            for name, it in zip(self.names, self.inputs.columns, strict=True)
            if it.support[0] < it.support[1] or (table is not None and name in table.columns)
        ]

    def unbounded(self, table: Table) -> list[str]:
        spelled, stated = self.spellings(table), zip(self.names, self.inputs.columns, strict=True)
        return [spelled[name] for name, it in stated if not it.bounded]

    def read(self, table: Table) -> Floats:
        """Each row's point. A constant needs no column."""
        inputs, found = self.inputs, self.spellings(table)
        x = np.empty((len(table), len(inputs.columns)))
        for j, name in enumerate(inputs.names):
            low, high = inputs.columns[j].support
            if name not in found:
                x[:, j] = low
            elif inputs.layout.is_choice(j):
                words = inputs.layout.words[inputs.layout.owners[j]]
                x[:, j] = _numbered(table, found[name], words)
            else:
                x[:, j] = table.numbers(found[name])
                near = np.abs(x[:, j] - x[:, j].clip(low, high)) <= 1e-14 * np.abs(x[:, j])
                x[near, j] = x[near, j].clip(low, high)
        outside = inputs.outside(x)
        for j, (name, marginal) in enumerate(zip(inputs.names, inputs.columns, strict=True)):
            if outside[:, j].any():
                table.refuse(
                    outside[:, j],
                    found[name],
                    f"is outside the stated distribution, which {inputs.range_of(j)}. Correct the "
                    "cell, its unit, or the inputs in the campaign file.",
                )
            if isinstance(marginal, Discrete):
                listed = ~marginal.outside(x[:, j])
                x[listed, j] = marginal.values[marginal.index(x[listed, j])]
        return x


def _numbered(table: Table, column: str, words: list[Any]) -> Floats:
    """The number of each cell's word, or −1. Letter case counts only where it tells words apart."""
    cells, which = table.columns[column].distinct()
    exact = {word_cell(word): number for number, word in enumerate(words)}
    loose = [_loosely(text) for text in exact]
    numbers = [
        exact.get(cell, loose.index(_loosely(cell)) if loose.count(_loosely(cell)) == 1 else -1)
        for cell in cells
    ]
    return np.array(numbers, dtype=float)[which]


def _loosely(text: str) -> str | float:
    """Return the text as a spreadsheet or our reader may have changed it: 007 becomes 7."""
    try:
        return float(text)
    except ValueError:
        return {"true": 1.0, "false": 0.0}.get(text.lower(), clean(text).lstrip("' ").lower())


class DrawCoordinates(Coordinates):
    """These columns hold a posterior's draws, whose scores come from the table or a model."""

    def with_scores(self, table: Table, taken: set[str]) -> set[str]:
        scored = score_columns(table)
        return {*taken, *scored, *scored.values()}

    def points(self, table: Table, rows: Integers, made: Points) -> Points:
        table = table[rows]
        scored = score_columns(table)
        if self.model is None:
            scores = table.matrix([scored[name] for name in self.columns(table)])
            return replace(made, scores=scores)
        stored = [name for name in scored if key(name).startswith(UNCONSTRAINED)]
        stored.sort(key=lambda name: (len(key(name)), key(name)))
        if stored and all(np.isfinite(table.columns[name].numbers).all() for name in stored):
            x, scores = table.matrix(stored), table.matrix([scored[name] for name in stored])
        else:
            x, scores = _from_model(self.model, table, made.x)
        return replace(made, x=x, scores=scores, natural=made.x)


def _from_model(model: stan.StanModel, table: Table, natural: Floats) -> tuple[Floats, Floats]:
    def evaluate(rows: Floats) -> tuple[Floats, Floats]:
        x = stan.unconstrain(model, rows)
        scores = stan.scores(model, x)
        if not (np.isfinite(x).all() and np.isfinite(scores).all()):
            raise InputError("a parameter lies on its bound, where the score is not finite.")
        return x, scores

    try:
        return evaluate(natural)
    except InputError:
        # Only now is it worth a call for each row, to name the wrong one.
        for row in range(len(natural)):
            try:
                evaluate(natural[row : row + 1])
            except InputError as error:
                problem = str(error).removeprefix("Draw 1 does not fit the Stan model: ")
                raise InputError(
                    f"{table.place(row)} does not fit {model.stan.name}: {problem}\nParameters "
                    "go on their own scale, with all their digits (CmdStan's sig_figs=18)."
                ) from None
        raise


def with_inputs(
    table: Table, draws: Table, coordinates: Coordinates, scores: Sequence[str]
) -> Table:
    """The table, with the inputs and the `scores` of the draw that each of its rows names."""
    wanted = table.matrix(table.require(_POSITION, "draws'"))
    known = _positions(draws)
    rows = matching_rows(group_ids(*np.vstack([known, wanted]).T), len(known))
    (first, last), (start, end) = ((it.min(), it.max()) for it in known.T)
    numbering = f"chains {first:g} to {last:g}, with draws {start:.0f} to {end:.0f}"
    table.refuse(
        rows < 0,
        table.require(["draw"], "draws'")[0],
        f"is, with this row's chain, not among the draws of {draws.source}: {numbering}.",
    )
    coordinates.read(draws)
    added = {name: draws.columns[name][rows] for name in (*coordinates.columns(draws), *scores)}
    note = f"Inputs are looked up in {draws.source}, which has {numbering}."
    notes, warnings = [*table.notes, note], [*table.warnings, *draws.warnings]
    return replace(table.with_columns(added), notes=notes, warnings=warnings)


def raw_points(draws: Table, coordinates: Coordinates) -> Points:
    """The draws with their inputs as given, and without scores, which cost time."""
    chain, draw = _positions(draws).astype(np.int64).T
    design, term = np.full(len(draws), "mcmc"), np.full(len(draws), ANY_TERM)
    return Points(coordinates.read(draws), design, chain, draw, term)


def sampler_diagnostics(draws: Table, coordinates: Coordinates) -> SamplerDiagnostics:
    """Diagnose the chains in a table of draws."""
    points = raw_points(draws, coordinates)
    points = replace(points, natural=points.x)
    divergent, density = (
        np.nan_to_num(draws.columns.get(name, Column.empty(len(draws))).numbers)
        for name in ("divergent__", "lp__")
    )
    order = np.lexsort((points.draw, points.chain))
    each = (order[points.chain[order] == chain] for chain in np.unique(points.chain))
    chains = [Chain(points[rows], divergent[rows] > 0, density[rows], 0.0, 1) for rows in each]
    return diagnose(chains, coordinates.names)


def _positions(draws: Table) -> Floats:
    """Each row's chain and draw. Without those columns, the rows are one chain, counted from 1."""
    defaults = np.ones(len(draws)), np.arange(1.0, len(draws) + 1)
    names = [draws.find(label) for label in _POSITION]
    positions = np.column_stack(
        [draws.numbers(name) if name else it for name, it in zip(names, defaults, strict=True)]
    )
    if names[1]:
        ids = group_ids(*positions.T)
        draws.refuse(np.bincount(ids)[ids] > 1, names[1], "comes twice in one chain. Renumber it.")
    return positions
