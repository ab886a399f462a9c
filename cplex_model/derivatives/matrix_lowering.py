"""Matrix expressions into the graph. Dense products stay products, and sparse matrices stay sparse."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp
from scipy import sparse
from sympy.matrices.expressions.applyfunc import ElementwiseApplyFunction

from ..arrays import Array, ranges
from ..cones import PSD
from ..errors import ModelError
from ..linalg.operators import require_dense
from ..modeling import functions
from ..modeling.matrices import Composite, Declared, Element, Reshape, is_matrix, written_out
from ..modeling.symbols import free_indices
from .graph import PRODUCT, Family, Node, constant, copy, term
from .matrix_nodes import Determinant, Inverse, MatMul, MatrixFunction, SymmetricSquare, transposed
from .scalar_lowering import Collector
from .scope import Scope, require_instances
from .sources import Sources


@dataclass(frozen=True, eq=False)
class Grid:
    """A matrix in the graph: dense row by row or, with `coordinates`, entries that add up at those places."""

    node: Node
    shape: tuple[int, int]
    coordinates: tuple[Array, Array] | None = None
    is_symmetric: bool = False  # by declaration, and so whatever the data

    @property
    def entries(self) -> Array:
        return np.arange(self.node.size if self.coordinates is None else len(self.coordinates[0]))

    @property
    def places(self) -> Array:
        return self.entries if self.coordinates is None else self.coordinates[0] * self.shape[1] + self.coordinates[1]

    def dense(self) -> Node:
        if self.coordinates is None:
            return self.node
        require_dense(*self.shape)
        return Family(self.shape[0] * self.shape[1], [copy(self.node, self.entries, self.places)])

    def transposed(self) -> "Grid":
        if self.is_symmetric:
            return self
        if self.coordinates is None:
            return Grid(transposed(self.node, self.shape), self.shape[::-1])
        return Grid(self.node, self.shape[::-1], self.coordinates[::-1])


def _diagonal(node: Node) -> Grid:
    return Grid(node, (node.size, node.size), (np.arange(node.size), np.arange(node.size)))


def _sum(grids: Sequence[Grid]) -> Grid:
    shape = grids[0].shape
    if any(grid.coordinates is None for grid in grids):
        return Grid(Family(shape[0] * shape[1], [copy(g.node, g.entries, g.places) for g in grids]), shape)
    places = np.unique(np.concatenate([grid.places for grid in grids]))
    terms = [copy(grid.node, grid.entries, np.searchsorted(places, grid.places)) for grid in grids]
    return Grid(Family(len(places), terms), shape, np.divmod(places, shape[1]))


def _product(a: Grid, b: Grid) -> Grid:
    (rows, inner), columns = a.shape, b.shape[1]
    if a.is_symmetric and a.node is b.node:
        return Grid(SymmetricSquare(a.node, rows), a.shape, is_symmetric=True)
    if a.coordinates is None:
        if b.coordinates is None:
            return Grid(MatMul(a.node, b.node, rows, inner, columns), (rows, columns))
        return _product(b.transposed(), a.transposed()).transposed()
    i, k = a.coordinates
    if b.coordinates is None:
        starts, counts = k * columns, np.full(len(k), columns)
    else:
        order = np.argsort(b.coordinates[0], kind="stable")
        starts = np.searchsorted(b.coordinates[0][order], k)
        counts = np.searchsorted(b.coordinates[0][order], k, "right") - starts
    require_instances(counts.sum())
    left, right = np.repeat(a.entries, counts), ranges(starts, counts)
    if b.coordinates is None:
        terms = [term(PRODUCT, [(a.node, left), (b.node, right)], i[left] * columns + right % columns)]
        return Grid(Family(rows * columns, terms), (rows, columns))
    places, which = np.unique(i[left] * columns + b.coordinates[1][order[right]], return_inverse=True)
    terms = [term(PRODUCT, [(a.node, left), (b.node, order[right])], which)]
    return Grid(Family(len(places), terms), (rows, columns), np.divmod(places, columns))


def _chained(grids: Sequence[Grid]) -> Grid:
    """From the thinner end, so that M.T @ M @ x multiplies no two matrices."""
    if grids[-1].shape[1] <= grids[0].shape[0]:
        return reduce(lambda right, left: _product(left, right), reversed(grids))
    return reduce(_product, grids)


def _power(grid: Grid, exponent: int) -> Grid:
    if exponent < 2:
        return grid if exponent else _diagonal(constant(np.ones(grid.shape[0])))
    half = _power(grid, exponent // 2)
    return _product(_product(half, half), grid) if exponent % 2 else _product(half, half)


def _mirror(matrix: Any) -> Any:
    if isinstance(matrix, Declared) and isinstance(matrix.declaration.cone, PSD):
        return matrix
    return matrix.arg if isinstance(matrix, sp.Transpose) else sp.Transpose(matrix)


class Lowering:
    """Turns the expressions of one model into nodes, each matrix and each total once."""

    def __init__(self, sources: Sources) -> None:
        self.sources, self.closed = sources, Scope({}, 1)
        self._grids: dict[Any, Grid] = {}
        self._dense: dict[Any, Node] = {}
        self._products: dict[tuple[Any, ...], Grid] = {}

    def scalars(self, exprs: Sequence[Any], scope: Scope) -> Node:
        """For each instance of the scope, the expressions one after another."""
        collector, first = Collector(self), np.arange(scope.size) * len(exprs) if scope.values else 0
        for k, expr in enumerate(exprs):
            collector.add(expr, scope, first + k)
        return collector.family(scope.size * len(exprs))

    def dense(self, matrix: Any) -> Node:
        if matrix not in self._dense:
            self._dense[matrix] = self.grid(matrix).dense()
        return self._dense[matrix]

    def element(self, element: Any, scope: Scope) -> tuple[Node, Any]:
        matrix, *subscripts = element.args
        i, j = (self.sources.whole_numbers(k, scope) for k in subscripts)
        rows, columns = map(int, matrix.shape)
        if np.any((i < 0) | (i >= rows) | (j < 0) | (j >= columns)):
            raise ModelError(f"{element} is out of range for the shape {(rows, columns)}")
        if matrix in self._dense or not (scope.values and free_indices(matrix)):
            return self.dense(matrix), i * columns + j
        node = self.scalars(list(written_out(matrix)), scope)
        return node, (np.arange(scope.size) * rows + i) * columns + j

    def scalar_of_matrix(self, expr: Any) -> Node:
        matrix = expr.arg.args[0] if isinstance(expr.arg, Composite) else expr.arg
        if isinstance(expr, sp.Determinant):
            return Determinant(self.dense(matrix), int(matrix.shape[0]))
        factors: Any = matrix.args if isinstance(matrix, sp.MatMul) else ()
        if sum(map(is_matrix, factors)) < 2 or not is_matrix(factors[-1]):
            grid = self.grid(matrix)
            on_diagonal = np.flatnonzero(grid.places % (grid.shape[0] + 1) == 0)
            return Family(1, [copy(grid.node, on_diagonal, 0 * on_diagonal)])
        # The trace of a product needs the entries of its last two factors only.
        a, b = self._scaled_product(factors[:-1]), self.grid(factors[-1]).transposed()
        a, b = (b, a) if a.coordinates is None else (a, b)
        return Family(1, [term(PRODUCT, [(a.node, a.entries), (b.dense(), a.places)], 0)])

    def grid(self, matrix: Any) -> Grid:
        if matrix not in self._grids:
            self._grids[matrix] = self._lower(matrix)
        return self._grids[matrix]

    def _lower(self, matrix: Any) -> Grid:
        if not all(sp.sympify(n).is_Integer for n in matrix.shape):
            raise ModelError(f"the shape of {matrix} must be numbers")
        shape = (int(matrix.shape[0]), int(matrix.shape[1]))
        if isinstance(matrix, Composite):
            return self.grid(matrix.args[0])
        if isinstance(matrix, Declared):
            data, node = self.sources.data(matrix.declaration), self.sources.node(matrix.declaration)
            if not sparse.issparse(data):
                return Grid(node, shape, is_symmetric=isinstance(matrix.declaration.cone, PSD))
            rows, columns = data.tocoo().coords
            return Grid(node, shape, (rows.astype(np.int64), columns.astype(np.int64)))
        if isinstance(matrix, sp.MatrixSymbol):
            raise ModelError(f"{matrix} is a plain sympy symbol; declare it with variable() or parameter()")
        if isinstance(matrix, sp.MatrixBase):
            return Grid(self.scalars(matrix.flat(), self.closed), shape)
        if isinstance(matrix, sp.MatAdd):
            return _sum([self.grid(arg) for arg in matrix.args])
        if isinstance(matrix, sp.MatMul):
            return self._scaled_product(matrix.args)
        if isinstance(matrix, sp.Transpose | sp.Adjoint):
            return self.grid(matrix.arg).transposed()
        if isinstance(matrix, sp.MatPow | functions.MatrixFunction):
            return self._function(matrix, shape)
        if isinstance(matrix, sp.Identity):
            return _diagonal(constant(np.ones(shape[0])))
        if isinstance(matrix, sp.DiagMatrix):
            return _diagonal(self.dense(matrix.args[0]))
        if isinstance(matrix, sp.ZeroMatrix):
            return Grid(constant(np.zeros(1)), shape, (np.zeros(1, dtype=int), np.zeros(1, dtype=int)))
        if isinstance(matrix, sp.OneMatrix):
            return Grid(constant(np.ones(shape)), shape)
        if isinstance(matrix, Reshape):
            return Grid(self.dense(matrix.args[0]), shape)
        return self._entrywise(matrix, shape)

    def _scaled_product(self, factors: Sequence[Any]) -> Grid:
        matrices = tuple(factor for factor in factors if is_matrix(factor))
        mirrored = tuple(_mirror(factor) for factor in reversed(matrices))
        if matrices in self._products:
            grid = self._products[matrices]
        elif mirrored in self._products:  # as in A X + X Aᵀ
            grid = self._products[mirrored].transposed()
        else:
            grid = self._products[matrices] = _chained(list(map(self.grid, matrices)))
        scalar, entries = sp.Mul(*(factor for factor in factors if not is_matrix(factor))), grid.entries
        if scalar == 1:
            return grid
        if scalar.is_Number and scalar.is_finite:
            scaled = copy(grid.node, entries, entries, float(scalar))
        else:
            scaled = term(PRODUCT, [(self.scalars([scalar], self.closed), 0), (grid.node, entries)], entries)
        return Grid(Family(len(entries), [scaled]), grid.shape, grid.coordinates)

    def _function(self, matrix: Any, shape: tuple[int, int]) -> Grid:
        base, order = matrix.args[0], shape[0]
        if isinstance(matrix, functions.Expm | functions.Logm):
            return Grid(MatrixFunction(self.dense(base), order, type(matrix).__name__.lower()), shape)
        if not (isinstance(matrix, functions.Sqrtm) or matrix.exp.is_number):
            raise ModelError(f"the power of a matrix must be a number, not {matrix.exp}")
        exponent = 0.5 if isinstance(matrix, functions.Sqrtm) else float(matrix.exp)
        if not exponent.is_integer():
            return Grid(MatrixFunction(self.dense(base), order, exponent), shape)
        grid = self.grid(base) if exponent >= 0 else Grid(Inverse(self.dense(base), order), shape)
        return _power(grid, abs(int(exponent)))

    def _entrywise(self, matrix: Any, shape: tuple[int, int]) -> Grid:
        i, j = sp.Dummy("i", integer=True), sp.Dummy("j", integer=True)
        entries = [Element(arg, i, j) if is_matrix(arg) else arg for arg in matrix.args]
        if isinstance(matrix, ElementwiseApplyFunction):
            formula = matrix.function(entries[1])
        elif isinstance(matrix, sp.HadamardProduct | sp.HadamardPower):
            formula = (sp.Mul if isinstance(matrix, sp.HadamardProduct) else sp.Pow)(*entries)
        else:
            try:
                return self.grid(matrix.as_explicit())
            except NotImplementedError:
                raise ModelError(f"the matrix operation {type(matrix).__name__} is not supported") from None
        return Grid(self.scalars([formula], Scope.grid((i, j), shape)), shape)
