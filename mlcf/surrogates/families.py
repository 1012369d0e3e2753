"""The families of models for each kind of input: stated, dependent or a posterior."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from mlcf.core.runs import Floats, Integers
from mlcf.inputs.marginals import Discrete, Marginal
from mlcf.inputs.model import InputModel
from mlcf.inputs.statement.frozen import STANDARD_NORMAL
from mlcf.surrogates.bases import (
    HERMITE,
    HIGHEST_DEGREE,
    MOST_COSINES,
    cosines,
    has_transform,
    polynomials,
    recurrence,
)
from mlcf.surrogates.family import Centring, Family, Prior, monomials, polynomial_prior
from mlcf.surrogates.kernels import AnisotropicStein, ProductKernel, matern52, squared_exponential
from mlcf.surrogates.sample import Sample
from mlcf.surrogates.search import Families
from mlcf.surrogates.sparse import sparse_model
from mlcf.surrogates.tuning import Model

_MOST_KERNEL_INPUTS = 32
_SCREENED_INPUTS = 8
_SCREENED_SHARE = 0.7
_ADDITIVE_DEGREE = 5
_MOST_MIXED = 65


class StatedFamilies:
    """`view` gives the coordinates of a sample that follow the marginals."""

    def __init__(
        self,
        marginals: Sequence[Marginal],
        view: Callable[[Sample], Floats],
        names: Sequence[str] = (),
    ) -> None:
        self._marginals, self._view = marginals, view
        d = len(marginals)
        self._names = names or [str(j) for j in range(d)]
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
            base, where = (
                self.polynomial,
                f" in inputs {', '.join(self._names[j] for j in columns.tolist())}",
            )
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
        table = self._polynomials(np.arange(len(self._marginals)), _ADDITIVE_DEGREE, False, sample)
        return table.swapaxes(1, 2).reshape(len(sample), -1)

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


_HIGHEST_DEGREE = 4
_MOST_QUARTIC_INPUTS = 14
_MOST_STEIN_MONOMIALS = 120
_WHITENING_POINTS = 5000
_ROUNDING = 1e-7


class Whitening:
    """An affine map under which points and scores have the same covariance.

    It takes a normal distribution exactly to the standard one, however the points were picked.
    """

    def __init__(self, samples: Sequence[Sample]) -> None:
        parts = [sample[sample.subset(_WHITENING_POINTS)] for sample in samples]
        x = np.vstack([part.x for part in parts])
        scores = np.vstack([_scores(part) for part in parts])
        self._centre = x.mean(axis=0)
        x = x - self._centre
        spreads, slopes = x.std(axis=0), scores.std(axis=0)
        known = (spreads > 0) & (slopes > 0)
        scale = np.sqrt(np.where(known, spreads, 1) / np.where(known, slopes, 1))
        self._forward, self._backward = np.diag(1 / scale), np.diag(scale)
        self._correlated = len(np.unique(x[:, 0])) > x.shape[1] + 2 and known.all()
        if self._correlated:
            of_x, of_scores = (np.atleast_2d(np.cov(v.T)) for v in (x / scale, scores * scale))
            root = _power(of_x, 0.5)
            covariance = root @ _power(root @ of_scores @ root, -0.5) @ root
            self._forward = self._forward @ _power(covariance, -0.5)
            self._backward = np.linalg.inv(self._forward).T
        self._shift = np.clip(scores.mean(axis=0) @ self._backward, -2, 2)

    def __call__(self, sample: Sample) -> Floats:
        """(n, 2, d) points and scores."""
        x = (sample.x - self._centre) @ self._forward - self._shift
        return np.stack([x, _scores(sample) @ self._backward], axis=1)

    def normal(self, sample: Sample) -> Floats:
        """The standard normal coordinates of a normal posterior, which its scores give exactly."""
        return -self(sample)[:, 1]

    def is_normal(self, samples: Sequence[Sample]) -> bool:
        """Whether every score is that of one normal distribution."""
        gaps = (np.abs(self(sample).sum(axis=1)).max() for sample in samples)
        return bool(self._correlated and all(gap < _ROUNDING for gap in gaps))


def posterior_families(samples: Sequence[Sample]) -> Families:
    """A normal posterior is known in full, so it gets the sharper families of stated inputs."""
    whitening, d = Whitening(samples), samples[0].x.shape[1]
    if whitening.is_normal(samples):
        return StatedFamilies([STANDARD_NORMAL] * d, whitening.normal)
    return _SteinFamilies(whitening, d)


class _SteinFamilies:
    def __init__(self, whitening: Whitening, d: int) -> None:
        self._whitening, self._d = whitening, d
        self._powers = monomials(
            d, _HIGHEST_DEGREE if d <= _MOST_QUARTIC_INPUTS else 2, _MOST_STEIN_MONOMIALS
        )
        prior = polynomial_prior(self._powers)
        self.polynomial = Family("polynomial", basis=self._basis, basis_prior=prior)

    def sparse(self, sample: Sample, output: int) -> None:
        return None

    def _basis(self, sample: Sample) -> Floats:
        """Δg + s·∇g for products g of Hermite polynomials: g itself, for a normal posterior."""
        x, scores = self._whitening(sample).swapaxes(0, 1)
        roots = np.sqrt(np.arange(_HIGHEST_DEGREE + 1))
        values = np.dstack([np.ones_like(x), HERMITE(x, _HIGHEST_DEGREE)])
        slopes = roots * np.roll(values, 1, axis=2)
        applied = roots * np.roll(slopes, 1, axis=2) + scores[:, :, None] * slopes
        # Each product involves only a few inputs, and the others' factors are 1.
        involved = np.argsort(-self._powers, axis=1)[:, :_HIGHEST_DEGREE]
        powers = np.take_along_axis(self._powers, involved, axis=1)
        product, total = np.ones((len(x), 1)), np.zeros((len(x), 1))
        for j, k in zip(involved.T, powers.T, strict=True):
            total = total * values[:, j, k] + product * applied[:, j, k]
            product = product * values[:, j, k]
        return total / powers.sum(axis=1)

    def kernels(self, count: int, polynomial: Model | None) -> list[Family]:
        """A smooth and a rough Stein kernel (Oates, Girolami and Chopin, 2017)."""
        d, degree = self._d, self._powers.sum(axis=1)
        prior = Prior.of(
            (np.repeat([0, 1], d), -np.log(4 * d), 1.5),
            (np.vstack([np.eye(d), np.eye(d)]), 0, 1),
            (np.vstack([np.eye(d), np.zeros((d, d))]), 0, 1),
        )
        smooth = Family(
            "smooth Stein kernel",
            AnisotropicStein(squared_exponential),
            self._whitening,
            prior,
            self.polynomial.basis,
            Prior.of((degree**0, -np.log(d), 3), (degree - 1, -3, 2)),
        )
        return [
            smooth,
            replace(
                smooth, name="rough Stein kernel", kernel=AnisotropicStein(matern52), rough=True
            ),
        ]


def _scores(sample: Sample) -> Floats:
    assert sample.scores is not None
    return sample.scores


def _power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-14 * values[-1]) ** exponent) @ vectors.T


def families_of(inputs: InputModel, samples: Sequence[Sample]) -> Families:
    """The families that suit these inputs."""
    if inputs.marginals is None:
        return posterior_families(samples)
    names = [inputs.names[column] for column in inputs.varying]
    independent = StatedFamilies(inputs.marginals, attrgetter("x"), names)
    return independent if inputs.nodes is None else _Centred(independent, Centring(inputs.nodes))


class _Centred:
    """The families of independent inputs, centred on the joint distribution of dependent ones."""

    def __init__(self, independent: Families, centring: Centring) -> None:
        self._independent, self._centring = independent, centring
        self.polynomial = centring.family(independent.polynomial)

    def kernels(self, count: int, polynomial: Model | None) -> list[Family]:
        return list(map(self._centring.family, self._independent.kernels(count, polynomial)))

    def sparse(self, sample: Sample, output: int) -> None:
        return None
