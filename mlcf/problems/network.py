"""A Bayesian network for regression: one ReLU layer, N(0, 1) priors and noise with σ = 1."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike, NDArray

from mlcf.core.runs import Floats

_LOG_ROOT_TWO_PI = float(np.log(2 * np.pi) / 2)


class Network:
    """The network on one set of data. Every method takes one row of weights for each sample.

    A row holds each hidden unit's weights and bias, then the output's weights and bias.
    `precision` is that of the passes over the data, which single precision makes faster.
    """

    def __init__(
        self, features: Floats, targets: Floats, units: int, precision: DTypeLike = np.float64
    ) -> None:
        self._columns = np.vstack([features.T, np.ones(len(features))]).astype(precision, order="C")
        self._targets = targets.astype(precision)
        self._units = units
        self.dimension = units * (len(self._columns) + 1) + 1

    def log_likelihoods(self, weights: Floats) -> Floats:
        """Of each observation, as (samples, observations)."""
        residuals = np.array([self._forward(row)[-1] for row in weights], dtype=float)
        return -0.5 * residuals**2 - _LOG_ROOT_TWO_PI

    def log_density(self, weights: Floats) -> Floats:
        """The log of the joint density of the weights and the data."""
        prior = -0.5 * weights**2 - _LOG_ROOT_TWO_PI
        return self.log_likelihoods(weights).sum(axis=1) + prior.sum(axis=1)

    def score(self, weights: Floats) -> Floats:
        """The gradient of `log_density`."""
        scores = -weights
        outer = slice(-self._units - 1, -1)
        # One sample's activations stay in the processor's cache, where a whole batch's would not.
        for row, score in zip(weights, scores, strict=True):
            active, hidden, residuals = self._forward(row)
            score[-1] += residuals.sum()
            score[outer] += hidden @ residuals
            inner = active @ (self._columns * residuals).T
            score[: outer.start] += (row[outer, None] * inner).ravel()
        return scores

    def _forward(self, row: Floats) -> tuple[NDArray[np.floating], ...]:
        weights = row.astype(self._columns.dtype)
        hidden = weights[: -self._units - 1].reshape(self._units, -1) @ self._columns
        active = (hidden > 0).astype(hidden.dtype)
        hidden *= active
        outputs = weights[-self._units - 1 : -1] @ hidden + weights[-1]
        return active, hidden, self._targets - outputs
