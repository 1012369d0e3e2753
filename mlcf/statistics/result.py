"""The statistic that a campaign asks for, at the precision that its tolerance needs."""

from __future__ import annotations

from collections.abc import Sequence

from mlcf.core.runs import TINY
from mlcf.statistics.events import parse_event
from mlcf.statistics.predictive import FINE, FULL, Effort
from mlcf.statistics.probability import probability
from mlcf.statistics.quantile import quantile
from mlcf.statistics.requests import Request
from mlcf.statistics.sd import sd
from mlcf.statistics.sensitivity import Sensitivity, sensitivities
from mlcf.statistics.source import Source
from mlcf.statistics.statistic import Statistic


def requested(
    source: Source, request: Request, outputs: Sequence[str], effort: Effort = FULL
) -> Statistic | Sensitivity:
    """`outputs` are the names of the first columns of the fit."""
    found = _requested(source, request, outputs, effort)
    if effort is FULL and request.steers and found.excess(request) > 1:
        left = 1 - found.parts[0] / max(found.parts.sum(), TINY)
        # More nodes help, if they make most of the error or all of the excess.
        if left < max(0.2, 0.8 * min(found.excess(request), 10) ** -2) and not found.warnings:
            return _requested(source, request, outputs, FINE)
    return found


def _requested(
    source: Source, request: Request, outputs: Sequence[str], effort: Effort
) -> Statistic | Sensitivity:
    named = request.outputs(outputs)
    predictive, places = source.predictive([outputs.index(name) for name in named], effort)
    if request.kind == "probability":
        event = parse_event(request.subject or "")
        return probability(predictive, event, dict(zip(named, places, strict=True)))
    if request.kind == "quantile":
        return quantile(predictive, places[0], request.p)
    return (
        sd(predictive, places[0]) if request.kind == "sd" else sensitivities(predictive, places)[0]
    )
