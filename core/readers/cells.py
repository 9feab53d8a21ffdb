"""Delimited text as named columns of cells, however a spreadsheet saved it."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fetfit.core.arrays import Floats
from fetfit.core.exceptions import InputError
from fetfit.core.readers.table import number_in, quoted

_DELIMITERS = ",;\t| "
_TITLE_LINES = 50
_BLANKS = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")


@dataclass(frozen=True, eq=False)
class Grid:
    file: str
    header_line: int
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    """The line number of each row."""

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def error(self, row: int, complaint: str) -> InputError:
        return InputError(f"{self.file}, line {self.lines[row]}: {complaint}")

    def numbers(self, column: int) -> Floats:
        """A column's numbers, NaN where a cell is blank."""
        cells = self.cells(column)
        known: dict[str, float] = {}
        for row, cell in enumerate(cells):
            if cell not in known:
                try:
                    known[cell] = self._number(cell)
                except ValueError:
                    raise self.error(
                        row,
                        f"{self.header[column]} is {quoted(cell)}, not a number in SI units such as "
                        "0.05, 1e-9 or 130n. Correct the cell.",
                    ) from None
        return np.array([known[cell] for cell in cells])

    def _number(self, cell: str) -> float:
        if cell.lower() in _BLANKS:
            return math.nan
        return number_in(cell.replace(",", ".") if "," in cell and self._decimal_comma else cell)

    @cached_property
    def _decimal_comma(self) -> bool:
        """Beside numbers with decimal points, a comma may as well group thousands."""
        return not any(re.fullmatch(r"[-+]?\d*\.\d+(?:[eE][-+]?\d+)?", c) for row in self.rows for c in row)


def find_header(text: str, is_header: Callable[[list[str]], bool]) -> tuple[int, str] | None:
    """The index of the header's line, under any title lines, and its delimiter."""
    for index, line in enumerate(text.split("\n", _TITLE_LINES)[:_TITLE_LINES]):
        for delimiter in _DELIMITERS if len(line) < 10_000 else "":
            cells = next(_split(line.lstrip("# "), delimiter), (0, []))[1]
            plain = index == 0 and delimiter in ",;\t"
            if is_header(cells) and (plain or _numbers_follow(text, index, delimiter)):
                return index, delimiter
    return None


def read_grid(file: str, text: str, index: int, delimiter: str) -> Grid:
    """The rows under the header, less blank lines, comments and repeats of the header."""
    records = _split(text.split("\n", index)[-1].lstrip("# "), delimiter)
    header, rows, lines = next(records)[1], [], []
    while not header[-1]:
        header.pop()
    try:
        for number, cells in records:
            used = cells[: len(header)]
            if not any(cells) or used == header or (cells[0].startswith("#") and len(cells) < len(header)):
                continue
            if len(cells) < len(header) or any(cells[len(header) :]):
                raise InputError(
                    f"{file}, line {index + number}: the header has {len(header)} cells and this line "
                    f"{len(cells)}. Correct the line; if the file is cut short, export it again."
                )
            rows.append(used)
            lines.append(index + number)
    except csv.Error as error:
        raise InputError(f"{file}: is not valid CSV ({error}). Look for a quote left open.") from None
    if not rows:
        raise InputError(f"{file}: has a header but no rows of data. Export it again.")
    return Grid(file, index + 1, header, rows, lines)


def _split(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        yield from enumerate((line.split() for line in text.split("\n")), 1)
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, [cell.strip() for cell in cells]


def _numbers_follow(text: str, index: int, delimiter: str) -> bool:
    """Notes that speak of the columns have no row of numbers under their names."""
    below = "".join(text.split("\n", index + 1)[index + 1 :]).lstrip("\n" + _DELIMITERS)
    cells = [cell for cell in below.partition("\n")[0].split(delimiter) if cell.strip()]
    numbers = sum(bool(re.match(r'[ "]*[-+]?\.?\d', cell)) for cell in cells)
    return numbers >= max(2, len(cells) / 2 if delimiter == " " else 0)
