"""Minimising ½ dᵀ M d + gᵀ d over a box, for a large sparse symmetric M: cheap gradient steps, and a Newton step."""

from functools import cached_property

import numpy as np
from scipy import sparse

from cplex_model.arrays import Array, Matrix, max_norm
from cplex_model.clock import check_time
from cplex_model.cones import Box
from cplex_model.linalg.aggregation import Coarsening, surroundings
from cplex_model.linalg.factor import factorize
from cplex_model.linalg.multigrid import Multigrid
from cplex_model.linalg.operators import for_products, magnitude

ROUND = 25  # gradient steps between two looks at the active set
MULTIGRID_FROM = 20_000  # unknowns


class BoxQuadratic:
    """Each method starts from a point x and the gradient F there."""

    def __init__(self, M: Matrix, box: Box, coarsenings: list[Coarsening]) -> None:
        self.M, self.box, self.coarsenings = M, box, coarsenings
        self.size, self.diagonal = M.shape[0], np.abs(M.diagonal())
        self.diagonal += self.diagonal == 0
        # A chain of unknowns is factored without fill.
        self.is_iterative = bool(coarsenings) and self.size >= MULTIGRID_FROM and M.nnz > 3.5 * self.size

    @cached_property
    def _multigrid(self) -> Multigrid:
        return Multigrid(self.M, self.coarsenings)

    @cached_property
    def _lengths(self) -> Array:
        """Short enough by Gershgorin's theorem, in the units in which the diagonal is 1."""
        units = self.diagonal**-0.5
        return units / magnitude(self.M, units)

    @cached_property
    def _advance(self) -> Matrix:
        M, lengths = self.M, self._lengths.astype(np.float32)
        entries = np.multiply(M.data, np.repeat(-lengths, np.diff(M.indptr)), dtype=np.float32)
        advance = for_products(sparse.csr_array((entries, M.indices, M.indptr), M.shape))
        advance.setdiag(1 + advance.diagonal())
        return advance

    def gradient_steps(self, x: Array, F: Array, limit: float, rest: int) -> tuple[Array, int]:
        """Nesterov's method with restarts, until the active set has been calm for `rest` rounds.

        It works on the step from x, for which single precision is enough to tell the bounds.
        """
        box, pull = self.box, self._lengths * F
        unit = max_norm(box.natural_residual(x, pull)) or 1.0
        pull, lower, upper = ((v / unit).astype(np.float32) for v in (-pull, box.lower - x, box.upper - x))
        step, ahead = np.zeros((2, self.size), dtype=np.float32)
        active, age, count, calm = (lower == 0) | (upper == 0), 0, 0, 0
        while count < limit and calm < rest:
            check_time()
            for k in range(ROUND):
                new = self._advance @ ahead
                new += pull
                np.minimum(np.maximum(new, lower, out=new), upper, out=new)
                age = 0 if k == 0 and (ahead - new) @ (new - step) > 0 else age + 1
                ahead = np.subtract(new, step, out=step)
                ahead *= age / (age + 3)
                ahead += new
                step = new
            count += ROUND
            before, active = active, (step == lower) | (step == upper)
            calm = calm + 1 if np.count_nonzero(before != active) <= 1e-4 * self.size else 0
        inside = x + unit * step.astype(float)
        return np.where(step == lower, box.lower, np.where(step == upper, box.upper, inside)), count

    def steps_at_the_edge(self, x: Array, F: Array, limit: float) -> tuple[Array, int]:
        """Gradient steps in a band along the edge of the active set, which is few enough unknowns for the cache."""
        box, held = self.box, ((x == self.box.lower) & (F >= 0)) | ((x == self.box.upper) & (F <= 0))
        edge = ((x == box.lower) | (x == box.upper)) & (~held | (self.M @ ~held != 0))
        near = np.flatnonzero(surroundings(edge, self.coarsenings[:2]))
        if len(near) > self.size / 2:
            return self.gradient_steps(x, F, limit, 1)
        band, x = BoxQuadratic(self.M[near][:, near], Box(box.lower[near], box.upper[near]), []), x.copy()
        x[near], count = band.gradient_steps(x[near], F[near], limit, 1) if len(near) else (0, 0)
        return x, count

    def newton_step(self, x: Array, F: Array, tol: float) -> Array:
        """The unknowns that a Jacobi step would take out of the box go to their bounds, and F to zero in the others.

        An iterative solve ends early once a wrong active set shows as an error above `tol`, and else at rounding.
        """
        shifted = x - F / self.diagonal
        free = (shifted > self.box.lower) & (shifted < self.box.upper)
        start = np.where(free, x, self.box.project(shifted))
        F = F + self.M @ (start - x)
        if not self.is_iterative:
            start[free] -= factorize(self.M[free][:, free], maybe_definite=True)(F[free])
            return start
        before, terms = np.inf, max_norm(self.diagonal * x)
        enough = min(max(1e-4 * tol, 1e-15 * terms), 1e-12 * terms)
        for step in self._multigrid.solutions(-F, free):
            x, left = start + step, F + self._multigrid.matrix @ step
            unsolved = max_norm(left * free)
            is_exact = unsolved <= enough or unsolved > before / 2
            if is_exact or max_norm(self.box.natural_residual(x, left * ~free)) > max(tol, unsolved):
                break
            before = unsolved
        return x
