"""A table's columns of a posterior's draws, and their scores."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats, Integers, Points
from mlcf.formats.names import key
from mlcf.formats.table import Table
from mlcf.inputs import stan
from mlcf.tables.interpret.coordinates import UNCONSTRAINED, Coordinates, score_columns


class DrawCoordinates(Coordinates):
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
