"""The default: choose by structure, and fall back in sequence."""

from dataclasses import dataclass

from cplex_model.algorithm import Algorithm, Iterates
from cplex_model.point import Point
from cplex_model.problem import Problem

from .semismooth_newton import SemismoothNewton


@dataclass(frozen=True)
class Auto(Algorithm):
    name = "auto"

    def iterate(self, problem: Problem, start: Point, tol: float) -> Iterates:
        return SemismoothNewton().iterate(problem, start, tol)
