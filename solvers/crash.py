"""For a large symmetric problem over a box: cheap gradient steps find the active set, Newton ends."""

import itertools
import math

import numpy as np
from scipy import sparse

from cplex_model.algorithm import Iterate, Iterates
from cplex_model.arrays import Array
from cplex_model.clock import check_time
from cplex_model.linalg.operators import diagonal_matrix, is_symmetric, magnitude, scale
from cplex_model.point import Point
from cplex_model.problems.scaled import Scaled
from cplex_model.reformulations import NaturalResidual

ROUND = 25  # gradient steps between two looks at the active set


def suits(point: Point) -> bool:
    J = point.jacobian
    return sparse.issparse(J) and bool((J.diagonal() > 0).all()) and is_symmetric(J)


def crash_steps(point: Point) -> Iterates:
    """With a diagonal near 1, x - F(x) tells the active set best."""
    diagonal = point.jacobian.diagonal()
    if 0.25 <= diagonal.min() <= diagonal.max() <= 8:
        return (yield from _active_set_steps(point))
    scaled = Scaled(point.problem, diagonal**-0.5, diagonal**-0.5)
    return (yield from scaled.mapped_back(_active_set_steps(scaled.enter(point))))


def _active_set_steps(point: Point) -> Iterates:
    """What a Newton step leaves wrong lies near the edge of the active set, where a few gradient steps mend it.

    Where F is not linear they work on its linearization.
    """
    problem, box = point.problem, point.cone.bounds
    limit = 6 * math.sqrt(problem.size) * (box.has_lower | box.has_upper).any()
    for count in itertools.count():
        steps, inside = 0, problem.at(box.project(point.x))
        if limit and count < 6 and inside.is_finite:
            x, steps = _projected_gradient(inside, limit if count == 0 else limit / 40)
            point = problem.at(x)
        if not point.is_finite:
            break
        current = NaturalResidual().of(point)
        point = problem.at(point.x - current.solve(current.value))
        yield Iterate(point, gradient_steps=steps)
    return None


def _projected_gradient(start: Point, limit: float) -> tuple[Array, int]:
    """Nesterov's method with restarts, on the step from `start`. Single precision is enough to tell the bounds."""
    box, M, size = start.cone.bounds, start.jacobian, len(start.x)
    lengths = 1 / magnitude(M, np.ones(size))  # by Gershgorin, short enough
    unit = float(np.abs(lengths * start.natural_residual).max()) or 1.0
    advance = (diagonal_matrix(np.ones(size)) - scale(lengths, M, np.ones(size))).astype(np.float32)
    offsets = advance.indices - np.repeat(np.arange(size), np.diff(advance.indptr))
    if limit > 200 and np.count_nonzero(np.bincount(offsets + size)) * size <= 1.3 * advance.nnz:
        advance = advance.todia()  # a stencil, whose product is twice as quick by diagonals
    pull, lower, upper = (
        (v / unit).astype(np.float32) for v in (-lengths * start.F, box.lower - start.x, box.upper - start.x)
    )
    step, ahead = np.zeros((2, size), dtype=np.float32)
    active, age, count, calm = np.zeros(size, dtype=bool), 0, 0, 0
    while count < limit and calm < 2:
        check_time()
        for k in range(ROUND):
            new = advance @ ahead
            new += pull
            np.minimum(np.maximum(new, lower, out=new), upper, out=new)
            age = 0 if k == 0 and (ahead - new) @ (new - step) > 0 else age + 1
            ahead = np.subtract(new, step, out=step)
            ahead *= age / (age + 3)
            ahead += new
            step = new
        count += ROUND
        before, active = active, (step == lower) | (step == upper)
        calm = calm + 1 if np.count_nonzero(before != active) <= 1e-4 * size else 0
    x = np.where(step == lower, box.lower, np.where(step == upper, box.upper, start.x + unit * step.astype(float)))
    return x, count
