"""Stan through stanli, which interprets the model and so needs no compiler."""

from __future__ import annotations

import os
import re
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import stanli

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats
from mlcf.inputs.layout import Layout
from mlcf.inputs.stan.model import ChainError, Draws, Sampler, StanModel, data_text, read_text

_USE_CMDSTAN = "Set `posterior.backend: cmdstan`."


@contextmanager
def _printing_aside() -> Iterator[None]:
    """A model's `print` must not mix with a command's result."""
    standard_output = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(standard_output, 1)
        os.close(standard_output)


class Stanli:
    @_printing_aside()
    def __init__(self, model: StanModel) -> None:
        code, data = read_text(model.stan), data_text(model)
        try:
            self._model = stanli.Model(stan_code=code, data=data, include_paths=model.stan.parent)
        except (RuntimeError, UnicodeError) as error:
            hint = f"\n{_USE_CMDSTAN}" if "unsupported" in str(error) else ""
            files = f"{model.stan} with {model.data or 'no `posterior.data`'}"
            raise InputError(f"posterior: Stan refused {files}:\n{error}{hint}") from None
        # Left until the interpreter shuts down, stanli's clean-up prints a traceback.
        weakref.finalize(self, self._model.__del__)
        self.layout = Layout.of_columns(self._model.constrained_names)
        self._empty: dict[str, Any] = {}

    def unconstrain(self, natural: Floats) -> Floats:
        return np.array([self._unconstrain(self.layout.arguments(row)) for row in natural])

    def _unconstrain(self, values: dict[str, Any]) -> Floats:
        """stanli also wants the parameters of size zero, which have no columns to show them."""
        try:
            return self._model.unconstrain(self._empty | values)
        except ValueError as error:
            missing = re.search(r"no starting value for parameter (\w+)", str(error))
            if not missing or missing[1] in self._empty:
                raise
            self._empty[missing[1]] = []
            return self._unconstrain(values)

    @_printing_aside()
    def log_densities_and_scores(self, x: Floats) -> tuple[Floats, Floats]:
        densities, scores = zip(*map(self._model.log_prob_grad, x), strict=True)
        return np.array(densities), np.array(scores)

    @_printing_aside()
    def sample(self, sampler: Sampler, seed: int) -> Draws:
        try:
            fit = self._model.sample(
                chains=1,
                seed=seed,
                warmup=sampler.warmup,
                samples=sampler.draws,
                delta=sampler.adapt_delta,
                metric=sampler.stan_metric,
                inits=self._unconstrain(sampler.inits) if sampler.inits else None,
                refresh=0,
            )
        except RuntimeError as error:
            raise ChainError(str(error)) from None
        natural = np.column_stack([fit[column] for column in self.layout.columns])
        # stanli gives draws on their own scale alone. Mapping them back is right only if it
        # finds the density that the sampler saw.
        try:
            x = self.unconstrain(natural)
            densities, scores = self.log_densities_and_scores(x)
            recovered = np.allclose(densities, fit["lp__"], rtol=1e-9, atol=1e-3)
        except (ValueError, RuntimeError):
            recovered = False
        if not recovered:
            raise InputError(
                "posterior: stanli's draws cannot be mapped back to the unconstrained scale, as "
                f"with a unit_vector or a draw that rounds to its bound. {_USE_CMDSTAN}"
            )
        return Draws(x, scores, natural, fit["lp__"], fit["divergent__"] > 0)
