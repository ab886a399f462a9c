"""Equilibration: the same problem in units in which the Jacobian's entries and the solution are near 1."""

import numpy as np
from scipy import sparse

from ..arrays import Array, Matrix
from ..cones import Box, Product
from ..linalg.operators import LowRank, Operator, magnitude, scale
from ..point import Point
from ..problem import Problem
from .transformed import MappedPoint, Transformed


class Scaled(Transformed):
    """x = columns · u and G(u) = rows · F(x). Both are powers of two, constant on each cone."""

    def __init__(self, base: Problem, rows: Array, columns: Array) -> None:
        self.rows, self.columns = (np.exp2(np.round(np.log2(v))) for v in (rows, columns))
        factors, first = [], 0
        for factor in [base.cone.box] if base.cone.box is not None else base.cone.factors:
            own = self.columns[first : first + factor.size]
            first += factor.size
            factors.append(Box(factor.lower / own, factor.upper / own) if isinstance(factor, Box) else factor)
        super().__init__(base, Product(*factors))
        ratio = self.rows / self.columns
        self.keeps_monotonicity = bool((ratio == ratio[0]).all())
        self.is_symmetric = self.keeps_monotonicity and base.is_symmetric

    def enter(self, point: Point) -> MappedPoint:
        return MappedPoint(self, point.x / self.columns, point)

    def to_base(self, x: Array) -> Array:
        return self.columns * x

    def ray_to_base(self, ray: Array) -> Array:
        return self.rows * ray

    def map_value(self, x: Array, F: Array) -> Array:
        return self.rows * F

    def map_jacobian(self, J: Matrix) -> Matrix:
        return scale(self.rows, J, self.columns)


def balance(cone: Product, J: Matrix, symmetric: bool) -> tuple[Array, Array]:
    """Sinkhorn's iteration on the squared entries. Unlike max-norm scaling, it undoes any earlier scaling."""
    rows, columns = np.ones(cone.size), np.ones(cone.size)
    if isinstance(J, Operator) and not isinstance(J, LowRank):
        return rows / (magnitude(J, columns).mean() or 1.0), columns
    if isinstance(J, LowRank):
        squares = LowRank(J.base.power(2), J.left.power(2), J.right.power(2))
    else:
        squares = J.power(2) if sparse.issparse(J) else np.minimum(J * J, 1e300)
    transposed = squares.T
    widths = cone.blockwise(np.add, rows)

    def inverse(sums: Array, old: Array) -> Array:
        sums = cone.blockwise(np.add, sums) / widths
        return np.where(sums > 1e-290, 1 / sums, old)

    for _ in range(12):
        before = columns
        if symmetric:
            rows = columns = np.sqrt(rows * inverse((squares @ rows + transposed @ rows) / 2, rows))
        else:
            rows = inverse(squares @ columns, rows)
            columns = inverse(transposed @ rows, columns)
        change = columns / before
        if change.max() < 1.5 * change.min() and (not symmetric or 0.5 < change.max() < 2):
            break
    return np.sqrt(rows), np.sqrt(columns)


def peak_units(cone: Product, J: Matrix) -> Array:
    """Ruiz's symmetric scaling, after which the largest entry in each cone's rows is about 1.

    Sinkhorn's iteration would drift apart on a program, whose two sides differ in size.
    """
    units, J = np.ones(cone.size), abs(sparse.csr_array(J))
    filled = np.flatnonzero(np.diff(J.indptr))
    for _ in range(6 if len(filled) else 0):
        peaks = np.zeros(cone.size)
        peaks[filled] = np.maximum.reduceat(J.data * units[J.indices], J.indptr[filled])
        peaks = cone.blockwise(np.maximum, peaks * units)
        units /= np.sqrt(peaks + (peaks == 0))
        if peaks.max() < 2 and peaks.min(where=peaks > 0, initial=1.0) > 0.5:
            break
    return units


def equilibrate(point: Point, *, symmetric: bool = False) -> Scaled:
    """Scaled by the Jacobian at `point`. A symmetric scaling keeps a monotone or symmetric problem so."""
    rows, columns = balance(point.cone, point.jacobian, symmetric)
    # The Jacobian leaves one factor open: take it so that the point, or the way still to go, is about 1.
    x, F = point.x / columns, point.F * rows
    to_go = np.abs(F - point.cone.bounds.project_dual(F))
    sizes = np.concatenate([np.abs(x - point.cone.bounds.default_start() / columns), to_go])
    sizes = sizes[sizes > 1e-9 * sizes.max()] if sizes.any() else np.abs(F[F != 0])
    unit = float(np.sqrt(np.median(sizes) * sizes.max())) if len(sizes) else 1.0
    unit = float(np.exp2(np.round(np.log2(unit))))
    return Scaled(point.problem, np.clip(rows / unit, 1e-100, 1e100), np.clip(columns * unit, 1e-100, 1e100))
