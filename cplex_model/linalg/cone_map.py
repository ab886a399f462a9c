"""Linear maps that act on each cone of a product separately: the A and B of a Newton matrix A + B J."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import Array, Matrix
from ..cones import Cone, Product, SecondOrder, Spectrum
from ..cones.base import Function
from .operators import LowRank, diagonal_matrix, require_dense

WIDE = 40  # a wider second-order cone is kept as a diagonal plus low rank


@dataclass
class PartMap:
    """A map on one batch of second-order or semidefinite cones.

    `weights` gives its Peirce weights in the frame of `spectrum`: exactly if `apply` is None, otherwise
    roughly, for preconditioning. On a second-order cone the map must be a multiple of the identity
    outside the span of e, the frame and `through`.
    """

    cone: Cone
    spectrum: Spectrum
    make_weights: Callable[[], Array]
    apply: Function | None = None
    adjoint: Function | None = None
    through: tuple[Array, ...] = ()

    @cached_property
    def weights(self) -> Array:
        return self.make_weights()

    def __call__(self, v: Array) -> Array:
        return self.spectrum.multiply(self.weights, v) if self.apply is None else self.apply(v)

    def transposed(self, v: Array) -> Array:
        return self(v) if self.adjoint is None else self.adjoint(v)

    @cached_property
    def blocks(self) -> Array:
        """Shape (count, width, width)."""
        require_dense(self.cone.size, self.cone.width)
        images = self(np.tile(np.eye(self.cone.width), self.cone.count))
        return np.ascontiguousarray(self.cone.split(images).transpose(1, 2, 0))

    def low_rank(self) -> tuple[Array, Array, Array]:
        """(c, U, V) such that each block is c I + U Vᵀ."""
        cone = self.cone
        frame = self.spectrum.compose(np.tile([-1.0, 1.0], (cone.count, 1)))
        spanning = [cone.identity(), frame, *self.through, np.cos(np.arange(cone.size))]
        basis = np.linalg.qr(np.stack([cone.split(v) for v in spanning], axis=-1)).Q
        images = cone.split(self(cone.join(basis.transpose(2, 0, 1)))).transpose(1, 2, 0)
        multiple = np.einsum("ci,ci->c", basis[:, :, -1], images[:, :, -1])
        return multiple, (images - multiple[:, None, None] * basis)[:, :, :-1], basis[:, :, :-1]


def block_matrix(blocks: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Matrix:
    """blocks[c, i, j] at (rows[c, i], columns[c, j]), for rows in increasing order."""
    pointers = np.zeros(shape[0] + 1, dtype=np.int64)
    pointers[rows.ravel() + 1] = blocks.shape[2]
    indices = np.broadcast_to(columns[:, None, :], blocks.shape).ravel()
    return sparse.csr_array((blocks.ravel(), indices, pointers.cumsum()), shape=shape)


class ConeMap:
    """One map for each part of a product. On a box it is a diagonal, given as an array."""

    def __init__(self, cone: Product, maps: list[Array | PartMap]) -> None:
        self.cone, self.maps = cone, maps

    def __call__(self, v: Array) -> Array:
        return self.cone.assemble(
            m(v[..., at]) if isinstance(m, PartMap) else m * v[..., at]
            for m, (_, at) in zip(self.maps, self.cone.parts)
        )

    def transposed(self, v: Array) -> Array:
        return self.cone.assemble(
            m.transposed(v[..., at]) if isinstance(m, PartMap) else m * v[..., at]
            for m, (_, at) in zip(self.maps, self.cone.parts)
        )

    def times_dense(self, matrix: Array) -> Array:
        result = np.empty(matrix.shape)
        for m, (part, at) in zip(self.maps, self.cone.parts):
            if not isinstance(m, PartMap):
                result[at] = m[:, None] * matrix[at]
            elif part.width <= WIDE:
                rows = matrix[at].reshape(part.count, part.width, -1)
                result[at] = (m.blocks @ rows).reshape(part.size, -1)
            else:
                result[at] = m(matrix[at].T).T
        return result

    def add_to_dense(self, matrix: Array, factor: float = 1.0) -> None:
        for m, (part, at) in zip(self.maps, self.cone.parts):
            places = np.arange(self.cone.size)[at]
            if isinstance(m, PartMap):
                places = part.split(places)
                matrix[places[:, :, None], places[:, None, :]] += factor * m.blocks
            else:
                matrix[places, places] += factor * m

    def matrix(self) -> Matrix:
        """Sparse, or sparse plus low rank."""
        size = self.cone.size
        diagonal, pieces, lefts, rights = np.zeros(size), [], [], []
        for m, (part, at) in zip(self.maps, self.cone.parts):
            places = part.split(np.arange(size)[at])
            if not isinstance(m, PartMap):
                diagonal[at] = m
            elif isinstance(part, SecondOrder) and part.width > WIDE:
                multiple, left, right = m.low_rank()
                diagonal[at] = np.repeat(multiple, part.width)
                columns = np.arange(part.count * left.shape[2]).reshape(part.count, -1)
                lefts.append(block_matrix(left, places, columns, (size, columns.size)))
                rights.append(block_matrix(right, places, columns, (size, columns.size)).T)
            else:
                pieces.append(block_matrix(m.blocks, places, places, (size, size)))
        if diagonal.any() or not pieces:
            pieces.append(diagonal_matrix(diagonal))
        base = sum(pieces[1:], pieces[0])
        return LowRank(base, sparse.hstack(lefts, "csr"), sparse.vstack(rights, "csr")) if lefts else base
