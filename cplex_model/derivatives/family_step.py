"""Evaluating a family. Its affine terms become constant sparse matrices, and the pattern is fixed once."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, Matrix, Positions, as_positions
from . import kernels
from .graph import Family, Style, Term

DENSE_PIECE = 40_000  # entries up to which a piece of a small Jacobian is dense


class _Target:
    """Positions to add into, in the quickest way that they allow."""

    def __init__(self, places: Array) -> None:
        self.places = as_positions(places)

    def add(self, out: Array, values: Array) -> None:
        if isinstance(self.places, slice):
            out[self.places] += values
        else:
            np.add.at(out, self.places, values)


def _compact(at: Array) -> Positions:
    """One position where all are equal, which then broadcasts."""
    return slice(int(at[0]), int(at[0]) + 1) if at[0] == at[-1] and (at == at[0]).all() else as_positions(at)


class _Pattern:
    """The compressed rows of the derivative by one input, and where each contribution goes in them."""

    def __init__(self, shape: tuple[int, int], pieces: list[tuple[Array, Array]]) -> None:
        self.shape = shape
        keys = np.concatenate([np.empty(0, dtype=np.int64), *(r * shape[1] + c for r, c in pieces)])
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        is_new = np.ones(len(keys), dtype=bool)
        is_new[1:] = keys[1:] != keys[:-1]
        places = np.empty(len(keys), dtype=np.intp)
        places[order] = np.cumsum(is_new) - 1
        self.keys = keys[is_new]
        self.targets = [_Target(p) for p in np.split(places, np.cumsum([len(r) for r, _ in pieces]))[:-1]]
        rows = self.keys // max(shape[1], 1)
        self.indices = (self.keys - rows * shape[1]).astype(np.int32)
        self.pointers = np.concatenate([[0], np.bincount(rows, minlength=shape[0]).cumsum()]).astype(np.int32)

    def matrix(self, data: Array, small: bool = False) -> Matrix:
        if small and self.shape[0] * self.shape[1] <= DENSE_PIECE:
            full = np.zeros(self.shape)
            full.ravel()[self.keys] = data
            return full
        return sparse.csr_array((data, self.indices, self.pointers), shape=self.shape)


class _Plan(NamedTuple):
    """What does not depend on the values of the parameters, for one term."""

    term: Term
    reads: list[tuple[int | None, Positions]]  # for each slot, the input and the entries of it
    rows: _Target
    is_affine: bool
    value: kernels.Kernel
    slopes: kernels.Kernel
    destinations: list[tuple[int, int]]  # for each slope, the input and the piece of its pattern


def _piece_number(pieces: list[tuple[Array, Array]], rows: Array, columns: Array) -> int:
    """Long terms often write to the same places, which are then sorted and written once."""
    for k, (known_rows, known_columns) in enumerate(pieces if len(rows) > 2_000 else ()):
        if np.array_equal(known_columns, columns) and np.array_equal(known_rows, rows):
            return k
    pieces.append((rows, columns))
    return len(pieces) - 1


def _lay_out(family: Family, varies: tuple[bool, ...]) -> tuple[list[_Plan], dict[int, _Pattern]]:
    number = {source: n for n, source in enumerate(family.inputs)}
    pieces: dict[int, list[tuple[Array, Array]]] = {n: [] for n, flag in enumerate(varies) if flag}
    plans = []
    for term in family.terms:
        reads = [
            (None, at if at.strides[0] else at[:1]) if s is None else (number[s], _compact(at)) for s, at in term.slots
        ]
        active = {k: n for k, (n, _) in enumerate(reads) if n is not None and varies[n]}
        slopes = {k: d for k in active if (d := kernels.derivative(term.formula, k)) != kernels.ZERO}
        destinations = []
        for k in slopes:
            destinations.append((active[k], _piece_number(pieces[active[k]], term.rows, term.slots[k].at)))
        is_affine = kernels.degree(term.formula, frozenset(active)) <= 1
        programs = (kernels.kernel(trees, len(reads)) for trees in ((term.formula,), tuple(slopes.values())))
        plans.append(_Plan(term, reads, _Target(term.rows), is_affine, *programs, destinations))  # type: ignore[call-arg, arg-type]
    return plans, {n: _Pattern((family.size, family.inputs[n].size), own) for n, own in pieces.items()}


class FamilyStep:
    def __init__(self, family: Family, constants: Sequence[Array | None], style: Style) -> None:
        varies = tuple(value is None for value in constants)
        key = (varies, tuple(source.size for source in family.inputs))  # multipliers lengthen the unknowns
        if key not in family.layouts:
            family.layouts[key] = _lay_out(family, varies)
        plans, self.patterns = family.layouts[key]
        self.small, self.offset = style.small, np.zeros(family.size)
        self.data = {n: np.zeros(len(pattern.keys)) for n, pattern in self.patterns.items()}
        self.nonlinear, affine = [], []
        for plan in plans:
            known = [at if n is None else None if varies[n] else constants[n][at] for n, at in plan.reads]  # type: ignore[index]
            weights = plan.term.weights if plan.term.weights.strides[0] else plan.term.weights[:1]
            weights = None if (weights == 1).all() else weights  # type: ignore[assignment]
            if not plan.is_affine:
                self.nonlinear.append((plan, known, weights))
                continue
            slots = [np.zeros(1) if value is None else value for value in known]
            plan.rows.add(self.offset, _weighted(weights, plan.value(slots)[0]))
            affine.append((plan, slots, weights))
        self._add_slopes(self.data, affine)
        self.linear = {n: self.patterns[n].matrix(data) for n, data in self.data.items() if data.any()}
        self.is_affine = not self.nonlinear

    def _add_slopes(self, data: dict[int, Array], terms: Iterable[tuple[_Plan, list[Array], Array | None]]) -> None:
        sums: dict[tuple[int, int], Array] = {}
        for plan, slots, weights in terms:
            for place, slope in zip(plan.destinations, plan.slopes(slots)):
                sums[place] = sums[place] + _weighted(weights, slope) if place in sums else _weighted(weights, slope)
        for (n, piece), total in sums.items():
            self.patterns[n].targets[piece].add(data[n], total)

    def value(self, inputs: Sequence[Array]) -> Array:
        out = self.offset.copy()
        for n, matrix in self.linear.items():
            out += matrix @ inputs[n]
        for plan, known, weights in self.nonlinear:
            plan.rows.add(out, _weighted(weights, plan.value(_slots(plan, known, inputs))[0]))
        return out

    def partials(self, inputs: Sequence[Array]) -> list[Matrix]:
        data = {n: own.copy() for n, own in self.data.items()} if self.nonlinear else self.data
        self._add_slopes(data, ((plan, _slots(plan, known, inputs), w) for plan, known, w in self.nonlinear))
        return [pattern.matrix(data[n], self.small) for n, pattern in self.patterns.items()]


def _slots(plan: _Plan, known: list[Array | None], inputs: Sequence[Array]) -> list[Array]:
    return [inputs[n][at] if value is None else value for value, (n, at) in zip(known, plan.reads)]  # type: ignore[index]


def _weighted(weights: Array | None, values: Array) -> Array:
    return values if weights is None else weights * values
