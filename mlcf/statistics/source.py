"""The runs and the fit behind one result, from which its predictive distribution is made."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from mlcf.core.level import Level
from mlcf.core.runs import Floats
from mlcf.inference.estimate import Means
from mlcf.inference.levels import checked
from mlcf.inputs.model import InputModel
from mlcf.statistics.predictive import FULL, QUICK, Effort, Predictive
from mlcf.statistics.residuals import Given
from mlcf.surrogates.auto import fit_terms
from mlcf.surrogates.kriging import one_thread
from mlcf.surrogates.options import Options
from mlcf.surrogates.surrogate import Surrogate

# Up to this many outputs share one set of nodes.
_SHARED_OUTPUTS = 8
_QUICKLY_FITTED = 1000


class Source:
    """With the `coarser` model's values at each term's points, disjoint terms tell more."""

    def __init__(
        self, result: Means, levels: Sequence[Level], coarser: Sequence[Floats] = ()
    ) -> None:
        self._fit, self._made = result.fit, dict[Any, Predictive]()
        if result.fit.inputs.streamed:
            # A copy holds a posterior's draws in memory, as their files may soon be gone.
            self._fit = replace(result.fit, inputs=copy.copy(result.fit.inputs))
        self._measure: InputModel | None = None
        first = result.fit.samples[0]
        described = result.fit.inputs.marginals or first.scores is not None
        self._fitted_otherwise = result.method != "auto" and bool(described)
        self._given: list[Given | None] = []
        for term, sample in enumerate(result.fit.samples):
            below = result.fit.samples[:term] if coarser else ()
            nested = all(sample.matches(other)[0].all() for other in below)
            if nested and len(sample) == result.levels[term].n:
                self._given.append(None)
                continue
            own = checked(levels[: term + 1], result.fit.inputs, fits=False)[term]
            taken_off = coarser[term] if coarser and term else None
            self._given.append(Given(own.rows, own.values.copy(), taken_off))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_made": {}}

    @property
    def fit(self) -> Surrogate:
        """The surrogate that statistics rest on, whichever method gave the mean."""
        return self._default_fit

    def under(self, measure: InputModel) -> Source:
        """The same runs and fit, for statistics under another distribution of the same columns.

        It is a `Stated`, whose columns may be constant, or a `Population` of equally likely draws.
        """
        other, fit = copy.copy(self), self._default_fit
        other._fit = fit if fit.samples[0].scores is None else fit.without_scores
        other._fitted_otherwise, other._measure, other._made = False, measure, {}
        vars(other).pop("_default_fit", None)
        return other

    def predictive(self, columns: list[int], effort: Effort = FULL) -> tuple[Predictive, list[int]]:
        """The predictive distribution of these outputs of the fit, and their places in it."""
        count = len(self._fit.unit)
        held = list(range(count)) if count <= _SHARED_OUTPUTS else columns
        if (key := (effort, *held)) not in self._made:
            small = max(map(len, self._fit.samples)) <= _QUICKLY_FITTED
            fit = self._default_fit if effort is not QUICK or small else self._fit
            kept = {made: it for made, it in self._made.items() if made[1:] == key[1:]}
            self._made = kept | {key: Predictive(fit, self._given, held, effort, self._measure)}
        places = {column: place for place, column in enumerate(held)}
        return self._made[key], [places[column] for column in columns]

    @cached_property
    def _default_fit(self) -> Surrogate:
        """The other methods are made to integrate, and predict poorly or not at all."""
        fit = self._fit
        if not self._fitted_otherwise:
            return fit
        with one_thread():
            return replace(fit, fits=fit_terms(fit.samples, fit.inputs, Options()))
