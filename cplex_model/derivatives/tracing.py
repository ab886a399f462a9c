"""A formula for a Python function, found by calling it on symbols. Only proofs use it."""

from typing import Any

import numpy as np
import sympy as sp

from ..problems.numeric import FunctionProblem
from .graph import objects

LARGEST = 200  # unknowns


def trace(problem: FunctionProblem) -> tuple[list[Any], list[Any]] | None:
    """None if the function does anything but arithmetic, or if the formula and the function disagree."""
    if problem.size > LARGEST:
        return None
    symbols = objects(sp.Dummy(real=True) for _ in range(problem.size))
    probe = problem.start + np.random.default_rng(0).random(problem.size)
    try:
        rows = [sp.sympify(row, strict=True) for row in np.ravel(problem.function(symbols.copy()))]
        values = [float(row.xreplace(dict(zip(symbols, map(sp.Float, probe))))) for row in rows]
        agrees = np.allclose(values, problem.evaluate(probe), rtol=1e-9, atol=0)
    except Exception:
        return None
    return (list(symbols), rows) if agrees else None
