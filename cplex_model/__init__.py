"""Complementarity problems over orthants, second-order cones and semidefinite cones."""

import importlib as _importlib
from pathlib import Path as _Path
from typing import TYPE_CHECKING as _TYPE_CHECKING

from .algorithm import Algorithm, Iterate, option
from .bridges import pyomo_hook as _pyomo_hook
from .cones import PSD, Box, Cone, Free, Nonnegative, SecondOrder
from .errors import AlgorithmError, Error, FormatError, MissingExtraError, ModelError
from .formats import read
from .problem import Problem
from .problems.numeric import linear, nonlinear
from .registry import algorithms, register
from .result import Result, Status

# In a checkout, solvers/ and models/ lie beside this package; a wheel has them inside it.
_root = _Path(__file__).resolve().parent.parent
if (_root / "pyproject.toml").is_file() and (_root / "solvers").is_dir():
    __path__.append(str(_root))

_pyomo_hook.install()

__version__ = "0.1.0"

__all__ = [
    "PSD",
    "Algorithm",
    "AlgorithmError",
    "Box",
    "Cone",
    "ConstrainedEquation",
    "Error",
    "FormatError",
    "Free",
    "In",
    "Iterate",
    "MissingExtraError",
    "Model",
    "ModelError",
    "Nonnegative",
    "Problem",
    "Result",
    "SecondOrder",
    "Status",
    "algorithms",
    "expm",
    "from_pyomo",
    "linear",
    "load",
    "logm",
    "nonlinear",
    "option",
    "read",
    "register",
    "relaxation",
    "sqrtm",
]

if _TYPE_CHECKING:
    from .bridges.pyomo_model import from_pyomo
    from .modeling.conditions import In
    from .modeling.functions import expm, logm, relaxation, sqrtm
    from .modeling.model import Model
    from .reformulations.constrained import ConstrainedEquation
    from .storage import load
else:
    # Importing sympy takes longer than solving most data files, so what needs it comes on first use.
    _LAZY = {
        "ConstrainedEquation": "reformulations.constrained",
        "In": "modeling.conditions",
        "Model": "modeling.model",
        "expm": "modeling.functions",
        "from_pyomo": "bridges.pyomo_model",
        "load": "storage",
        "logm": "modeling.functions",
        "relaxation": "modeling.functions",
        "sqrtm": "modeling.functions",
    }

    def __getattr__(name: str) -> object:
        if name in ("models", "solvers", "reformulations"):
            return _importlib.import_module(f".{name}", __name__)
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(_importlib.import_module(f".{_LAZY[name]}", __name__), name)

    def __dir__() -> list[str]:
        return [*__all__, "models", "reformulations", "solvers"]
