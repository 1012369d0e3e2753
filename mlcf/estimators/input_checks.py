"""Warnings that the points do not follow the inputs' distribution.

Each test is set so that right input trips it about once in ten thousand calls.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from mlcf.core.errors import pointer
from mlcf.core.runs import Floats, Mask
from mlcf.estimators.sample import Sample
from mlcf.estimators.score_checks import score_doubts
from mlcf.inputs.marginals import Discrete, Marginal
from mlcf.inputs.model import InputModel

_CHANCE = 2e-5
_MOST_POINTS = 5000
_FEWEST_POINTS = 6
# Some pairs of a short Sobol sequence correlate strongly, beyond this many inputs; or beyond half
# as many, if it is very short.
_SOBOL_UNCORRELATED, _VERY_SHORT = 8, 32
# A Sobol sequence has about this many points too many or too few below any quantile, at most.
_SOBOL_EXCESS = 3


def input_doubts(samples: Sequence[Sample], inputs: InputModel) -> list[str]:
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
    if inputs.marginals is None:
        scores = [sample.scores for sample in drawn if sample.scores is not None]
        given = len(scores) == len(drawn)
        return score_doubts(x, np.vstack(scores)[rows], mass, size, _CHANCE) if given else []
    if not inputs.marginals:
        return []
    rng = np.random.default_rng(0)
    columns = zip(inputs.marginals, x.T, strict=True)
    z = np.column_stack([_normal_scores(*column, rng) for column in columns]).clip(-4, 4)
    chances, distance = _of_each(z, mass, size)
    if len(wrong := np.flatnonzero(chances < _CHANCE / x.shape[1])):
        return [_misfit(inputs, wrong.tolist(), x[:, wrong[0]], z[:, wrong[0]], mass)]
    sequences = sum(len(np.unique(it.chain[it.design == "sobol"])) for it in drawn)
    even = distance * len(x) <= _SOBOL_EXCESS * max(sequences, 1)
    even |= [isinstance(marginal, Discrete) for marginal in inputs.marginals]
    few = x.shape[1] * (1 + (len(x) < _VERY_SHORT)) <= _SOBOL_UNCORRELATED
    if few or not (sequences or _is_sobol(z)):
        even[:] = False
    return _of_pairs(inputs, x, z, mass, size, even) if size > 3 else []


def unmet_words(first: Sample, inputs: InputModel) -> list[str]:
    """A fit can reach between numbers, but it knows nothing of a word that no run has had."""
    if not (words := inputs.unmet_words(first.x)):
        return []
    column, value, chance = words[0]
    others = f", nor {len(words) - 1} other such values" if len(words) > 1 else ""
    return [
        f"No run has {inputs.names[column]} = {inputs.layout.cell(column, value)}, whose "
        f"probability is {100 * chance:.2g}%{others}. The result takes the output there to be like "
        "the rest. If it may not be, add such a run." + pointer("unseen-choice")
    ]


def _normal_scores(marginal: Marginal, x: Floats, rng: np.random.Generator) -> Floats:
    """A discrete value is spread at random over its step, which makes its score exactly normal."""
    if not isinstance(marginal, Discrete):
        return marginal.to_normal(x)
    at = marginal.index(x)
    below = marginal.cumulative[at] - marginal.probabilities[at] * rng.random(len(x))
    return special.ndtri(below.clip(0, 1))


def _of_each(z: Floats, mass: Floats, size: float) -> tuple[Floats, Floats]:
    """Each input's least chance in tests of centre, spread, ends and shape; and its Kolmogorov
    distance."""
    order = np.argsort(z, axis=0)
    u, reached = special.ndtr(np.take_along_axis(z, order, axis=0)), mass[order].cumsum(axis=0)
    distance = np.abs(u - reached + mass[order] / 2).max(axis=0)
    below = special.chdtr(size, size * (mass @ z**2))
    chances = [
        2 * special.ndtr(-np.abs(mass @ z) * np.sqrt(size)),
        2 * np.minimum(below, 1 - below),
        np.maximum(u[-1] - u[0], 1e-9) ** (size - 1) * size if size > 1 else np.ones(z.shape[1]),
        special.kolmogorov(distance * np.sqrt(size)),
    ]
    return np.min(chances, axis=0), distance


def _misfit(inputs: InputModel, wrong: list[int], x: Floats, z: Floats, mass: Floats) -> str:
    """`x` and `z` are those of the first wrong input."""
    columns = [inputs.varying[j] for j in wrong]
    names = [inputs.names[column] for column in columns]
    start = f"The points do not fit the stated distribution of input {', '.join(names)}"
    if any(len(group) > 1 and columns[0] in group for group in inputs.groups or ()):
        return (
            f"{start}, or its correlations with the others. Check both, and the order of the "
            "columns, or the result may be biased." + pointer("distribution")
        )
    inside = mass @ (np.abs(special.ndtr(z) - 0.5) < 0.25)
    seen = (
        f"those of input {names[0]} run from {x.min():.4g} to {x.max():.4g}, with {inside:.0%} "
        "between its quartiles"
    )
    if isinstance(marginal := inputs.columns[columns[0]], Discrete):
        shares = np.bincount(marginal.index(x), mass, len(marginal.values))
        at = np.abs(shares - marginal.probabilities).argmax()
        value = inputs.layout.cell(columns[0], marginal.values[at])
        if marginal.probabilities[at] > 0.01:
            seen = (
                f"{shares[at]:.0%} of them have {names[0]} = {value}, against a probability of "
                f"{marginal.probabilities[at]:.0%}"
            )
    return (
        f"{start}: {seen}. Check the distribution's parameters and the order of the columns, or "
        "the result may be biased." + pointer("distribution")
    )


def _is_sobol(z: Floats) -> bool:
    """Most pairs of a Sobol sequence share its four quadrants far more evenly than chance does."""
    signs = np.sign(z)
    excess = (signs.T @ signs)[np.triu_indices(z.shape[1], 1)]
    return bool(np.median(np.abs(excess)) <= max(0.35 * np.sqrt(len(z)), 2))


def _of_pairs(
    inputs: InputModel, x: Floats, z: Floats, mass: Floats, size: float, even: Mask
) -> list[str]:
    """Each pair's correlation, and all together. Two `even` columns of a Sobol sequence pass."""
    d = x.shape[1]
    z = (z - mass @ z) * np.sqrt(mass)[:, None]
    z /= np.maximum(np.linalg.norm(z, axis=0), 1e-300)
    first, second = np.triu_indices(d, 1)
    correlations = (z.T @ z)[first, second]
    chances = special.betainc(size / 2 - 1, 0.5, np.maximum(1 - correlations**2, 0))
    if inputs.nodes is not None:
        chances = _against_nodes(inputs, x, mass, size)[first, second]
    chances[even[first] & even[second]] = 1
    if not len(chances):
        return []
    # Many weak correlations show only in their sum. Its terms are not quite independent.
    together = special.chdtrc(2 * len(chances), -2 * np.log(chances + 1e-300).sum())
    many = inputs.nodes is None and not even.any() and size > 10 and together < _CHANCE**2
    if not (many or chances.min() < 2 * _CHANCE / d**2):
        return []
    worst = np.lexsort((-np.abs(correlations), chances))[0]
    pair = [inputs.varying[first[worst]], inputs.varying[second[worst]]]
    both = " and ".join(inputs.names[column] for column in pair)
    if inputs.groups is None or any(len(it) > 1 and {*pair} & {*it} for it in inputs.groups):
        return [
            f"The points do not fit the stated distributions: inputs {both} do not correlate as "
            "they are stated to. Correct the statement, or the result may be biased."
            + pointer("distribution")
        ]
    return [
        f"The points do not fit the stated distributions: inputs {both} have a correlation of "
        f"{correlations[worst]:.2f}, but are stated as independent. State it under "
        "`correlations`, or the result may be biased." + pointer("distribution")
    ]


def _against_nodes(inputs: InputModel, x: Floats, mass: Floats, size: float) -> Floats:
    """(d, d) Bernstein's bound on the chance of each mean product of ranks."""
    assert inputs.marginals is not None and inputs.nodes is not None
    marginals, every = inputs.marginals, inputs.nodes.x[: 4 * _MOST_POINTS]
    here, there = (
        np.column_stack([it.to_unit(v[:, j]) - 0.5 for j, it in enumerate(marginals)])
        for v in (x, every)
    )
    expected = there.T @ there / len(there)
    variance = np.maximum((there**2).T @ there**2 / len(there) - expected**2, 0)
    gap = np.abs((here.T * mass) @ here - expected)
    return np.minimum(2 * np.exp(-size * gap**2 / (2 * variance + gap / 4 + 1e-300)), 1)
