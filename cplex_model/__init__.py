"""Complementarity problems over orthants, second-order cones and semidefinite cones."""

from pathlib import Path as _Path

# In a checkout, solvers/ and models/ lie beside this package; a wheel has them inside it.
_root = _Path(__file__).resolve().parent.parent
if (_root / "pyproject.toml").is_file() and (_root / "solvers").is_dir():
    __path__.append(str(_root))
