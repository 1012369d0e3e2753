"""Diagnostics of the runs. They warn, and change no number."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import special

from mlcf.core.errors import Diagnostic
from mlcf.core.runs import Floats, Mask
from mlcf.core.wording import listing
from mlcf.inference.design import is_sobol
from mlcf.inputs.marginals import Discrete, Marginal
from mlcf.inputs.model import InputModel
from mlcf.surrogates.fit import Fit
from mlcf.surrogates.sample import Sample

_CHANCE = 2e-5
_MOST_POINTS = 5000
_FEWEST_POINTS = 6
# Some pairs of a short Sobol sequence correlate strongly, beyond this many inputs; or beyond half
# as many, if it is very short.
_SOBOL_UNCORRELATED, _VERY_SHORT = 8, 32
# A Sobol sequence has about this many points too many or too few below any quantile, at most.
_SOBOL_EXCESS = 3


def input_warnings(samples: Sequence[Sample], inputs: InputModel) -> list[str]:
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
        return score_warnings(x, np.vstack(scores)[rows], mass, size, _CHANCE) if given else []
    if not inputs.marginals:
        return []
    rng = np.random.default_rng(0)
    columns = zip(inputs.marginals, x.T, strict=True)
    z = np.column_stack([_normal_scores(*column, rng) for column in columns]).clip(-4, 4)
    chances, distance = _of_each(z, mass, size)
    if len(wrong := np.flatnonzero(chances < _CHANCE / x.shape[1])):
        return [_misfit(inputs, wrong.tolist(), x[:, wrong[0]], z[:, wrong[0]], mass)]
    sequences = sum(len(np.unique(sample.chain[sample.design == "sobol"])) for sample in drawn)
    even = distance * len(x) <= _SOBOL_EXCESS * max(sequences, 1)
    even |= [isinstance(marginal, Discrete) for marginal in inputs.marginals]
    few = x.shape[1] * (1 + (len(x) < _VERY_SHORT)) <= _SOBOL_UNCORRELATED
    if few or not (sequences or is_sobol(z)):
        even[:] = False
    return _of_pairs(inputs, x, z, mass, size, even) if size > 3 else []


def unseen_categories(first: Sample, inputs: InputModel) -> list[str]:
    """A fit can interpolate between numbers, but cannot predict a category that no run has had."""
    if not (words := inputs.unseen_categories(first.x)):
        return []
    column, value, chance = words[0]
    others = f", nor {len(words) - 1} other such values" if len(words) > 1 else ""
    return [
        Diagnostic(
            "unseen-choice",
            f"No run has {inputs.names[column]} = {inputs.layout.cell(column, value)}, whose"
            f" probability is {100 * chance:.2g}%{others}. The result takes the output there to be"
            " like the rest. If it may not be, add such a run.",
        )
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
        return Diagnostic(
            "distribution",
            f"{start}, or its correlations with the others. Check both, and the order of the "
            "columns, or the result may be biased.",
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
    return Diagnostic(
        "distribution",
        f"{start}: {seen}. Check the distribution's parameters and the order of the columns, or "
        "the result may be biased.",
    )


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
    if inputs.groups is None or any(
        len(group) > 1 and {*pair} & {*group} for group in inputs.groups
    ):
        return [
            Diagnostic(
                "distribution",
                f"The points do not fit the stated distributions: inputs {both} do not correlate"
                " as they are stated to. Correct the statement, or the result may be biased.",
            )
        ]
    return [
        Diagnostic(
            "distribution",
            f"The points do not fit the stated distributions: inputs {both} have a correlation of "
            f"{correlations[worst]:.2f}, but are stated as independent. State it under "
            "`correlations`, or the result may be biased.",
        )
    ]


def _against_nodes(inputs: InputModel, x: Floats, mass: Floats, size: float) -> Floats:
    """(d, d) Bernstein's bound on the chance of each mean product of ranks."""
    assert inputs.marginals is not None and inputs.nodes is not None
    marginals, every = inputs.marginals, inputs.nodes.x[: 4 * _MOST_POINTS]
    here, there = (
        np.column_stack([marginal.to_unit(v[:, j]) - 0.5 for j, marginal in enumerate(marginals)])
        for v in (x, every)
    )
    expected = there.T @ there / len(there)
    variance = np.maximum((there**2).T @ there**2 / len(there) - expected**2, 0)
    gap = np.abs((here.T * mass) @ here - expected)
    return np.minimum(2 * np.exp(-size * gap**2 / (2 * variance + gap / 4 + 1e-300)), 1)


_SHORT_CHAIN = 40
_POINTS_TO_WHITEN = 2  # for each input
_GROSS = 3


def score_warnings(
    x: Floats, scores: Floats, mass: Floats, size: float, chance: float
) -> list[str]:
    """Stein's identities: a score has mean 0, and covariance −1 with its own coordinate.

    `size` is the effective number of points, and `chance` about that of each false alarm.
    """
    if size < 3:
        return []
    d = x.shape[1]
    limits = -special.stdtrit(3 * size, 10 * chance / np.append(2, np.full(d, 10 * d)))
    centred = x - mass @ x, scores - mass @ scores
    ratios, flipped, scaled, far = _covariances(*centred, mass, size, limits)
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
        fault = "the wrong sign" if ratios[j] < 0 else f"{ratios[j]:.2g} times the right scale"
        cause = f"those{where} seem to have {fault}"
    elif hidden:
        cause = "some seem to be wrong, or in another order than the inputs"
    elif offset.any():
        cause = f"those of input {offset.argmax()} do not average to zero"
    else:
        return []
    return [
        Diagnostic(
            "scores",
            f"The scores do not fit the points: {cause}. A score is the gradient of the log"
            " density that the points were drawn from, on an unbounded scale and with the"
            " Jacobian of any transform. Until they fit, trust only the method mlmc.",
        )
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
    ratios = mass @ each
    spread = np.sqrt(mass @ (each - ratios) ** 2 / size)
    least = np.sqrt(2 / size / np.append(d, np.ones(d)))
    with np.errstate(all="ignore"):
        allowed = limits * np.maximum(spread / ratios, least)
        # A chain's spread moves more slowly than its points, so a slight excess needs more proof.
        slight = np.log(np.append(1.4, np.full(d, 3.0)))
        scaled = np.abs(np.log(ratios)) > np.clip(slight, allowed, 2 * allowed)
    # A short chain passes for independent points, though it has seen little of the spread.
    scaled &= (ratios > 1) | (len(x) >= _SHORT_CHAIN)
    far = np.abs(1 - ratios) > limits * spread
    return ratios, (ratios <= 0) & far, scaled, far


def _whitened(x: Floats, scores: Floats, mass: Floats) -> tuple[Floats, Floats] | None:
    """Uncorrelated points with their scores, each coordinate as near its own input as can be."""
    sd = np.sqrt(mass @ x**2)
    if len(x) < _POINTS_TO_WHITEN * x.shape[1] or not sd.all():
        return None
    x, scores = x / sd, scores * sd
    values, vectors = np.linalg.eigh((x.T * mass) @ x)
    roots = np.sqrt(np.maximum(values, 1e-14))
    return x @ (vectors / roots) @ vectors.T, scores @ (vectors * roots) @ vectors.T


# With fewer values, one of them often holds most of their variance by chance alone.
_FEWEST_FOR_A_TAIL = 20
# One run is said to decide a term if it holds this share of the values' variance,
_DECIDING = 0.4
# and if the fit misses it by this share of its distance from the mean.
_MISSED = 0.2
_LEADING_TERM = 0.5
_NAMES_LISTED = 3


def rarest_seen(count: float) -> float:
    """The chance of an event that `count` independent runs all miss once in twenty times."""
    return 1 - 0.05 ** (1 / count)


def output_warnings(
    samples: Sequence[Sample], fits: Sequence[Fit], shares: Floats, names: Sequence[str]
) -> Iterator[str]:
    """`shares` is (terms, k): each term's part of the squared half-width.

    An output whose name is empty, as that of a curve's component is, gets no warning.
    """
    if not names:
        names = [f"output {j}" for j in range(shares.shape[1])]
    if len(names) == 1:
        names = ["the output"]
    named = np.array([*map(bool, names)])
    for number, fit in enumerate(fits):
        if np.isinf(fit.variance).any():
            yield (
                Diagnostic(
                    "single-point",
                    f"Level {number} has a single point to average, so its error is unknown and"
                    " the interval is unbounded. Give it at least two, and better ten.",
                )
            )
    constant = named & np.all([np.ptp(sample.values, axis=0) == 0 for sample in samples], axis=0)
    constant &= np.all([fit.variance == 0 for fit in fits], axis=0)
    if constant.any():
        count = max(int(np.count_nonzero(sample.mass)) for sample in samples)
        yield (
            Diagnostic(
                "constant-output",
                f"No run has changed {_listed(names, constant)}, so the interval has no width. An "
                f"event with a chance of up to {rarest_seen(count):.2g} could have been missed by "
                f"these {count} points. Unless you know the output to be constant, make more runs.",
            )
        )
    for number, (sample, fit) in enumerate(zip(samples, fits, strict=True)):
        decided = named & (shares[number] > _LEADING_TERM) & _decided_by_one(sample, fit)
        if decided.any():
            where = f" at level {number}" * (len(samples) > 1)
            yield (
                Diagnostic(
                    "heavy-tail",
                    f"A single run{where} holds much of the spread of {_listed(names, decided)},"
                    " and the other runs do not predict it. That is a sign of a heavy tail, a"
                    " singularity or a rare event, whose far end no run has reached, so the"
                    " interval is less sure than usual. Check that run, and make more runs if it"
                    " is right.",
                )
            )


def _decided_by_one(sample: Sample, fit: Fit) -> Mask:
    deviations = sample.values - fit.mean
    residuals = deviations if fit.held_out is None else sample.values - fit.held_out
    extreme = np.abs(deviations).argmax(axis=0), np.arange(deviations.shape[1])
    deciding = deviations[extreme] ** 2 > _DECIDING * sample.counts @ deviations**2
    missed = np.abs(residuals[extreme]) > _MISSED * np.abs(deviations[extreme])
    return deciding & missed & (len(sample) >= _FEWEST_FOR_A_TAIL)


def _listed(names: Sequence[str], chosen: Mask) -> str:
    listed = [name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen]
    return listing(listed, _NAMES_LISTED)
