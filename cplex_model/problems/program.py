"""Linear conic programs as complementarity problems: F(x, y) = (c - Aᵀy, A x + b)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array, Matrix, as_floats, max_norm
from ..cones import PSD, Box, Cone, Product
from ..errors import ModelError
from ..naming import Names, Quantity
from ..point import Point
from ..problem import Problem, Program
from .numeric import LinearProblem


class ConicProgram(LinearProblem):
    def __init__(self, c: Array, A: Matrix, b: Array, cone: Product, offset: float, sign: float, output: Matrix):
        x, y = np.arange(len(c)), len(c) + np.arange(len(b))
        names = Names({"x": Quantity("x", x), "y": Quantity("y", y)}, {}, {"slack": Quantity("slack", y)})
        names.other_rows.append(Quantity("reduced cost", x))
        M = sparse.block_array([[sparse.csr_array((len(c), len(c))), -A.T], [A, None]], format="csr")
        super().__init__(M, np.concatenate([sign * c, b]), cone, names)
        self.program = Program(np.arange(self.size) >= len(c), is_linear=True)
        self.c, self.offset, self.output = c, offset, output

    def objective(self, x: Array) -> float:
        return float(self.c @ x[: len(self.c)] + self.offset)

    def own_unknowns(self, x: Array) -> Array:
        return x[: len(self.c)].copy() if self.output is None else self.output @ x[: len(self.c)]

    def values(self, point: Point) -> dict[str, Array]:
        return super().values(point) | {"x": self.own_unknowns(point.x)}

    def _flat_start(self, start: Array) -> Array:
        if self.output is None and start.shape == self.c.shape:
            return np.concatenate([start, self.start[len(start) :]])
        return super()._flat_start(start)


def conic_program(
    c: Any,
    A: Any,
    b: Any,
    variable_cones: Sequence[Cone],
    multiplier_cones: Sequence[Cone],
    *,
    offset: float = 0.0,
    maximize: bool = False,
    output: Matrix = None,
) -> Problem:
    """Optimise ⟨c, x⟩ + offset over `variable_cones`, with A x + b in the dual of `multiplier_cones`."""
    c, A, b = as_floats(c, "c"), sparse.csr_array(as_floats(A, "A")), as_floats(b, "b")
    sizes = tuple(sum(cone.size for cone in cones) for cones in (multiplier_cones, variable_cones))
    if not A.shape == sizes == (len(b), len(c)):
        raise ModelError(f"A has shape {A.shape}, but the cones need {sizes}")
    cone = Product(*variable_cones, *multiplier_cones)
    return ConicProgram(c, A, b, cone, offset, -1.0 if maximize else 1.0, output)


def _outside(cone: Cone, v: Array) -> Array:
    """How far v is from the cone, for each entry of the cone that holds it."""
    if isinstance(cone, PSD) and cone.is_interior(v):
        return np.zeros(cone.size)
    lowest = cone.eigenvalues(v).reshape(cone.count, -1).min(axis=1)
    return np.repeat(np.maximum(-lowest, 0), cone.width)


def relative_error(point: Point) -> float:
    """The largest of primal and dual infeasibility and the gap, each relative as in the DIMACS errors."""
    problem, x, F = point.problem, point.x, point.F
    assert problem.program is not None
    dual, box, q = problem.program.is_multiplier, point.cone.bounds, problem.constant
    outside = point.cone.each(
        lambda part, x, F: (
            np.maximum(np.abs(x - part.project(x)), np.abs(F - part.project_dual(F)))
            if isinstance(part, Box)
            else np.maximum(_outside(part, x), _outside(part, F))
        ),
        x,
        F,
    )
    corner = np.where(F > 0, box.lower, box.upper)
    gap = float((x - np.where(np.isfinite(corner), corner, 0.0)) @ F)
    primal_value = float(q[~dual] @ x[~dual])
    return max(
        max_norm(outside[dual]) / (1 + max_norm(q[dual])),
        max_norm(outside[~dual]) / (1 + max_norm(q[~dual])),
        abs(gap) / (1 + abs(primal_value) + abs(primal_value - gap)),
    )
