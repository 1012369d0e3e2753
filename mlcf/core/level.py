"""One term of the telescoping sum, as the user gives it."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from mlcf.core.runs import Floats, Integers


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Level:
    """The points of one level, and the values of its term there.

    Give `mlcf.estimate` a list of these, coarsest first. It checks their contents.

    Parameters
    ----------
    points : (n, d) array
        The inputs of each run. With one input, (n,) will do.
    values : (n,) or (n, k) array
        At the first level, the outputs. At each later level, its outputs less those of the level
        before it at the same points.
    scores : (n, d) array, optional
        For a posterior: the gradient of its log density at the points.
    design : str or (n,) array, optional
        How the points were made: "iid", "sobol", "lhs", "mcmc" or "chosen". Left out, they are
        independent draws, unless their order shows that they are a Markov chain.
    chain : int or (n,) array, optional
        The independent group of each point: a Markov chain, a scrambling or a hypercube.
    draw : (n,) array, optional
        Each point's position in its group. Left out, the order of the rows.

    Examples
    --------
    >>> import mlcf, numpy as np, scipy.stats
    >>> x = np.random.default_rng(0).normal(size=20)
    >>> coarse, fine = 0.9 * x**2, x[:8] ** 2
    >>> levels = [mlcf.Level(x, coarse), mlcf.Level(x[:8], fine - coarse[:8])]
    >>> round(mlcf.estimate(levels, [scipy.stats.norm()]).mean, 3)
    1.0
    """

    points: Floats
    values: Floats
    scores: Floats | None
    design: ArrayLike | None
    chain: Integers | int | None
    draw: Integers | None

    def __init__(
        self,
        points: ArrayLike,
        values: ArrayLike,
        scores: ArrayLike | None = None,
        *,
        design: ArrayLike | None = None,
        chain: ArrayLike | None = None,
        draw: ArrayLike | None = None,
    ) -> None:
        vars(self).update(
            points=points, values=values, scores=scores, design=design, chain=chain, draw=draw
        )
