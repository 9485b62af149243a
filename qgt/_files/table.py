"""The one reader of tables: any file that people save becomes rows of text cells."""

import contextlib
import csv
import io
import itertools
import os
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qgt._base import charsets, storage
from qgt._base.arrays import Ints

Cells: TypeAlias = list[str]

# A header may have this many rows of titles above it.
_HEADER_ROWS = 30
_DELIMITERS = ("\t", ";", ",", "|", " ")
# Stands in for a date, which is what a spreadsheet makes of names like MARCH1.
DATE = "\0date"
# Follows a fraction that was stored as a number, where 1.234 cannot be a grouped thousand.
TYPED = "\0"


def plain_numbers(digits: bytes) -> Ints | None:
    """Whole numbers parted by white space, read in one step. `None` if one may have overflowed."""
    numbers = np.fromstring(digits, dtype=np.int64, sep=" ")
    return numbers if numbers.max(initial=0) < 10**18 else None


class Table:
    """Rows of cells, numbered from 1 as a spreadsheet numbers them."""

    is_text = False
    guessed_encoding = False

    def readings(self) -> list[Callable[[], Iterator[Cells]]]:
        """Each way to read the file: a sheet of a workbook, or a delimiter of a text."""
        raise NotImplementedError

    def whole_lines(self) -> Iterator[Cells]:
        """The rows when no header tells the delimiter. A line of text is then one cell."""
        return self.readings()[0]()

    def plain_pairs(self, row: int) -> Ints | None:
        """All that is below a row, if it is just two whole numbers on each line.

        Most large files are, and this reads them without a Python step for each line.
        """
        return None


class _Text(Table):
    is_text = True

    def __init__(self, data: bytes, encoding: str | None) -> None:
        text, self.guessed_encoding = charsets.decode(data, encoding)
        hint = re.match(r'"?sep=(.)"?(?=[\r\n])', text)
        self._delimiters = [hint[1]] if hint and hint[1] != '"' else _DELIMITERS
        self._data = (text[hint.end() :] if hint else text).encode(errors="replace")

    def _lines(self) -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(self._data), encoding="utf-8", newline=None)

    def readings(self) -> list[Callable[[], Iterator[Cells]]]:
        def reading(delimiter: str) -> Callable[[], Iterator[Cells]]:
            if delimiter == " ":
                return lambda: map(str.split, self._lines())
            return lambda: csv.reader(self._lines(), delimiter=delimiter, skipinitialspace=True)

        return [reading(delimiter) for delimiter in self._delimiters]

    def whole_lines(self) -> Iterator[Cells]:
        return ([line.rstrip("\n")] for line in self._lines())

    def plain_pairs(self, row: int) -> Ints | None:
        *above, body = self._data.replace(b"\r\n", b"\n").split(b"\n", row)
        body = body.rstrip(b"\n") + b"\n"
        marks = body.translate(None, b"0123456789")
        if b"\r" in b"".join(above) or marks[:2] not in (b",\n", b";\n", b"\t\n"):
            return None
        if marks != marks[:2] * (len(marks) // 2) or marks[:1] not in b"".join(above[-1:]):
            return None
        numbers = plain_numbers(body.replace(marks[:1], b" "))
        return None if numbers is None or len(numbers) != len(marks) else numbers.reshape(-1, 2)


class _Grids(Table):
    def __init__(self, grids: list[list[Cells]]) -> None:
        self._grids = [grid for grid in grids if any(map(any, grid))] or [[]]

    def readings(self) -> list[Callable[[], Iterator[Cells]]]:
        return [grid.__iter__ for grid in self._grids]

    def whole_lines(self) -> Iterator[Cells]:
        if len(self._grids) > 1:
            raise ValueError("the workbook has several sheets, and none has the expected header")
        return super().whole_lines()


def _cell(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 2**53 else f"{value}{TYPED}"
    return DATE if hasattr(value, "isoformat") else str(value)


def _as_shown(row: Sequence[Any]) -> Cells:
    """A workbook's row, less the empty cells that end it. 7 in the format 000 is 007."""
    cells = list(row)
    while cells and cells[-1].value is None:
        cells.pop()
    padded = (isinstance(cell.value, int) and set(cell.number_format) == {"0"} for cell in cells)
    return [
        _cell(cell.value).zfill(len(cell.number_format) if pad else 0)
        for cell, pad in zip(cells, padded, strict=True)
    ]


def _workbook(data: bytes) -> Table:
    import zipfile

    import openpyxl

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 2**29:
            raise ValueError("it unpacks to more than 512 MB; save it as CSV")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            grids = []
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                rows = itertools.islice(sheet.iter_rows(), 2**20)
                grids.append([_as_shown(row) for row in rows])
    except Exception as error:  # The library has no error type of its own for a damaged file.
        raise ValueError(f"it is not a readable .xlsx workbook: {error}") from None
    return _Grids(grids)


def _npy(data: bytes) -> Table:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            array = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # Its header parser raises many kinds.
        raise ValueError(f"it is not a readable .npy file: {error}") from None
    if array.ndim > 2 or array.dtype.kind not in "iufU" or array.size > len(data):
        raise ValueError(f"it holds an array of {array.dtype} with shape {array.shape}, not a list")
    rows = array.tolist() if array.ndim == 2 and array.size else [array.ravel().tolist()]
    return _Grids([[list(map(_cell, row)) for row in rows]])


def parse(data: bytes, encoding: str | None = None) -> Table:
    """The kind of file is told from its content, never from its name."""
    if data.startswith(b"\x93NUMPY"):
        return _npy(data)
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old or encrypted Excel file; save it as .xlsx or CSV")
    return _Text(data, encoding)


@contextlib.contextmanager
def reading(what: str, path: storage.StrPath) -> Iterator[bytes]:
    """A file's bytes. A `ValueError` in the block is given the file's name."""
    try:
        yield charsets.read_bytes(path)
    except (ValueError, csv.Error) as error:
        name = "standard input" if path == "-" else os.fspath(path)
        raise ValueError(f"cannot read {what} from {name}: {error}") from None


def heading(cell: str) -> str:
    """A header cell without its case, padding or punctuation."""
    return re.sub(r"[\W_]+", "", cell).casefold()


class Header(NamedTuple):
    row: int
    cells: Cells
    above: list[Cells]
    rest: Iterator[Cells]

    def column(self, names: Sequence[str]) -> int | None:
        """The column with the first of these headings that any column has."""
        headings = list(map(heading, self.cells))
        for name in map(heading, names):
            if headings.count(name) > 1:
                raise ValueError(f"row {self.row}: more than one column is headed {name!r}")
            if name in headings:
                return headings.index(name)
        return None


def find_header(
    table: Table, accept: Callable[[Header], bool], spaces: bool = True
) -> Header | None:
    """The acceptable row near the top that has the most cells, under any reading."""
    found = []
    for index, read in enumerate(table.readings()):
        by_space = table.is_text and index == len(_DELIMITERS) - 1
        if by_space and not spaces:
            continue
        rows, above, filled = read(), list[Cells](), 0
        with contextlib.suppress(csv.Error):
            for cells in rows:
                header = Header(len(above) + 1, cells, above, rows)
                if any(cells) and len(cells) < 20_000 and accept(header):
                    # Spaces part columns only where nothing else does.
                    found.append(
                        (1.5 if by_space and len(cells) > 1 else len(cells), -index, header)
                    )
                    break
                above.append(cells)
                if (filled := filled + any(cells)) > _HEADER_ROWS:
                    break
    if len(found) > 1 and not table.is_text:
        raise ValueError("more than one sheet of the workbook has the expected header")
    return max(found, key=lambda entry: entry[:2])[2] if found else None


def records(table: Table, required: str) -> list[dict[str, Any]]:
    """The rows below the header that has the column `required`, by their headings."""
    header = find_header(table, lambda header: header.column([required]) is not None)
    if header is None:
        raise ValueError(f"it has no column {required!r}")
    names = [re.sub(r"\W+", "_", cell.strip()).lower() for cell in header.cells]
    try:
        rows = [[cell.strip() for cell in cells] + [""] * len(names) for cells in header.rest]
    except csv.Error as error:
        raise ValueError(str(error)) from None
    return [dict(zip(names, cells, strict=False)) for cells in rows if any(cells)]
