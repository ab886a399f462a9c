"""How a solution moves with a parameter, by differentiating the natural residual implicitly."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array, max_norm
from ..cones import Box
from ..derivatives.evaluator import Evaluator
from ..errors import ModelError, nearest
from ..linalg.newton import DIRECT_UP_TO
from ..linalg.operators import dense, magnitude, require_dense
from ..modeling.compiled import ModelProblem
from ..point import Point
from ..reformulations import Linearization, NaturalResidual
from ..result import Result


def sensitivity(result: Result, name: str, wrt: str) -> Any:
    problem = result._problem() if callable(result._problem) else result._problem
    if not isinstance(problem, ModelProblem):
        raise ModelError("sensitivity needs the result of a model; for a loaded one, solve with start=result first")
    if not result.success:
        raise ModelError(f"sensitivity needs a solution, but this result is {result.status}")
    names, values = problem.names.conditions | problem.names.variables, problem.parameter_values
    for given, known, kind in ((name, names, "variable or condition"), (wrt, values, "parameter")):
        if given not in known:
            raise ModelError(f"there is no {kind} named {given!r}; {nearest(given, known)}")
    if wrt in problem.assembly.sources.structural:
        raise ModelError(f"{wrt} serves as a subscript or picks cases, so there is no derivative by it")
    require_dense(problem.size, int(np.prod(values[wrt].shape)))
    if sparse.issparse(values[wrt]):  # the entries that are not stored have derivatives too
        problem = ModelProblem.of(problem.assembly.specification, values | {wrt: dense(values[wrt])})
    with np.errstate(all="ignore"):
        point = problem.at(result.state)
        by_F, by_bounds = _direct_effects(problem, point, wrt)
        linear = NaturalResidual().of(point)
        dx, is_regular = _solve(linear, by_bounds - linear.matrix.B(by_F.T).T)
        change = dx if name in problem.names.variables else point.jacobian @ dx + by_F
        if (kink := _kink(point, max(1e-7, 10 * result.residual))) is not None:
            place = problem.names.column(kink)
            message = f"the solution is degenerate at {place}, so the derivative is one-sided or absent"
            warnings.warn(message, stacklevel=3)
        elif not is_regular:
            message = (
                "the solution is degenerate, as it is not locally unique, so the derivative may be one-sided or absent"
            )
            warnings.warn(message, stacklevel=3)
    quantity = names[name]
    derivative = change[quantity.places] / np.expand_dims(quantity.factors, -1)
    derivative = derivative.reshape(quantity.places.shape + values[wrt].shape) + 0.0
    return derivative if derivative.ndim else float(derivative)


def _direct_effects(problem: ModelProblem, point: Point, wrt: str) -> tuple[Array, Array]:
    """The derivatives of F and of the active bounds, at fixed x."""
    assembly, box = problem.assembly, problem.cone.bounds
    leaf, known = assembly.sources.leaves[wrt], assembly.leaf_values(problem.parameter_values)
    value = known.pop(leaf)
    known[assembly.sources.unknowns] = point.x

    def derivative(node: Any) -> Array:
        return dense(Evaluator(node, leaf, known).jacobian(value))

    by_bounds, shifted = np.zeros((problem.size, leaf.size)), point.x - point.F
    for block in assembly.layout.blocks:
        for bound, active in zip(block.bounds, (shifted < box.lower, shifted > box.upper)):
            if isinstance(bound, tuple):
                _, places, node, at = bound
                by_bounds[block.first + places] += active[block.first + places, None] * derivative(node)[at]
    return derivative(assembly.root), by_bounds


def _solve(linear: Linearization, rhs: Array) -> tuple[Array, bool]:
    """With one factorization; where the matrix is singular, the least change that fits best."""
    matrix, probe = linear.matrix, np.cos(np.arange(len(rhs)))
    try:
        if matrix.prefers_krylov and len(rhs) > DIRECT_UP_TO:
            return np.column_stack([matrix.solve(column) for column in rhs.T]), True
        if max_norm(matrix.factored(matrix @ probe) - probe) < 1e-5:
            return matrix.factored(rhs), True
    except np.linalg.LinAlgError:
        pass
    if len(rhs) <= DIRECT_UP_TO:
        return np.linalg.lstsq(dense(matrix.as_matrix()), rhs, rcond=1e-10)[0], False
    shift = 1e-9 * float(magnitude(matrix.J, np.ones(len(rhs))).mean())
    try:
        return linear.regularized(shift).matrix.factored(rhs), False
    except np.linalg.LinAlgError:
        return np.full(rhs.shape, np.nan), False


def _kink(point: Point, tolerance: float) -> int | None:
    """An unknown at which x - F lies on the boundary, where the projection has no derivative."""
    tolerance *= max(1.0, min(max_norm(point.x), max_norm(point.F)))
    for k, (part, at) in enumerate(point.cone.parts):
        places = np.arange(len(point.x))[at]
        if isinstance(part, Box):
            room = np.minimum(point.x[at] - part.lower, part.upper - point.x[at])
            near = (np.abs(room) + np.abs(point.F[at]) <= 10 * tolerance) & ~part.fixed
        else:
            near = np.repeat(np.abs(point.spectrum(k).values).min(axis=1) <= 10 * tolerance, part.width)
        if near.any():
            return int(places[near][0])
    return None
