"""Generalised least squares with a kernel that integrates to zero.

The model is values = basis · β + a Gaussian process. The basis starts with a constant and its
other columns integrate to zero, so the integral is β₀.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from mlcf.core.runs import TINY, Floats

# Gives a kernel's values between two ranges of rows.
Block = Callable[[slice, slice], Floats]

_CACHED_CELLS = 24_000
_LEAST_NUGGET = 1e-14


def one_thread() -> AbstractContextManager[object]:
    """NumPy and SciPy each have a pool of threads, and on small matrices the two fight: a fit
    can take 30 times as long as on one thread. One thread also keeps the last digits fixed."""
    return _libraries().limit(limits=1, user_api="blas")


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def row_blocks(rows: int, columns: int) -> list[slice]:
    """Ranges of rows whose blocks of a matrix stay in the processor's cache."""
    step = max(_CACHED_CELLS // columns, 32)
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]


def gram(block: Block, count: int) -> Floats:
    """A kernel matrix, of which only the lower triangle is sure to be filled."""
    matrix = np.zeros((count, count))
    edge = int(np.sqrt(_CACHED_CELLS)) * 2
    for start in range(0, count, edge):
        for left in range(0, start + 1, edge):
            rows, columns = slice(start, start + edge), slice(left, left + edge)
            matrix[rows, columns] = block(rows, columns)
    return matrix


def cholesky(
    matrix: Floats, nugget: float, counts: Floats | float = 1.0, height: float | None = None
) -> tuple[Floats, Floats]:
    """U with UᵀU = matrix + diag(noise), and that noise.

    The noise is the nugget times the height, over each point's count. Left out, the height is the
    mean of the diagonal. The nugget is raised only as far as the factorisation needs.
    """
    diagonal = matrix.diagonal()
    size = np.full(len(matrix), height or max(float(diagonal.mean()), TINY)) / counts
    if not np.isfinite(diagonal).all():
        raise np.linalg.LinAlgError("the kernel matrix is not finite")
    while np.isfinite(nugget):
        work = matrix.copy()
        work.flat[:: len(work) + 1] += nugget * size
        factor, failed = lapack.dpotrf(work.T, overwrite_a=True)
        if not failed:
            return factor, nugget * size
        nugget = max(10 * nugget, _LEAST_NUGGET)
    raise np.linalg.LinAlgError("the kernel matrix is not positive definite")


def deviance(factor: Floats, basis: Floats, values: Floats) -> Floats:
    """−2 log of each output's restricted likelihood, with its amplitude profiled out.

    That is (n − p) log rᵀK⁻¹r + log det K + log det BᵀK⁻¹B.
    """
    white = blas.dtrsm(1.0, factor, np.hstack([basis, values]), trans_a=True)
    q, r = np.linalg.qr(white[:, : basis.shape[1]])
    residuals = white[:, basis.shape[1] :] - q @ (q.T @ white[:, basis.shape[1] :])
    volume = 2 * np.log(factor.diagonal()).sum() + 2 * np.log(np.abs(r.diagonal())).sum()
    squares = np.maximum((residuals**2).sum(axis=0), TINY)
    return (len(basis) - basis.shape[1]) * np.log(squares) + volume


class Kriging:
    """All that follows from the points alone. P is K⁻¹ with the basis projected out.

    `factor` is from `cholesky`, or a vector of square roots where K is diagonal. `ridge` holds
    the prior precision of each βⱼ; left out, all are fitted without a penalty.

    coefficients  (p, n) takes the values to β.
    weights       (n,) takes them to the integral.
    covariance    (p, p) of β under the Gaussian process, for an amplitude of 1.
    precision     (n,) the diagonal of P. A leave-one-out residual is (P y)ᵢ / Pᵢᵢ.
    """

    def __init__(self, factor: Floats, basis: Floats, ridge: Floats | None = None) -> None:
        count, width = basis.shape
        ridge = np.zeros(width) if ridge is None else ridge
        self._dense = factor.ndim == 2
        # K⁻¹ = root rootᵀ
        self._root = lapack.dtrtri(factor, overwrite_c=True)[0] if self._dense else 1 / factor
        self._q, r = np.linalg.qr(np.vstack([self._times(basis, True), np.diag(np.sqrt(ridge))]))
        self._spanned = self._times(self._q[:count])
        self._inverse = lapack.dtrtri(r)[0]
        self.dof = count - int((ridge == 0).sum())

    def _times(self, columns: Floats, transposed: bool = False) -> Floats:
        if not self._dense:
            return self._root[:, None] * columns
        return blas.dtrmm(1.0, self._root, columns, trans_a=transposed)

    @cached_property
    def coefficients(self) -> Floats:
        return self._inverse @ self._spanned.T

    @cached_property
    def weights(self) -> Floats:
        return self._spanned @ self._inverse[0]

    @cached_property
    def covariance(self) -> Floats:
        return self._inverse @ self._inverse.T

    @cached_property
    def precision(self) -> Floats:
        """The diagonal of P, which gives leave-one-out residuals (Dubrule, 1983)."""
        root = self._root.reshape(len(self._root), -1)
        whole = np.einsum("ij,ij->i", root, root)
        return np.maximum(whole - (self._spanned**2).sum(axis=1), 1e-15 * whole)

    def whiten(self, values: Floats) -> Floats:
        """v with vᵀv = yᵀPy, for each column y."""
        white = self._times(values, True)
        residual = self._q @ -(self._q[: len(white)].T @ white)
        residual[: len(white)] += white
        return residual

    def dual(self, white: Floats) -> Floats:
        """P y, from `whiten(y)`: the kernel's coefficients."""
        return self._times(white[: len(self._root)])
