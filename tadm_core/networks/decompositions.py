"""Matrix decompositions. NumPy's come first, because they release the GIL."""

import numpy as np
import scipy.linalg

from tadm_core.networks.train import Array

__all__ = ["gram_factor", "qr", "svd", "truncated_svd"]


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD, by gesdd or, where that does not converge, by the slower gesvd."""
    try:
        u, s, vh = np.linalg.svd(matrix, full_matrices=False)
        if np.isfinite(s).all():
            return u, s, vh
    except np.linalg.LinAlgError:
        pass
    return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def truncated_svd(
    matrix: Array, tolerance: float, max_rank: int | None = None
) -> tuple[Array, Array, Array]:
    """The SVD without singular values below `tolerance` times the largest; one is always kept."""
    u, s, vh = svd(matrix)
    rank = max(1, int(np.count_nonzero(s > tolerance * s[0])))
    rank = min(rank, max_rank or rank)
    return u[:, :rank], s[:rank], vh[:rank]


def qr(matrix: Array) -> tuple[Array, Array]:
    """The thin QR decomposition, made unique by a diagonal of R that is not negative."""
    q, r = np.linalg.qr(matrix)
    signs = np.where(r.diagonal().real < 0, -1.0, 1.0)
    return q * signs, r * signs[:, None]


def gram_factor(gram: Array) -> Array:
    """F with F†F = gram, without the rows that are only rounding."""
    values, vectors = np.linalg.eigh(gram)
    kept = values >= 1e-16 * values[-1]
    return np.asarray((vectors[:, kept] * np.sqrt(np.abs(values[kept]))).conj().T)
