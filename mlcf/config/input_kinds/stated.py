"""`inputs` and `correlations`. A simulator whose only randomness is its seed may have none."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from mlcf.config.input_kinds.base import Draws, InputKind, is_seeded, needs_density
from mlcf.config.keys import Input
from mlcf.core.errors import InputError
from mlcf.inputs.layout import Layout
from mlcf.inputs.statement.families import FORMS, lognormal_slip
from mlcf.inputs.statement.reading import MOST_COLUMNS, Statement, layout_of, read_input

if TYPE_CHECKING:
    from mlcf.inputs.model import InputModel


class StatedKind(InputKind):
    designed = True

    @property
    def _inputs(self) -> dict[str, Input]:
        return self.campaign.inputs or {}

    def _read(self, name: str) -> Statement:
        return read_input(f"inputs.{name}", self._inputs[name].stated)

    def model(self, draws: Draws | None = None) -> InputModel:
        return self._model({name: it.stated for name, it in self._inputs.items()})

    def _model(self, inputs: dict[str, Any]) -> InputModel:
        from mlcf.inputs.kinds import Stated

        correlations = [it.model_dump(exclude_none=True) for it in self.campaign.correlations]
        return Stated(inputs, correlations, repeatable=self.repeatable)

    def layout(self) -> Layout:
        return layout_of({name: self._read(name) for name in self._inputs})

    def names(self) -> list[str]:
        return list(self._inputs)

    def identity(self) -> list[Any]:
        correlations = self.campaign.correlations
        pairs = [it.model_dump() | {"between": sorted(it.between)} for it in correlations]
        return [
            {name: it.model_dump() for name, it in self._inputs.items()},
            *sorted(pairs, key=str),
        ]

    def mistakes(self) -> Iterator[str]:
        sound: dict[str, Statement] = {}
        for name, stated in self._inputs.items():
            try:
                if not name.strip() or re.search(r"[{}]|\[[\d, ]+\]$", name):
                    raise InputError(
                        f"`inputs.{name}` needs a name with no braces, and no index at its end."
                        " For a vector, give one name and `size`."
                    )
                _doubts(stated.distribution, statement := self._read(name))
                sound[name] = statement
            except InputError as error:
                yield from _each(error)
        fixed = len(sound) == len(self._inputs) and not any(it.varies for it in sound.values())
        if fixed and not is_seeded(self.campaign):
            yield (
                "`inputs` are all constant, so there is nothing to average. Give one a"
                " distribution, or set `simulator.seed: true` if the simulator is random."
            )
        elif len(layout_of(sound).columns) > MOST_COLUMNS:
            yield f"`inputs` has over {MOST_COLUMNS:,} numbers. Fix those that matter least."
        elif self.campaign.correlations and self._inputs:
            # A wrong input is taken as normal, so that it hides no mistake in the correlations.
            normal = {"distribution": "normal", "mean": 0, "sd": 1}
            try:
                self._model(
                    {n: it.stated if n in sound else normal for n, it in self._inputs.items()}
                )
            except InputError as error:
                yield from _each(error)

    def warnings(self) -> Iterator[str]:
        for name, stated in self._inputs.items():
            yield from _doubts(stated.distribution, self._read(name))

    def refusal(self, method: str) -> str | None:
        with contextlib.suppress(InputError):  # `mistakes` reports it.
            varying = [it for it in map(self._read, self._inputs) if it.varies]
            if not varying or any(it.discrete for it in varying):
                return needs_density(method)
        return None


def _doubts(distribution: str, statement: Statement) -> list[str]:
    """Raises what is sure to be wrong. The common inputs need no scipy.stats, which is slow."""
    laws = statement.laws
    cut = any(math.isfinite(law.low) or math.isfinite(law.high) for law in laws)
    if cut or distribution not in (*FORMS, "choice", "constant", "multivariate_normal"):
        from mlcf.inputs.statement.frozen import frozen_input

        return frozen_input(statement).warnings
    doubts = [lognormal_slip(statement, it.keywords) for it in laws if it.family == "lognorm"]
    return [doubt for doubt in doubts if doubt][:1]


def _each(error: InputError) -> list[str]:
    return list(getattr(error, "messages", [str(error)]))
