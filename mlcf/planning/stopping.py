"""The stopping rule of every planner: when the tolerance counts as met."""

from __future__ import annotations

import numpy as np

from mlcf.core.runs import Floats
from mlcf.planning.forecast.forecaster import Forecaster
from mlcf.planning.forecast.sizes import rounded_up
from mlcf.planning.protocol import Decision

# An output that has not varied in this many runs does so less than once in a hundred.
_RUNS_TO_CALL_CONSTANT = 300
# The spread of fewer values than this is often far too small, if they have a heavy tail.
_RUNS_TO_TRUST = 50


def at_tolerance(forecaster: Forecaster, number: int) -> Decision | None:
    """None while an interval is too wide. Then stop, or make the runs that would confirm it."""
    allowed = forecaster.allowed
    if not (forecaster.curves.half_width <= allowed).all():
        return None
    check = _rare_events(forecaster) or (number > 0 and _confirming(forecaster, allowed))
    return check or Decision("The interval is within the tolerance.", "tolerance")


def _confirming(forecaster: Forecaster, allowed: Floats) -> Decision | None:
    """More runs, if a rough output's interval is only just narrow enough and rests on a few."""
    margin = np.maximum(_RUNS_TO_TRUST / forecaster.fitted.widest_size, 1) ** (1 / 3)
    if not (forecaster.curves.rough & (margin * forecaster.curves.half_width > allowed)).any():
        return None
    plan = forecaster.for_cost(forecaster.spent / 2, allowed)
    if plan is None or plan.cost < forecaster.spent / 4:
        return None
    sizes = rounded_up(plan, forecaster.left)
    return Decision("Confirming the interval, as it rests on few runs", None, plan.path.used, sizes)


def _rare_events(forecaster: Forecaster) -> Decision | None:
    """More runs, if the interval may be narrow only because nothing has happened yet."""
    fitted = forecaster.fitted
    first = fitted.terms.levels[0].values
    constant = np.ptp(first, axis=0) == 0
    if not (constant.all() or (constant & (first[0] == 0)).any()):
        return None
    sizes = forecaster.tally.nested(fitted.terms.used)[0]
    affordable = np.floor(forecaster.left / forecaster.costs[fitted.terms.used[0]])
    further = int(min(_RUNS_TO_CALL_CONSTANT - forecaster.runs.tried.sum(axis=0).max(), affordable))
    if further <= 0:
        return None
    sizes[0] += further
    return Decision(
        "Looking for rare events, as an output has not varied", None, fitted.terms.used, sizes
    )
