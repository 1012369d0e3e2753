"""Generalised least squares with a kernel that integrates to zero.

The model is values = basis · β + a Gaussian process. The basis starts with a constant and its
other columns integrate to zero, so the integral is β₀.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from mlcf.estimators.runs import Floats

# Gives a kernel's values between two ranges of rows.
Block = Callable[[slice, slice], Floats]

_CACHED_CELLS = 24_000
_LEAST_NUGGET = 1e-14
_TINY = np.finfo(float).tiny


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


def cholesky(matrix: Floats, nugget: float, counts: Floats | float = 1.0) -> tuple[Floats, Floats]:
    """U with UᵀU = matrix + diag(noise), and that noise.

    The noise is the nugget times the mean of the diagonal, over each point's count. It is
    raised only as far as the factorisation needs.
    """
    diagonal = matrix.diagonal()
    size = max(float(diagonal.mean()), _TINY) / np.broadcast_to(counts, len(matrix))
    if not np.isfinite(size).all():
        raise np.linalg.LinAlgError("the kernel matrix is not finite")
    while nugget < 1e12:
        work = matrix.copy()
        np.fill_diagonal(work, diagonal + nugget * size)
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
    squares = np.maximum((residuals**2).sum(axis=0), _TINY)
    return (len(basis) - basis.shape[1]) * np.log(squares) + volume


class Kriging:
    """All that follows from the points alone. P is K⁻¹ with the basis projected out.

    weights     (n,) the integral is weights · values.
    variance    of that integral under the Gaussian process, for an amplitude of 1.
    precision   (n,) the diagonal of P. A leave-one-out residual is (P y)ᵢ / Pᵢᵢ.
    """

    def __init__(self, factor: Floats, basis: Floats) -> None:
        self._root = lapack.dtrtri(factor, overwrite_c=True)[0]  # K⁻¹ = root rootᵀ
        self._q, r = np.linalg.qr(self._root.T @ basis)
        self._spanned = self._root @ self._q
        self.coefficients = np.linalg.solve(r, self._spanned.T)
        self.weights = self.coefficients[0]
        self.variance = float((np.linalg.inv(r)[0] ** 2).sum())
        whole = np.einsum("ij,ij->i", self._root, self._root)
        self.precision = np.maximum(whole - (self._spanned**2).sum(axis=1), 1e-15 * whole)
        self.dof = len(basis) - basis.shape[1]

    def whiten(self, values: Floats) -> Floats:
        """v with vᵀv = yᵀPy."""
        white = self._root.T @ values
        return white - self._q @ (self._q.T @ white)

    def dual(self, white: Floats) -> Floats:
        """P y, from `whiten(y)`: the kernel's coefficients."""
        return self._root @ white

    def block(self, rows: slice) -> Floats:
        """A diagonal block of P."""
        root, spanned = self._root[rows], self._spanned[rows]
        return root @ root.T - spanned @ spanned.T
