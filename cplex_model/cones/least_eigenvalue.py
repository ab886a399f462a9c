"""The least eigenvalue of a symmetric matrix, which tells how long a step may be."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array

STEPS = 40
LANCZOS_FROM = 105  # the order from which its steps cost less than a reduction to tridiagonal form


def by_bisection(matrix: Array) -> float:
    """It overwrites the matrix."""
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError("the direction is not finite")
    return float(lapack.dsyevr(matrix, compute_v=False, range="I", il=1, iu=1, lower=True, overwrite_a=True)[0][0])


def by_lanczos(apply: Callable[[Array], Array], order: int) -> float:
    """To about a percent where it is below -1/2. It may err upwards, so a step that rests on it has to be checked."""
    basis = np.empty((STEPS + 1, order))
    basis[0] = np.cos(np.arange(order) ** 2.0)
    basis[0] /= np.linalg.norm(basis[0])
    diagonal, beside = np.zeros(STEPS), np.zeros(STEPS)
    for k in range(1, STEPS + 1):
        image, known = apply(basis[k - 1]), basis[:k]
        overlaps = known @ image
        image -= overlaps @ known
        image -= (known @ image) @ known  # near a multiple of I, once is not enough
        diagonal[k - 1] = overlaps[-1]
        beside[k - 1] = length = float(image @ image) ** 0.5
        exhausted = not length > 1e-7 * (1 + abs(diagonal[0]))
        if exhausted or (k >= 12 and k % 4 == 0):
            if not np.isfinite(beside).all():
                raise np.linalg.LinAlgError("the direction is not finite")
            values, vectors, _ = lapack.dstev(diagonal[:k], beside[: max(k - 1, 1)])
            error = abs(length * vectors[-1, 0])
            if exhausted or error < 0.01 * max(-values[0], 0.5):
                break
        np.divide(image, length, out=basis[k])
    return float(values[0] - error / 2)
