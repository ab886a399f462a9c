"""Several solutions, by deflation (Farrell, Croci and Surowiec 2020) and by starts of many sizes."""

import math
import time
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array, max_norm
from ..errors import AlgorithmError
from ..point import Point
from ..problem import Problem
from ..reformulations import FischerBurmeister
from ..result import Result, Status
from .monotone import sample_points

INCOMPLETE = "The list may be incomplete."


class Solutions(list[Result]):
    """The solutions that were found. There may be others."""

    def __repr__(self) -> str:
        return f"{len(self)} solution{'s' * (len(self) != 1)} found. {INCOMPLETE} {super().__repr__()}"


def find_solutions(problem: Problem, limit: int, **arguments: Any) -> Solutions:
    if not (isinstance(limit, int | np.integer) and limit >= 1):
        raise AlgorithmError(f"limit must be a positive whole number, not {limit!r}")
    began, found, first = time.perf_counter(), Solutions(), problem.solve(**arguments)
    deadline = began + (arguments.get("time_limit") or math.inf)
    own = np.concatenate([quantity.places.ravel() for quantity in problem.names.variables.values()])

    def keep(result: Result) -> bool:
        if not result.success or any(_is_same(problem, result.state, old.state, own) for old in found):
            return False
        result.message += f" {INCOMPLETE}"
        found.append(result)
        return True

    keep(first)
    if first.status in (Status.INFEASIBLE, Status.INTERRUPTED):
        return found
    count = 60 if problem.size <= 30 else 20 if problem.size <= 300 else 4
    with np.errstate(all="ignore"):
        starts = [problem.at(problem.start_from(arguments.get("start"))), *sample_points(problem, count, 2.0)]
        for k, start in enumerate(starts):
            while len(found) < limit and time.perf_counter() < deadline:
                x = _deflated_newton(start, [result.state for result in found] if k % 3 < 2 else [])
                if x is None or any(_is_same(problem, x, old.state, own) for old in found):
                    break
                if not keep(
                    partial(problem.solve, **arguments)(start=x if problem.program else problem.own_unknowns(x))
                ):
                    break
    return found


def _is_same(problem: Problem, x: Array, other: Array, own: Array) -> bool:
    """Near a degenerate solution points agree to half the digits only, so close ones are judged by their middle."""
    distance = max_norm((x - other)[own]) / (1e-3 + max_norm(x[own]))
    with np.errstate(all="ignore"):
        return distance < 1e-6 or (distance < 1e-2 and problem.at((x + other) / 2).residual < 1e-7)


def _deflated_newton(start: Point, known: list[Array]) -> Array | None:
    """Newton on m(x) Φ(x) with m = Π (1 + r² / ‖x - xᵢ‖²), whose step is a multiple of the step for Φ."""
    function, roots = FischerBurmeister(), np.array(known).reshape(len(known), len(start.x))
    radii = (roots**2).sum(axis=1) + 1e-2

    def deflation(x: Array) -> tuple[float, Array]:
        """m, and the gradient of its logarithm."""
        squares = ((x - roots) ** 2).sum(axis=1)
        return float(np.prod(1 + radii / squares)), (-2 * radii / (squares * (squares + radii))) @ (x - roots)

    current, recent = function.of(start), [math.inf]
    for _ in range(50):
        if current.norm < 1e-10 or not current.point.is_finite:
            break
        try:
            step = current.regularized(1e-12).solve(-current.value)
        except np.linalg.LinAlgError:
            return None
        factor, slope = deflation(current.unknown)
        step, recent = step / (1 - slope @ step), [*recent[-5:], factor * current.norm]
        for length in 0.5 ** np.arange(10.0):
            trial = function.at(start.problem, current.unknown + length * step)
            if deflation(trial.unknown)[0] * trial.norm < max(recent):
                break
        else:
            break
        current = trial
    return current.unknown if current.norm < 1e-6 else None
