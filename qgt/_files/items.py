"""Reads the names of a population, and lists of its items."""

import contextlib
import re
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from qgt._base import check, storage
from qgt._base.arrays import Ints
from qgt._base.export import public
from qgt._design import naming
from qgt._design.design import Design
from qgt._files import cells, table
from qgt._files.table import Header, Table

_HEADINGS = (
    "item",
    "items",
    "name",
    "names",
    "sample",
    "samples",
    "sample id",
    "sample name",
    "id",
    "address",
    "addresses",
    "ip",
    "ip address",
)
_CODE_PAGES = (
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp850",
    "cp932",
    "gbk",
    "mac_roman",
)


def _column(
    source: Table, column: str | None, is_entry: Callable[[str], bool] | None
) -> tuple[list[tuple[int, str]], bool]:
    """The cells of the wanted column with their rows, and whether it had a header.

    `is_entry` tells an entry from a title, where the entries are known in advance.
    """
    wanted = _HEADINGS if column is None else [column]

    def accept(header: Header) -> bool:
        if (index := header.column(wanted)) is None:
            return False
        if column is not None:
            return True
        above = [" ".join(row).strip() for row in header.above]
        if is_entry is not None:
            return not any(map(is_entry, [header.cells[index], *filter(None, above)]))
        # In a plain list, a word such as "sample" below the top is a name like any other.
        titles = [text for text in above if text]
        if len(titles) > 1 and not any(" " in title for title in titles):
            return False
        wider = all(sum(map(bool, row)) < sum(map(bool, header.cells)) for row in header.above)
        return (
            wider or (len(titles) <= 3 and not above[-1]) or (len(titles) == 1 and " " in titles[0])
        )

    # Names may hold spaces, so those never part columns here.
    header = table.find_header(source, accept, spaces=False)
    if header is None and column is not None:
        raise ValueError(f"it has no column {column!r}")
    if header is not None and column is None:
        known = [cell for cell in header.cells if table.heading(cell) in map(table.heading, wanted)]
        if len(known) > 1 and header.column(["item"]) is None:
            raise ValueError(
                f"row {header.row}: the column could be {' or '.join(known)}; choose with --column"
            )
    if header and column is None and is_entry is None and any(map(any, header.above)):
        warnings.warn(
            f"row {header.row} was taken as the header, and what is above it as a title",
            stacklevel=3,
        )
    if header is None or (source.is_text and len(header.cells) == 1):
        rows = list(enumerate(source.whole_lines(), 1))[header.row if header else 0 :]
        filled = [(number, [cell for cell in row if cell.strip()]) for number, row in rows]
        filled = [(number, row) for number, row in filled if row]
        if len(filled) > 1 and (wide := [number for number, row in filled if len(row) > 1]):
            raise ValueError(
                f"row {wide[0]}: with several columns, choose one by its header with --column"
            )
        return [(number, cell) for number, row in filled for cell in row], header is not None
    index, found = header.column(wanted) or 0, []
    for number, row in enumerate(header.rest, header.row + 1):
        if source.is_text and any(re.search(r"\n(.*[,;\t]|$)", cell) for cell in row):
            raise ValueError(f"row {number}: a quote is left open, and swallows the rows below")
        if any(map(str.strip, row)):
            if index >= len(row) or not row[index].strip():
                raise ValueError(f"row {number}: the {header.cells[index].strip()} is blank")
            found.append((number, row[index]))
    return found, True


def _name(cell: str) -> str:
    if cell == table.DATE:
        raise ValueError(
            "a spreadsheet has turned this name into a date; format the column as text"
        )
    return cells.bare(cell)


@public
def read_names(
    path: storage.StrPath, column: str | None = None, *, encoding: str | None = None
) -> list[str]:
    """The names of a population, from a text file with one on each line, or from a table.

    Names stay text: `007`, `1E5` and `MARCH1` come back unchanged. In a table, `column` is the
    header of the names; one such as `name`, `sample` or `id` is found by itself.
    """
    with table.reading("names", path) as data:
        source = table.parse(data, encoding)
        entries, headed = _column(source, column, None)
        is_table = Path(path).suffix.lower() in (".csv", ".tsv")
        names, rows = [], dict[str, int]()
        for row, cell in entries:
            try:
                if source.is_text and not headed and cells.bare(cell) == cell.strip():
                    if "\t" in cell.strip() or (is_table and re.search("[,;]", cell.strip(",; "))):
                        raise ValueError(
                            "with several columns, choose one by its header with --column"
                        )
                    cell = cell.strip(",; ") if is_table else cell
                name = (
                    naming.unguarded(_name(cell))
                    if source.is_text and (is_table or headed)
                    else _name(cell)
                )
                names.append(naming.check_name(name))
                if (first := rows.setdefault(naming.key(name), row)) != row or len(rows) < len(
                    names
                ):
                    raise ValueError(f"the name {check.show(name)} is repeated from row {first}")
            except ValueError as error:
                raise ValueError(f"row {row}: {error}") from None
        if not names:
            raise ValueError("it has no names")
    if source.guessed_encoding and (foreign := [name for name in names if not name.isascii()]):
        warnings.warn(
            f"the names are not in Unicode, and were read as Windows-1252, such as {foreign[0]!r}; "
            "if that is wrong, give the encoding",
            stacklevel=2,
        )
    return names


def _item(design: Design, cell: str, guarded: bool) -> int:
    if design.names is None:
        return check.integer("an item", cells.whole_number("item", cell), 0, design.n_items - 1)
    name = _name(cell)
    spellings = [cell.strip(), name, naming.unguarded(name)]
    for spelling in reversed(spellings) if guarded else spellings:
        with contextlib.suppress(ValueError):
            return design._directory.item(spelling)
    return design._directory.item(name)


def _items(design: Design, source: Table, column: str | None) -> Ints:
    def is_item(cell: str) -> bool:
        try:
            _item(design, cell, False)
        except ValueError:
            return False
        return True

    entries, headed = _column(source, column, is_item)
    if source.is_text and not headed:
        entries = [(row, cell if is_item(cell) else cell.rstrip(",; \t")) for row, cell in entries]
        entries = [
            (row, cell)
            for row, cell in entries
            if cell and (not cells.is_comment(cell) or is_item(cell))
        ]
    if source.is_text and not headed and len(entries) == 1:
        row, line = entries[0]
        # A space or a comma may part two numbers, or be inside one.
        one_number = design.names is None and re.fullmatch(
            r"[0-9]+(,0+|([ ,][0-9]{3})+)", line.strip()
        )
        if one_number and int(re.sub(r",0{1,2}$|\D", "", line.strip())) < design.n_items:
            raise ValueError(
                f"row {row}: {line.strip()} could be one item or several; give each a line"
            )
        if one_number or not is_item(line):
            delimiters = r"[,;\t]" if isinstance(design.names, tuple) else r"[,;\s]"
            entries = [
                (row, cell) for cell in re.split(delimiters, line.strip("[] ")) if cell.strip()
            ]
    rows: dict[int, int] = {}
    for row, cell in entries:
        try:
            if (item := _item(design, cell, headed and source.is_text)) in rows:
                raise ValueError(f"{check.show(cell.strip())} is repeated from row {rows[item]}")
        except ValueError as error:
            raise ValueError(f"row {row}: {error}") from None
        rows[item] = row
    return np.array(list(rows), np.int64)


@public
def read_items(
    design: Design,
    path: storage.StrPath,
    column: str | None = None,
    *,
    encoding: str | None = None,
) -> Ints:
    """Some items of `design`, by name if it has names and otherwise by number.

    The file has one on each line, all on one line, or a column of them, as for `read_names`.
    """
    with table.reading("items", path) as data:
        source = table.parse(data, encoding)
        try:
            return _items(design, source, column)
        except ValueError:
            # The design knows its names, so the code page that spells them is the right one.
            for code_page in _CODE_PAGES if source.guessed_encoding else ():
                with contextlib.suppress(ValueError):
                    return _items(design, table.parse(data, code_page), column)
            raise
