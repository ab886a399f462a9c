"""What SDPA and CBF share: lists of cones, and sparse entries of symmetric matrices."""

import warnings
from enum import IntEnum

import numpy as np

from cplex_model.cones import PSD, Cone, Free, Nonnegative, SecondOrder
from cplex_model.errors import FormatError
from cplex_model.formats.scanner import Records
from cplex_model.formats.source import MAX_MATRIX_ENTRIES, MAX_MATRIX_ORDER, check_size


class Kind(IntEnum):
    FREE = 0
    NONNEGATIVE = 1
    SECOND_ORDER = 2
    SEMIDEFINITE = 3


def merged_cones(kinds: np.ndarray, sizes: np.ndarray) -> list[Cone]:
    """The product of the given cones, with each run of equal ones as a single object."""
    kinds = np.where((sizes == 1) & (kinds != Kind.FREE), Kind.NONNEGATIVE, kinds)
    widths = np.where(kinds <= Kind.NONNEGATIVE, 0, sizes)
    starts = np.flatnonzero(np.diff(kinds, prepend=-1) | np.diff(widths, prepend=-1))
    cones: list[Cone] = []
    for start, stop in zip(starts.tolist(), [*starts[1:].tolist(), len(kinds)]):
        kind, size, count = kinds[start], int(sizes[start]), stop - start
        if kind == Kind.SEMIDEFINITE:
            cones += [PSD(size)] * count
        elif kind == Kind.SECOND_ORDER:
            cones.append(SecondOrder(size, count=count if count > 1 else None))
        else:
            total = int(sizes[start:stop].sum())
            cones.append(Free(total) if kind == Kind.FREE else Nonnegative(total))
    return cones


def triangle_sizes(orders: np.ndarray) -> np.ndarray:
    return orders * (orders + 1) // 2


def check_orders(orders: np.ndarray, line: int) -> None:
    check_size(int(orders.max(initial=0)), "the order of a matrix", MAX_MATRIX_ORDER, line)
    check_size(int(triangle_sizes(orders).sum()), "the number of matrix entries", MAX_MATRIX_ENTRIES, line)


def offsets(sizes: np.ndarray) -> np.ndarray:
    """Where each block starts, and last the total."""
    return np.concatenate([[0], np.cumsum(sizes)])


def triangle_position(i: np.ndarray, j: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The place of entry (i, j), or of its mirror image, in the upper triangle taken row by row."""
    row, column = np.minimum(i, j), np.maximum(i, j)
    return row * order - row * (row + 1) // 2 + column


def distinct(records: Records, places: np.ndarray) -> np.ndarray:
    """The records to keep, one for each place. Readers disagree on repeats, so they must not differ."""
    order = np.argsort(places, kind="stable")
    repeats = np.flatnonzero(np.diff(places[order]) == 0)
    first, second = order[repeats], order[repeats + 1]
    differ = records.values[first] != records.values[second]
    if differ.any():
        a, b = first[differ][0], second[differ][0]
        raise FormatError(
            f"this entry is {float(records.values[b])} here but {float(records.values[a])} "
            f"on line {records.line(a)}; give each entry once",
            line=records.line(b),
        )
    literal = (records.table[first] == records.table[second]).all(axis=1) & (records.values[first] != 0)
    if literal.any():
        a, b = first[literal][0], second[literal][0]
        message = f"line {records.line(b)} repeats line {records.line(a)}; the entry counts once"
        warnings.warn(message, UserWarning, stacklevel=2)
    return np.delete(order, repeats + 1)
