"""The Conic Benchmark Format, brought to free, nonnegative, second-order and semidefinite cones."""

import numpy as np
import scipy.sparse as sp

from cplex_model.cones import Cone
from cplex_model.errors import FormatError
from cplex_model.formats import conic
from cplex_model.formats.arrays import check_finite
from cplex_model.formats.cbf_sections import ConeList, Sections, parse
from cplex_model.formats.conic import Kind
from cplex_model.formats.scanner import Records
from cplex_model.formats.source import Source
from cplex_model.formats.text import decode
from cplex_model.problem import Problem
from cplex_model.problems.program import conic_program

_ROOT_TWO = np.sqrt(2)


def read(source: Source) -> Problem:
    file = parse(decode(source.content))
    to_variables, variable_cones = _standard_form(file.variables, vanishing="L=", grouped=True)
    to_rows, multiplier_cones = _standard_form(file.constraints, vanishing="F", grouped=False)
    variable_cones += _semidefinite(file.variable_orders)
    multiplier_cones += _semidefinite(file.constraint_orders)
    if not variable_cones:
        raise FormatError("the problem has no variables, or all are fixed at zero")

    # One matrix [c; A | b] in the file's own coordinates: the objective on top, the constants last.
    whole = _assemble(file)
    output = _output(to_variables, file.variable_orders)
    c = output.T @ whole[[0], :-1].toarray().ravel()
    rows = _standard_rows(whole, to_rows)
    A, b = sp.csc_array(rows[:, :-1] @ output), rows[:, [-1]].toarray().ravel()
    for values in (c, A.data, b):
        check_finite(values, "the scaled coefficients")
    return conic_program(
        c, A, b, variable_cones, multiplier_cones, offset=file.offset, maximize=file.maximize, output=output
    )


def _semidefinite(orders: np.ndarray) -> list[Cone]:
    return conic.merged_cones(np.full(len(orders), Kind.SEMIDEFINITE), orders)


def _standard_form(cones: ConeList, vanishing: str, grouped: bool) -> tuple[sp.csr_array, list[Cone]]:
    """A map with orthonormal rows from the file's cones onto standard ones, and those cones.

    Variables in L= and constraints in F vanish; the other of the two names becomes Free.
    `grouped` brings equal cones together, so that they can be handled as one batch.
    """
    names, sizes = cones.names, cones.sizes
    starts = conic.offsets(sizes)[:-1]
    kinds = np.select(
        [np.isin(names, ["L+", "L-"]), np.isin(names, ["Q", "QR"])], [Kind.NONNEGATIVE, Kind.SECOND_ORDER], Kind.FREE
    )
    kept = np.flatnonzero(names != vanishing)
    if grouped:
        kept = kept[np.lexsort((np.where(kinds == Kind.SECOND_ORDER, sizes, 0)[kept], kinds[kept]))]
    new_starts = conic.offsets(sizes[kept])
    rows = np.arange(new_starts[-1])
    columns = rows + np.repeat(starts[kept] - new_starts[:-1], sizes[kept])
    values = np.repeat(np.where(names[kept] == "L-", -1.0, 1.0), sizes[kept])

    # 2 p q >= |x|^2 is the second-order cone in ((p + q) / sqrt 2, (p - q) / sqrt 2, x).
    heads = new_starts[:-1][names[kept] == "QR"]
    values[heads], values[heads + 1] = 1 / _ROOT_TWO, -1 / _ROOT_TWO
    values = np.concatenate([values, np.full(2 * len(heads), 1 / _ROOT_TWO)])
    rows = np.concatenate([rows, heads, heads + 1])
    columns = np.concatenate([columns, columns[heads + 1], columns[heads]])
    change = sp.csr_array((values, (rows, columns)), shape=(new_starts[-1], cones.size))
    return change, conic.merged_cones(kinds[kept], sizes[kept])


def _output(to_variables: sp.csr_array, orders: np.ndarray) -> sp.csc_array:
    """From our unknowns to the file's: its scalars, then each matrix's plain upper triangle."""
    scale = np.full(conic.triangle_sizes(orders).sum(), 1 / _ROOT_TWO)
    row_lengths = np.repeat(np.cumsum(orders), orders) - np.arange(orders.sum())
    scale[conic.offsets(row_lengths)[:-1]] = 1
    scalars, count = to_variables.shape[1], len(scale)
    data = np.concatenate([to_variables.data, scale])
    indices = np.concatenate([to_variables.indices, np.arange(scalars, scalars + count, dtype=np.int32)])
    ends = np.arange(to_variables.nnz + 1, len(data) + 1, dtype=np.int32)
    pointers = np.concatenate([to_variables.indptr, ends])
    return sp.csc_array((data, indices, pointers), shape=(scalars + count, len(pointers) - 1))


def _standard_rows(whole: sp.csc_array, to_rows: sp.csr_array) -> sp.csc_array:
    first_matrix_row = 1 + to_rows.shape[1]
    parts = [to_rows.tocsc() @ whole[1:first_matrix_row], whole[first_matrix_row:]]
    return sp.vstack(parts, format="csc")


def _assemble(file: Sections) -> sp.csc_array:
    height = 1 + file.constraints.size + int(conic.triangle_sizes(file.constraint_orders).sum())
    width = file.variables.size + int(conic.triangle_sizes(file.variable_orders).sum()) + 1
    entries = [(np.zeros(0), np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64))]
    for records in file.coordinates.values():
        rows, columns = np.zeros(len(records), dtype=np.int64), np.full(len(records), width - 1)
        values = records.values
        if "constraint" in records.fields:
            rows = 1 + records.index("constraint", 0, file.constraints.size - 1)
        if "variable" in records.fields:
            columns = records.index("variable", 0, file.variables.size - 1)
        if "matrix constraint" in records.fields:
            places, off_diagonal = _matrix_entries(records, "matrix constraint", file.constraint_orders)
            rows, values = 1 + file.constraints.size + places, np.where(off_diagonal, _ROOT_TWO, 1) * values
        if "matrix variable" in records.fields:
            places, off_diagonal = _matrix_entries(records, "matrix variable", file.variable_orders)
            columns, values = file.variables.size + places, np.where(off_diagonal, 2, 1) * values
        kept = conic.distinct(records, rows * width + columns)
        entries.append((values[kept], rows[kept], columns[kept]))
    values, rows, columns = map(np.concatenate, zip(*entries))
    return sp.csc_array((values, (rows, columns)), shape=(height, width))


def _matrix_entries(records: Records, field: str, orders: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each record's place among all the upper triangles, and whether it is off the diagonal."""
    matrix = records.index(field, 0, len(orders) - 1)
    order = orders[matrix]
    i, j = records.index("row", 0, order - 1), records.index("column", 0, order - 1)
    starts = conic.offsets(conic.triangle_sizes(orders))
    return starts[matrix] + conic.triangle_position(i, j, order), i != j
