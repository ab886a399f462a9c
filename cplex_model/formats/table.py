"""The n by n + 1 table [M q], as spreadsheets, scripts and people write it."""

import csv
import itertools
import re
from dataclasses import dataclass

import numpy as np

from cplex_model.errors import FormatError
from cplex_model.formats.source import Source, check_size
from cplex_model.formats.text import MAY_BE_THOUSANDS, decode, fault_in_number, is_number, quote, standard_spelling
from cplex_model.problem import Problem
from cplex_model.problems.numeric import linear

MAX_LINES = 50_000
_SEPARATORS = (";", "\t", ",", "|", " ")
_DECLARED_SEPARATOR = re.compile(r'\s*+"?sep=(.)', re.IGNORECASE)
_CONTENT = re.compile(r'[^\s,;|"].*')
_COMMENT = re.compile(r"\s*+(?:%|#(?![A-Z/0]++[!?]|N/A))")  # not a spreadsheet's #DIV/0!
_RULE = re.compile(r"[-=:|+\s]*+")
_LABEL_HEADINGS = {"", "row", "index", "i", "id", "name", "label", "no", "no.", "nr", "nr."}


@dataclass(frozen=True)
class _Line:
    number: int
    text: str

    @property
    def is_comment(self) -> bool:
        return _COMMENT.match(self.text) is not None

    def error(self, message: str) -> FormatError:
        return FormatError(message, line=self.number)

    def cells(self, separator: str) -> list[str]:
        """The cells, without the empty ones at the end."""
        if '"' in self.text:
            text = self.text.replace("\t", " ").strip() if separator == " " else self.text
            try:
                cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
            except csv.Error as error:
                raise self.error(f"cannot split the line into cells: {error}") from None
        else:
            cells = self.text.split(None if separator == " " else separator, 2 * MAX_LINES)
        cells = list(map(str.strip, cells))
        while cells and not cells[-1]:
            cells.pop()
        return cells


def read(source: Source) -> Problem:
    text = decode(source.content)
    lines = _lines(text)
    declared = _DECLARED_SEPARATOR.match(text)
    separator = declared[1] if declared and declared[1] in _SEPARATORS else _likeliest_separator(lines)
    try:
        table = _table(lines, separator)
    except FormatError as error:
        if separator != "\t":
            raise
        try:  # tabs that line the columns up, rather than separate them one by one
            table = _table(lines, " ")
        except FormatError:
            raise error from None
    return linear(table[:, :-1].copy(), table[:, -1].copy())


def _lines(text: str) -> list[_Line]:
    lines, number, position = [], 1, 0
    for count, match in enumerate(_CONTENT.finditer(text), start=1):
        number += text.count("\n", position, match.start())
        check_size(count, "the number of lines", MAX_LINES, number)
        line = text[text.rfind("\n", position, match.start()) + 1 : match.end()]
        position = match.end()
        if "--" not in line and "==" not in line or not _RULE.fullmatch(line):
            lines.append(_Line(number, line))
    return lines


def _likeliest_separator(lines: list[_Line]) -> str:
    """The one that leaves the most numbers and the least else in the last lines."""
    sample = [_Line(line.number, line.text[:2000]) for line in lines if not line.is_comment][-20:]

    def score(separator: str) -> tuple[int, int]:
        rows = [list(filter(None, line.cells(separator))) for line in sample]
        numbers = [sum(map(is_number, row)) for row in rows]
        balance = sum(2 * count - len(row) for count, row in zip(numbers, rows) if count > 1)
        return balance, sum(numbers)

    return max(_SEPARATORS, key=score)


def _table(lines: list[_Line], separator: str) -> np.ndarray:
    data = [line for line in lines if not line.is_comment]
    width = len(data[-1].cells(separator)) if data else 0
    rows = list(itertools.dropwhile(lambda line: _is_heading(line.cells(separator), width), data))
    if not rows:
        raise FormatError("there is no row of numbers; expected the table [M q], n rows of n + 1 numbers")
    above = [line for line in lines if line.number < rows[0].number]
    header = above[-1].cells(separator) if above else []
    margin, labels = _margin(rows, header, separator)
    columns = len(rows[0].cells(separator)) - margin
    _check_column_order(above, separator, labels, columns)

    marks = _DecimalMarks()
    values = []
    for count, line in enumerate(rows, start=1):
        cells = line.cells(separator)[margin:]
        values.append(_numbers(cells, line, count))
        marks.note(cells, line)
    marks.check(separator)
    _check_shape(rows, [len(row) for row in values])
    return np.array(values)


def _is_heading(cells: list[str], width: int) -> bool:
    filled = list(filter(None, cells))
    numbers = sum(map(is_number, filled))
    words = sum(not is_number(cell) and not cell.lstrip("+-(.")[:1].isdigit() for cell in filled)
    if len(filled) < 2 or numbers == 0 or words > 1 or (words and len(cells) < width):
        return numbers < 2 or len(cells) != width or words >= numbers
    return (words == 1 and numbers == 1) or (cells[0] == "" and _is_numbering(cells[1:]))


def _is_numbering(cells: list[str]) -> bool:
    return any(cells == [str(first + k) for k in range(len(cells))] for first in (0, 1))


def _margin(rows: list[_Line], header: list[str], separator: str) -> tuple[int, list[str]]:
    """How many columns on the left are empty or hold row labels, and those labels."""
    starts = [_Line(line.number, line.text[:2000]).cells(separator) or [""] for line in rows]
    empty = min(len(list(itertools.takewhile(lambda cell: not cell, cells[:-1]))) for cells in starts)
    labels = [cells[empty] for cells in starts]
    width = len(rows[0].cells(separator)) - empty
    if not any(map(is_number, labels)) and width > len(rows) + 1:
        return empty + 1, labels
    if not any(label.lstrip("+-(.")[:1].isdigit() for label in labels) and all(labels):
        return empty + 1, labels
    # Numbered rows could as well be a first column of M, unless the header sets them apart.
    heading = header[empty:]
    set_apart = len(heading) == width - 1 or (len(heading) == width and heading[0].lower() in _LABEL_HEADINGS)
    if set_apart and width == len(rows) + 2 and _is_numbering(labels):
        return empty + 1, []
    return empty, []


def _check_column_order(above: list[_Line], separator: str, labels: list[str], columns: int) -> None:
    for line in above[-3:]:
        cells = [cell.lstrip("#% ").lower() for cell in line.cells(separator)]
        names = list(filter(None, cells))
        if not columns <= len(names) <= columns + 1:
            continue
        if "q" in names[:-1] and names[-1] != "q" and not (separator == " " and "m" in names):
            raise line.error("the column q must be the last, after the columns of M")
        names, expected = names[-columns:-1], [label.lower() for label in labels]
        if names != expected and sorted(names) == sorted(expected):
            raise line.error("the columns have the labels of the rows in another order; use one order")


def _numbers(cells: list[str], line: _Line, row: int) -> np.ndarray:
    joined = "\n".join(cells)
    try:
        values = np.array(standard_spelling(joined).split("\n"), dtype=float)
        if "_" not in joined and np.isfinite(values).all():
            return values
    except ValueError:
        pass
    for column, cell in enumerate(cells, start=1):
        if fault := fault_in_number(cell) if cell else "the cell is empty; write 0 for zero":
            raise line.error(f"row {row}, column {column}: {fault}")
    raise line.error(f"row {row} has no numbers")


def _check_shape(rows: list[_Line], lengths: list[int]) -> None:
    expected = len(rows) + 1 if len(rows) + 1 in lengths else max(lengths)
    for row, (line, length) in enumerate(zip(rows, lengths), start=1):
        if length < expected:
            raise line.error(f"row {row}, column {length + 1}: the cell is empty; other rows have {expected} numbers")
        if length > expected:
            raise line.error(
                f"row {row} has {length} numbers but other rows have {expected}; "
                "if commas separate the cells, they cannot also mark decimals"
            )
    if expected != len(rows) + 1:
        raise rows[0].error(
            f"the table that starts here has {len(rows)} row(s) of {expected} numbers, but [M q] has "
            "n rows of n + 1; look for a missing q, totals, numbers as labels, or decimal commas"
        )


class _DecimalMarks:
    """Evidence on whether commas within cells mark decimals."""

    def __init__(self) -> None:
        self.point: _Line | None = None
        self.comma: tuple[_Line, str] | None = None
        self.surely_decimal = False

    def note(self, cells: list[str], line: _Line) -> None:
        joined = "".join(cells)
        if self.point is None and "." in joined:
            self.point = line
        if not self.surely_decimal and "," in joined:
            with_comma = [cell for cell in cells if "," in cell]
            self.comma = self.comma or (line, with_comma[0])
            self.surely_decimal = not all(map(MAY_BE_THOUSANDS.fullmatch, with_comma))

    def check(self, separator: str) -> None:
        if self.comma is None:
            return
        line, cell = self.comma
        if self.point is not None:
            raise line.error(
                f"{quote(cell)} has a comma but line {self.point.number} has a point, so one may mark "
                "thousands; use one decimal mark and no thousands separators"
            )
        if not self.surely_decimal and separator != ";":
            raise line.error(f"the comma in {quote(cell)} may mark decimals or thousands; use points")
