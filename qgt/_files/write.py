"""Streams rows of cells into CSV, TSV or a workbook."""

import contextlib
import csv
import io
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, TypeAlias

from qgt._base import storage
from qgt._design import naming

Rows: TypeAlias = Iterable[Sequence[int | str | None]]


def suffix(path: storage.StrPath) -> str:
    return Path(path).suffix.lower()


@contextlib.contextmanager
def text_file(path: storage.StrPath, encoding: str = "utf-8") -> Iterator[IO[str]]:
    """A text file that is written atomically, or standard output for `-`."""
    if path == "-":
        yield sys.stdout
        return
    with storage.atomic(path) as binary:
        text = io.TextIOWrapper(binary, encoding=encoding, newline="")
        try:
            yield text
        finally:
            text.detach()


def spelled(names: Iterable[str], path: storage.StrPath) -> list[str]:
    """Names as cells of this file. Only a workbook can mark a cell as text."""
    return list(names if suffix(path) == ".xlsx" else map(naming.guarded, names))


def _workbook(path: storage.StrPath, sheets: Mapping[str, Rows]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import Cell, WriteOnlyCell

    book = Workbook(write_only=True)
    with storage.atomic(path) as file:
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                cells: list[int | str | Cell | None] = list(row)
                for index, value in enumerate(row):
                    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "#")):
                        cell = cells[index] = WriteOnlyCell(sheet, value)
                        cell.data_type, cell.number_format = "s", "@"
                sheet.append(cells)
        book.save(file)


def table(path: storage.StrPath, sheets: Mapping[str, Rows], ascii: bool = True) -> None:
    """Write in the format that the suffix names. A text file takes only the first sheet."""
    if suffix(path) == ".xlsx":
        return _workbook(path, sheets)
    if suffix(path) in (".xls", ".ods", ".npy", ".json", ".mtx"):
        raise ValueError(f"this table is written as .csv, .tsv or .xlsx, got {suffix(path)}")
    # Excel takes a file for UTF-8 only if it has the mark.
    with text_file(path, "utf-8" if ascii else "utf-8-sig") as file:
        writer = csv.writer(
            file, delimiter="\t" if suffix(path) == ".tsv" else ",", lineterminator="\n"
        )
        writer.writerows(next(iter(sheets.values())))
