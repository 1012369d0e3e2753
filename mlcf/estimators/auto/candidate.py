"""One tuned model, fitted to every output of a term."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlcf.estimators.auto.tuning import Model
from mlcf.estimators.kriging import Kriging, cholesky, gram, row_blocks
from mlcf.estimators.runs import Floats
from mlcf.estimators.sample import Sample

_LOCATED_AT_ONCE = 4096


@dataclass(frozen=True)
class Candidate:
    """mean       (k,) the estimate.
    weights    (n, k) of the values in it.
    residuals  (n, k) of each value when it is left out, with its neighbours in a chain.
    process    (k,) the estimate's variance under the Gaussian process.
    slopes     (r, k) on the regressors.
    """

    model: Model
    mean: Floats
    weights: Floats
    residuals: Floats
    process: Floats
    slopes: Floats
    deviance: Floats
    expected: Floats
    _located: Floats
    _dual: Floats
    _beta: Floats

    def surrogate(self, other: Sample, regressors: Floats) -> Floats:
        """The fitted function less its mean."""
        family = self.model.family
        found = np.einsum("nrk,rk->nk", regressors, self.slopes)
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
    located = model.family.locate(sample)
    kriging, noise = _factorised(model, sample, located)

    def by_output(columns: Floats) -> Floats:
        return columns.reshape(len(columns), width + 1, outputs).transpose(2, 0, 1)

    both = np.concatenate([regressors, values[:, None]], axis=1).reshape(count, -1)
    whitened = kriging.whiten(both)
    white, duals = by_output(whitened), by_output(kriging.dual(whitened))
    ridge = np.diag(model.variances[len(model.variances) - width :] ** -0.5)
    prior = np.broadcast_to(np.c_[ridge, np.zeros(width)], (outputs, width, width + 1))
    r = np.asarray(np.linalg.qr(np.concatenate([white, prior], axis=1), mode="r"))
    inverse = np.linalg.inv(r[:, :width, :width])
    slopes = (inverse @ r[:, :width, width:])[:, :, 0].T
    update = duals[:, :, :width] @ inverse  # P loses update updateᵀ
    dual = duals[:, :, width].T - np.einsum("knr,kr->nk", update, r[:, :width, width])
    offsets = np.einsum("n,nrk,krs->ks", kriging.weights, regressors, inverse)
    weights = kriging.weights[:, None] - np.einsum("knr,kr->nk", update, offsets)
    variance = kriging.covariance[0, 0] + (offsets**2).sum(axis=1)
    if (sample.design == "chosen").any():
        # What the fit calls noise may be a rough part of the function. Its mean is taken over
        # the drawn points alone, as the chosen ones do not follow the distribution.
        drawn = noise * sample.mass
        through = kriging.dual(kriging.whiten(drawn[:, None]))
        correction = through - np.einsum("knr,kr->nk", update, drawn @ update)
        weights += correction
        variance += drawn @ correction
    beta = kriging.coefficients @ (values - np.einsum("nrk,rk->nk", regressors, slopes))
    return Candidate(
        model,
        mean=beta[0] + ((noise * sample.mass) @ dual if (sample.design == "chosen").any() else 0),
        weights=weights,
        residuals=_left_out(kriging, update, dual, sample),
        process=variance * r[:, width, width] ** 2 / kriging.dof,
        slopes=slopes,
        deviance=kriging.dof * np.log(np.maximum(r[:, width, width] ** 2 / kriging.dof, 1e-300))
        + kriging.volume
        + np.log(model.variances).sum()
        + np.log(r.diagonal(axis1=1, axis2=2)[:, :width] ** 2).sum(axis=1),
        expected=r[:, width, width] ** 2
        / kriging.dof
        / np.maximum(
            kriging.precision[:, None] - (update**2).sum(axis=2).T,
            1e-15 * kriging.precision[:, None],
        ),
        _located=located,
        _dual=dual,
        _beta=beta[1:],
    )


def _factorised(model: Model, sample: Sample, located: Floats) -> tuple[Kriging, Floats]:
    kernel = model.family.kernel
    noise = model.nugget / sample.counts
    factor = np.sqrt(noise)
    if kernel is not None:
        matrix = gram(
            lambda a, b: kernel(located[a], located[b], model.parameters) / model.height,
            len(sample),
        )
        factor, noise = cholesky(matrix, model.nugget, sample.counts, 1.0)
    basis = np.c_[np.ones(len(sample)), model.family.basis(sample)]
    return Kriging(factor, basis, np.append(0, 1 / model.variances[: basis.shape[1] - 1])), noise


def _left_out(kriging: Kriging, update: Floats, dual: Floats, sample: Sample) -> Floats:
    """Neighbours in a chain lie close together, so they are left out together."""
    whole = kriging.precision[:, None]
    residuals = dual / np.maximum(whole - (update**2).sum(axis=2).T, 1e-15 * whole)
    chain = np.flatnonzero(sample.design == "mcmc")
    length = int(min(sample.memory, len(chain) / 6))
    if length > 1:
        for start in chain[::length]:
            rows = slice(start, min(start + length, chain[-1] + 1))
            block = kriging.block(rows)
            blocks = block - update[:, rows] @ update[:, rows].swapaxes(1, 2)
            blocks += 1e-14 * np.diag(whole[rows, 0])
            residuals[rows] = np.linalg.solve(blocks, dual[rows].T[:, :, None])[:, :, 0].T
    return residuals
