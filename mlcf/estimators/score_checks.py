"""A warning that a posterior's scores do not belong to its points."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from mlcf.core.errors import pointer
from mlcf.core.runs import Floats

_SHORT_CHAIN = 40
_POINTS_TO_WHITEN = 2  # for each input
_GROSS = 3


def score_doubts(x: Floats, scores: Floats, mass: Floats, size: float, chance: float) -> list[str]:
    """Stein's identities: a score has mean 0, and covariance −1 with its own coordinate.

    `size` is the effective number of points, and `chance` about that of each false alarm.
    """
    if size < 3:
        return []
    d = x.shape[1]
    limits = -special.stdtrit(3 * size, 10 * chance / np.append(2, np.full(d, 10 * d)))
    centred = x - mass @ x, scores - mass @ scores
    found, flipped, scaled, far = _covariances(*centred, mass, size, limits)
    # Among correlated inputs, a coordinate times its score has a noise that dwarfs its mean. That
    # both feigns faults and hides them, so single inputs are judged in whitened coordinates too.
    doubted, hidden = far[1:], False
    if (white := _whitened(*centred, mass)) is not None:
        ratio, negative, odd, clear = _covariances(*white, mass, size, limits)
        doubted = (negative | odd)[1:].any()
        hidden = (clear & (np.abs(ratio) > _GROSS))[1:].any()
    scaled[1:] &= doubted
    offset = np.abs(mass @ scores) > np.sqrt(mass @ scores**2 / size) * limits[-1]
    if (flipped | scaled).any():
        j = (flipped | scaled).argmax()
        where = f" of input {j - 1}" if j else ""
        fault = "the wrong sign" if found[j] < 0 else f"{found[j]:.2g} times the right scale"
        cause = f"those{where} seem to have {fault}"
    elif hidden:
        cause = "some seem to be wrong, or in another order than the inputs"
    elif offset.any():
        cause = f"those of input {offset.argmax()} do not average to zero"
    else:
        return []
    return [
        f"The scores do not fit the points: {cause}. A score is the gradient of the log density "
        "that the points were drawn from, on an unbounded scale and with the Jacobian of any "
        "transform. Until they fit, trust only the method mlmc." + pointer("scores")
    ]


def _covariances(
    x: Floats, scores: Floats, mass: Floats, size: float, limits: Floats
) -> tuple[Floats, Any, Any, Any]:
    """Minus each covariance, after their mean, which shows a common fault from the fewest points.

    Then which have the wrong sign, which the wrong scale, and which are far from 1 for their noise.
    """
    d = x.shape[1]
    each = -x * scores / (1 - 1 / size)
    each = np.column_stack([each.mean(axis=1), each])
    found = mass @ each
    spread = np.sqrt(mass @ (each - found) ** 2 / size)
    least = np.sqrt(2 / size / np.append(d, np.ones(d)))
    with np.errstate(all="ignore"):
        allowed = limits * np.maximum(spread / found, least)
        # A chain's spread moves more slowly than its points, so a slight excess needs more proof.
        slight = np.log(np.append(1.4, np.full(d, 3.0)))
        scaled = np.abs(np.log(found)) > np.clip(slight, allowed, 2 * allowed)
    # A short chain passes for independent points, though it has seen little of the spread.
    scaled &= (found > 1) | (len(x) >= _SHORT_CHAIN)
    far = np.abs(1 - found) > limits * spread
    return found, (found <= 0) & far, scaled, far


def _whitened(x: Floats, scores: Floats, mass: Floats) -> tuple[Floats, Floats] | None:
    """Uncorrelated points with their scores, each coordinate as near its own input as can be."""
    sd = np.sqrt(mass @ x**2)
    if len(x) < _POINTS_TO_WHITEN * x.shape[1] or not sd.all():
        return None
    x, scores = x / sd, scores * sd
    values, vectors = np.linalg.eigh((x.T * mass) @ x)
    roots = np.sqrt(np.maximum(values, 1e-14))
    return x @ (vectors / roots) @ vectors.T, scores @ (vectors * roots) @ vectors.T
