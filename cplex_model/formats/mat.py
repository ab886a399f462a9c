"""MATLAB's .mat, versions 5 to 7.3: M, q and optional bounds, dense or sparse."""

from typing import Any

import numpy as np

from cplex_model.errors import FormatError
from cplex_model.formats import arrays, hdf5, mat5
from cplex_model.formats.source import Source
from cplex_model.problem import Problem

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_NOT_NUMBERS = (b"char", b"string", b"cell", b"struct", b"function_handle")


def read(source: Source) -> Problem:
    if _HDF5_SIGNATURE not in (source.content[:8], source.content[512:520]):
        return arrays.linear_problem(mat5.variables(source))
    with hdf5.opened(source) as root:
        names = [name for name in root.names() if not name.startswith("#")]  # MATLAB's own bookkeeping
        arrays.check_names(names)
        found = {name: _variable(root[name]) for name in names}
    return arrays.linear_problem(found)


def _variable(node: hdf5.Node) -> Any:
    if node.attribute("MATLAB_class") in _NOT_NUMBERS or node.attribute("MATLAB_object_decode"):
        raise FormatError(f"{node.name} must be a numeric array")
    if node.attribute("MATLAB_empty"):
        return np.zeros((0, 0))
    if not node.is_group:
        return node.array().T  # MATLAB stores columns first
    height = node.attribute("MATLAB_sparse")
    if not isinstance(height, int):
        raise FormatError(f"{node.name} must be a numeric array")
    pointers = node["jc"].array()
    rows, values = (node[part].array() if part in node.names() else np.zeros(0) for part in ("ir", "data"))
    return arrays.compressed(node.name, (height, pointers.size - 1), pointers, rows, values)
