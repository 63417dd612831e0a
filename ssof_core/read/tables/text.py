"""Text files and tables as people save them. What could mean two things is refused, never guessed."""

import csv
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import takewhile
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ssof_core.data.errors import InputError

LARGEST_FILE = 64 * 2**20
SPREADSHEET_ERROR = r"#(N/A|NV|[A-ZÀ-Ü¡¿/0]{3,}[!?])"  # A cell that lost its number is no comment.
NO_VALUE = ("", "nan", "na", "n/a", "null", "none", r"\nodata", r"\ldots", "...", "…", "-", "--", "---", "–", "—")
SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average):?", re.I)  # A spreadsheet's last row starts so.
COMMENT = re.compile(rf'"?(?!{SPREADSHEET_ERROR})(#|%|!|//)')
UNIT = re.compile(r"-?|\(.*\)|\[.*\]|k?m/s|nm|Å|AA|angstroms?|d|days?", re.I)
TRAILING_COMMENT = re.compile(r'(?<=[^,;\s])\s+#[^"]*$')
RDB_TYPES = r'[\s"]*\d*[NS]([\t,;"]+\d*[NS])+[\s"]*'  # An .rdb may have widths and types in place of dashes.
BLANK_OR_RULE = re.compile(rf'[\s,;|"]*|[\s,;|:+=-]*(--|==)[\s,;|:+=-]*|sep=.|```\w*|{RDB_TYPES}')
STARTS_AS_NUMBER = re.compile(rf"[+−-]?[.,]?\d|{SPREADSHEET_ERROR}")
WITH_POINT = re.compile(r"[+-]?((\d+|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?|\.\d+)([ed][+-]?\d+)?", re.I)
WITH_COMMA = re.compile(r"[+-]?((\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?|,\d+)([ed][+-]?\d+)?", re.I)
DECIMAL_COMMA = re.compile(r"[+−-]?\d+,\d+(e[+-]?\d+)?", re.I)
THOUSANDS_GAP = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
WORD = re.compile(r'"([^"]*)"|((?:\S|(?<=\d)[\u00a0\u202f\u2009](?=\d{3}(?!\d)))+)')


class Row(NamedTuple):
    line: int
    """The row's line in the file, counted from 1."""
    cells: tuple[Any, ...]
    """The cells, as text if they come from a file. A table in memory keeps its numbers, and has None for a gap."""


@dataclass(frozen=True)
class TextTable:
    """The rows of data in a text file. A column is given by its index from 0, or by its heading in any case."""

    path: Path
    header: tuple[str, ...]
    """The columns' headings. It is empty if the file has none that match its columns."""
    rows: tuple[Row, ...]
    separator: str = ""
    """The character between cells; empty for runs of blanks."""

    def error(self, cause: str, row: Row | None = None) -> InputError:
        return InputError(f"{self.path}: {cause}") if row is None else _error(self.path, row.line, cause)

    def index(self, column: int | str) -> int:
        if isinstance(column, int):
            return column
        found = [n for n, heading in enumerate(self.header) if heading.casefold() == column.strip().casefold()]
        if len(found) != 1:
            known = f"the header has: {', '.join(self.header)}" if self.header else "no header matches the columns"
            raise self.error(f"{'more than one' if found else 'no'} column is headed {column!r}; {known}")
        return found[0]

    def texts(self, column: int | str) -> list[str]:
        """Give the cells of a column as text, which is empty where a row stops short."""
        index = self.index(column)
        cells = (row.cells[index] if index < len(row.cells) else None for row in self.rows)
        return ["" if _is_missing(cell) else str(cell) for cell in cells]

    def numbers(self, column: int | str, *, blanks: bool = False) -> np.ndarray:
        """Read a column of finite numbers. With `blanks`, a cell that is empty or says so gives NaN and no error."""
        index = self.index(column)
        empty = [blanks and (index >= len(row.cells) or _is_missing(row.cells[index], NO_VALUE)) for row in self.rows]
        return np.array([math.nan if e else self.number(row, column) for row, e in zip(self.rows, empty, strict=True)])

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell uses in a way that cannot be a separator of thousands."""
        found = (readings(cell) for row in self.rows for cell in row.cells if isinstance(cell, str))
        return {mark for reading in found if len(reading) == 1 for mark in reading}

    def number(self, row: Row, column: int | str) -> float:
        """Read the finite number in one cell."""
        cell = next(iter(row.cells[self.index(column) :]), None)
        if isinstance(cell, int | float) and not isinstance(cell, bool) and math.isfinite(cell):
            return float(cell)
        cell = "" if _is_missing(cell) else str(cell)
        label = f"column {column + 1}" if isinstance(column, int) else f"column {column!r}"
        values = readings(cell)
        if not values:
            fault = f"holds {cell[:40]!r}, which is not a number" if cell else "is empty"
            raise self.error(f"{label} {fault}", row)
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if self._decimal_marks == {","} and "," in cell:
            return values[","]
        if "," not in self._decimal_marks and "." in cell:
            return values["."]
        low, high = sorted(values.values())
        raise self.error(f"{cell!r} may mean {low:g} or {high:g}; write every number with a decimal point only", row)


def _is_missing(cell: Any, words: Sequence[str] = ()) -> bool:
    return cell.lower() in words if isinstance(cell, str) else cell is None or cell != cell


def decode(raw: bytes) -> str:
    """Turn UTF-8, UTF-16 or Windows-1252 into text that has "\\n" for every line end."""
    from bs4.dammit import UnicodeDammit  # slow to import

    if len(raw) > LARGEST_FILE:
        raise ValueError(f"it is larger than the {LARGEST_FILE >> 20} MiB allowed for a text file")
    text = UnicodeDammit(raw, user_encodings=["utf-8", "windows-1252", "latin-1"]).unicode_markup or ""
    if re.search(r"[\x01\x02\x04-\x08]|\d\0\0+\d", text):
        raise ValueError("it is not a text file, or NUL bytes have damaged it; unpack it, or save it as CSV")
    return re.sub(r"\r*\n|\r", "\n", re.sub("[\0\ufeff]", "", text)).rstrip("\x1a")  # NULs only pad a cell.


def read_text(path: str | PathLike[str]) -> str:
    try:
        with Path(path).expanduser().open("rb") as file:
            return decode(file.read(LARGEST_FILE + 1))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def read_table(
    path: str | PathLike[str], holds_data: Callable[[Row], bool] | None = None, content: str | None = None
) -> TextTable:
    """Read a table that has a column of numbers. Titles above it, comments and blank rows are passed over.

    With `holds_data`, the rows need not line up, and the data start at the first that it accepts. `content` is the
    file's text, if that has been read already.
    """
    path = Path(path)
    content = read_text(path) if content is None else content
    every = {n: text for n, text in enumerate(content.split("\n"), 1) if not BLANK_OR_RULE.fullmatch(text)}
    lines = {n: TRAILING_COMMENT.sub("", text) for n, text in every.items() if not COMMENT.match(text.strip())}
    separator = _separator(path, lines)
    rows = list(_split(path, lines, separator))
    rows = rows[:1] + [row for row in rows[1:] if not _is_summary(row)]
    numeric = _numeric_columns(rows)
    is_data = holds_data or partial(_is_data, numeric=numeric)
    first = next((n for n, row in enumerate(rows) if is_data(row)), None)
    if first is None:
        raise InputError(f"{path}: it holds no rows of numbers")
    data = [row for row in rows[first:] if first == 0 or row.cells != rows[first - 1].cells]
    above = [n for n in every if n < data[0].line and n not in lines][-1:]
    remarks = {n: every[n].strip().lstrip("#%!/ ").replace('"', "") for n in above}
    titles = [row for row in rows[:first] if not all(map(UNIT.fullmatch, row.cells))] or rows[:first]
    headers = [row.cells for row in (*titles[-1:], *_split(path, remarks, separator))]
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    # Spaces in a heading would shift the names, while a delimited row may leave out its last cells.
    header = next((cells for cells in headers if len(cells) == width or (separator and len(cells) > width)), ())
    table = TextTable(path, header, tuple(data), separator)
    for row in data:
        if not separator and not holds_data and len(row.cells) <= max(numeric):
            raise table.error(f"it has {len(row.cells)} value(s) where other rows have {width}", row)
        if separator == "," and len(headers[0] if first else ()) > 1 and len(row.cells) > len(headers[0]):
            raise table.error("it has more cells than the header; with decimal commas, separate by semicolons", row)
    return table


def read_columns(
    path: str | PathLike[str], *columns: int | str, within: tuple[float, float] = (-math.inf, math.inf)
) -> tuple[np.ndarray, ...]:
    """Read some columns of a text table, each as an array shaped (row,).

    Args:
        path: The file, in any usual encoding, with any usual separator and decimal mark.
        *columns: Each an index from 0, or a heading in any case.
        within: The lowest and the highest value allowed.

    Raises:
        InputError: For a cell that is ambiguous, is no number or is out of range. It names the file and the line.
    """
    table = read_table(path)
    arrays = tuple(table.numbers(column) for column in columns)
    for array in arrays:
        for n in np.flatnonzero((array < within[0]) | (array > within[1])):
            raise table.error(f"{array[n]:g} is not between {within[0]:g} and {within[1]:g}", table.rows[n])
    return arrays


def _error(path: Path, line: int, cause: str) -> InputError:
    return InputError(f"{path}, line {line}: {cause}")


def readings(cell: str) -> dict[str, float]:
    """Give the cell's value under each decimal mark that it allows."""
    text = THOUSANDS_GAP.sub("", cell.replace("−", "-")).lower()
    values = {
        mark: float(text.replace(other, "").replace(mark, ".").replace("d", "e"))
        for mark, other, form in ((".", ",", WITH_POINT), (",", ".", WITH_COMMA))
        if form.fullmatch(text)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


def _separator(path: Path, lines: dict[int, str]) -> str:
    """Find the character between cells. It is empty if runs of blanks part them."""
    bare = {n: re.sub(r'"[^"]*"', "0.0", text) for n, text in lines.items()}
    data = {n: text for n, text in bare.items() if any(map(readings, re.split(r"[\s,;|]+", text)))}
    body = dict(list(data.items())[len(data) // 2 :])  # clear of any title
    for mark in ";|\t":
        if 2 * sum(mark in text.rstrip() for text in body.values()) > len(body):
            # Tabs that only line the columns up come in runs of varying length.
            aligned = mark == "\t" and len({text.rstrip().count(mark) for text in data.values()}) > 1
            return "" if aligned and len({len(text.split()) for text in data.values()}) == 1 else mark
    words = [word for text in body.values() for word in text.split() if "," in word]
    if not words:
        return ""
    if not all(DECIMAL_COMMA.fullmatch(word) for word in words):
        return ","
    if any(len(text.split()) > 1 for text in body.values()):
        return ""
    above = [text for n, text in bare.items() if n < min(data)]
    if not above:
        line, text = next((n, text) for n, text in data.items() if "," in text)
        raise _error(path, line, f"{text.strip()!r} may be one number or two; add a header, or use decimal points")
    return "," if "," in above[-1] else ""


def _split(path: Path, lines: dict[int, str], separator: str) -> Iterator[Row]:
    if not separator:
        for line, text in lines.items():
            yield Row(line, tuple((quoted or word).strip() for quoted, word in WORD.findall(text)))
        return
    tidy = (re.sub(rf'" +(?=[{separator}]|$)', '"', text) + "\n" for text in lines.values())
    reader, numbers, done = csv.reader(tidy, delimiter=separator, skipinitialspace=True, strict=True), list(lines), 0
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            while cells and not cells[-1]:
                cells.pop()
            yield Row(numbers[done], tuple(cells))
            done = reader.line_num
    except csv.Error:
        raise _error(path, numbers[done], "a quotation mark is not closed at the end of its cell") from None


def _numeric_columns(rows: Sequence[Row]) -> list[int]:
    """Find the columns that mostly hold numbers in the lower half of the table, which is clear of any title."""
    found = [columns for row in rows if (columns := [n for n, cell in enumerate(row.cells) if readings(cell)])]
    body = found[len(found) // 2 :]
    counts = Counter(n for columns in body for n in columns)
    return [n for n, count in counts.items() if 2 * count >= len(body)]


def _is_summary(row: Row) -> bool:
    label = " ".join(takewhile(lambda cell: not readings(cell), row.cells)).strip()
    return bool(SUMMARY.fullmatch(label))


def _is_data(row: Row, numeric: Sequence[int]) -> bool:
    """Tell data from a title. A mistyped number counts, so that a faulty first row is reported and not skipped."""
    alike = [n for n in numeric if n < len(row.cells) and STARTS_AS_NUMBER.match(row.cells[n])]
    return bool(alike) and (min(numeric) in alike or 2 * len(alike) >= len(numeric))
