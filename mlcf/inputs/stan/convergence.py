"""Whether chains can be trusted: rank-normalised split R-hat and bulk effective sample size.

Both follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlcf.core.runs import Floats
from mlcf.inputs.stan import Chain

_LARGEST_R_HAT = 1.05
_LEAST_ESS = 100
_LEAST_DRAWS = 8
# A chain is named when its typical log density is this many spreads below the best chain's.
_STRAY_SPREADS = 4


@dataclass(frozen=True)
class SamplerDiagnostics:
    """`r_hat` and `ess` have one entry a column, which is NaN for a constant one."""

    r_hat: Floats
    ess: Floats
    divergences: int
    draws: int
    warnings: list[str]


def diagnose(chains: Sequence[Chain], columns: Sequence[str]) -> SamplerDiagnostics:
    """Diagnostics of the parameters on their own scale, over the length that all chains share."""
    length = min(len(chain.points) for chain in chains)
    values = np.array([np.asarray(chain.points.natural)[:length] for chain in chains])
    r_hat, ess = np.full((2, len(columns)), np.nan)
    warnings = []
    if length < _LEAST_DRAWS:
        warnings.append(f"Chains of {length} draws are too short to check. Raise posterior.draws.")
    else:
        for j in np.flatnonzero(np.ptp(values, axis=(0, 1)) > 1e-12 * abs(values).max(axis=(0, 1))):
            r_hat[j], ess[j] = _r_hat_and_ess(values[:, :, j])

    if (r_hat > _LARGEST_R_HAT).any():
        worst = int(np.nanargmax(r_hat))
        warnings.append(
            f"The chains disagree: R-hat is {r_hat[worst]:.2f} for {columns[worst]}, where at most "
            f"{_LARGEST_R_HAT} is sound. The result cannot be trusted. Raise posterior.warmup, or "
            "give posterior.inits."
        )
    if (ess < _LEAST_ESS).any():
        worst = int(np.nanargmin(ess))
        warnings.append(
            f"The draws of {columns[worst]} are worth only {ess[worst]:.0f} independent ones. "
            "Raise posterior.draws, or reparameterise the model."
        )
    divergences = sum(int(chain.divergent.sum()) for chain in chains)
    draws = sum(len(chain.points) for chain in chains)
    if divergences:
        warnings.append(
            f"{divergences} of {draws} draws followed a divergence, so the sampler may miss part "
            "of the posterior. Raise posterior.adapt_delta, or reparameterise the model."
        )
    return SamplerDiagnostics(r_hat, ess, divergences, draws, warnings + _stray_chains(chains))


def _stray_chains(chains: Sequence[Chain]) -> list[str]:
    best = max((chain.log_density for chain in chains), key=np.median)
    gaps = [float(np.median(best) - np.median(chain.log_density)) for chain in chains]
    return [
        f"Chain {chain.points.chain[0]} stayed where the log density is {gap:.3g} below the best "
        "chain's, probably in a minor mode. Give posterior.inits near the main one."
        for chain, gap in zip(chains, gaps, strict=True)
        if len(best) >= _LEAST_DRAWS and gap > _STRAY_SPREADS * best.std()
    ]


def _r_hat_and_ess(values: Floats) -> tuple[float, float]:
    """Of one parameter, given as (chains, draws)."""
    half = values.shape[1] // 2
    halves = np.concatenate([values[:, :half], values[:, -half:]])
    bulk = _normal_scores(halves)
    tails = _normal_scores(abs(halves - np.median(halves)))
    return max(_r_hat(bulk), _r_hat(tails)), _ess(bulk)


def _normal_scores(values: Floats) -> Floats:
    from scipy.special import ndtri

    _, where, ties = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - (ties - 1) / 2)[where].reshape(values.shape)
    return ndtri((ranks - 3 / 8) / (values.size + 1 / 4))


def _variances(values: Floats) -> tuple[float, float]:
    """The variance within chains, and the pooled one that also counts their disagreement."""
    within = values.var(axis=1, ddof=1).mean()
    return within, values.var(axis=1).mean() + values.mean(axis=1).var(ddof=1)


def _r_hat(values: Floats) -> float:
    within, pooled = _variances(values)
    return float(np.sqrt(pooled / within)) if within > 0 else np.inf


def _ess(values: Floats) -> float:
    """Sums autocorrelations over Geyer's initial positive, monotone sequence of pairs."""
    n = values.shape[1]
    spectrum = np.fft.rfft(values - values.mean(axis=1, keepdims=True), 2 * n)
    autocovariance = np.fft.irfft(abs(spectrum) ** 2)[:, :n].mean(axis=0) / n
    within, pooled = _variances(values)
    correlation = 1 - (within - autocovariance) / pooled
    correlation[0] = 1
    pairs = correlation[: n // 2 * 2].reshape(-1, 2).sum(axis=1)
    end = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else len(pairs) - 1
    time = 2 * np.minimum.accumulate(pairs[:end]).sum() - 1 + max(correlation[2 * end], 0)
    return float(values.size / max(time, 1 / np.log10(values.size)))
