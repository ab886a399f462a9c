"""The one place that decides whether a point is a solution."""

import math

import numpy as np

from .arrays import EPSILON, Array, max_norm
from .linalg.operators import magnitude
from .point import Point, inward
from .problem import Problem

ROUNDING = 8 * EPSILON


class Judge:
    """Sees the points of one run in order, since running off to infinity shows only in their sequence."""

    def __init__(self, problem: Problem, tol: float) -> None:
        self.problem, self.tol = problem, tol
        self.objection: str | None = None  # why a point with a small residual was turned down
        self._norm, self._growing = math.inf, 0
        self._runaway_norm = math.inf

    def observe(self, point: Point) -> None:
        norm = max_norm(point.x)
        self._growing = self._growing + 1 if norm > 1.05 * self._norm else 0
        self._norm = norm

    def accept(self, point: Point) -> Point | None:
        """The point to return as solved, if this one meets the tolerance and is what it seems."""
        return self._confirm(point, self.tol) if point.residual <= self.tol else None

    def accept_with_rounding(self, point: Point) -> Point | None:
        """The same, where a row may also exceed the tolerance by the rounding error of its terms."""
        if not (self.problem.measures_natural_residual and self.tol < point.residual < math.inf):
            return None
        try:
            allowed = self.tol + _rounding_error(point)
        except np.linalg.LinAlgError:
            return None
        return self._confirm(point, allowed) if (np.abs(point.natural_residual) <= allowed).all() else None

    def _confirm(self, point: Point, allowed: Array | float) -> Point | None:
        problem = self.problem
        if not problem.measures_natural_residual:
            return point
        if self._runs_off(point) or (not problem.is_affine and (_vanishes_at_infinity(point) or _saturates(point))):
            self.objection = "the residual is small only because the iterates run off to infinity"
            return None
        box = problem.cone.bounds
        if not problem.is_affine and problem.cone.box is None:
            projected = problem.at(box.project(point.x - point.natural_residual))
            inside = problem.at(_past_rounding(projected))
            if not (inside.is_finite or projected.is_finite) or self._is_past_a_pole(point, inside):
                self.objection = "F is undefined at the projected point"
                return None
        shifted = point.x - point.F
        x = np.where(shifted <= box.lower, box.lower, np.where(shifted >= box.upper, box.upper, point.x))
        x = box.project(x)
        if (x == point.x).all():
            return point
        on_bounds = problem.at(x)
        if not on_bounds.is_finite or self._is_past_a_pole(point, on_bounds):
            self.objection = "F is undefined at the projected point"
            return None
        return on_bounds if (np.abs(on_bounds.natural_residual) <= allowed).all() else point

    def _is_past_a_pole(self, point: Point, projected: Point) -> bool:
        """Rounding can keep F finite on a pole, as X⁻¹ is for a singular X. F then changes fastest nearest to it."""
        if self.problem.is_affine or (np.abs(projected.F - point.F) <= np.abs(point.F) / 2 + 1e3 * self.tol).all():
            return False
        distances = EPSILON * max_norm(point.x) * np.array([1e2, 1e4, 1e6])
        near, farther, farthest = (self.problem.at(inward(self.problem, point.x, d)) for d in distances)
        is_steepening = max_norm(near.F - farther.F) > 3 * max_norm(farther.F - farthest.F)
        return is_steepening and farthest.residual > 100 * self.tol

    def _runs_off(self, point: Point) -> bool:
        """The residual falls no faster than the growing point: the solution is at infinity."""
        norm = max_norm(point.x)
        if norm < 1e3 or point.residual * norm < 1e-3:
            return False
        if self._growing >= 3 and point.residual <= self.tol:
            self._runaway_norm = min(self._runaway_norm, norm)
        # A point that has come to rest near where it was first suspected is merely large.
        return norm >= self._runaway_norm and (self._growing > 0 or norm > 100 * self._runaway_norm)


def _past_rounding(point: Point) -> Array:
    """The point moved into the cone by the rounding error of a projection."""
    amount = 100 * EPSILON * max_norm(point.x)
    return point.cone.each(lambda part, x: x + amount * part.identity() if part.width > 1 else x, point.x)


def _rounding_error(point: Point) -> Array:
    cone, J, x = point.cone, point.jacobian, np.abs(point.x)
    # Terms far larger than the data can explain belong to a runaway point, and earn no allowance.
    row_sizes = magnitude(J, np.ones(len(x)))
    implied = np.abs(point.F - J @ point.x)[row_sizes > 0] / row_sizes[row_sizes > 0]
    bounds = np.abs(cone.bounds.default_start())
    x = np.minimum(x, 1e7 * max(max_norm(implied), max_norm(bounds)))
    terms = magnitude(J, x)
    if not point.problem.is_affine:  # next to a pole the Jacobian says nothing about rounding
        nudge = 1e-10 * point.x * np.cos(np.arange(len(x)))
        bend = np.abs(point.problem.evaluate(point.x + nudge) - point.F - J @ nudge)
        if not (cone.blockwise(np.add, bend) <= cone.blockwise(np.add, 1e-11 * terms + 1e-13 * np.abs(point.F))).all():
            return np.zeros(len(x))
    # On a box the residual is F or the distance to a bound; on the other cones it mixes x and F.
    mixed = cone.each(
        lambda part, *sizes: part.blockwise(np.hypot, sum(sizes)) if part.width > 1 else sizes[0],
        terms,
        x,
        np.abs(point.F),
    )
    is_distance = (point.natural_residual != point.F) & (cone.bounds.has_lower | cone.bounds.has_upper)
    return ROUNDING * np.where(is_distance, 0.0, mixed)


def _vanishes_at_infinity(point: Point) -> bool:
    """Whether a row is small for being far out, like 1/x or exp(-x), and not for being near a root."""
    suspect = (np.abs(point.x) > 2).any() & (point.F != 0)
    suspect &= np.abs(point.natural_residual) >= 0.5 * np.abs(point.F)
    box, nearer = point.cone.bounds, np.abs(point.F)
    noise = np.minimum(2 * EPSILON, nearer / 2)
    for stretch in (2.0, 8.0, 64.0):
        if not suspect.any():
            return False
        farther = point.problem.evaluate(box.project(np.where(np.abs(point.x) > 2, stretch, 1.0) * point.x))
        suspect &= (farther * np.sign(point.F) >= -noise) & (np.abs(farther) <= 0.999 * nearer + noise)
        nearer = np.abs(farther)
    if not suspect.any():
        return False
    terms = magnitude(point.jacobian, np.maximum(np.abs(point.x), 1.0))
    return bool((suspect & (np.abs(point.F) > 1e-3 * terms)).any())


def _saturates(point: Point) -> bool:
    """Whether a row is zero only by rounding, like 1 - tanh x far out: flat beyond, and rising smoothly before."""
    far, box = np.abs(point.x) > 2, point.cone.bounds

    def sizes(stretch: float) -> Array:
        return np.abs(point.problem.evaluate(box.project(np.where(far, stretch, 1.0) * point.x)))

    flat = far.any() & (np.abs(point.F) <= 1e-15) & (point.x > box.lower) & (point.x < box.upper)
    if not flat.any() or not (flat := flat & (sizes(64.0) <= 1e-15)).any():
        return False
    flat &= magnitude(point.jacobian, point.x) <= 1e-9
    has_risen, stretch = np.zeros(len(flat), dtype=bool), 1.0
    while flat.any() and stretch * max_norm(point.x) > 1:
        stretch *= 0.8
        nearer = sizes(stretch)
        flat &= has_risen | (nearer < 1e-10)
        has_risen |= nearer > 1e-15
        if (flat & (nearer > 1e-7)).any():
            return True
    return False
