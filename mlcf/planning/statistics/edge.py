"""Points at the edge of an event, where the fit may have the side wrong, and a few far from it."""

from __future__ import annotations

import numpy as np
from scipy import special

from mlcf.core.runs import Floats, Integers
from mlcf.estimators.gp.kriging import one_thread
from mlcf.estimators.sample import Sample
from mlcf.inputs.designs import entropy, unit_points
from mlcf.inputs.kinds import Stated
from mlcf.inputs.model import unseen
from mlcf.planning.statistics.standing import Standing
from mlcf.statistics.evidence.importance import SIZED, crowded_inputs

_CANDIDATES = 400
# However good the fit, this share of the cheap points counts as near the edge.
_NEAREST = 0.02
# This share of a rare event's runs looks for regions of it that the fit knows nothing of.
_EXPLORING = 0.25
# They lie near the sphere of normal scores that holds all but this share of the event's chance.
_BEYOND, _RADIUS = 0.05, 0.85
_RAREST = 1e-4
_NUGGET = 1e-4
_STREAM = 12


def edge_points(
    standing: Standing, counts: Integers, known: Floats, seed: int
) -> tuple[Floats, Integers]:
    """Up to `counts` new points for each term, and the term of each."""
    evidence, edge, inputs = standing.evidence, standing.edge, standing.evidence.inputs
    assert isinstance(inputs, Stated)
    stream = entropy(seed, _STREAM, len(known)) % 2**32
    random = np.random.default_rng(stream)
    x, weights = crowded_inputs(evidence, lambda y, _: edge(y[:, edge.columns]), SIZED, stream)
    cheap = evidence.at(Sample.at(inputs.coordinates(x), None), weights, SIZED)
    if cheap.exact:
        return known[:0], counts[:0]
    sizes = np.sqrt((cheap.sizes[:, :, edge.columns] ** 2).sum(axis=0)) * edge.unit / edge.scales
    distances = np.abs(edge(cheap.values[:, edge.columns]))
    sizes = np.maximum(sizes.max(axis=1), np.quantile(distances, _NEAREST) + 1e-12)
    # The chance of the wrong side, with a heavy tail, as the error model may itself be wrong.
    doubts = cheap.weights * special.stdtr(3, -distances / sizes) + np.finfo(float).tiny
    near = x[random.choice(len(x), _CANDIDATES, p=doubts / doubts.sum())]
    far = _on_sphere(inputs, standing.chance, stream)
    found, terms = known[:0], list[int]()
    for term in np.flatnonzero(counts)[::-1].tolist():
        exploring = int(_EXPLORING * counts[term]) * (standing.is_rare and not term)
        for offered, count in ((near, counts[term] - exploring), (far, exploring)):
            fresh = unseen(offered, np.vstack([known, found])) if count else offered[:0]
            if len(fresh) > count and (process := evidence.errors[term].process):
                with one_thread():
                    covariance = process.covariance(Sample.at(inputs.coordinates(fresh), None))
                fresh = fresh[_most_telling(covariance, count)]
            found = np.vstack([found, fresh[:count]])
            terms += [term] * len(fresh[:count])
    return found, np.array(terms, dtype=np.int64)


def _on_sphere(inputs: Stated, chance: float, stream: int) -> Floats:
    d = inputs.dimension
    scores = special.ndtri(unit_points("sobol", d, 0, _CANDIDATES, [stream]))
    radius = _RADIUS * np.sqrt(special.chdtri(d, _BEYOND * max(chance, _RAREST)))
    scores *= radius / np.linalg.norm(scores, axis=1, keepdims=True)
    return inputs.from_unit(special.ndtr(scores))


def _most_telling(covariance: Floats, count: int) -> Integers:
    """Each in turn the point whose run would take the largest share of the doubt about all."""
    deviations = np.sqrt(covariance.diagonal())
    left = covariance / np.outer(deviations, deviations)
    picks: list[int] = []
    for _ in range(count):
        # Rounding in a nearly exact fit can give correlations above 1.
        deviations = np.sqrt(np.maximum(left.diagonal(), 0))
        left = left.clip(-np.outer(deviations, deviations), np.outer(deviations, deviations))
        gains = (left**2).sum(axis=0) / (deviations**2 + _NUGGET)
        gains[picks] = -1
        picks.append(int(gains.argmax()))
        column = left[:, picks[-1]]
        left = left - np.outer(column, column) / (abs(column[picks[-1]]) + _NUGGET)
    return np.array(picks, dtype=np.int64)
