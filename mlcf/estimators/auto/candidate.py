"""One tuned model, fitted to every output of a term."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mlcf.core.runs import Floats
from mlcf.estimators.gp.family import Family, on_grid
from mlcf.estimators.gp.kriging import Kriging, cholesky, gram, row_blocks
from mlcf.estimators.gp.tuning import Model
from mlcf.estimators.sample import Sample

_LOCATED_AT_ONCE = 4096
_UNUSED, _FLAT = 1e-100, 1e30  # prior variances of a regressor's slope


@dataclass(frozen=True)
class Candidate:
    """mean       (k,) the estimate.
    weights    (n, k) of the values in it.
    residuals  (n, k) of each value when it is left out.
    expected   (n, k) their variances under the Gaussian process.
    process    (k,) the estimate's variance under it, with the doubt in its hyperparameters.
    slopes     (r, k) on the regressors.
    """

    model: Model
    mean: Floats
    weights: Floats
    residuals: Floats
    expected: Floats
    process: Floats
    slopes: Floats
    _located: Floats
    _dual: Floats
    _beta: Floats
    _offset: Floats | float = 0.0

    def surrogate(self, other: Sample, regressors: Floats) -> Floats:
        """The fitted function less its mean."""
        family = self.model.family
        found = np.einsum("nrk,rk->nk", regressors, self.slopes) - self._offset
        for start in range(0, len(other), _LOCATED_AT_ONCE):
            chunk = slice(start, start + _LOCATED_AT_ONCE)
            found[chunk] += family.basis(other[chunk]) @ self._beta
            if family.kernel is not None:
                there = family.locate(other[chunk])
                for rows in row_blocks(len(there), len(self._located)):
                    matrix = family.kernel(there[rows], self._located, self.model.parameters)
                    found[chunk][rows] += matrix @ self._dual / self.model.height
        return found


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
    process = model.doubt * scale * variance
    left_out = dual / precision, scale / precision
    found = Candidate(model, mean, weights, *left_out, process, slopes, located, dual, beta[1:])
    return _over_nodes(found, kernel_means @ dual, values.std(axis=0))


def _over_nodes(found: Candidate, assumed: Floats, spread: Floats) -> Candidate:
    """For dependent inputs: with the fit's mean over all nodes, in place of the `assumed` one."""
    family, unused = found.model.family, np.zeros((1, *found.slopes.shape))
    if family.centring is None:
        return found
    offset, error = family.centring.average(
        lambda nodes: found.surrogate(nodes, np.repeat(unused, len(nodes), axis=0))
    )
    family = replace(family, error=float(np.max(error / np.where(spread > 0, spread, np.inf))))
    model = replace(found.model, family=family)
    return replace(found, model=model, mean=found.mean + offset - assumed, _offset=offset)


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
    model = Model(Family("multiple of the term below"), variances, doubt=count / (count - 1))
    found = candidate(model, longer, known)
    weights, residuals, expected = found.weights[:-1], found.residuals[:-1], found.expected[:-1]
    return replace(found, weights=weights, residuals=residuals, expected=expected)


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
