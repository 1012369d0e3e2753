"""The stopping rule of every planner: when the tolerance counts as met.

A narrow interval is not enough, as a few runs can give one by luck. Enough points must have been
drawn at random to meet any common event, and the last of them must have been predicted about as
well as promised, by a fit that had not seen them.
"""

from __future__ import annotations

import numpy as np

from mlcf.core.constants import DRAWN_IF_CONSTANT, DRAWN_TO_STOP, FRESH_LEEWAY, FRESH_SHARE
from mlcf.core.runs import Floats, Integers, Mask, Runs
from mlcf.inference.models import term_rows
from mlcf.planning.forecast import Forecaster
from mlcf.planning.goal import Decision
from mlcf.surrogates.sample import Sample

_LEAST_FITTED = 4
_MOST_ROUNDS = 24


def at_tolerance(forecaster: Forecaster, number: int) -> Decision | None:
    """None while an interval is too wide. Then stop, or draw the points that would confirm it."""
    if not (forecaster.curves.half_width <= forecaster.allowed).all():
        return None
    reason, more = confirming_points(forecaster)
    if not more.any():
        return Decision("The interval is within the tolerance.", "tolerance")
    if number >= _MOST_ROUNDS:
        return Decision("Fresh points kept contradicting the fit.", "unreachable")
    used = forecaster.fitted.terms.used
    have, costs = forecaster.tally.nested(used)[0], forecaster.costs[list(used)]
    more = np.maximum.accumulate((have + more)[::-1])[::-1] - have
    more = (more * min(forecaster.left / (more @ costs), 1)).astype(np.int64)
    if not (more > 0).any():
        reason = "The interval is within the tolerance, but the budget cannot pay to confirm it."
        return Decision(reason, "budget", unconfirmed=True)
    return Decision(reason, None, used, have + more, drawn=True)


def confirming_points(forecaster: Forecaster) -> tuple[str, Integers]:
    """The further drawn points that each term needs before its interval is believed, and why."""
    fitted = forecaster.fitted
    terms, surrogate = fitted.terms.levels, fitted.result.fit
    more = np.zeros(len(terms), dtype=np.int64)
    if not forecaster.goal.confirm or surrogate.exact:
        return "", more
    drawn = [np.asarray(term.design) != "chosen" for term in terms]
    least, reason = DRAWN_TO_STOP, "Drawing points to confirm the fit"
    # A curve has varied if it has anywhere, so its scores need not.
    shown = len(curves.shown) if (curves := forecaster.goal.curves) else None
    if (np.ptp(terms[0].values[:, :shown], axis=0) == 0).any():
        least, reason = DRAWN_IF_CONSTANT, "Looking for rare events, as an output has not varied"
    if not surrogate.fits[0].exact:
        more[0] = max(round(least * (1 - forecaster.goal.overlap)) - drawn[0].sum(), 0)
    if more.any():
        return reason, more
    return "Drawing further points, as the last ones surprised the fit", _refuted(forecaster, drawn)


def _refuted(forecaster: Forecaster, drawn: list[Mask]) -> Integers:
    """For each term: 0 if its last drawn points confirm a fit of the others; else their number."""
    runs, used = forecaster.runs, forecaster.fitted.terms.used
    tried, fresh = runs.tried.copy(), []
    for coarse, fine, is_drawn in zip((None, *used), used, drawn, strict=False):
        rows = np.flatnonzero(term_rows(runs.succeeded, runs.points.term, coarse, fine))
        spare = np.clip(len(rows) - _LEAST_FITTED, 0, np.ceil(FRESH_SHARE * is_drawn.sum()))
        rows = rows[runs.points.design[rows] != "chosen"]
        fresh.append(rows[::-1][: int(spare)])
        tried[fresh[-1], fine] = False
    more = np.zeros(len(used), dtype=np.int64)
    if not tried[:, used[-1]].any():
        return more
    earlier = forecaster.fit(Runs(runs.points, runs.values, tried))
    if earlier.terms.used != used:
        return more
    fit = earlier.result.fit
    for term, (rows, known) in enumerate(zip(fresh, fit.terms, strict=True)):
        if len(rows):
            points = runs.points[rows]
            predicted = fit.predict_terms(
                Sample.at(fit.inputs.coordinates(points.x), points.scores)
            )
            values = np.diff(runs.values[rows][:, used[: term + 1]][:, -2:], axis=1, prepend=0)
            missed = _root_mean_square(values[:, -1] - predicted[term])
            promised = _root_mean_square(known.sample.values - known.held_out)
            # Errors of half the tolerance cannot spoil the mean, whatever was promised.
            refuted = missed > np.maximum(FRESH_LEEWAY * promised, forecaster.allowed / 2)
            more[term] = len(rows) * refuted.any()
    return more


def _root_mean_square(values: Floats) -> Floats:
    """In any unit, as no square can overflow or vanish."""
    return np.hypot.reduce(np.abs(values), axis=0) / np.sqrt(len(values))
