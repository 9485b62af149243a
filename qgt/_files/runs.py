"""Finds the results of the tests in a table, however they are laid out, and leaves them as text.

A *run* is one reading of the design's tests. A file may hold several, as columns or as sheets.
"""

import itertools
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from qgt._base import words
from qgt._base.arrays import Ints
from qgt._design.design import Design
from qgt._files import cells, forms, keys, lists, plates, table
from qgt._files.cells import Cells
from qgt._files.entries import Entries, Wanted
from qgt._files.table import Header, Table

_T = TypeVar("_T")

_BATCH = 512
# What follows the comma of an unquoted 1,5 or 1,000, but not of 3,0.
_SPILLED = re.compile(r"(?!00?$)[0-9]+")
_SAMPLE = ("sample name", "sample", "name", "label")
# A column with one of these headings parts the rows into runs, which must never be pooled.
_GROUP = (
    "run",
    "target name",
    "target",
    "detector name",
    "detector",
    "gene",
    "assay",
    "fluor",
    "reporter",
    "dye",
    "channel",
)
_NOT_READINGS = (
    *forms.TEST,
    *forms.WELL,
    *_SAMPLE,
    *_GROUP,
    "design",
    "plate",
    "replicate",
    "rep",
    "item",
    "",
)


class _Columns(NamedTuple):
    header: Header
    cells: list[Cells]
    rows: Ints

    def headed(self, names: Sequence[str]) -> Cells | None:
        index = self.header.column(names)
        return None if index is None else self.cells[index]


def _is_data(row: Cells, mark_column: int | None) -> bool:
    """A form's mark alone does not make a row."""
    filled = [cell for column, cell in enumerate(row) if cell.strip() and column != mark_column]
    return bool(filled) and not cells.is_comment(row[0])


def _columns(header: Header, key: int | None, value: int) -> _Columns:
    """The rows below a header that hold data, by column."""
    first, width, mark = header.row + 1, len(header.cells), header.column(["design"])
    columns, rows = [list[str]() for _ in range(width)], [np.empty(0, np.int64)]
    while batch := list(itertools.islice(header.rest, _BATCH)):
        numbers = np.arange(first, first + len(batch))
        first += len(batch)
        parts = list(zip(*batch, strict=True)) if set(map(len, batch)) == {width} else []
        if not parts or key is None or not keys.is_plain(parts[key]):
            kept = [index for index, row in enumerate(batch) if _is_data(row, mark)]
            for index in kept:
                if len(batch[index]) > width and _SPILLED.fullmatch(
                    batch[index][value + 1].strip()
                ):
                    raise ValueError(
                        f"row {numbers[index]}: it has more numbers than the header has columns; "
                        "does the count have a comma in it?"
                    )
            padded = ((batch[index] + [""] * width)[:width] for index in kept)
            numbers, parts = numbers[kept], list(zip(*padded, strict=True)) or [()] * width
        for index, (column, part) in enumerate(zip(columns, parts, strict=True)):
            column += map(sys.intern, part) if index == mark else part
        rows.append(numbers)
    return _Columns(header, columns, np.concatenate(rows))


def _check_mark(design: Design, columns: _Columns) -> None:
    marks = columns.headed(["design"]) or []
    for text in dict.fromkeys(marks):
        other = cells.bare(text).lower()
        if other.startswith("qgt-") and other != forms.mark(design):
            raise ValueError(
                f"row {columns.rows[marks.index(text)]}: this form was made for another design, "
                f"{other}, and not for {forms.mark(design)}"
            )


def _key_cells(design: Design, columns: _Columns) -> Cells | None:
    """The column that says which test each row is. The design's own labels are the surest."""
    test, well, sample = map(columns.headed, (forms.TEST, forms.WELL, _SAMPLE))
    if well is not None and (plate := columns.headed(["plate"])) and len(set(plate)) > 1:
        well = [f"{cells.bare(p)}:{cells.bare(w)}" for p, w in zip(plate, well, strict=True)]
    if design.test_names is not None:
        for column in (test, sample, well):
            if column and keys.are_labels(design, column) and (column is not test or all(column)):
                return column
    if test is None and well and cells.is_number(well[0]) and plates.named(design.test_names):
        raise ValueError(f"row {columns.rows[0]}: the well {well[0]} must be given such as A1")
    return next((column for column in (test, well, sample) if column is not None), None)


def _looks_read(column: Cells, wanted: Wanted) -> bool:
    sample = [cell for cell in column[:2000] if cell.strip()]
    return 2 * sum(map(wanted.is_reading, sample)) > len(sample) and 2 * len(sample) >= len(
        column[:2000]
    )


def _value_columns(columns: _Columns, wanted: Wanted) -> list[int]:
    """Those that are runs. It warns of the others that hold numbers."""
    header = columns.header
    if wanted.column is not None:
        return [header.column([wanted.column]) or 0]
    headings, skipped = (
        list(map(table.heading, header.cells)),
        set(map(table.heading, _NOT_READINGS)),
    )
    usual = header.column(wanted.headings)
    others = [
        index
        for index, heading in enumerate(headings)
        if index != usual and heading not in skipped and _looks_read(columns.cells[index], wanted)
    ]
    if usual is None:
        return others or [index for index, name in enumerate(headings) if name not in skipped][:1]
    is_sibling = re.compile(rf"{headings[usual]}(run|rep\w*?)?\d+").fullmatch
    chosen = [usual, *(i for i in others if wanted.every and is_sibling(headings[i]))]
    if ignored := [repr(header.cells[index].strip()) for index in others if index not in chosen]:
        warnings.warn(
            f"the column {header.cells[usual].strip()!r} is read, and the numbers under "
            f"{words.some(ignored, 5)} are ignored; --column chooses another",
            stacklevel=2,
        )
    return chosen


def _headed(design: Design, sheet: Table, header: Header, wanted: Wanted) -> list[Entries]:
    key = header.column(forms.TEST + forms.WELL + _SAMPLE)
    value = header.column(wanted.headings if wanted.column is None else [wanted.column])
    is_simple = len(header.cells) == 2 and {header.column(forms.TEST), value} == {0, 1}
    if is_simple and not design.test_names and (pairs := sheet.plain_pairs(header.row)) is not None:
        numbers, counts = pairs.T if value else pairs.T[::-1]
        rows = header.row + 1 + np.arange(len(pairs))
        return [Entries("", keys.from_numbers(design, numbers, rows), counts, rows)]
    columns = _columns(header, key, len(header.cells) - 1 if value is None else value)
    _check_mark(design, columns)
    if (key_cells := _key_cells(design, columns)) is None:
        tests, plate = lists.in_order(design, columns.rows), None
    else:
        tests, plate = keys.from_cells(design, key_cells, columns.rows, wanted.plate)

    indices, runs = _value_columns(columns, wanted), []
    groups = columns.headed(_GROUP) or []
    names = list(
        dict.fromkeys(
            cells.bare(g) for g, t in zip(groups, tests, strict=False) if t != keys.NO_TEST
        )
    )
    for index in indices:
        name = header.cells[index].strip() if len(indices) > 1 else ""
        whole = Entries(name, tests, columns.cells[index], columns.rows, plate)
        if len(names) < 2:
            runs.append(whole)
            continue
        for group in names:
            part = whole.only(np.array([cells.bare(each) == group for each in groups]))
            runs.append(part._replace(name=f"{group} {name}".strip() or "(blank)"))
    return runs


def _finders(design: Design, wanted: Wanted) -> list[Callable[[Table], list[Entries] | None]]:
    """The ways to read a sheet, from the surest. Each gives `None` where it does not apply."""

    def has(header: Header, names: Sequence[str]) -> bool:
        return header.column(names) is not None

    def by_header(accept: Callable[[Header], bool]) -> Callable[[Table], list[Entries] | None]:
        def find(sheet: Table) -> list[Entries] | None:
            header = table.find_header(sheet, accept)
            return header and _headed(design, sheet, header, wanted)

        return find

    key_names = forms.TEST + forms.WELL + _SAMPLE
    if (column := wanted.column) is not None:
        return [by_header(lambda header: has(header, [column]))]
    return [
        by_header(lambda header: has(header, key_names) and has(header, wanted.headings)),
        lambda sheet: lists.plate_grid(design, sheet, wanted),
        by_header(
            lambda header: (
                has(header, forms.TEST + forms.WELL)
                and not has(header, ["item"])
                and sum(map(bool, header.cells)) > 1
                and not any(cells.is_number(" ".join(row).split(",")[0]) for row in header.above)
            )
        ),
        lambda sheet: lists.bare(design, sheet, wanted),
    ]


def find(design: Design, source: Table, wanted: Wanted) -> list[Entries]:
    """The runs that are wanted: just one, unless every one is."""
    sheets, runs = table.choose_sheet(source, wanted.sheet), list[Entries]()
    for finder in _finders(design, wanted):
        found = {}
        for title, sheet in sheets.items():
            try:
                found[title] = finder(sheet)
            except ValueError as error:
                raise (
                    ValueError(f"sheet {title!r}: {error}") if len(sheets) > 1 else error
                ) from None
        held = {title: own for title, own in found.items() if own}
        for title, own in held.items():
            runs += [
                run._replace(name=f"{title} {run.name}".strip()) if len(held) > 1 else run
                for run in own
            ]
        if runs:
            break
    if not runs and wanted.column is not None:
        raise ValueError(f"it has no column {wanted.column!r}")
    if not runs:
        raise ValueError("it has no counts: expected the columns test and count, or just numbers")
    listed = words.some([repr(run.name) for run in runs], 8)
    if len({run.name for run in runs}) < len(runs):
        raise ValueError(f"its runs must have different names, got {listed}")
    if wanted.run is not None:
        runs = [run for run in runs if table.heading(run.name) == table.heading(wanted.run)][:1]
        if not runs:
            listed = "just one" if listed == "''" else listed
            raise ValueError(f"it has no run {wanted.run!r}; it has {listed}")
    if len(runs) > 1 and not wanted.every:
        raise ValueError(
            f"it has several runs: {listed}. Choose one with --run, --column or --sheet, or take "
            "all with --all-runs or --replicates"
        )
    return [run.of_design() for run in runs]


def read_each(runs: Sequence[Entries], read: Callable[[Entries], _T]) -> dict[str, _T]:
    """What `read` makes of each run, by its name, which its errors are given too."""
    results = {}
    for run in runs:
        try:
            results[run.name] = read(run)
        except ValueError as error:
            raise ValueError(f"run {run.name!r}: {error}") if run.name else error from None
    return results
