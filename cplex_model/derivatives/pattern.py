"""The sparsity pattern of a family's derivative, and where each of its pieces goes in the stored entries."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import Array, Matrix, as_positions, is_increasing, ranges
from .places import LONG, Places

DENSE_PIECE = 40_000  # entries up to which a piece of a small Jacobian is dense

Piece = tuple[Array, Array]  # rows and columns


def _offset(piece: Piece) -> float:
    """The diagonal that most of a piece lies on."""
    rows, columns = (v[:: len(v) // 100 + 1] for v in piece)
    return float(np.sort(columns - rows)[len(rows) // 2])


class Pattern:
    """In most rows of a stencil, its pieces come in the order of their columns. Only the other rows are sorted."""

    def __init__(self, shape: tuple[int, int], pieces: list[Piece]) -> None:
        self.shape = shape
        long = {k: as_positions(rows) for k, (rows, _) in enumerate(pieces) if len(rows) > LONG}
        regular = [k for k, rows in long.items() if isinstance(rows, slice) or is_increasing(rows)]
        spans = {k: long[k] for k in sorted(regular, key=lambda k: _offset(pieces[k]))}
        counts, last = np.zeros(shape[0], dtype=np.int32), np.full(shape[0], -1, dtype=np.int32)
        is_mixed = np.zeros(shape[0], dtype=bool)
        for k, rows in spans.items():
            is_mixed[rows] |= pieces[k][1] <= last[rows]
            last[rows] = pieces[k][1]
            counts[rows] += 1
        for k in set(range(len(pieces))) - spans.keys():
            is_mixed[pieces[k][0]] = True

        chosen = [np.flatnonzero(is_mixed[spans[k]]) if k in spans else slice(None) for k in range(len(pieces))]
        keys = [rows[at].astype(np.int64) * shape[1] + columns[at] for (rows, columns), at in zip(pieces, chosen)]
        distinct, which = _distinct(np.concatenate([np.empty(0, dtype=np.int64), *keys]))
        mixed, owners = np.flatnonzero(is_mixed), distinct // max(shape[1], 1)
        counts[mixed] = np.diff(np.searchsorted(owners, mixed), append=len(owners))
        self.pointers = np.zeros(shape[0] + 1, dtype=np.int32)
        np.cumsum(counts, out=self.pointers[1:])

        sorted_places = ranges(self.pointers[mixed], counts[mixed])
        places = np.split(sorted_places[which], np.cumsum([len(own) for own in keys]))[:-1]
        self.indices, cursor = np.empty(self.pointers[-1], dtype=np.int32), self.pointers[:-1].copy()
        self.indices[sorted_places] = distinct - owners * shape[1]
        for k, rows in spans.items():
            own = cursor[rows].astype(np.intp)  # numpy would convert shorter indices at each use
            own[chosen[k]] = places[k]
            places[k], self.indices[own] = own, pieces[k][1]
            cursor[rows] += 1
        self.targets = [Places(own) for own in places]

    @cached_property
    def _dense_places(self) -> Array:
        return np.repeat(np.arange(self.shape[0]) * self.shape[1], np.diff(self.pointers)) + self.indices

    def matrix(self, data: Array, small: bool = False) -> Matrix:
        if small and self.shape[0] * self.shape[1] <= DENSE_PIECE:
            full = np.zeros(self.shape)
            full.ravel()[self._dense_places] = data
            return full
        return sparse.csr_array((data, self.indices, self.pointers), shape=self.shape)


def _distinct(keys: Array) -> tuple[Array, Array]:
    """As numpy's unique with its inverse, but by a sort that profits from long ordered stretches."""
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    is_new = np.ones(len(keys), dtype=bool)
    is_new[1:] = keys[1:] != keys[:-1]
    which = np.empty(len(keys), dtype=np.intp)
    which[order] = np.cumsum(is_new) - 1
    return keys[is_new], which
