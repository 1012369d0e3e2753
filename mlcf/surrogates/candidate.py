"""One tuned model, fitted to every output of a term."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mlcf.core.runs import TINY, Floats
from mlcf.surrogates.family import Family, on_grid
from mlcf.surrogates.kriging import Kriging, cholesky, gram, row_blocks
from mlcf.surrogates.sample import Sample
from mlcf.surrogates.tuning import Model

_LOCATED_AT_ONCE = 4096
_UNUSED, _FLAT = 1e-100, 1e30  # prior variances of a regressor's slope


@dataclass(frozen=True)
class Candidate:
    """mean        (k,) the estimate.
    weights     (n, k) of the values in it.
    residuals   (n, k) of each value when it is left out.
    expected    (n, k) their variances under the Gaussian process.
    process     (k,) the estimate's variance under it, with the hyperparameters' own error.
    quadrature  (k,) the variance of any numerical integration in the estimate.
    slopes      (r, k) on the regressors.
    function    takes points and their regressors to the fitted function less its mean.

    Tuning flatters the residuals, so what is made of them is raised by the model's optimism.
    """

    model: Model
    mean: Floats
    weights: Floats
    residuals: Floats
    expected: Floats
    process: Floats
    quadrature: Floats
    slopes: Floats
    function: Callable[[Sample, Floats], Floats]

    def loss(self, sample: Sample) -> Floats:
        """(k,) the mean squared residual."""
        return self.model.optimism * (sample.counts @ self.residuals**2) / sample.counts.sum()

    @property
    def influence(self) -> Floats:
        """(n, k) how far the estimate moves when each point is left out."""
        return np.sqrt(self.model.optimism) * self.weights * self.residuals

    @property
    def variance(self) -> Floats:
        """(k,) the process's variance knows the design, but assumes one amplitude everywhere. It
        is raised where the squared influences are larger than the process expected them to be."""
        expected = (self.weights**2 * self.expected).sum(axis=0)
        return self.process * np.maximum((self.influence**2).sum(axis=0) / (expected + TINY), 1)


@dataclass(frozen=True)
class _Expansion:
    """A sum of regressors, basis functions and kernels at the `located` points."""

    model: Model
    slopes: Floats
    beta: Floats
    located: Floats
    dual: Floats
    offset: Floats | float = 0.0

    def __call__(self, other: Sample, regressors: Floats) -> Floats:
        family = self.model.family
        values = np.einsum("nrk,rk->nk", regressors, self.slopes) - self.offset
        for start in range(0, len(other), _LOCATED_AT_ONCE):
            chunk = slice(start, start + _LOCATED_AT_ONCE)
            values[chunk] += family.basis(other[chunk]) @ self.beta
            if family.kernel is not None:
                there = family.locate(other[chunk])
                for rows in row_blocks(len(there), len(self.located)):
                    matrix = family.kernel(there[rows], self.located, self.model.parameters)
                    values[chunk][rows] += matrix @ self.dual / self.model.height
        return values


def candidate(model: Model, sample: Sample, regressors: Floats) -> Candidate:
    """`regressors` is (n, r, k), as each output has its own. They enter as a low-rank update."""
    values, (count, width, outputs) = sample.values, regressors.shape
    located = on_grid(model.family.locate(sample))
    kriging, noise, kernel_means = _factorised(model, sample, located)

    def by_output(columns: Floats) -> Floats:
        return columns.reshape(len(columns), width + 1, outputs).transpose(2, 0, 1)

    both = np.concatenate([regressors, values[:, None]], axis=1).reshape(count, -1)
    whitened = kriging.whiten(both)
    white, duals = by_output(whitened), by_output(kriging.dual(whitened))
    ridge = np.eye(width, width + 1) * model.variances[len(model.variances) - width :, None] ** -0.5
    stacked = np.concatenate([np.broadcast_to(ridge, (outputs, *ridge.shape)), white], axis=1)
    r = np.asarray(np.linalg.qr(stacked, mode="r"))
    inverse = np.linalg.inv(r[:, :width, :width])
    slopes = (inverse @ r[:, :width, width:])[:, :, 0].T
    update = duals[:, :, :width] @ inverse  # P loses update updateᵀ
    dual = duals[:, :, width].T - np.einsum("knr,kr->nk", update, r[:, :width, width])
    offsets = np.einsum("rk,krs->ks", np.tensordot(kriging.weights, regressors, 1), inverse)
    weights = kriging.weights[:, None] - np.einsum("knr,kr->nk", update, offsets)
    variance = kriging.covariance[0, 0] + (offsets**2).sum(axis=1)
    beta = kriging.coefficients @ (values - np.einsum("nrk,rk->nk", regressors, slopes))
    mean = beta[0]
    if (sample.design == "chosen").any():
        # What the fit calls noise may be a rough part of the function. Its mean is taken over
        # the drawn points alone, as the chosen ones do not follow the distribution.
        drawn = noise * sample.mass
        through = kriging.dual(kriging.whiten(drawn[:, None]))
        correction = through - np.einsum("knr,kr->nk", update, drawn @ update)
        mean, weights = mean + drawn @ dual, weights + correction
        variance = variance + np.maximum(drawn @ correction, 0)
    whole = kriging.precision[:, None]
    precision = np.maximum(whole - (update**2).sum(axis=2).T, 1e-15 * whole)
    scale = r[:, width, width] ** 2 / kriging.dof
    process = model.inflation * scale * variance
    left_out = dual / precision, scale / precision
    function = _Expansion(model, slopes, beta[1:], located, dual)
    error = model.family.error * values.std(axis=0)
    if model.family.centring is not None:
        # For dependent inputs, the fit's mean over all nodes replaces the one that was assumed.
        offset, error = model.family.centring.average(
            lambda nodes: function(nodes, np.zeros((len(nodes), width, outputs)))
        )
        mean, function = mean + offset - kernel_means @ dual, replace(function, offset=offset)
    return Candidate(model, mean, weights, *left_out, process, error**2, slopes, function)


def plain(sample: Sample, regressors: Floats) -> Candidate:
    unused = np.full(regressors.shape[1], _UNUSED)
    return candidate(Model(Family("plain mean"), unused), sample, regressors)


def proportional(sample: Sample, regressors: Floats, origin: Floats, centre: Floats) -> Candidate:
    """A multiple of the term below, mean and all, as when one order of error dominates both.

    That is a regression with one more point, where both terms are zero. There the last regressor
    is `origin` and the values are −`centre`. It is what lets two or three runs check a slope.
    """
    count, width, _ = regressors.shape
    rows = np.append(np.arange(count), count - 1)
    longer, known = sample[rows], regressors[rows]
    longer.values[-1], longer.counts[-1], known[-1, -1] = -centre, 1, origin
    longer.design[:] = "iid"
    variances = np.where(np.arange(width) == width - 1, _FLAT, _UNUSED)
    # A slope with a flat prior takes a degree of freedom.
    model = Model(Family("multiple of the term below"), variances, inflation=count / (count - 1))
    fitted = candidate(model, longer, known)
    weights, residuals, expected = fitted.weights[:-1], fitted.residuals[:-1], fitted.expected[:-1]
    return replace(fitted, weights=weights, residuals=residuals, expected=expected)


def _factorised(model: Model, sample: Sample, located: Floats) -> tuple[Kriging, Floats, Floats]:
    kernel = model.family.kernel
    noise = model.nugget / sample.counts
    factor, means = np.sqrt(noise), np.zeros(len(sample))
    if kernel is not None:
        matrix = gram(
            lambda a, b: kernel(located[a], located[b], model.parameters) / model.height,
            len(sample),
        )
        means = model.centre(matrix, located)
        factor, noise = cholesky(matrix, model.nugget, sample.counts, 1.0)
    basis = np.column_stack([np.ones(len(sample)), model.family.basis(sample)])
    precisions = np.append(0, 1 / model.variances[: basis.shape[1] - 1])
    return Kriging(factor, basis, precisions), noise, means
