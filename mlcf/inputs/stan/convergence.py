"""Whether chains can be trusted: rank-normalised split R-hat and bulk effective sample size.

ArviZ computes both, after Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlcf.core.errors import pointer
from mlcf.core.runs import Floats
from mlcf.inputs.stan.chains import Chain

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
        warnings.append(
            f"Chains of {length} draws are too short to check. Raise posterior.draws."
            + pointer("few-draws")
        )
    else:
        for j in np.flatnonzero(np.ptp(values, axis=(0, 1)) > 1e-12 * abs(values).max(axis=(0, 1))):
            r_hat[j], ess[j] = _r_hat_and_ess(values[:, :, j])

    if (r_hat > _LARGEST_R_HAT).any():
        worst = int(np.nanargmax(r_hat))
        warnings.append(
            f"The chains disagree: R-hat is {r_hat[worst]:.2f} for {columns[worst]}, where at most "
            f"{_LARGEST_R_HAT} is sound. The result cannot be trusted. Raise posterior.warmup, or "
            "give posterior.inits." + pointer("r-hat")
        )
    if (ess < _LEAST_ESS).any():
        worst = int(np.nanargmin(ess))
        warnings.append(
            f"The draws of {columns[worst]} are worth only {ess[worst]:.0f} independent ones. "
            "Raise posterior.draws, or reparameterise the model." + pointer("few-draws")
        )
    divergences = sum(int(chain.divergent.sum()) for chain in chains)
    draws = sum(len(chain.points) for chain in chains)
    if divergences:
        warnings.append(
            f"{divergences} of {draws} draws followed a divergence, so the sampler may miss part "
            "of the posterior. Raise posterior.adapt_delta, or reparameterise the model."
            + pointer("divergences")
        )
    return SamplerDiagnostics(r_hat, ess, divergences, draws, warnings + _stray_chains(chains))


def _stray_chains(chains: Sequence[Chain]) -> list[str]:
    best = max((chain.log_density for chain in chains), key=np.median)
    gaps = [float(np.median(best) - np.median(chain.log_density)) for chain in chains]
    return [
        f"Chain {chain.points.chain[0]} stayed where the log density is {gap:.3g} below the best "
        "chain's, probably in a minor mode. Give posterior.inits near the main one."
        + pointer("minor-mode")
        for chain, gap in zip(chains, gaps, strict=True)
        if len(best) >= _LEAST_DRAWS and gap > _STRAY_SPREADS * best.std()
    ]


def _r_hat_and_ess(values: Floats) -> tuple[float, float]:
    """Of one parameter, given as (chains, draws)."""
    from arviz_stats.base import array_stats

    # ArviZ has no R-hat for a single chain, so that chain's halves are compared.
    half = values.shape[1] // 2
    compared = values if len(values) > 1 else np.vstack([values[:, :half], values[:, -half:]])
    with np.errstate(divide="ignore", invalid="ignore"):  # Chains that never move.
        return float(array_stats.rhat(compared)), float(array_stats.ess(values, method="bulk"))
