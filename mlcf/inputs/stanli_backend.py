"""Stan through stanli, which interprets the model and so needs no compiler."""

from __future__ import annotations

import multiprocessing
import os
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
import stanli

from mlcf.errors import InputError
from mlcf.estimators.runs import Floats
from mlcf.inputs.backend import ChainError, Draws, Sampler, StanModel, death, limit_processor_time
from mlcf.inputs.layout import Layout

_USE_CMDSTAN = "Set `posterior.backend: cmdstan`."


class Stanli:
    def __init__(self, model: StanModel) -> None:
        try:
            self._model = stanli.Model(stan_file=model.stan, data=model.data)
        except (RuntimeError, UnicodeError) as error:
            hint = f"\n{_USE_CMDSTAN}" if "unsupported" in str(error) else ""
            files = f"{model.stan} with {model.data or 'no `posterior.data`'}"
            raise InputError(f"posterior: Stan refused {files}:\n{error}{hint}") from None
        self.layout = Layout.of_columns(self._model.constrained_names)

    def unconstrain(self, values: dict[str, Any]) -> Floats:
        return self._model.unconstrain(values)

    def log_density_gradient(self, x: Floats) -> tuple[float, Floats]:
        return self._model.log_prob_grad(x)

    def sample(self, sampler: Sampler, seed: int) -> Draws:
        # A chain that stalls inside a solver can only be ended from outside its process.
        context = multiprocessing.get_context("fork")
        receiver, sender = context.Pipe(duplex=False)
        process = context.Process(target=self._send_chain, args=(sender, sampler, seed))
        process.start()
        sender.close()
        try:
            answer = receiver.recv()
        except EOFError:
            process.join()
            raise death(-int(process.exitcode or 0), sampler) from None
        finally:
            process.kill()
            process.join()
            receiver.close()
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _send_chain(self, sender: Connection, sampler: Sampler, seed: int) -> None:
        limit_processor_time(sampler.timeout)
        os.dup2(2, 1)  # A model's `print` must not mix with a command's result.
        try:
            sender.send(self._chain(sampler, seed))
        except InputError as error:
            sender.send(error)
        except RuntimeError as error:
            sender.send(ChainError(str(error)))

    def _chain(self, sampler: Sampler, seed: int) -> Draws:
        fit = self._model.sample(
            chains=1,
            seed=seed,
            warmup=sampler.warmup,
            samples=sampler.draws,
            delta=sampler.adapt_delta,
            metric=sampler.stan_metric,
            inits=self._start(sampler.inits),
            refresh=0,
        )
        natural = np.column_stack([fit[column] for column in self.layout.columns])
        # stanli gives draws on their own scale alone. Mapping them back is right only if it
        # finds the density that the sampler saw.
        try:
            x = np.array([self.unconstrain(self.layout.arguments(row)) for row in natural])
            densities, scores = zip(*map(self.log_density_gradient, x), strict=True)
            recovered = np.allclose(densities, fit["lp__"], rtol=1e-9, atol=1e-3)
        except (ValueError, RuntimeError):
            recovered = False
        if not recovered:
            raise InputError(
                "posterior: stanli's draws cannot be mapped back to the unconstrained scale, as "
                f"with a unit_vector or a draw that rounds to its bound. {_USE_CMDSTAN}"
            )
        return Draws(x, np.array(scores), natural, fit["lp__"], fit["divergent__"] > 0)

    def _start(self, inits: dict[str, Any] | None) -> Floats | None:
        if inits is None:
            return None
        try:
            return self.unconstrain(inits)
        except ValueError as error:
            raise InputError(f"posterior.inits: {error}") from None
