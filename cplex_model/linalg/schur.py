"""The Schur complement ⟨Aᵢ, W Aⱼ W⟩ of one semidefinite block, from the sparsity of the matrices Aᵢ.

Sparse Aᵢ meet each other entry by entry. For the others W Aⱼ W is formed, from the rows that Aⱼ uses.
"""

import numpy as np
from scipy import sparse

from ..arrays import Array, Matrix, as_positions
from ..clock import check_time
from ..cones import PSD

CHUNK = 60_000  # floats in a temporary array, few enough to stay in the cache


class _Products:
    """Matrices that use about equally many rows, each cut down to those rows."""

    def __init__(self, members: Array, support: Array, matrices: Array) -> None:
        self.members, self.support, self.matrices = members, support, matrices

    def congruences(self, G: Array, chunk: slice) -> Array:
        """Gᵀ A G for some of the members."""
        rows = G[self.support[chunk]]
        return rows.mT @ (self.matrices[chunk] @ rows)


def _group_by_support(constraints: Matrix, members: Array, cone: PSD) -> list[_Products]:
    entries, order = constraints[members].tocoo(), cone.order
    owner = entries.row.astype(np.int64)
    i, j = np.divmod(cone.triangle.upper[entries.col], order)
    values = entries.data / cone.triangle.weight[entries.col]
    used, where = np.unique(np.concatenate([owner * order + i, owner * order + j]), return_inverse=True)
    sizes = np.bincount(used // order, minlength=len(members))
    slots = np.arange(len(used)) - (np.cumsum(sizes) - sizes)[used // order]
    a, b = slots[where].reshape(2, -1)
    padded = np.minimum(order, 2 ** np.ceil(np.log2(np.maximum(sizes, 4)))).astype(int)
    groups = []
    for size in np.unique(padded):
        inside = padded == size
        rank, count = np.cumsum(inside) - 1, np.count_nonzero(inside)
        support, matrices = np.zeros((count, size), dtype=int), np.zeros((count, size, size))
        rows, own = inside[used // order], inside[owner]
        support[rank[used[rows] // order], slots[rows]] = used[rows] % order
        matrices[rank[owner[own]], a[own], b[own]] = matrices[rank[owner[own]], b[own], a[own]] = values[own]
        groups.append(_Products(members[inside], support, matrices))
    return groups


def _entrywise_count(counts: Array, cone: PSD) -> int:
    """How many of the sparsest matrices to treat entry by entry. The costs are rough nanoseconds."""
    entries = np.concatenate([[0], np.cumsum(counts)])
    distinct = np.minimum(entries, cone.width)
    product = cone.order**2 * (1.5 + 0.04 * np.clip(2 * counts, 4, 2 * cone.order)) + entries[-1] + 300
    later = np.concatenate([np.cumsum(product[::-1])[::-1] + 30_000, [0]])
    return int(np.argmin(distinct * (4.0 * distinct + entries) + 40_000 * (entries > 0) + later))


class BlockSchur:
    """`constraints` has one flat matrix a row. `rows` are those that are not zero, in the order of the result."""

    def __init__(self, constraints: Matrix, cone: PSD) -> None:
        counts = np.diff(constraints.indptr)
        rows = np.flatnonzero(counts)
        rows = rows[np.argsort(counts[rows], kind="stable")]
        self.few = few = _entrywise_count(counts[rows], cone)
        self.rows = np.concatenate([np.sort(rows[:few]), np.sort(rows[few:])])
        constraints, triangle = constraints[self.rows], cone.triangle
        self.groups = _group_by_support(constraints, np.arange(few, len(rows)), cone) if few < len(rows) else []
        weighted = constraints.data * triangle.weight[constraints.indices]
        used, columns = np.unique(constraints.indices, return_inverse=True)
        self.used = triangle.upper[used]
        self.on_matrices = sparse.csr_array((weighted, columns, constraints.indptr), (len(rows), len(used)))
        end = constraints.indptr[few]
        places, columns = np.unique(constraints.indices[:end], return_inverse=True)
        self.i, self.j = np.divmod(triangle.upper[places], cone.order)
        self.on_entries = sparse.csr_array(
            (weighted[:end] / np.sqrt(2), columns, constraints.indptr[: few + 1]), (few, len(places))
        )

    def __call__(self, W: Array) -> Array:
        S = np.empty((len(self.rows), len(self.rows)))
        if self.few:
            S[: self.few, : self.few] = self._entrywise(W)
        step = max(4, 4 * CHUNK // W.size)
        for group in self.groups:
            for first in range(0, len(group.members), step):
                check_time()
                chunk = slice(first, first + step)
                images = group.congruences(W, chunk).reshape(-1, W.size)
                S[as_positions(group.members[chunk])] = (self.on_matrices @ images.take(self.used, axis=1).T).T
        S[: self.few, self.few :] = S[self.few :, : self.few].T
        return S

    def _entrywise(self, W: Array) -> Array:
        i, j = self.i, self.j
        half, step = np.empty((len(i), self.few)), max(16, CHUNK // len(i))
        for first in range(0, len(i), step):
            check_time()
            chunk = slice(first, first + step)
            left, right = W.take(i[chunk], axis=1), W.take(j[chunk], axis=1)
            pairs = left.take(i, axis=0)
            pairs *= right.take(j, axis=0)
            crossed = left.take(j, axis=0)
            crossed *= right.take(i, axis=0)
            pairs += crossed
            half[chunk] = (self.on_entries @ pairs).T
        return self.on_entries @ half
