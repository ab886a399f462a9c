"""Conjugate gradients with a multigrid cycle, on some of the unknowns of a matrix like a Laplacian."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, Matrix
from ..clock import check_time
from .aggregation import COARSEST, Coarsening
from .factor import Solve, factorize
from .operators import diagonal_matrix, for_products

PATIENCE = 25  # iterations in which the residual must fall a hundredfold
SMOOTHING = (1.15, 3.2)  # Chebyshev's step lengths, as multiples of those that Gershgorin's theorem allows


class _Level:
    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix.astype(np.float32)
        sizes = abs(self.matrix) @ np.ones(matrix.shape[0], dtype=np.float32)
        self.lengths = [np.divide(factor, sizes, out=np.zeros_like(sizes), where=sizes > 1e-20) for factor in SMOOTHING]


class Multigrid:
    """The cycle only has to point the way, so it runs in single precision, in units in which the diagonal is near 1."""

    def __init__(self, matrix: Matrix, coarsenings: list[Coarsening]) -> None:
        self._rows, self._coarsenings = matrix, coarsenings
        self.matrix = for_products(matrix)
        self._unit = 1 / self.matrix.diagonal().mean()
        self._levels = [_Level(self.matrix * self._unit)]
        self._transfers = [(c.spread.astype(np.float32), c.gather.astype(np.float32)) for c in coarsenings]
        self._built_for: Array | None = None

    def _build(self, free: Array) -> None:
        """Each coarse function is cut off outside `free`. The result serves for similar sets too."""
        first, *others = self._coarsenings
        spread, gather = first.spread.copy(), first.gather.copy()
        spread.data *= np.repeat(free, np.diff(spread.indptr))
        gather.data *= free.take(gather.indices)
        matrix = gather @ (self._rows @ spread) * self._unit
        self._levels[1:], self._built_for = [_Level(matrix)], free
        for coarsening in others:
            check_time()
            matrix = coarsening.gather @ (matrix @ coarsening.spread)
            self._levels.append(_Level(matrix))
        self._coarsest: Solve = self._levels[-1].lengths[0].__mul__
        if matrix.shape[0] <= COARSEST:  # cut off, its functions may vanish or depend on each other
            diagonal = matrix.diagonal()
            self._coarsest = factorize(matrix + diagonal_matrix(1e-7 * diagonal + (diagonal <= 1e-20)))

    def _cycle(self, depth: int, rhs: Array, free: Array | None = None) -> Array:
        """A W-cycle, with the same steps of Jacobi's method on the way down and on the way up."""
        if depth == len(self._transfers):
            return self._coarsest(rhs).astype(np.float32)
        level, below, (spread, gather) = self._levels[depth], self._levels[depth + 1], self._transfers[depth]

        def within(v: Array) -> Array:
            return v if free is None else np.multiply(v, free, out=v)

        def error() -> Array:
            image = level.matrix @ x
            return within(np.subtract(rhs, image, out=image))

        def smooth(all_lengths: list[Array]) -> None:
            for lengths in all_lengths:
                change = error()
                np.add(x, np.multiply(change, lengths, out=change), out=x)

        x = level.lengths[0] * rhs
        smooth(level.lengths[1:])
        coarse_rhs = gather @ error()
        coarse = self._cycle(depth + 1, coarse_rhs)
        if depth + 1 < len(self._transfers) and below.matrix.nnz < 0.4 * level.matrix.nnz:
            coarse += self._cycle(depth + 1, coarse_rhs - below.matrix @ coarse)
        x += within(spread @ coarse)
        smooth(level.lengths)
        return x

    def solutions(self, rhs: Array, free: Array) -> Iterator[Array]:
        """Ever better ones, zero outside `free`, each with a hundredth of the last residual.

        It raises LinAlgError if the matrix is not definite there, or if the cycle does not suit it.
        """
        if self._built_for is None or np.count_nonzero(self._built_for != free) > 0.005 * len(free):
            self._build(free)
        mask, error = free.astype(np.float32), rhs * free
        x, direction, overlap = np.zeros(len(rhs)), np.zeros(len(rhs)), 1.0
        size = float(np.linalg.norm(error))
        while size:
            goal = size / 100
            for _ in range(PATIENCE):
                check_time()
                better = self._cycle(0, (error / size).astype(np.float32), mask).astype(float)
                before, overlap = overlap, error @ better
                direction *= overlap / before
                direction += better
                image = self.matrix @ direction
                image *= free
                curvature = direction @ image
                if not (curvature > 0 and overlap > 0):
                    raise np.linalg.LinAlgError("the matrix is not positive definite")
                x += np.multiply(direction, overlap / curvature, out=better)
                error -= np.multiply(image, overlap / curvature, out=image)
                size = float(np.linalg.norm(error))
                if size <= goal:
                    break
            else:
                raise np.linalg.LinAlgError("multigrid does not converge")
            yield x
        yield x
