"""A curve or a field as a user gets it: its mean, its band, and its statistics at every place."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mlcf.core.estimate import Estimate
from mlcf.core.runs import TINY, Floats
from mlcf.inference.estimate import Means
from mlcf.statistics.requests import checked_chance, checked_range

if TYPE_CHECKING:
    from mlcf.curves.pointwise import Pointwise
    from mlcf.curves.reduction import Components
    from mlcf.statistics.sensitivity import Sensitivity
    from mlcf.statistics.statistic import Statistic


@dataclass(frozen=True, eq=False)
class Curve:
    """A curve or a field, with a figure at each of its m places. ``result["name"]`` gives one.

    An array of fixed shape has that shape in place of (m,).

    Attributes
    ----------
    name : str
        The output.
    over : str or None
        The output that held each run's grid or nodes.
    at : (m,) or (m, d) array
        A curve's places, or the finest level's nodes.
    mean, std_error : (m,) array
        At each place.
    warnings : list of str
        Those about the curve's grid. The campaign's result has these and all others.

    Examples
    --------
    >>> import mlcf, numpy as np, scipy.stats
    >>> time = np.linspace(0, 2, 50)
    >>> result = mlcf.run(
    ...     lambda speed: {"time": time, "way": speed * time},
    ...     inputs={"speed": scipy.stats.uniform(1, 2)},
    ...     curves={"way": {"over": "time", "at": [0.5, 2]}},
    ...     costs=[1],
    ...     budget=20,
    ... )
    >>> result["way"].mean.round(3)
    array([1., 4.])
    """

    name: str
    over: str | None
    at: Floats
    warnings: list[str]
    _shape: tuple[int, ...] = field(repr=False)
    _components: Components = field(repr=False)
    # The fit of the scores, the remainder's plain mean, and the errors of interpolation: a
    # standard error from the coarser levels, and a bound for the finest.
    _scores: Means = field(repr=False)
    _remainder: Estimate = field(repr=False)
    _uncancelled: Floats = field(repr=False)
    _doubt: Floats = field(repr=False)
    # Takes a posterior's parameters to the fit's points and their scores.
    _convert: Callable[[ArrayLike], tuple[Floats, Floats]] | None = field(default=None, repr=False)
    # The planner's curves have no statistics.
    _pointwise: Pointwise | None = field(default=None, repr=False)

    @property
    def mean(self) -> Floats:
        return self._of_scores(self._scores.mean)

    @property
    def std_error(self) -> Floats:
        sampling = self._joined(self._scores.std_error, self._remainder.std_error)
        sampling = np.maximum(sampling, self._uncancelled)
        return np.hypot(sampling, self._doubt / 2).reshape(self._shape)

    def interval(self, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """The lower and the upper end at each place. Each holds for its own place alone.

        Parameters
        ----------
        confidence : float
            Between 0 and 1.

        Examples
        --------
        >>> import mlcf, scipy.stats
        >>> way = mlcf.run(
        ...     lambda speed: {"way": [speed, 2 * speed]},
        ...     inputs={"speed": scipy.stats.uniform(1, 2)},
        ...     curves={"way": {}},
        ...     costs=[1],
        ...     budget=10,
        ... )["way"]
        >>> lower, upper = way.interval()
        >>> upper.round(2)
        array([2., 4.])
        """
        half = (self._sampling_half_width(confidence) + self._doubt).reshape(self._shape)
        return self.mean - half, self.mean + half

    def predict(self, points: ArrayLike) -> Floats:
        """The finest level's fitted curve at new inputs, with a row for each.

        Parameters
        ----------
        points : (n, d) array
            The inputs, in their stated order.

        Examples
        --------
        >>> import mlcf, scipy.stats
        >>> way = mlcf.run(
        ...     lambda speed: {"way": [speed, 2 * speed]},
        ...     inputs={"speed": scipy.stats.uniform(1, 2)},
        ...     curves={"way": {}},
        ...     costs=[1],
        ...     budget=10,
        ... )["way"]
        >>> way.predict([[1.5]]).round(2)
        array([[1.5, 3. ]])
        """
        given = self._convert(points) if self._convert else (points, None)
        return self._of_scores(self._scores.predict(*given))

    def sd(self) -> Statistic:
        """The standard deviation at each place.

        Examples
        --------
        >>> import mlcf, scipy.stats
        >>> keys = {"inputs": {"x": scipy.stats.norm()}, "costs": [1], "budget": 20}
        >>> way = mlcf.run(lambda x: {"way": [x, 2 * x]}, curves={"way": {}}, **keys)["way"]
        >>> way.sd().value.round(2)
        array([1., 2.])
        """
        return self._statistics.sd()

    def quantile(self, p: float) -> Statistic:
        """At each place, the value that is not exceeded with probability `p`.

        Parameters
        ----------
        p : float
            Between 0 and 1.

        Examples
        --------
        >>> import mlcf, scipy.stats
        >>> keys = {"inputs": {"x": scipy.stats.norm()}, "costs": [1], "budget": 20}
        >>> way = mlcf.run(lambda x: {"way": [x, 2 * x]}, curves={"way": {}}, **keys)["way"]
        >>> way.quantile(0.9).value.round(1)
        array([1.3, 2.6])
        """
        return self._statistics.quantile(checked_chance(p))

    def probability(self, *, above: float | None = None, below: float | None = None) -> Statistic:
        """At each place, the chance of a value above or below a limit.

        Parameters
        ----------
        above, below : float, optional
            With both, the chance of lying between them.

        Examples
        --------
        >>> import mlcf, scipy.stats
        >>> keys = {"inputs": {"x": scipy.stats.norm()}, "costs": [1], "budget": 20}
        >>> way = mlcf.run(lambda x: {"way": [x, 2 * x]}, curves={"way": {}}, **keys)["way"]
        >>> way.probability(above=1).value.round(2)
        array([0.16, 0.31])
        """
        return self._statistics.probability(*checked_range(above, below))

    def sensitivity(self, groups: Mapping[str, Sequence[str]] | None = None) -> Sensitivity:
        """The Sobol indices at each place, with the input last. They are NaN where nothing varies.

        Parameters
        ----------
        groups : mapping, optional
            Names for lists of inputs. The indices are then those of these groups.

        Examples
        --------
        >>> import mlcf, scipy.stats
        >>> keys = {"inputs": dict.fromkeys("ab", scipy.stats.norm()), "costs": [1], "budget": 20}
        >>> way = mlcf.run(lambda a, b: {"way": [a, a + b]}, curves={"way": {}}, **keys)["way"]
        >>> way.sensitivity().total.value.round(2)
        array([[1. , 0. ],
               [0.5, 0.5]])
        """
        return self._statistics.sensitivity(groups)

    @property
    def _statistics(self) -> Pointwise:
        assert self._pointwise is not None
        return self._pointwise

    def _of_scores(self, scores: Floats) -> Floats:
        values = scores @ self._components.shapes + self._remainder.mean
        return values.reshape(*scores.shape[:-1], *self._shape)

    def _sampling_half_width(self, confidence: float = 0.95) -> Floats:
        """The part that more runs would cut."""
        halves = (_half_width(it, confidence) for it in (self._scores, self._remainder))
        least = special.ndtri((1 + confidence) / 2) * self._uncancelled
        return np.maximum(self._joined(*halves), least)

    def _joined(self, of_scores: Floats, of_remainder: Floats) -> Floats:
        """The scores' errors may add up at a place. They are not trusted to cancel."""
        if np.isinf(of_scores).any():
            return np.full(len(of_remainder), np.inf)
        if self._scores.extrapolated:
            # One discretisation error is behind those of all the scores.
            fitted = of_scores @ np.abs(self._components.shapes)
            return np.hypot(fitted, self._components.optimism * of_remainder)
        unit = of_scores.max() or 1.0
        parts = (of_scores / unit)[:, None] * self._components.shapes
        together = (parts * (_correlations(self._scores) @ parts)).sum(axis=0)
        fitted = unit * np.sqrt(np.maximum(together, np.square(parts).sum(axis=0)))
        return np.hypot(fitted, self._components.optimism * of_remainder)


def _half_width(estimate: Estimate, confidence: float) -> Floats:
    lower, upper = estimate.interval(confidence)
    return (upper - lower) / 2


def _correlations(result: Means) -> Floats:
    """Between the errors of a result's outputs, by each run's influence on them."""
    directions = []
    for fit, level in zip(result.fit.fits, result.levels, strict=True):
        influence = fit.influence[:, result.fitted_columns]
        length = np.maximum(np.linalg.norm(influence, axis=0), TINY)
        directions.append(influence / length * np.sqrt(level.share))
    stacked = np.vstack(directions)
    correlations = stacked.T @ stacked
    np.fill_diagonal(correlations, 1)
    return correlations
