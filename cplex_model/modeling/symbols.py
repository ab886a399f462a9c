"""The sympy objects that stand for a model's indices, scalars and array entries."""

from __future__ import annotations

import itertools
import numbers
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.latex import greek_letters_set

from ..cones import PSD, Cone
from ..errors import ModelError, nearest
from ..naming import Axis, entry_name

WRITTEN_OUT = 24  # `sum(x)` of more entries than this is a Sum, which all rows can share


@dataclass(eq=False)
class Declaration:
    """An index, parameter, variable or unnamed constant. A copy made by pickling equals the original."""

    kind: str
    name: str
    shape: tuple[int, ...] = ()
    axes: tuple[Axis | None, ...] = ()
    value: Any = None  # the data; for a variable, its start
    cone: Cone | None = None
    outside: float | None = None
    uid: int = field(default_factory=lambda: uuid.uuid4().int >> 66)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key in self.__dataclass_fields__}

    @cached_property
    def symbol(self) -> Name:
        return (IndexName if self.kind == "index" else Name)(self)

    @cached_property
    def _entries(self) -> dict[tuple[int, ...], Entry]:
        return {}

    @cached_property
    def _positions(self) -> list[dict[Any, int]]:
        return [{} if axis is None else {label: k for k, label in enumerate(axis.labels)} for axis in self.axes]

    def entry(self, key: Any) -> Any:
        """The entry at these subscripts: positions, labels or expressions in indices."""
        if type(key) is int and (found := self._entries.get((key,))) is not None:
            return found
        subscripts = self.subscripts(key)
        if len(subscripts) != len(self.shape):
            raise ModelError(f"{self.name} has {len(self.shape)} subscripts, not {len(subscripts)}")
        if not all(type(k) is int for k in subscripts):
            return Entry(self.symbol, *subscripts)
        if not all(0 <= k < n for k, n in zip(subscripts, self.shape)):
            if self.outside is not None:
                return sp.Float(self.outside)
            hint = "; an integer is a position, counted from 0"
            raise ModelError(f"{self.name}{list(subscripts)} is out of range for the shape {self.shape}{hint}")
        if self.kind == "constant":
            return sp.Float(self.value[subscripts])
        if subscripts not in self._entries:
            self._entries[subscripts] = Entry(self.symbol, *subscripts)
        return self._entries[subscripts]

    def subscripts(self, key: Any) -> tuple[Any, ...]:
        if not isinstance(key, tuple) or (len(self.shape) == 1 and len(key) > 1 and self._has_label(key)):
            key = (key,)
        if len(key) == 2 and len(self.shape) == 1 and key[1] in (0, slice(None)):
            key = key[:1]  # sympy sees a vector as a column
        if len(key) > len(self.shape):
            raise ModelError(f"{self.name} takes {len(self.shape)} subscripts, not {len(key)}")
        return tuple([self._subscript(k, n) for n, k in enumerate(key)])

    def _has_label(self, key: Any) -> bool:
        return self.axes[0] is not None and isinstance(self.axes[0].labels[0], tuple)

    def _subscript(self, k: Any, n: int) -> Any:
        if type(k) is int or isinstance(k, slice):
            return k
        if isinstance(k, numbers.Integral):
            return int(k)
        axis = self.axes[n]
        if isinstance(k, sp.Expr):
            index = k.as_coeff_Add()[1]
            if axis is not None and isinstance(index, Index) and index.labels != axis.labels:
                raise ModelError(
                    f"{self.name}[{k}]: the index {index} runs over other labels than {axis.name}, "
                    f"over which {self.name} is declared"
                )
            return k
        if axis is None:
            raise ModelError(f"{self.name} has no labels, so {k!r} cannot be a subscript of it")
        try:
            return self._positions[n][k]
        except (KeyError, TypeError):
            hint = nearest(k, axis.labels)
            raise ModelError(f"{self.name}: {k!r} is not a label of {axis.name}; {hint}") from None

    def select(self, key: Any) -> Any:
        """An entry or, for slices and missing subscripts, an explicit matrix of entries."""
        if type(key) is int and len(self.shape) == 1:
            return self.entry(key)
        given = self.subscripts(key)
        given += (slice(None),) * (len(self.shape) - len(given))
        choices = [range(n)[k] if isinstance(k, slice) else [k] for k, n in zip(given, self.shape)]
        shape = [len(choice) for choice in choices if isinstance(choice, range)]
        if not shape:
            return self.entry(given)
        if len(shape) > 2:
            raise ModelError(f"a part of {self.name} with {len(shape)} dimensions is not a matrix")
        return sp.ImmutableMatrix(*(shape + [1])[:2], [self.entry(at) for at in itertools.product(*choices)])

    def entries(self) -> Iterator[Any]:
        return (self.entry(at) for at in np.ndindex(self.shape)) if self.shape else iter([self.symbol])


class Name(sp.Symbol):
    """A scalar variable or parameter, or the name of an array. It equals no symbol of another declaration."""

    declaration: Declaration

    def __new__(cls, declaration: Declaration) -> Name:
        assumption = "integer" if cls is IndexName else "real"
        symbol = sp.Symbol.__xnew__(cls, declaration.name, **{assumption: True})
        symbol.declaration = declaration
        return symbol

    def __getnewargs_ex__(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return (self.declaration,), {}

    def __getstate__(self) -> None:
        return None

    def _hashable_content(self) -> tuple[Any, ...]:
        return (self.name, self.declaration.uid)

    def _latex(self, printer: Any, **settings: Any) -> str:
        return latex_name(self.name)

    def __getitem__(self, key: Any) -> Any:
        raise ModelError(f"{self.name} is a scalar, so it takes no subscript")

    __iter__ = None
    _iterable = False


class IndexName(Name):
    pass


def latex_text(text: Any) -> str:
    special = {"\\": r"\backslash ", "^": r"\wedge ", "~": r"\sim ", " ": r"\ ", "-": r"\text{-}"}
    return "".join(special.get(c, "\\" + c if c in "#$%&_{}" else c) for c in str(text))


def latex_name(name: str) -> str:
    if name in greek_letters_set or (len(name) == 1 and name.isalpha()):
        return sp.latex(sp.Symbol(name))
    return rf"\mathrm{{{latex_text(name)}}}"


class Index(sp.Idx):
    """A set of labels, and the index that runs over it."""

    is_real = is_integer = True

    @property
    def axis(self) -> Axis:
        return self.label.declaration.axes[0]

    @property
    def labels(self) -> Sequence[Any]:
        return self.axis.labels


class Entry(sp.Indexed):
    """x[3], x[i + 1] or p[tail[a]]."""

    is_real = True
    _op_priority = 10.001  # just above a plain expression's, so that `sum` calls `__radd__`

    def __new__(cls, name: Name, *subscripts: Any) -> Entry:
        given = [sp.Integer(k) if type(k) is int else k for k in subscripts]
        if isinstance(name.declaration.cone, PSD) and given[-1].is_Integer and given[-2].is_Integer:
            given[-2:] = sorted(given[-2:])
        return sp.Expr.__new__(cls, name, *given)

    @property
    def declaration(self) -> Declaration:
        return self.args[0].declaration

    @property
    def name(self) -> str:
        return str(self)

    @property
    def shape(self) -> Any:
        raise AttributeError("an entry has no shape")

    @property
    def free_symbols(self) -> set[Any]:
        return {self, self.args[0]}.union(*(k.free_symbols for k in self.args[1:]))

    def _hashable_content(self) -> tuple[Any, ...]:
        return self._args

    def _eval_derivative(self, wrt: Any) -> Any:
        if not isinstance(wrt, Entry) or wrt.args[0] != self.args[0]:
            return sp.S.Zero
        return sp.Mul(*map(sp.KroneckerDelta, self.args[1:], wrt.args[1:]))

    def _labels(self, show: Any) -> list[str]:
        return [
            str(axis.labels[int(k)]) if axis is not None and k.is_Integer and 0 <= k < len(axis.labels) else show(k)
            for k, axis in zip(self.args[1:], self.declaration.axes)
        ]

    def _sympystr(self, printer: Any) -> str:
        return entry_name(self.declaration.name, [None] * self.rank, self._labels(printer._print))

    def _latex(self, printer: Any, **settings: Any) -> str:
        shown = [
            rf"\mathrm{{{latex_text(label)}}}" if k.is_Integer else label
            for k, label in zip(self.args[1:], self._labels(printer._print))
        ]
        return f"{{{latex_name(self.declaration.name)}}}_{{{','.join(shown)}}}"

    def __radd__(self, other: Any) -> Any:
        """Adding the entries of an array in order, as `sum` does, skips sympy's quadratic sorting."""
        if type(other) is sp.Add:
            first, last, name = other.args[0], other.args[-1], self.args[0]
            if type(first) is Entry is type(last) and first.args[0] is name is last.args[0]:
                in_order = all(k.is_Integer for k in first.args[1:] + last.args[1:] + self.args[1:])
                if in_order and last.args[1:] < self.args[1:]:
                    if WRITTEN_OUT < len(other.args) + 1 == np.prod(self.declaration.shape):
                        return _total(name)
                    return sp.Add._from_args((*other.args, self), True)
        return super().__radd__(other)


@lru_cache(maxsize=64)
def _total(name: Name) -> Any:
    running = [sp.Dummy("k", integer=True) for _ in name.declaration.shape]
    return sp.Sum(Entry(name, *running), *((k, 0, n - 1) for k, n in zip(running, name.declaration.shape)))


class Tensor(sp.Expr):
    """A variable or parameter with three dimensions or more. It is used through its entries."""

    _iterable = False

    @property
    def declaration(self) -> Declaration:
        return self.args[0].declaration

    @property
    def shape(self) -> tuple[int, ...]:
        return self.declaration.shape

    def __getitem__(self, key: Any) -> Any:
        return self.declaration.select(key)

    def __iter__(self) -> Iterator[Any]:
        return self.declaration.entries()

    def _sympystr(self, printer: Any) -> str:
        return self.declaration.name

    def _latex(self, printer: Any, **settings: Any) -> str:
        return latex_name(self.declaration.name)


def free_indices(expr: Any) -> set[Index]:
    """The indices of a model that no sum or product in the expression runs over."""
    return {symbol for symbol in free_running(expr) if isinstance(symbol, Index)}


def free_running(expr: Any) -> set[Any]:
    """The same, with the plain symbols that a sum may use as its index."""
    found: set[Any] = set()
    stack = [expr]
    while stack:
        node = stack.pop()
        kind = type(node)
        if kind is Entry:
            stack += node._args[1:]
        elif kind is sp.Sum or kind is sp.Product or kind is sp.Lambda:
            found |= _unbound(node)
        elif kind in (Index, sp.Idx, sp.Symbol, sp.Dummy):
            found.add(node)
        else:
            stack += node._args
    return found


@lru_cache(maxsize=1_000)
def _unbound(binder: Any) -> frozenset[Any]:
    if isinstance(binder, sp.Lambda):
        return frozenset(free_running(binder.expr) - set(binder.variables))
    found = free_running(binder.function)
    for index, *ends in binder.limits:
        found = (found - {index}).union(*map(free_running, ends))
    return frozenset(found)
