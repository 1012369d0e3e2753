"""Warnings that the points, the scores and the stated distributions do not belong together.

Each test is set so that right input trips it about once in ten thousand calls.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from mlcf.core.runs import Floats
from mlcf.estimators.sample import Sample
from mlcf.inputs.marginals import Marginal, Marginals

_CHANCE = 2e-5
_MOST_POINTS = 5000
_FEWEST_POINTS = 6
_SHORT_CHAIN = 40
# Beyond this, some pairs of a short Sobol sequence correlate strongly.
_MOST_PAIRED = 8


def suspicions(samples: Sequence[Sample], marginals: Marginals | None) -> list[str]:
    """Of all levels' drawn points together."""
    drawn = [sample[sample.design != "chosen"] for sample in samples]
    drawn = [sample[sample.subset(_MOST_POINTS)] for sample in drawn]
    rows = np.unique(np.concatenate([sample.keys for sample in drawn]), return_index=True)[1]
    if len(rows) < _FEWEST_POINTS:
        return []
    x = np.vstack([sample.x for sample in drawn])[rows]
    counts = np.concatenate([sample.counts for sample in drawn])[rows]
    mass = counts / counts.sum()
    # The memory is an estimate, so it is taken generously.
    size = 1 / (mass @ mass) / (2 * max(sample.memory for sample in drawn) - 1)
    if marginals is not None:
        return _of_inputs(x, mass, size, marginals)
    scores = [sample.scores for sample in drawn if sample.scores is not None]
    if len(scores) < len(drawn):
        return []
    return _of_scores(x, np.vstack(scores)[rows], mass, size)


def _of_inputs(x: Floats, mass: Floats, size: float, marginals: Marginals) -> list[str]:
    """Tests of each input's centre, spread, ends and shape, and of each pair's correlation."""
    z = marginals.by_column(Marginal.to_normal, x).clip(-4, 4)
    order = np.argsort(z, axis=0)
    u, reached = special.ndtr(np.take_along_axis(z, order, axis=0)), mass[order].cumsum(axis=0)
    distance = np.abs(u - reached + mass[order] / 2).max(axis=0)
    below = special.chdtr(size, size * (mass @ z**2))
    chances = [
        2 * special.ndtr(-np.abs(mass @ z) * np.sqrt(size)),
        2 * np.minimum(below, 1 - below),
        np.maximum(u[-1] - u[0], 1e-9) ** (size - 1) * size if size > 1 else np.ones(x.shape[1]),
        special.kolmogorov(distance * np.sqrt(size)),
    ]
    wrong = np.flatnonzero(np.min(chances, axis=0) < _CHANCE / x.shape[1])
    if len(wrong):
        j = wrong[0]
        quartiles = special.ndtr(z[:, j])
        inside = mass @ (np.abs(quartiles - 0.5) < 0.25)
        return [
            f"The points do not fit the stated distribution of input {', '.join(map(str, wrong))}: "
            f"those of input {j} run from {x[:, j].min():.4g} to {x[:, j].max():.4g}, with "
            f"{inside:.0%} between its quartiles. Check the distribution's parameters and the "
            "order of the columns, or the result may be biased."
        ]
    z = (z - mass @ z) * np.sqrt(mass)[:, None]
    z /= np.maximum(np.linalg.norm(z, axis=0), 1e-300)
    correlations = np.triu(z.T @ z, 1)
    i, j = np.unravel_index(np.abs(correlations).argmax(), correlations.shape)
    left = max(1 - correlations[i, j] ** 2, 0)
    if (
        x.shape[1] <= _MOST_PAIRED
        and size > 3
        and special.betainc(size / 2 - 1, 0.5, left) < 2 * _CHANCE / x.shape[1] ** 2
    ):
        return [
            f"The points do not fit the stated distributions: inputs {i} and {j} have a "
            f"correlation of {correlations[i, j]:.2f}, but are stated as independent. State their "
            "joint distribution, or the result may be biased."
        ]
    return []


def _of_scores(x: Floats, scores: Floats, mass: Floats, size: float) -> list[str]:
    """Stein's identities: a score has mean 0, and covariance −1 with its own coordinate."""
    if size < 3:
        return []
    d = x.shape[1]
    each = -(x - mass @ x) * (scores - mass @ scores) / (1 - 1 / size)
    # The mean over coordinates comes first, as it shows a common fault from the fewest points.
    each = np.column_stack([each.mean(axis=1), each])
    found = mass @ each
    spread = np.sqrt(mass @ (each - found) ** 2 / size)
    least = np.sqrt(2 / size / np.append(d, np.ones(d)))
    limits = -special.stdtrit(3 * size, 10 * _CHANCE / np.append(2, np.full(d, 10 * d)))
    with np.errstate(all="ignore"):
        allowed = limits * np.maximum(spread / found, least)
        # A chain's spread moves more slowly than its points, so a slight excess needs more proof.
        slight = np.log(np.append(1.4, np.full(d, 3.0)))
        scaled = np.abs(np.log(found)) > np.clip(slight, allowed, 2 * allowed)
    # A short chain passes for independent points, though it has seen little of the spread.
    scaled &= (found > 1) | (len(x) >= _SHORT_CHAIN)
    flipped = (found <= 0) & (1 - found > limits * spread)
    offset = np.abs(mass @ scores) > np.sqrt(mass @ scores**2 / size) * limits[-1]
    if (flipped | scaled).any():
        j = (flipped | scaled).argmax()
        where = f" of input {j - 1}" if j else ""
        fault = "the wrong sign" if found[j] < 0 else f"{found[j]:.2g} times the right scale"
        cause = f"those{where} seem to have {fault}"
    elif offset.any():
        cause = f"those of input {offset.argmax()} do not average to zero"
    else:
        return []
    return [
        f"The scores do not fit the points: {cause}. A score is the gradient of the log density "
        "that the points were drawn from, on an unbounded scale and with the Jacobian of any "
        "transform. Until they fit, trust only the method mlmc."
    ]
