"""One term of the telescoping sum, as the user gives it."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from mlcf.core.runs import Floats, Integers


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Level:
    """The points of one level, and the values of its term there.

    points  (n, d), or (n,) for one input.
    values  (n,), or (n, k) for k outputs: f₀ at the first level, then f_l − f_{l−1}.
    scores  (n, d) gradient of the log density at the points, for a posterior.
    design  how the points were made: "iid", "sobol", "lhs", "mcmc" or "chosen". Left out, they
            are independent draws, unless their order shows that they are a Markov chain.
    chain   the independent group of a point: a Markov chain, a scrambling or a hypercube.
    draw    its position in that group. Left out, the order of the rows.

    The last three are single values or (n,) arrays. `mlcf.estimate` checks the contents, as
    only it can name the level that is wrong.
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
