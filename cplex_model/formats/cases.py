"""The table of a sweep: a header of parameters or entries of them, and one case a row."""

import csv
import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from cplex_model.errors import FormatError
from cplex_model.formats.source import Source
from cplex_model.formats.text import MAY_BE_THOUSANDS, decode, is_number, quote, standard_spelling


class Row(NamedTuple):
    line: int
    cells: dict[str, str]


def read_cases(path: str | os.PathLike[str], is_parameter: Callable[[str], bool]) -> list[Row]:
    """The header is the first line that names a parameter. Decimal commas come back as points."""
    try:
        text = decode(Source(Path(path)).content)
        tables = [_table(text, separator, is_parameter) for separator in ",;\t|"]
        _, separator, header, rows = max(tables, key=lambda table: table[0])
        if not header:
            raise FormatError("no line names a parameter of the model; the header must")
        if not rows:
            raise FormatError("there is no case below the header")
        if len(set(header)) < len(header):
            raise FormatError(f"the column {max(header, key=header.count)!r} appears twice")
        _require_one_decimal_mark(rows)
        return [_row(line, cells, header, separator) for line, cells in rows]
    except csv.Error as error:
        raise FormatError(f"cannot split the lines into cells: {error}", path) from None
    except FormatError as error:
        raise FormatError(str(error), path, error.line) from None


def _table(
    text: str, separator: str, is_parameter: Callable[[str], bool]
) -> tuple[int, str, list[str], list[tuple[int, list[str]]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t")
    rows = [(reader.line_num, _rejoined(cells, separator)) for cells in reader]
    rows = [(line, cells) for line, cells in rows if any(cells) and not cells[0].startswith("# ")]
    for k, (_, cells) in enumerate(rows):
        if known := sum(map(is_parameter, cells)):
            return known, separator, cells, rows[k + 1 :]
    return 0, separator, [], []


def _require_one_decimal_mark(rows: list[tuple[int, list[str]]]) -> None:
    numbers = [(line, cell) for line, cells in rows for cell in cells if is_number(cell)]
    comma, point = (next(((line, cell) for line, cell in numbers if mark in cell), None) for mark in ",.")
    if comma and point:
        raise FormatError(
            f"{quote(point[1])} has a point but {quote(comma[1])} in line {comma[0]} has a comma, so one may mark "
            "thousands; use one decimal mark and no thousands separators",
            line=point[0],
        )


def _rejoined(cells: list[str], separator: str) -> list[str]:
    """A separator between brackets, as in cost[a,b], splits nothing. Empty cells at the end are left out."""
    joined: list[str] = []
    for cell in cells:
        if joined and joined[-1].count("[") > joined[-1].count("]"):
            joined[-1] += separator + cell.strip()
        else:
            joined.append(cell.strip())
    while joined and not joined[-1]:
        joined.pop()
    return joined


def _row(line: int, cells: list[str], header: list[str], separator: str) -> Row:
    if len(cells) > len(header):
        raise FormatError(f"{len(cells)} cells under a header of {len(header)}", line=line)
    for cell in cells:
        if separator != ";" and MAY_BE_THOUSANDS.fullmatch(cell):
            raise FormatError(f"the comma in {quote(cell)} may mark decimals or thousands; use points", line=line)
    cells = [standard_spelling(cell) if is_number(cell) else cell for cell in cells]
    return Row(line, dict(zip(header, cells + [""] * len(header))))
