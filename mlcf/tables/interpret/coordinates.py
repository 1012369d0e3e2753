"""Which columns hold a run's inputs, and the point and score that they stand for."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mlcf.campaign.config import convert
from mlcf.campaign.config.keys import Campaign
from mlcf.core.errors import InputError
from mlcf.core.runs import Floats, Points
from mlcf.formats.names import key, listing, matches
from mlcf.formats.table import Table
from mlcf.inputs import stan
from mlcf.inputs.layout import Layout
from mlcf.inputs.marginals import Discrete
from mlcf.inputs.model import InputModel
from mlcf.inputs.posterior import Posterior
from mlcf.tables.interpret.input_columns import input_cells, is_constant, read_inputs

_UNCONSTRAINED = "unconstrained"


@dataclass(frozen=True)
class Coordinates:
    """layout  of the inputs that the simulator gets.
    inputs  their distribution; a posterior's has no draws.
    model   the Stan model whose parameters they are, if any.
    """

    layout: Layout
    inputs: InputModel = field(default_factory=Posterior)
    model: stan.StanModel | None = None

    @classmethod
    def of(cls, campaign: Campaign, table: Table | None = None) -> Coordinates:
        """The campaign's. Where the table lacks a model's parameters, its scored columns."""
        scored = list(score_columns(table)) if table is not None else []
        if (inputs := convert.input_model(campaign)).marginals is not None:
            return cls(inputs.layout, inputs)
        if campaign.posterior:
            found = cls(convert.input_layout(campaign), model=convert.stan_model(campaign))
            if table is None or not scored or found.are_in(table):
                return found
        if not scored:
            raise InputError(
                "The inputs' distributions are unknown. Give --campaign FILE with `inputs`, "
                "`population` or `posterior`, or put a column score_NAME beside each input NAME of "
                "a posterior."
            )
        return cls(Layout(dict.fromkeys(scored, ())))

    @property
    def names(self) -> list[str]:
        return self.layout.columns

    @property
    def scored(self) -> bool:
        """Whether the points are a posterior's draws."""
        return self.inputs.marginals is None

    @property
    def may_repeat(self) -> bool:
        """Whether two independent runs can have the same inputs."""
        return all(isinstance(it, Discrete) for it in self.inputs.marginals or ())

    def are_in(self, table: Table) -> bool:
        return all(matches(name, table.columns) for name in self._needed(table))

    def spellings(self, table: Table) -> dict[str, str]:
        """The table's column for each input. It need have none for a constant."""
        names = self._needed(table)
        columns = table.require(names, "parameter" if self.model else "input")
        return dict(zip(names, columns, strict=True))

    def columns(self, table: Table) -> list[str]:
        return list(self.spellings(table).values())

    def _needed(self, table: Table) -> list[str]:
        """A constant has a column only under its very name, as `g` may stand beside an output G."""
        return [
            name
            for j, name in enumerate(self.names)
            if self.scored or name in table.columns or not is_constant(self.inputs, j)
        ]

    def read(self, table: Table) -> Floats:
        """Each row's inputs."""
        if self.scored:
            return table.matrix(self.columns(table))
        return read_inputs(table, self.inputs, self.spellings(table))

    def points(self, table: Table, made: Points) -> Points:
        """`made`, whose x are the inputs in the table's rows, on the scale of the estimator."""
        if not self.scored:
            return made
        scored = score_columns(table)
        if self.model is None:
            scores = table.matrix([scored[name] for name in self.columns(table)])
            return replace(made, scores=scores)
        stored = [name for name in scored if key(name).startswith(_UNCONSTRAINED)]
        stored.sort(key=lambda name: (len(key(name)), key(name)))
        if stored and all(np.isfinite(table.columns[name].numbers).all() for name in stored):
            x, scores = table.matrix(stored), table.matrix([scored[name] for name in stored])
        else:
            x, scores = _from_model(self.model, table, made.x)
        return replace(made, x=x, scores=scores, natural=made.x)

    def cells(self, points: Points) -> dict[str, Any]:
        """The columns from which `points` reads these points back."""
        inputs = points.x if points.natural is None else points.natural
        columns = input_cells(self.layout, inputs)
        if points.scores is None:
            return columns
        names = self.names
        if points.natural is not None:
            names = Layout({_UNCONSTRAINED: points.x.shape[1:]}).columns
            columns |= dict(zip(names, points.x.T, strict=True))
        return columns | {f"score_{n}": s for n, s in zip(names, points.scores.T, strict=True)}

    def notes(self, table: Table) -> list[str]:
        scored = score_columns(table)
        unused = [scored[name] for name in scored if not key(name).startswith(_UNCONSTRAINED)]
        if not unused or (self.scored and self.model is None):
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
