"""Writes which items go into which tests, and the forms for their counts."""

import itertools
import os
import shutil
from collections.abc import Iterator, Sequence
from typing import Literal, TypeAlias

import numpy as np

from qgt._base import check, storage
from qgt._base.arrays import Ints
from qgt._base.export import public
from qgt._base.progress import OnProgress
from qgt._design.design import Design
from qgt._files import write
from qgt._files.counts import form_mark
from qgt._files.write import Rows

Layout: TypeAlias = Literal["pairs", "tests-by-items", "items-by-tests", "mtx"]
LAYOUTS: tuple[Layout, ...] = ("pairs", "tests-by-items", "items-by-tests", "mtx")

_MAX_BYTES = 2 * 10**10
_MAX_ITEMS = 2**24
_WORKBOOK_ROWS, _WORKBOOK_COLUMNS, _WORKBOOK_CELLS = 2**20, 2**14, 2 * 10**7


def _check_workbook(rows: int, columns: int) -> None:
    if rows > _WORKBOOK_ROWS or columns > _WORKBOOK_COLUMNS or rows * columns > _WORKBOOK_CELLS:
        raise ValueError(
            f"the sheet would have {rows:,} rows of {columns:,} columns, and a workbook takes at "
            f"most {_WORKBOOK_ROWS:,} rows, {_WORKBOOK_COLUMNS:,} columns and {_WORKBOOK_CELLS:,} "
            "cells; write .csv, or choose another layout"
        )


def _check_size(design: Design, path: storage.StrPath, layout: Layout) -> None:
    n_items, n_tests = design.n_items, design.n_tests
    if layout in ("pairs", "mtx"):
        rows = round(n_items * design.tests_per_item)
        size = rows * (len(str(n_tests)) + len(design.names_of([n_items - 1])[0]) + 2)
    else:
        rows, size = n_tests if layout == "tests-by-items" else n_items, 2 * n_items * n_tests
    free = _MAX_BYTES
    if path != "-" and not (os.path.exists(path) and not os.path.isfile(path)):
        storage.check_writable(path)
        free = shutil.disk_usage(os.path.dirname(os.path.realpath(path))).free
    if size > min(_MAX_BYTES, free) or n_items > _MAX_ITEMS:
        limit = (
            f"only {free / 1e9:.3g} GB are free"
            if free < size <= _MAX_BYTES
            else "the limit is 20 GB and 2^24 items"
        )
        raise ValueError(
            f"the sheet would have about {rows:,} rows and take {size / 1e9:,.1f} GB, and {limit}; "
            "use `qgt info --item` or Design.tests_of for one item at a time"
        )
    if write.suffix(path) == ".xlsx" and layout == "pairs":
        _check_workbook(1 + int(design.pool_sizes().sum()), 2)
    elif write.suffix(path) == ".xlsx":
        _check_workbook(1 + rows, 1 + n_items + n_tests - rows)


def _counted(count: int, what: str, progress: OnProgress | None) -> Iterator[int]:
    for index in range(count):
        if progress is not None and index % (count // 1000 + 1) == 0:
            progress(index / count, f"{what} {index:,} of {count:,}")
        yield index


def _indicator(ones: Ints, length: int) -> list[int]:
    row = np.zeros(length, np.int8)
    row[ones] = 1
    return list(row.tobytes())


def _rows(
    design: Design, names: Sequence[int | str], layout: Layout, progress: OnProgress | None
) -> Rows:
    if layout == "items-by-tests":
        yield ["item", *range(design.n_tests)]
        for item in _counted(design.n_items, "item", progress):
            yield [names[item], *_indicator(design.tests_of(item), design.n_tests)]
        return
    yield ["test", "item"] if layout == "pairs" else ["test", *names]
    for test in _counted(design.n_tests, "test", progress):
        if layout == "pairs":
            yield from zip(
                itertools.repeat(test), map(names.__getitem__, design.pool(test).tolist())
            )
        else:
            yield [test, *_indicator(design.pool(test), design.n_items)]


def _matrix_market(design: Design, path: storage.StrPath, progress: OnProgress | None) -> None:
    with write.text_file(path) as file:
        file.write("%%MatrixMarket matrix coordinate pattern general\n")
        file.write(
            f"% Design {form_mark(design)}. Row i is test i - 1, and column j is item j - 1.\n"
        )
        file.write(f"{design.n_tests} {design.n_items} {design.pool_sizes().sum()}\n")
        for test in _counted(design.n_tests, "test", progress):
            file.write("".join(f"{test + 1} {item}\n" for item in (design.pool(test) + 1).tolist()))


def _form(design: Design) -> Rows:
    yield ["test", "count", "design"]
    yield from zip(
        range(design.n_tests), itertools.repeat(None), itertools.repeat(form_mark(design))
    )


@public
def write_sheet(
    design: Design,
    path: storage.StrPath,
    layout: Layout | None = None,
    *,
    progress: OnProgress | None = None,
) -> None:
    """Write which items go into which tests, as a stream. An impossible size is refused at once.

    Args:
        design: The tests.
        path: A `.csv`, `.tsv`, `.xlsx` or `.mtx` file, or `-` for standard output. A workbook
            also gets a blank form for the counts.
        layout: `"pairs"` has a row for each test and item. `"tests-by-items"` is the 0/1 matrix
            and `"items-by-tests"` its transpose. `"mtx"` is Matrix Market. By default `"pairs"`,
            or `"mtx"` for that suffix.
        progress: Called with the share done and a few words on the current step.
    """
    usual: Layout = "mtx" if write.suffix(path) == ".mtx" else "pairs"
    layout = check.choice("layout", layout or usual, LAYOUTS)
    if layout == "mtx" and write.suffix(path) == ".xlsx":
        raise ValueError("Matrix Market is a text format, and cannot be written as .xlsx")
    _check_size(design, path, layout)
    if layout == "mtx":
        return _matrix_market(design, path, progress)
    names = range(design.n_items) if design.names is None else write.spelled(design.names, path)
    sheets = {"pools": _rows(design, names, layout, progress), "counts": _form(design)}
    write.table(path, sheets, ascii=all(map(str.isascii, design.names or ())))


@public
def write_form(design: Design, path: storage.StrPath) -> None:
    """Write a blank form for the counts, marked so that no other design will accept it."""
    if write.suffix(path) == ".xlsx":
        _check_workbook(1 + design.n_tests, 3)
    write.table(path, {"counts": _form(design)})


def write_counts(counts: Ints, path: storage.StrPath) -> None:
    if write.suffix(path) == ".npy":
        with storage.atomic(path) as file:
            return np.save(file, counts)
    if write.suffix(path) == ".xlsx":
        _check_workbook(1 + len(counts), 2)
    write.table(path, {"counts": itertools.chain([("test", "count")], enumerate(counts.tolist()))})
