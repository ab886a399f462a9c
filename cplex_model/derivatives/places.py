"""Positions in a flat vector, read and added into in the quickest way that they allow."""

import numpy as np

from ..arrays import Array, Positions, as_positions

LONG = 2_000  # positions, from which it pays to look for regularity
MARGIN = 16  # positions at each end that may break the stride, as those of a stencil do


class Places:
    def __init__(self, positions: Array) -> None:
        self._all: Positions = as_positions(positions)
        self._core: slice | None = None
        if len(positions) > LONG and not isinstance(self._all, slice):
            core = positions[MARGIN:-MARGIN]
            stride = int(core[1] - core[0])
            if stride > 0 and core[-1] - core[0] == stride * (len(core) - 1) and (np.diff(core) == stride).all():
                self._core = slice(int(core[0]), int(core[-1]) + 1, stride)
                self._head, self._tail = positions[:MARGIN], positions[-MARGIN:]

    def read(self, vector: Array) -> Array:
        if self._core is None:
            return vector[self._all]
        return np.concatenate([vector[self._head], vector[self._core], vector[self._tail]])

    def add(self, out: Array, values: Array) -> None:
        if isinstance(self._all, slice):
            out[self._all] += values
        elif self._core is None:
            np.add.at(out, self._all, values)
        else:
            values = np.broadcast_to(values, self._all.shape)
            out[self._core] += values[MARGIN:-MARGIN]
            np.add.at(out, self._head, values[:MARGIN])
            np.add.at(out, self._tail, values[-MARGIN:])
