"""Which columns hold a run's inputs, and the point and score that they stand for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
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

_UNCONSTRAINED = "unconstrained"


@dataclass(frozen=True)
class Coordinates:
    """names          the inputs that the simulator gets.
    distributions  of stated inputs; None for a posterior.
    model          the Stan model whose parameters `names` are, if any.
    """

    names: list[str]
    distributions: Any = None
    model: stan.StanModel | None = None

    @classmethod
    def of(cls, campaign: Campaign, table: Table | None = None) -> Coordinates:
        """The campaign's. Where the table lacks a model's parameters, its scored columns."""
        scored = list(score_columns(table)) if table is not None else []
        if campaign.inputs:
            return cls(convert.input_layout(campaign).columns, convert.distributions(campaign))
        if campaign.posterior:
            found = cls(convert.input_layout(campaign).columns, model=convert.stan_model(campaign))
            if table is None or not scored or found.are_in(table):
                return found
        if not scored:
            raise InputError(
                "The inputs' distributions are unknown. Give --campaign FILE with `inputs` or "
                "`posterior`, or put a column score_NAME beside each input NAME of a posterior."
            )
        return cls(scored)

    def are_in(self, table: Table) -> bool:
        return all(matches(name, table.columns) for name in self.names)

    def columns(self, table: Table) -> list[str]:
        return table.require(self.names, "parameter" if self.model else "input")

    def read(self, table: Table) -> Floats:
        """Each row's inputs."""
        columns = self.columns(table)
        inputs = table.matrix(columns)
        for name, values, (low, high) in zip(columns, inputs.T, self._supports(), strict=True):
            rounding = 1e-14 * np.abs(values)
            table.refuse(
                (values < low - rounding) | (values > high + rounding),
                name,
                f"is outside the stated distribution, which runs from {low:g} to {high:g}. "
                "Correct the cell, its unit, or `inputs` in the campaign file.",
            )
            np.clip(values, low, high, out=values)
        return inputs

    def points(self, table: Table, made: Points) -> Points:
        """`made`, whose x are the inputs in the table's rows, on the scale of the estimator."""
        if self.distributions is not None:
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

    def cells(self, points: Points) -> dict[str, Floats]:
        """The columns from which `points` reads these points back."""
        inputs = points.x if points.natural is None else points.natural
        columns = dict(zip(self.names, inputs.T, strict=True))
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
        if not unused or (self.distributions is None and self.model is None):
            return []
        origin = "Stan model" if self.model else "`inputs`"
        return [f"Scores come from the campaign's {origin}, and not from {listing(unused)}."]

    def _supports(self) -> Sequence[tuple[float, float]]:
        if self.distributions is None:
            return [(-np.inf, np.inf)] * len(self.names)
        return [column.support for column in self.distributions.columns]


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
