"""Coulomb friction: semismooth Newton on the Alart-Curnier equations, inside a proximal-point loop.

Each contact is scaled by its diagonal block of W. A subproblem is the friction problem of W + weight · I.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cplex_model.algorithm import Iterate, Iterates
from cplex_model.arrays import Array, Matrix
from cplex_model.clock import check_time
from cplex_model.cones.second_order import row_dot
from cplex_model.linalg.factor import factorize
from cplex_model.linalg.operators import diagonal_matrix, scale
from cplex_model.point import Point
from cplex_model.problems.friction import FrictionProblem

DENSE_UP_TO = 250  # unknowns of closed contacts


@dataclass(frozen=True)
class _Trial:
    """Φ = r - Π(r - u), where Π cuts the normal part at 0 and the tangential part at μ times the normal one."""

    r: Array
    trial: Array
    slip: Array
    value: Array
    norm: float

    @classmethod
    def at(cls, r: Array, u: Array, mu: Array) -> "_Trial":
        trial = (r - u).reshape(len(mu), -1)
        normal, slip = np.maximum(trial[:, 0], 0), np.sqrt(row_dot(trial[:, 1:], trial[:, 1:]))
        projected = trial * np.minimum(1.0, mu * normal / (slip + 1e-300))[:, None]
        projected[:, 0] = normal
        value = r - projected.ravel()
        return cls(r, trial, slip, value, float(np.sqrt(value @ value)))


class _Contacts:
    def __init__(self, W: Matrix, mu: Array, dimension: int) -> None:
        self.W, self.mu, self.dimension = W, mu, dimension
        blocks = sparse.bsr_array(W + diagonal_matrix(np.full(W.shape[0], 1e-300)), blocksize=(dimension,) * 2)
        self.blocks, self.columns = blocks.data, blocks.indices
        self.rows = np.repeat(np.arange(len(mu)), np.diff(blocks.indptr))

    def direction(self, current: _Trial, weight: float) -> Array:
        """An open contact has r = 0 and leaves the system. With D = Π', the others have I - D + D (W + weight)."""
        closed, size = current.trial[:, 0] > 0, self.dimension
        step = np.where(np.repeat(closed, size), 0.0, -current.value)
        trial, slip, mu = current.trial[closed], current.slip[closed], self.mu[closed]
        slides = slip > mu * trial[:, 0]
        D = np.tile(np.eye(size), (len(mu), 1, 1))
        along = trial[slides, 1:] / slip[slides, None]
        D[slides, 1:, 1:] -= along[:, :, None] * along[:, None, :]
        D[slides, 1:, 1:] *= (mu * trial[:, 0])[slides, None, None] / slip[slides, None, None]
        D[slides, 1:, 0] = mu[slides, None] * along
        kept, place = closed[self.rows] & closed[self.columns], np.cumsum(closed) - 1
        rows, columns = place[self.rows[kept]], place[self.columns[kept]]
        blocks = D[rows] @ self.blocks[kept]
        blocks[rows == columns] += np.eye(size) - (1 - weight) * D
        if len(mu) * size <= DENSE_UP_TO or len(rows) > 0.3 * len(mu) ** 2:
            matrix: Matrix = np.zeros((len(mu), size, len(mu), size))
            matrix[rows, :, columns, :] = blocks
            matrix = matrix.reshape(len(mu) * size, len(mu) * size)
        else:
            pointers = np.searchsorted(rows, np.arange(len(mu) + 1))
            matrix = sparse.bsr_array((blocks, columns, pointers), shape=(len(mu) * size,) * 2).tocsr()
        rhs = -current.value.reshape(-1, size)[closed] - (D @ (self.W @ step).reshape(-1, size, 1)[closed])[:, :, 0]
        step[np.repeat(closed, size)] = factorize(matrix, diagonal_pivots=True)(rhs.ravel())
        return step

    def newton_step(self, current: _Trial, weight: float, reference: float) -> tuple[_Trial, float] | None:
        try:
            step = self.direction(current, weight)
        except np.linalg.LinAlgError:
            return None
        u, image = current.r - current.trial.ravel(), self.W @ step + weight * step
        for length in 0.5 ** np.arange(10.0):
            trial = _Trial.at(current.r + length * step, u + length * image, self.mu)
            if trial.norm <= reference - 1e-4 * length * current.norm:
                return trial, float(length)
        return None


def contact_steps(problem: FrictionProblem, start: Point, limit: int = 600) -> Iterates:
    dimension = problem.shape[1]
    sizes = np.abs(problem.W.diagonal()).reshape(problem.shape).max(axis=1)
    units = np.repeat(np.where(sizes > 0, sizes, sizes.max() or 1.0) ** -0.5, dimension)
    contacts, q = _Contacts(scale(units, problem.W, units), problem.mu, dimension), units * problem.q
    centre, weight = problem.own_unknowns(start.x) / units, 0.1
    while limit > 0 and weight < 1e6:
        current = first = _Trial.at(centre, contacts.W @ centre + q, problem.mu)
        norms = [first.norm]
        while len(norms) <= INNER and current.norm > GOAL * first.norm:
            check_time()
            limit -= 1
            found = contacts.newton_step(current, weight, max(norms[-MEMORY:]))
            if found is None:
                break
            current = found[0]
            norms.append(current.norm)
            yield Iterate(problem.from_reactions(units * current.r), step=found[1], proximal=weight)
        if not first.norm:
            break
        if current.norm <= GOAL * first.norm:
            centre, weight = current.r, max(weight * (0.1 if len(norms) <= EASY else CUT), 1e-14)
        else:
            centre, weight = current.r if current.norm < KEEP * first.norm else centre, RAISE * weight
    return None


INNER, GOAL, MEMORY, EASY, CUT, RAISE, KEEP = 10, 0.3, 3, 4, 0.5, 5, 1
