"""The least eigenvalue of a large symmetric map, roughly."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array

STEPS = 40


def least_eigenvalue(apply: Callable[[Array], Array], order: int) -> float:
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
