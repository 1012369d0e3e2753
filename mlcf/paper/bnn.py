"""Variational fits of the Bayesian network: one method on one network, in every replicate."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats
from mlcf.paper import wine
from mlcf.problems.network import Network
from mlcf.variational import Settings, Step, fit, steps

FORMAT_VERSION = 1
_START, _GRADIENTS, _CHECKPOINTS = range(3)


@dataclass(frozen=True)
class Problem:
    """A network on the wine data. Methods share each replicate's start and random numbers."""

    training: Network
    test: Network
    job: dict[str, Any]

    @classmethod
    def load(cls, data: str, job: dict[str, Any]) -> Problem:
        parts = wine.split(Path(data), job["seed"])
        training, test = (Network(p[:, :-1], p[:, -1], job["units"], np.float32) for p in parts)
        return cls(training, test, job)

    def seed(self, replicate: int, purpose: int) -> list[int]:
        return [self.job["seed"], replicate, purpose]

    def start(self, replicate: int) -> tuple[Floats, Floats]:
        rng = np.random.default_rng(self.seed(replicate, _START))
        mean = self.job["mean_spread"] * rng.standard_normal(self.training.dimension)
        return mean, np.full_like(mean, self.job["sd"])

    def measure(self, step: Step, replicate: int) -> tuple[float, float]:
        """The training ELBO, and the sum of the test points' log predictive densities."""
        rng = np.random.default_rng(self.seed(replicate, _CHECKPOINTS))
        noise = rng.standard_normal((self.job["checkpoint_samples"] // 2, len(step.mean)))
        weights = step.mean + step.sd * np.concatenate([noise, -noise])
        elbo = self.training.log_density(weights).mean() + step.entropy
        predictive = np.logaddexp.reduce(self.test.log_likelihoods(weights)) - np.log(len(weights))
        return float(elbo), float(predictive.sum())


def train(output: str, data: str, job: str) -> None:
    """Write the learning curves of the job, which is a slice of config/bnn.yaml as JSON."""
    problem = Problem.load(data, json.loads(job))
    options = dict(problem.job["settings"])
    if "rates" in problem.job:
        options["rate"] = _best_rate(problem, options)
    settings = Settings(**options)
    # Squares are dense early, where the curves are steep.
    shares = np.linspace(0, 1, problem.job["checkpoints"] + 1) ** 2
    checkpoints = set(np.ceil(shares * settings.iterations).astype(int))
    curves = np.array(
        [_curve(problem, settings, r, checkpoints) for r in range(problem.job["replicates"])]
    )
    np.savez(
        output,
        format_version=FORMAT_VERSION,
        rate=settings.rate,
        iteration=sorted(checkpoints),
        evaluations=curves[0, :, 0].astype(int),
        elbo=curves[..., 1],
        test_log_likelihood=curves[..., 2],
    )


def _curve(
    problem: Problem, settings: Settings, replicate: int, checkpoints: set[int]
) -> list[tuple[int, float, float]]:
    seed = problem.seed(replicate, _GRADIENTS)
    return [
        (step.evaluations, *problem.measure(step, replicate))
        for step in steps(problem.training.score, *problem.start(replicate), settings, seed)
        if step.iteration in checkpoints
    ]


def _best_rate(problem: Problem, options: dict[str, Any]) -> float:
    """The rate with the highest final training ELBO, in a replicate that is not reported."""
    spare = problem.job["replicates"]

    def elbo(rate: float) -> float:
        settings = Settings(**{**options, "rate": rate})
        seed = problem.seed(spare, _GRADIENTS)
        # Some of the rates are meant to be too large.
        with np.errstate(all="ignore"):
            try:
                last = fit(problem.training.score, *problem.start(spare), settings, seed)
            except InputError:
                return -np.inf
            return float(np.nan_to_num(problem.measure(last, spare)[0], nan=-np.inf))

    return max(problem.job["rates"], key=elbo)
