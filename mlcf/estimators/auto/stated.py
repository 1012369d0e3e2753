"""The families for stated inputs, built from functions that are orthonormal under each."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from mlcf.core.runs import Floats, Integers
from mlcf.estimators.auto.cosines import MOST_COSINES, cosines
from mlcf.estimators.auto.polynomials import HIGHEST_DEGREE, has_transform, polynomials, recurrence
from mlcf.estimators.auto.sparse import sparse_model
from mlcf.estimators.gp.anisotropic import ProductKernel
from mlcf.estimators.gp.family import Family, monomials, polynomial_prior
from mlcf.estimators.gp.prior import Prior
from mlcf.estimators.gp.tuning import Model
from mlcf.estimators.sample import Sample
from mlcf.inputs.marginals import Discrete, Marginal

_MOST_KERNEL_INPUTS = 32
_SCREENED_INPUTS = 8
_SCREENED_SHARE = 0.7
_ADDITIVE_DEGREE = 5
_MOST_MIXED = 65


class StatedFamilies:
    """`view` gives the coordinates of a sample that follow the marginals."""

    def __init__(self, marginals: Sequence[Marginal], view: Callable[[Sample], Floats]) -> None:
        self._marginals, self._view = marginals, view
        d = len(marginals)
        powers = monomials(d, 2, _MOST_MIXED)
        basis = partial(self._quadratic, *np.nonzero(powers[2 * d :])[1].reshape(-1, 2).T)
        prior = polynomial_prior(powers)
        error = max(recurrence(marginal).error for marginal in marginals)
        self.polynomial = Family("polynomial", basis=basis, basis_prior=prior, error=error)

    def kernels(self, count: int, polynomial: Model | None) -> list[Family]:
        """Product kernels in all inputs; or in the main ones of many, beside a polynomial.

        Where no few inputs stand out, to pick some would be to fit chance.
        """
        marginals, d = self._marginals, len(self._marginals)
        columns, base, where = np.arange(d), Family("", error=self.polynomial.error), ""
        if d > _MOST_KERNEL_INPUTS:
            if polynomial is None:
                return [self.polynomial]
            shares = polynomial.variances[: 2 * d].reshape(2, d).sum(axis=0)
            shares = (shares / shares.sum()).round(9)
            columns = np.sort(np.argsort(-shares, kind="stable")[:_SCREENED_INPUTS])
            if shares[columns].sum() < _SCREENED_SHARE:
                return [self._additive()]
            base, where = self.polynomial, f" in inputs {', '.join(map(str, columns))}"
        across = count ** (1 / len(columns))
        words = tuple(_contrast_count(marginals[j]) for j in columns.tolist())
        degree = int(min(max(2.5 * across + 8, *words), HIGHEST_DEGREE))
        waves = int(max(min(3 * across + 12, MOST_COSINES), *words))
        smooth = replace(
            base,
            name=f"smooth kernel{where}",
            kernel=ProductKernel(),
            locate=partial(self._polynomials, columns, degree, True),
            kernel_prior=_smooth_prior(words, degree),
        )
        rough = replace(
            smooth,
            name=f"rough kernel{where}",
            rough=True,
            locate=partial(self._trend_and_cosines, columns, waves),
            kernel_prior=_rough_prior(words, waves),
        )
        if not any(has_transform(marginals[j]) for j in columns.tolist()):
            return [smooth, rough]
        listed = all(isinstance(marginals[j], Discrete) for j in columns.tolist())
        transform = "logarithms" if listed else "normal scores"
        scores = partial(self._polynomials, columns, degree, False)
        return [
            smooth,
            replace(smooth, name=f"smooth kernel of {transform}{where}", locate=scores),
            rough,
        ]

    def sparse(self, sample: Sample, output: int) -> Model | None:
        return sparse_model(self._of_every_input, self.polynomial.error, sample, output)

    def _of_every_input(self, degree: int, sample: Sample) -> Floats:
        return self._polynomials(np.arange(len(self._marginals)), degree, True, sample)

    def _additive(self) -> Family:
        prior = polynomial_prior(monomials(len(self._marginals), _ADDITIVE_DEGREE, 0))
        return Family("sum of polynomials in single inputs", basis=self._singles, basis_prior=prior)

    def _singles(self, sample: Sample) -> Floats:
        found = self._polynomials(np.arange(len(self._marginals)), _ADDITIVE_DEGREE, False, sample)
        return found.swapaxes(1, 2).reshape(len(sample), -1)

    def _quadratic(self, first: Integers, second: Integers, sample: Sample) -> Floats:
        """Each input's two lowest polynomials, then the products of these pairs of inputs."""
        linear, squares = np.moveaxis(self._of_every_input(2, sample), 2, 0)
        return np.hstack([linear, squares, linear[:, first] * linear[:, second]])

    def _polynomials(self, columns: Integers, degree: int, raw: bool, sample: Sample) -> Floats:
        return polynomials(self._marginals, self._view(sample), columns, degree, raw)

    def _trend_and_cosines(self, columns: Integers, count: int, sample: Sample) -> Floats:
        x = self._view(sample)
        waves = np.stack([cosines(self._marginals[j], x[:, j], count) for j in columns], axis=1)
        ordered = np.array([not _contrast_count(self._marginals[j]) for j in columns])
        return np.dstack([self._polynomials(columns, 2, True, sample) * ordered[:, None], waves])


def _contrast_count(marginal: Marginal) -> int:
    """How many functions a choice among words has, up to a limit; 0 for any other input."""
    choice = isinstance(marginal, Discrete) and not marginal.ordered
    return min(len(marginal.rule[0]) - 1, HIGHEST_DEGREE) if choice else 0


@cache
def _smooth_prior(contrasts: tuple[int, ...], degree: int) -> Prior:
    """Variances that fall geometrically with the degree, or faster, as for analytic functions."""
    k, level = _orders(contrasts, np.arange(1, degree + 1))
    return Prior.of(
        (np.ones(k.size), -np.log(2 * len(k)), 1.5),
        ((1 - k).ravel(), 1.5, 1),
        (-special.gammaln(k + 1).ravel(), 0.5, 0.7),
        (_for_each(k**0), level, 1.5),
        (_for_each(1 - k), 0, 0.7),
        (_for_each(k == 1), 0, 1),
        (_for_each(k % 2 - 0.5), 0, 1),
    )


@cache
def _rough_prior(contrasts: tuple[int, ...], waves: int) -> Prior:
    """Variances that fall as a power of the frequency: k⁻² for a jump, and k⁻⁴ for a kink."""
    k, level = _orders(contrasts, np.arange(-1, waves + 1))
    return Prior.of(
        (np.ones(k.size), -np.log(2 * len(k)), 1.5),
        ((k == 0).ravel(), -2, 1.5),
        ((k > 0).ravel(), -0.5, 1.5),
        (-np.log(np.maximum(k, 1)).ravel(), 3, 0.7),
        (_for_each(k**0), level, 1.5),
        (_for_each(k > 0), 0, 1),
    )


def _orders(contrasts: tuple[int, ...], orders: Integers) -> tuple[Integers, Floats]:
    """(inputs, functions) the order of each function, and (inputs,) the log of a factor on their
    variances. Words have no order, so a choice's contrasts are all of the first, and share it."""
    counts = np.array(contrasts)
    return np.where(counts[:, None] > 0, 1, orders), -np.log(np.maximum(counts, 1))


def _for_each(effects: NDArray[Any]) -> NDArray[Any]:
    """A hyperparameter for each input, which has these effects on its own functions alone."""
    return np.repeat(np.eye(len(effects)), effects.shape[1], axis=0) * effects.reshape(-1, 1)
