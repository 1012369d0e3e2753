"""The statistic that a campaign asks for, at the precision that its tolerance needs."""

from __future__ import annotations

import pkgutil
from collections.abc import Sequence

from mlcf.core.runs import TINY
from mlcf.statistics.predictive import FINE, FULL, Effort
from mlcf.statistics.requests import KINDS, Request
from mlcf.statistics.route import statistic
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
    kind = KINDS[request.kind]
    if kind.functional is None:
        return sensitivities(predictive, places, request.groups)[0]
    given = {"output": (), "probability": (request.p,), "event": (request.event,)}[kind.takes]
    make = pkgutil.resolve_name(kind.functional)
    return statistic(make(predictive, dict(zip(named, places, strict=True)), *given))
