"""Nesterov-Todd scaling of semidefinite cones: W V = G V Gᵀ, with G chosen so that λ is diagonal."""

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from ..arrays import Array
from ..clock import check_time
from .base import Cone, Spectrum
from .least_eigenvalue import LANCZOS_FROM, by_bisection, by_lanczos
from .scaling import PartScaling, require_positive
from .semidefinite import PSD, Eigenbasis

LARGE = 110  # from this order on, triangular products beat their batched stand-ins


class _Diagonal(Spectrum):
    def __init__(self, cone: PSD, values: Array) -> None:
        self.cone, self.values = cone, values

    def compose(self, values: Array) -> Array:
        rows, order = np.zeros((self.cone.count, self.cone.width)), self.cone.order
        rows[:, self.cone.triangle.position[:: order + 1]] = values
        return rows.ravel()

    def multiply(self, weights: Array, v: Array) -> Array:
        return weights.reshape(self.cone.count, -1).take(self.cone.triangle.upper, axis=1).ravel() * v


def _factor_and_congruence(X: Array, Y: Array) -> tuple[Array, Array]:
    """L with X = L Lᵀ, and the lower triangle of Lᵀ Y L."""
    if len(X) > 1 or X.shape[1] < LARGE:
        L = np.linalg.cholesky(X)
        return L, L.mT @ Y @ L
    L, info = lapack.dpotrf(X[0].T, lower=True, overwrite_a=True)
    if info:
        raise np.linalg.LinAlgError("the point has left the interior of the cone")
    half = blas.dtrmm(1.0, L, Y[0].T, side=1, lower=True, overwrite_b=True)
    return L[None], blas.dtrmm(1.0, L, half, lower=True, trans_a=True, overwrite_b=True)[None]


def _eigh(product: Array, roughly: bool) -> tuple[Array, Array]:
    """Single precision takes half the time, and is enough near the central path if its errors are not carried on."""
    if roughly and len(product) == 1 and product.shape[1] >= LARGE / 2:
        size = product[0].diagonal().mean()
        values, vectors, info = lapack.ssyevd((product[0] / size).astype(np.float32), lower=True)
        if not info and values[0] > 1e-4 * values[-1]:
            return size * values.astype(float)[None], vectors.astype(float)[None]
    return np.linalg.eigh(product)


def _times(L: Array, vectors: Array) -> Array:
    if len(L) > 1 or L.shape[1] < LARGE:
        return L @ vectors
    return np.ascontiguousarray(blas.dtrmm(1.0, L[0], vectors[0], lower=True))[None]


class SemidefiniteScaling(PartScaling):
    cone: PSD

    def __init__(self, cone: Cone, values: Array, G: Array | None) -> None:
        """A G of None is the identity."""
        assert isinstance(cone, PSD)
        self.cone, self.values, self._G = cone, values, G
        self.spectrum = _Diagonal(cone, values)
        self.point = self.spectrum.compose(values)

    @cached_property
    def G(self) -> Array:
        return np.tile(np.eye(self.cone.order), (self.cone.count, 1, 1)) if self._G is None else self._G

    def sides(self) -> tuple[Array, Array]:
        W = self.G if self._G is None else self.G @ self.G.mT
        return W, W

    def moved(self, x: Array, y: Array) -> PartScaling:
        check_time()
        L, product = _factor_and_congruence(self.cone.matrices(x), self.cone.matrices(y))
        squares, vectors = _eigh(product, self.is_rough)
        values = np.sqrt(require_positive(squares))
        vectors /= np.sqrt(values)[:, None, :]
        return SemidefiniteScaling(self.cone, values, _times(L, vectors) if self._G is None else self._G @ L @ vectors)

    def _congruence(self, outer: Array, v: Array) -> Array:
        if self._G is None or not v.any():
            return v.copy()
        return self.cone.flatten(outer @ self.cone.matrices(v) @ outer.mT)

    def expand(self, v: Array) -> Array:
        return self._congruence(self.G, v)

    def expand_at(self, v: Array, wanted: Array) -> Array:
        if self._G is None or not self.cone.is_sparse(4 * len(wanted)):
            return self.expand(v)
        G, triangle, result = self.G[0], self.cone.triangle, np.zeros(v.shape)
        i, j = self.cone.coordinates(wanted)
        half = G @ self.cone.matrices(v)[0]
        result[wanted] = np.einsum("ij,ij->i", half[i], G[j]) * triangle.weight[wanted]
        return result

    def pull(self, v: Array) -> Array:
        if self._G is not None and v.ndim == 1 and self.cone.is_sparse(1) and v.any():
            G = self.G[0]
            return self.cone.flatten((G.T @ (self.cone.cheapest_matrix(v) @ G))[None])
        return self._congruence(self.G.mT, v)

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.G)

    def shrink(self, v: Array) -> Array:
        return self._congruence(self._inverse, v)

    def push(self, v: Array) -> Array:
        return self._congruence(self._inverse.mT, v)

    @cached_property
    def _polar(self) -> tuple[Spectrum, Array]:
        left, values, right = np.linalg.svd(self.G)
        return Eigenbasis(self.cone, values, left), left @ right

    @property
    def frame(self) -> Spectrum:  # type: ignore[override]
        return self._polar[0]

    def turn(self, v: Array, back: bool = False) -> Array:
        return self._congruence(self._polar[1].mT if back else self._polar[1], v)

    def blocks(self, inverse: bool = False) -> Array:
        W = self._inverse.mT @ self._inverse if inverse else self.G @ self.G.mT
        i, j = self.cone.coordinates(slice(None))
        weight, first, second = self.cone.triangle.weight, W[:, i], W[:, j]
        pairs = first[:, :, i] * second[:, :, j] + first[:, :, j] * second[:, :, i]
        return pairs * (weight[:, None] * weight / 2)

    @cached_property
    def _reciprocal_means(self) -> Array:
        return self.spectrum.multiply(self.spectrum.weights(np.add), np.full(self.cone.size, 0.5)) ** -1

    def divide(self, v: Array) -> Array:
        return self._reciprocal_means * v

    def lowest(self, v: Array, dual: bool = False) -> Array:
        root, matrices = self.values**-0.5, self.cone.matrices(v)
        matrices *= root[:, :, None]
        matrices *= root[:, None, :]
        if self.cone.order >= LANCZOS_FROM:
            return np.array([by_lanczos(matrix.dot, len(matrix)) for matrix in matrices])
        if self.cone.order >= 30:  # below, it pays to take all eigenvalues of all blocks in one call
            return np.array([by_bisection(matrix.T) for matrix in matrices])
        return np.linalg.eigvalsh(matrices)[:, 0]
