"""Learning curves: how each term's part of the error falls with its number of points.

A term of n points adds  P t(n)² exp(−g(n)) / n  to the squared half-width of the interval. P is
the variance that it explains beyond the coarser terms, t is Student's quantile, and g is the
logarithm of what the fit gains over a plain mean. The estimator gives g now, and a second fit to
a third of the points gives its slope in log n.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from mlcf.core.constants import TRUSTED_POINTS
from mlcf.core.runs import Floats, Integers, Mask, Runs
from mlcf.inference.combination import Terms
from mlcf.inference.estimate import Means
from mlcf.inference.models import ModelCovariance
from mlcf.surrogates.fit import LARGEST_FIT

# The sizes at which curves are tabulated.
SIZES = np.unique(np.round(1.1 ** np.arange(400)))

_TINY = 1e-200
# Values closer than this share of the spread are equal.
_ROUNDING = 1e-10
# A fit starts to gain at about this many points, and rounding ends its gain at about this much.
_FIRST_GAIN = 3
_LARGEST_GAIN = np.log(1e14)
# The most that the coarser term's slope counts in a term with fewer.
_INHERITED = 0.4
_FEWEST_REFITTED = 10
# A fit that leaves more of an output's spread than this unexplained may be facing jumps.
_ROUGH = 0.03
# The most of a negative gain that is put down to having few points.
_WEARS_OFF = 2.0
# Before a tolerance is given up, slopes may grow by this factor,
_STEEPENING = 2.5
# and the terms in its way need ten points for each input, within these limits.
_FEWEST_TO_GIVE_UP = 64, 256


class Curves:
    """Squared half-widths, in units of the square of `spread`. `order` nests the models.

    Curves are tabulated for the `planned` outputs alone.
    """

    def __init__(
        self,
        runs: Runs,
        fitted: Fitted,
        fit: Callable[[Runs], Fitted],
        order: Sequence[int],
        planned: Integers | slice,
    ) -> None:
        self._planned = planned
        self._rank = np.argsort(order)
        self._runs, self._fitted, self._fit = runs, fitted, fit
        self._covariance = ModelCovariance(runs)
        self._used = np.array(fitted.terms.used)
        self._parts = self._covariance.parts(fitted.terms.used) + _TINY
        self.known, self.spread = self._covariance.known, self._covariance.spread
        self._now = self._gains(fitted)
        values = [term.values / self.spread for term in fitted.terms.levels]
        self._ranges = np.array([np.ptp(term, axis=0) for term in values])
        self._tied = np.array([_mostly_equal(term) for term in values])

    def of(self, used: Sequence[int]) -> Floats:
        """(terms, SIZES, outputs) for any levels. Each term learns as the fitted ones it spans."""
        ends, ranks = self._rank[self._used], self._rank[list(used)]
        starts = np.append(-1, np.sort(ends)[:-1])[np.argsort(np.argsort(ends))]
        curves, own = [], self._planned
        parts = self._parts[:, own]
        for coarse, fine, part in zip(
            (-1, *ranks), ranks, self._covariance.parts(used)[:, own], strict=False
        ):
            spanned = (starts < fine) & (ends > coarse)
            whole, fitted = self._measured[spanned].sum(axis=0), parts[spanned].sum(axis=0)
            # Any more variance than theirs is what a skipped regressor explained, and learns as it.
            before = max(int(np.argmax(spanned)) - 1, 0)
            more = np.maximum(part - fitted, 0) / parts[before] * self._measured[before]
            curve = whole * np.minimum(part + _TINY, fitted) / fitted + more
            if coarse not in starts:
                # What the fit leaves may be this level's own noise, which a coarser one cannot cut.
                curve = np.maximum(curve, np.minimum(whole, part * _PLAIN))
            unseen = self._unseen[spanned].max(axis=0)[own] / SIZES[:, None] ** 2
            curves.append(np.maximum(curve, unseen))
        return np.array(curves)

    @property
    def half_width(self) -> Floats:
        """The interval's, in the outputs' units, and wide enough for what no run has shown yet."""
        unseen = np.sqrt(self._fitted.sizes**-2 @ self._unseen)
        return np.maximum(self._fitted.half_width, unseen * self.spread)

    def at_best(self, most: Floats) -> Floats:
        """The half-width that `most` runs at each level could give, if all goes well.

        A smooth term's curve steepens as it goes, and one of few points may yet do anything.
        """
        sizes, most = self._fitted.sizes[:, None], most[self._used, None]
        growth = np.log(np.minimum(most, LARGEST_FIT) / np.minimum(sizes, LARGEST_FIT))
        measured = sizes >= np.clip(10 * self._runs.points.x.shape[1], *_FEWEST_TO_GIVE_UP)
        gains = np.where(measured, self._now + _STEEPENING * self._slopes * growth, np.inf)
        gains = np.minimum(gains, np.maximum(self._now, _LARGEST_GAIN))
        return np.sqrt((self._parts * _plain(most) * np.exp(-gains)).sum(axis=0)) * self.spread

    @cached_property
    def _unseen(self) -> Floats:
        """(terms, outputs) n² times the squared error of a term whose n values are mostly equal.

        Two levels that agree so far may still differ at 3 points in n (the rule of three), if the
        output has jumps. Those show in what the first term's fit leaves unexplained.
        """
        first, unexplained = self._fitted.result.fit.fits[0], self._fitted.unexplained[0]
        # A smooth fit of a few points leaves much too, and has merely not finished learning.
        learning = np.logical_and(first.smooth, self._fitted.sizes[0] < TRUSTED_POINTS)
        rough = (unexplained > _ROUGH) & ~learning
        jump = rough * np.minimum(4 * unexplained, self._ranges[0])
        return self._tied * (3 * np.where(self._ranges < _ROUNDING, jump, self._ranges)) ** 2

    @cached_property
    def _measured(self) -> Floats:
        """(terms, SIZES, outputs) of the fitted terms."""
        sizes, own = self._fitted.sizes[:, None, None], self._planned
        now, growth = self._now[:, None, own], SIZES[:, None] / sizes
        fitted = np.minimum(SIZES[:, None], LARGEST_FIT) / np.minimum(sizes, LARGEST_FIT)
        gains = now + self._slopes[:, None, own] * np.log(fitted)
        # An interval that rests on a few values is wider than plain, and that wears off.
        few = (sizes < 4 * TRUSTED_POINTS) | self._tied[:, None, own]
        gains += few * np.clip(-now, 0, _WEARS_OFF) * (1 - np.maximum(growth, 1) ** -0.5)
        gains = np.clip(gains, np.minimum(now, 0), np.maximum(now, _LARGEST_GAIN))
        # What the estimator allows for a term that has not varied falls as 1 / n².
        gains = np.where(self._ranges[:, None, own] < _ROUNDING, now + np.log(growth), gains)
        return self._parts[:, None, own] * _PLAIN * np.exp(-gains)

    def _gains(self, fitted: Fitted) -> Floats:
        with np.errstate(invalid="ignore"):
            widths = fitted.shares * (fitted.half_width / self.spread) ** 2
        plain = self._parts * _plain(fitted.sizes)[:, None]
        return np.where(np.isfinite(widths), np.log(plain) - np.log(widths + _TINY), 0)

    @cached_property
    def _slopes(self) -> Floats:
        """Of the gain against log n: as measured, as far as a term's size lets that be trusted.

        Otherwise the mean slope up to now counts, and for the fewest points the coarser term's.
        """
        sizes, now = self._fitted.sizes[:, None], self._now
        expected = np.clip(now, 0, _LARGEST_GAIN) / np.log(np.maximum(sizes / _FIRST_GAIN, 2))
        recent, trust = expected, sizes / (sizes + TRUSTED_POINTS)
        if (earlier := self._earlier()) is not None:
            span = np.log(sizes / earlier.sizes[:, None])
            measured = (now - self._gains(earlier)) / np.maximum(span, 0.5)
            recent = np.where(span > 0.5, np.clip(measured, 0, 2 * expected), expected)
        slopes = trust * recent + (1 - trust) * expected
        for term in range(1, len(slopes)):
            slopes[term] += _INHERITED * (1 - trust[term]) * (slopes[term - 1] - slopes[term])
        return slopes

    def _earlier(self) -> Fitted | None:
        """The fit of the first third of each term, if that would tell anything."""
        sizes = self._fitted.sizes
        if not ((sizes > TRUSTED_POINTS) & (sizes < LARGEST_FIT)).any():
            return None
        succeeded = self._runs.succeeded
        kept, thirds = np.zeros_like(succeeded), np.minimum(sizes, LARGEST_FIT).astype(int) // 3
        for term in reversed(range(len(sizes))):
            rows = np.flatnonzero(succeeded[:, self._used[max(term - 1, 0) : term + 1]].all(axis=1))
            rows = rows[np.argsort(~kept[rows, self._used[term]], kind="stable")]
            # Each keeps more than the next finer one, so that the same levels are used.
            count = max(thirds[term], _FEWEST_REFITTED + len(sizes) - term)
            kept[rows[:count, None], self._used[: term + 1]] = True
        fewer = Runs(self._runs.points, self._runs.values, kept & succeeded)
        earlier = self._fit(fewer[np.flatnonzero(kept.any(axis=1))])
        return earlier if earlier.terms.used == self._fitted.terms.used else None


def _mostly_equal(values: Floats) -> Mask:
    return np.quantile(np.abs(values - np.median(values, axis=0)), 0.75, axis=0) < _ROUNDING


def _plain(sizes: Floats) -> Floats:
    """The squared half-width of a mean of values with variance 1, whose tails are not normal."""
    return special.stdtrit(np.maximum((sizes - 1) / 2, 1), 0.975) ** 2 / sizes


_PLAIN = _plain(SIZES)[:, None]


@dataclass(frozen=True)
class Fitted:
    result: Means
    terms: Terms

    @property
    def sizes(self) -> Floats:
        return np.array([level.n for level in self.result.levels], dtype=float)

    @property
    def shares(self) -> Floats:
        """(terms, outputs) of the squared half-width."""
        return np.array([level.share for level in self.result.levels])

    @property
    def widest_size(self) -> Floats:
        """For each output, the size of the term that adds most to its interval."""
        return self.sizes[self.shares.argmax(axis=0)]

    @cached_property
    def half_width(self) -> Floats:
        lower, upper = self.result.interval()
        return (upper - lower) / 2

    @cached_property
    def unexplained(self) -> Floats:
        """(terms, outputs) the spread of the held-out errors, over that of the term's values."""
        shares = []
        for term, fit in zip(self.terms.levels, self.result.levels, strict=True):
            errors = term.values if fit.held_out is None else term.values - fit.held_out
            spread = _spread(term.values)
            shares.append(_spread(errors) / np.where(spread > 0, spread, np.inf))
        return np.array(shares)


def _spread(values: Floats) -> Floats:
    """In any unit, as no square can overflow or vanish."""
    return np.hypot.reduce(values - values.mean(axis=0), axis=0)
