"""For a large symmetric problem over a box: cheap steps find the active set, and Newton's method ends.

What a Newton step leaves wrong lies near the edge of the active set, where a few gradient steps mend it.
Where F is not linear they work on its linearization.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from cplex_model.algorithm import Iterate, Iterates
from cplex_model.arrays import Array, Matrix
from cplex_model.cones import Box
from cplex_model.linalg.aggregation import COARSEST, Coarsening, coarsenings, compact, resembles_laplacian
from cplex_model.linalg.operators import is_symmetric
from cplex_model.point import Point

from .box_quadratic import BoxQuadratic

MULTILEVEL_FROM = 10_000  # unknowns


def suits(point: Point) -> bool:
    J = point.jacobian
    return sparse.issparse(J) and bool((J.diagonal() > 0).all()) and is_symmetric(J)


def suits_multilevel(point: Point) -> bool:
    return len(point.x) >= MULTILEVEL_FROM and resembles_laplacian(point.jacobian)


def crash_steps(point: Point, tol: float) -> Iterates:
    """News crosses a grid one unknown in each gradient step, so the first ones are many."""
    limit, counter = 6 * math.sqrt(len(point.x)), itertools.count()

    def prepare(quadratic: BoxQuadratic, point: Point) -> tuple[Array, int]:
        count = next(counter)
        return (
            quadratic.gradient_steps(point.x, point.F, limit / 40 if count else limit, 2) if count < 6 else (point.x, 0)
        )

    return _active_set_steps(point, [], prepare, tol)


def multilevel_steps(point: Point, tol: float, is_warm: bool) -> Iterates:
    """Coarser problems find the active set roughly, at the start and whenever its edge only creeps."""
    levels, residuals = coarsenings(compact(point.jacobian)), []

    def prepare(quadratic: BoxQuadratic, point: Point) -> tuple[Array, int]:
        x, F, M, box, count = point.x, point.F, quadratic.M, quadratic.box, 0
        residuals.append(point.residual)
        is_cold = len(residuals) == 1 and not is_warm
        if is_cold or (len(residuals) > 2 and 0.5 < residuals[-1] / residuals[-2] < 1.5):
            base = np.zeros(len(x)) if is_cold else x  # a cold start may have kinks, which no coarse function undoes
            x = box.project(base + _coarse_solution(F + M @ (base - x), box.lower - base, box.upper - base, levels))
            x, count = quadratic.gradient_steps(x, point.F + M @ (x - point.x), 50, 1)
            F = point.F + M @ (x - point.x)
        x, more = quadratic.steps_at_the_edge(x, F, 150)
        return x, count + more

    return (yield from _active_set_steps(point, levels, prepare, tol)) if levels else None


def _active_set_steps(
    point: Point, levels: list[Coarsening], prepare: Callable[[BoxQuadratic, Point], tuple[Array, int]], tol: float
) -> Iterates:
    problem, box = point.problem, point.cone.bounds
    quadratic = BoxQuadratic(compact(point.jacobian), box, levels)
    while True:
        steps, inside = 0, problem.at(box.project(point.x))
        if (box.has_lower | box.has_upper).any() and inside.is_finite:
            x, steps = prepare(_renewed(quadratic, inside), inside)
            point = problem.at(x) if steps else point
        if not point.is_finite:
            return None
        point = problem.at(_renewed(quadratic, point).newton_step(point.x, point.F, tol))
        yield Iterate(point, gradient_steps=steps)


def _renewed(quadratic: BoxQuadratic, point: Point) -> BoxQuadratic:
    if point.problem.is_affine:
        return quadratic
    if not is_symmetric(point.jacobian):
        raise np.linalg.LinAlgError("the Jacobian was symmetric at the start only")
    return BoxQuadratic(compact(point.jacobian), quadratic.box, quadratic.coarsenings)


def _mean_bound(groups: Matrix, bound: Array, absent: float) -> Array:
    present = np.isfinite(bound)
    counts = present @ groups
    return np.where(counts > 0, np.where(present, bound, 0.0) @ groups / np.maximum(counts, 1), absent)


def _coarse_solution(q: Array, lower: Array, upper: Array, levels: list[Coarsening]) -> Array:
    """A rough minimiser of ½ xᵀ M x + qᵀ x between the bounds, among the functions of the next level."""
    level = levels[0]
    M, q, upper = level.matrix, level.gather @ q, _mean_bound(level.groups, upper, np.inf)
    box = Box(np.minimum(_mean_bound(level.groups, lower, -np.inf), upper), upper)
    x = box.project(_coarse_solution(q, box.lower, box.upper, levels[1:]) if levels[1:] else np.zeros(len(q)))
    quadratic = BoxQuadratic(M, box, levels[1:])
    for _ in range(1 if len(q) > 2 * COARSEST else 3):
        x = quadratic.gradient_steps(x, M @ x + q, 50, 1)[0]
        x = box.project(quadratic.newton_step(x, M @ x + q, 0.0))
    return level.spread @ x
