"""Vectors and matrices of a model: sympy matrix expressions that also mix with numpy and scipy arrays.

Nothing here is simplified or expanded, so a matrix stays a matrix whatever its size.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy as sp
from scipy import sparse
from sympy.core.relational import _eval_is_eq
from sympy.matrices.expressions.applyfunc import ElementwiseApplyFunction

from ..arrays import as_floats
from ..cones import PSD
from ..errors import ModelError
from .symbols import Declaration, Name, Tensor, latex_name


def is_matrix(value: Any) -> bool:
    return isinstance(value, sp.MatrixExpr | sp.MatrixBase)


def as_expression(value: Any) -> Any:
    """A scalar or a matrix of sympy's. Text is refused, since sympy would run it."""
    if isinstance(value, sp.MatrixBase):
        return value.as_immutable()
    if isinstance(value, sp.Basic):
        return value
    if not sparse.issparse(value):
        value = object_array(value) if isinstance(value, list | tuple) else np.asarray(value)
        if value.dtype == object and any(isinstance(entry, sp.Basic) for entry in value.flat):
            if value.ndim > 2:
                raise ModelError(f"an array of shape {value.shape} is not a matrix")
            return sp.ImmutableMatrix(
                len(value), value[0].size if value.ndim > 1 else 1, list(map(as_expression, value.flat))
            )
        if value.ndim == 0 and value.dtype.kind in "iu":
            return sp.Integer(int(value))
    numbers = as_floats(value, "a constant")
    if numbers.ndim == 0:
        return sp.Float(float(numbers))
    if numbers.ndim > 2:
        raise ModelError(f"an array of shape {numbers.shape} is not a matrix")
    name = f"({'×'.join(map(str, numbers.shape))} numbers)"
    return Declared.of(Declaration("constant", name, numbers.shape, (None,) * numbers.ndim, numbers))


def object_array(items: Any) -> Any:
    """Nested lists as an array of objects. A vector in a list is a row, and a 1 × 1 matrix a scalar."""

    def nested(item: Any) -> Any:
        if is_matrix(item):
            rows = [[item[i, j] for j in range(item.shape[1])] for i in range(item.shape[0])]
            return rows[0][0] if item.shape == (1, 1) else sum(rows, []) if 1 in item.shape else rows
        return [nested(inner) for inner in item] if isinstance(item, list | tuple) else item

    listed = nested(items)
    if all(isinstance(item, sp.Basic) for item in listed):
        return np.fromiter(listed, dtype=object)
    array = np.array(listed, dtype=object)
    if any(isinstance(item, list | np.ndarray) for item in array.flat):
        raise ModelError("the rows of a list differ in length")
    return array


def _bare(value: Any) -> Any:
    value = as_expression(value)
    return value.args[0] if isinstance(value, Composite) else value


def _mismatch(action: str, a: Any, b: Any, hint: str = "") -> ModelError:
    first, second = (f"{str(side)[:60]} of shape {getattr(side, 'shape', ())}" for side in (a, b))
    return ModelError(f"cannot {action} {first} and {second}{hint}")


def _add(a: Any, b: Any) -> Any:
    a, b = _bare(a), _bare(b)
    if not (is_matrix(a) and is_matrix(b)):
        matrix, scalar = (a, b) if is_matrix(a) else (b, a)
        if scalar == 0:
            return Composite(matrix)
        if 1 not in matrix.shape:
            raise _mismatch("add", a, b, "; multiply the scalar by sp.Identity(n) or sp.ones(n, n)")
        a, b = matrix, sp.MatMul(scalar, sp.OneMatrix(*matrix.shape))
    if a.shape != b.shape:
        if (1, 1) in (a.shape, b.shape):
            return _add(*(Composite(side)[0] if side.shape == (1, 1) else side for side in (a, b)))
        raise _mismatch("add", a, b)
    return Composite(sp.Basic.__new__(sp.MatAdd, *_flat(sp.MatAdd, a, b)))


def _flat(kind: Any, *operands: Any) -> list[Any]:
    return [inner for operand in operands for inner in (operand.args if type(operand) is kind else [operand])]


def _multiply(a: Any, b: Any, like_numpy: bool = False) -> Any:
    a, b = _bare(a), _bare(b)
    if is_matrix(a) and is_matrix(b) and a.shape[1] != b.shape[0]:
        if like_numpy and a.shape == (b.shape[0], 1):
            product = _multiply(Composite(a).T, b)
            return product[0] if b.shape[1] == 1 else product.T
        if (1, 1) not in (a.shape, b.shape):
            raise _mismatch("multiply", a, b, "; entry by entry it is a.multiply_elementwise(b)")
        a, b = (Composite(side)[0] if side.shape == (1, 1) else side for side in (a, b))
    factors = _flat(sp.MatMul, a, b)
    scalar, matrices = sp.Mul(*(f for f in factors if not is_matrix(f))), list(filter(is_matrix, factors))
    factors = matrices if scalar == 1 else [scalar, *matrices]
    return Composite(factors[0] if len(factors) == 1 else sp.MatMul(*factors))


class Algebra:
    """The operators of a model's matrices."""

    shape: tuple[Any, Any]
    _op_priority = 12.0
    __array_ufunc__ = None  # numpy and pandas then leave their operators to ours
    __pandas_priority__ = 10_000

    def __add__(self, other: Any) -> Any:
        return _add(self, other)

    def __radd__(self, other: Any) -> Any:
        return _add(other, self)

    def __neg__(self) -> Any:
        return _multiply(-1, self)

    def __sub__(self, other: Any) -> Any:
        other = as_expression(other)
        return _add(self, _multiply(-1, other) if is_matrix(other) else -other)

    def __rsub__(self, other: Any) -> Any:
        return _add(other, -self)

    def __mul__(self, other: Any) -> Any:
        return _multiply(self, other)

    def __rmul__(self, other: Any) -> Any:
        return _multiply(other, self)

    def __matmul__(self, other: Any) -> Any:
        return _multiply(self, other, like_numpy=True)

    def __rmatmul__(self, other: Any) -> Any:
        return _multiply(other, self, like_numpy=True)

    def __truediv__(self, other: Any) -> Any:
        other = as_expression(other)
        if is_matrix(other) and other.shape != (1, 1):
            raise _mismatch("divide", self, other, "; use inv() or applyfunc()")
        return _multiply(1 / (other[0, 0] if is_matrix(other) else other), self)

    def __rtruediv__(self, other: Any) -> Any:
        if 1 not in self.shape or is_matrix(as_expression(other)):
            raise _mismatch("divide", other, self, "; use inv() or applyfunc()")
        return self.applyfunc(lambda entry: other / entry)

    def __pow__(self, exponent: Any) -> Any:
        """A matrix power; of a vector, the power of each entry."""
        exponent = as_expression(exponent)
        if 1 in self.shape:
            return self.applyfunc(lambda entry: entry**exponent)
        if not exponent.is_number:
            raise ModelError(f"the power of a matrix must be a number, not {exponent}")
        return Composite(sp.MatPow(square(self, "a power"), exponent))

    def __le__(self, other: Any) -> Any:
        return sp.Le(self, as_expression(other), evaluate=False)

    def __ge__(self, other: Any) -> Any:
        return sp.Ge(self, as_expression(other), evaluate=False)

    def __lt__(self, other: Any) -> Any:
        raise ModelError("a strict inequality cannot be a constraint; write <= or >=")

    __gt__ = __lt__

    def __len__(self) -> int:
        return int(self.shape[0])

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, key: Any) -> Any:
        raise NotImplementedError

    def __iter__(self) -> Iterator[Any]:
        """All entries, row by row, as for an explicit sympy matrix."""
        return (self[at] for at in itertools.product(*map(range, self.shape)))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        """scipy probes the other operand of a product this way, and steps back from a single object."""
        boxed = np.empty((), dtype=object)
        boxed[()] = self
        return boxed

    def transpose(self) -> Any:
        bare = _bare(self)
        if isinstance(bare, Declared) and isinstance(bare.declaration.cone, PSD):
            return self
        return Composite(bare.arg if isinstance(bare, sp.Transpose) else sp.Transpose(bare))

    T = property(transpose)

    def inv(self) -> Any:
        return Composite(sp.Inverse(square(self, "an inverse")))

    inverse = inv

    def trace(self) -> Any:
        return sp.Trace(square(self, "a trace"))

    def det(self) -> Any:
        return sp.Determinant(square(self, "a determinant"))

    def applyfunc(self, function: Any) -> Any:
        entry = sp.Dummy("d", real=True)
        return Composite(ElementwiseApplyFunction(sp.Lambda(entry, function(entry)), _bare(self)))

    def multiply_elementwise(self, other: Any) -> Any:
        other = _bare(other)
        if getattr(other, "shape", ()) != self.shape:
            raise _mismatch("multiply the entries of", self, other)
        return Composite(sp.HadamardProduct(_bare(self), other))

    def dot(self, other: Any) -> Any:
        """The sum of the entrywise products."""
        product = self.multiply_elementwise(other)
        i, j = sp.Dummy("i", integer=True), sp.Dummy("j", integer=True)
        return sp.Sum(product[i, j], (i, 0, self.shape[0] - 1), (j, 0, self.shape[1] - 1))

    def norm(self) -> Any:
        return sp.sqrt(self.dot(self))

    def reshape(self, rows: int, columns: int = 1) -> Any:
        """The same entries, row by row."""
        if rows * columns != self.shape[0] * self.shape[1]:
            raise ModelError(f"{self} has shape {self.shape}, which does not fill ({rows}, {columns})")
        return Composite(Reshape(_bare(self), sp.Integer(rows), sp.Integer(columns)))

    def doit(self, **hints: Any) -> Any:
        return self


def square(matrix: Any, purpose: str) -> Any:
    matrix = as_expression(matrix)
    if not is_matrix(matrix) or matrix.shape[0] != matrix.shape[1]:
        shape = getattr(matrix, "shape", ())
        raise ModelError(f"{purpose} needs a square matrix, but {matrix} has shape {shape}")
    return matrix


class Declared(Algebra, sp.MatrixSymbol):
    """A variable, parameter or constant with one or two dimensions."""

    @classmethod
    def of(cls, declaration: Declaration) -> Any:
        """The sympy object for a declaration of any shape."""
        if len(declaration.shape) not in (1, 2):
            return Tensor(declaration.symbol) if declaration.shape else declaration.symbol
        return cls(declaration.symbol, *(*declaration.shape, 1)[:2])

    @property
    def declaration(self) -> Declaration:
        return self.args[0].declaration

    @property
    def free_symbols(self) -> set[Name]:
        return {self.args[0]}

    def __getitem__(self, key: Any) -> Any:
        return self.declaration.select(key)

    def __iter__(self) -> Iterator[Any]:
        return self.declaration.entries()

    def _entry(self, i: Any, j: Any, **hints: Any) -> Any:
        return self.declaration.entry((i, j)[: len(self.declaration.shape)])

    def _eval_derivative(self, wrt: Any) -> Any:
        return self.as_explicit().diff(wrt)

    def _small_constant(self) -> Any:
        if self.declaration.kind == "constant" and self.shape[0] * self.shape[1] <= 16:
            return self.as_explicit()
        return None

    def _sympystr(self, printer: Any) -> str:
        small = self._small_constant()
        return self.name if small is None else printer._print(small)

    def _latex(self, printer: Any, **settings: Any) -> str:
        small = self._small_constant()
        return latex_name(self.name) if small is None else printer._print(small)


class Composite(Algebra, sp.MatrixExpr):
    """Any other matrix expression, wrapped so that it has the same operators."""

    def __new__(cls, inner: Any) -> Any:
        return inner if isinstance(inner, Algebra) else sp.Basic.__new__(cls, inner)

    @property
    def shape(self) -> tuple[Any, Any]:  # type: ignore[override]
        return self.args[0].shape

    @property
    def precedence(self) -> int:
        return sp.printing.precedence.precedence(self.args[0])

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, tuple):
            key = (key, 0) if self.shape[1] == 1 else (0, key) if self.shape[0] == 1 else (key, slice(None))
        if any(isinstance(k, slice) for k in key):
            choices = [range(n)[k] if isinstance(k, slice) else [k] for k, n in zip(key, self.shape)]
            shape = [len(choice) for choice in choices if isinstance(choice, range)]
            return sp.ImmutableMatrix(*(shape + [1])[:2], [self[at] for at in itertools.product(*choices)])
        if len(key) != 2 or not all(isinstance(k, int | np.integer | sp.Expr) for k in key):
            raise ModelError(f"a matrix expression takes positions or indices as subscripts, not {key!r}")
        return self._entry(*key)

    def _entry(self, i: Any, j: Any, **hints: Any) -> Any:
        return Element(self, sp.sympify(i), sp.sympify(j))

    def _eval_derivative(self, wrt: Any) -> Any:
        return written_out(self).diff(wrt)

    def _sympystr(self, printer: Any) -> str:
        return printer._print(self.args[0])

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        inner = printer._print(self.args[0])
        return inner if exp is None else rf"\left({inner}\right)^{{{exp}}}"


class Reshape(sp.MatrixExpr):
    @property
    def shape(self) -> tuple[Any, Any]:
        return self.args[1:]

    def _entry(self, i: Any, j: Any, **hints: Any) -> Any:
        place, columns = sp.sympify(i * self.shape[1] + j), self.args[0].shape[1]
        return self.args[0]._entry(sp.floor(place / columns), sp.Mod(place, columns))


class Element(sp.Expr):
    """An entry of a matrix expression. The matrix is computed once, however many entries are used."""

    is_real = is_commutative = True

    def doit(self, **hints: Any) -> Any:
        matrix, i, j = self.args
        return _unwrapped(matrix)[i, j].doit(**hints)

    def _eval_derivative(self, wrt: Any) -> Any:
        return self.doit().diff(wrt)

    def _sympystr(self, printer: Any) -> str:
        return "({})[{}, {}]".format(*map(printer._print, self.args))

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        entry = r"\left({}\right)_{{{},{}}}".format(*map(printer._print, self.args))
        return entry if exp is None else f"{{{entry}}}^{{{exp}}}"


def _unwrapped(matrix: Any) -> Any:
    return matrix.replace(lambda part: isinstance(part, Composite), lambda part: part.args[0])


def written_out(matrix: Any) -> Any:
    return _unwrapped(matrix).as_explicit()


# sympy would decide that sp.Eq(x, 0) is false, a vector not being a scalar.
for _ours in (Declared, Composite):
    for _other in (sp.ImmutableDenseMatrix, sp.MatrixExpr, sp.Expr):
        _eval_is_eq.add((_ours, _other), lambda lhs, rhs: None)
