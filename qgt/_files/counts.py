"""Reads the results of the tests."""

import functools
import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from qgt import _core
from qgt._base import storage
from qgt._base.arrays import Ints
from qgt._base.export import public
from qgt._design.design import Design
from qgt._files import cells, table
from qgt._files.table import Cells, Header, Table

_TEST = ("test", "tests", "test id", "test number", "test no", "test index", "pool", "pool id")
_COUNT = ("count", "counts", "result", "results", "value")
_BATCH = 512
# What follows the comma of an unquoted 1,5 or 1,000, but not of 3,0.
_SPILLED = re.compile(r"(?!00?$)[0-9]+")


def form_mark(design: Design) -> str:
    """What ties a form to its design. The prefix keeps spreadsheets from taking it for a number."""
    return f"qgt-{design.fingerprint}"


def _plain(texts: Sequence[str]) -> bool:
    """Whether each is just digits, as nearly all are. It costs no Python step for each."""
    return all(texts) and "".join(texts).encode().isdigit()


def _numbers(
    what: str, texts: Sequence[str], rows: Sequence[int] | Ints, grouped: bool = False
) -> Ints:
    if _plain(texts) and (plain := table.plain_numbers(" ".join(texts).encode())) is not None:
        return plain
    numbers = np.empty(len(texts), np.int64)
    for index, text in enumerate(texts):
        try:
            numbers[index] = _number(what, text, grouped)
        except ValueError as error:
            raise ValueError(f"row {rows[index]}: {error}") from None
    return numbers


_number = functools.lru_cache(maxsize=4096)(cells.whole_number)


def _is_data(row: Cells, mark_column: int | None) -> bool:
    """A form's mark alone does not make a row."""
    filled = [cell for column, cell in enumerate(row) if cell.strip() and column != mark_column]
    return bool(filled) and not cells.is_comment(row[0])


def _batches(
    header: Header, test: int, count: int, mark: int | None
) -> Iterator[tuple[Ints, list[tuple[str, ...]]]]:
    """The numbers of some rows that hold data, and their columns."""
    first, width = header.row + 1, len(header.cells)
    while batch := list(itertools.islice(header.rest, _BATCH)):
        numbers = np.arange(first, first + len(batch))
        first += len(batch)
        columns = list(zip(*batch, strict=True)) if set(map(len, batch)) == {width} else []
        if columns and _plain(columns[test]):
            yield numbers, columns
        elif kept := {n: row for n, row in zip(numbers, batch, strict=True) if _is_data(row, mark)}:
            for number, row in kept.items():
                if len(row) > width and _SPILLED.fullmatch(row[count + 1].strip()):
                    raise ValueError(
                        f"row {number}: it has more numbers than the header has columns; "
                        "does the count have a comma in it?"
                    )
            padded = ((row + [""] * width)[:width] for row in kept.values())
            yield np.array(list(kept)), list(zip(*padded, strict=True))


def _with_header(design: Design, source: Table, header: Header) -> tuple[Ints, Ints]:
    """The counts in the order of the tests, and the row of each."""
    test, count, mark = header.column(_TEST), header.column(_COUNT), header.column(["design"])
    assert test is not None
    assert count is not None
    if len(header.cells) == 2 and (pairs := source.plain_pairs(header.row)) is not None:
        places = header.row + 1 + np.arange(len(pairs))
        return _by_test(design, pairs[:, test], pairs[:, count], places)
    tests, counts, rows = ([np.empty(0, np.int64)] for _ in range(3))
    decimals = False
    for numbers, columns in _batches(header, test, count, mark):
        for text in set(() if mark is None else columns[mark]):
            other = cells.bare(text).lower()
            if other.startswith("qgt-") and other != form_mark(design):
                row = numbers[columns[mark or 0].index(text)]
                raise ValueError(
                    f"row {row}: this form was made for another design, {other}, "
                    f"and not for {form_mark(design)}"
                )
        # A misreading here cannot pass unseen, as every test must appear once.
        decimals = decimals or (
            not _plain(columns[test])
            and any(re.fullmatch(r"\s*0[.,]000\s*", x) for x in columns[test])
        )
        tests.append(_numbers("test", columns[test], numbers, grouped=not decimals))
        counts.append(_numbers("count", columns[count], numbers))
        rows.append(numbers)
    return _by_test(design, *map(np.concatenate, (tests, counts, rows)))


def _in_order(design: Design, counts: Ints, rows: Ints) -> tuple[Ints, Ints]:
    if len(counts) != design.n_tests:
        gaps = np.flatnonzero(np.diff(rows) > 1)
        blank = f"; row {rows[gaps[0]] + 1} is blank, which is never read as 0" if gaps.size else ""
        raise ValueError(
            f"it has {len(counts):,} counts, and the design has {design.n_tests:,} tests{blank}"
        )
    if len(counts) > 2 and (np.diff(counts) == 1).all():
        raise ValueError("it has the numbers of the tests, but no counts")
    return counts, rows


def _by_test(design: Design, tests: Ints, counts: Ints, rows: Ints) -> tuple[Ints, Ints]:
    n_tests = design.n_tests
    if (beyond := np.flatnonzero(tests >= n_tests)).size:
        row, test = rows[beyond[0]], tests[beyond[0]]
        if tests.min() == 1 and tests.max() == n_tests:
            raise ValueError(
                f"row {row}: the tests are numbered from 1 to {test}, but must be numbered from 0"
            )
        raise ValueError(
            f"row {row}: there is no test {test}; this design has tests 0 to {n_tests - 1}"
        )
    seen = np.bincount(tests, minlength=n_tests)
    if (repeated := np.flatnonzero(seen > 1)).size:
        first, second = rows[tests == repeated[0]][:2]
        raise ValueError(f"row {second}: test {repeated[0]} is repeated from row {first}")
    if (missing := np.flatnonzero(seen == 0)).size:
        more = f", as are {len(missing) - 1:,} more" if len(missing) > 1 else ""
        raise ValueError(f"test {missing[0]} is missing{more}")
    order = np.empty(n_tests, np.int64)
    order[tests] = np.arange(n_tests)
    return counts[order], rows[order]


def _split(line: str) -> Cells:
    """A line with no header to go by. Commas part cells only if nothing stronger does."""
    line = line.strip().strip("[]()")
    for delimiter in (";", "\t", ", ", None):
        if len(parts := line.split(delimiter)) > 1:
            return parts
    return line.split(",")


def _without_header(design: Design, source: Table) -> tuple[Ints, Ints]:
    """One row of counts, one column of them, or the two columns test and count."""
    numbers, lines, rows = list[int](), list[str](), list[Cells]()
    for number, row in enumerate(source.whole_lines(), 1):
        line = row[0] if source.is_text else ""
        row = [line] if line.isdigit() else _split(line) if source.is_text else list(row)
        while row and not row[-1].strip():
            row.pop()
        # Whatever is above the first number is a title.
        if (
            row
            and not cells.is_comment(row[0])
            and (rows or cells.is_number(next(filter(str.strip, row))))
        ):
            numbers.append(number)
            lines.append(line)
            rows.append(row)
    if not rows:
        raise ValueError("it has no counts: expected the columns test and count, or just numbers")
    while not source.is_text and not any(row[0].strip() for row in rows):
        rows = [row[1:] for row in rows]
    if len(rows) == 1:
        places = numbers * len(rows[0])
        return _in_order(design, _numbers("count", rows[0], places), np.array(places))
    widest = max(map(len, rows))
    # Test numbers all differ, and counts never do. So 3,0 among repeats is one number.
    firsts_differ = 2 * len({row[0] for row in rows}) > len(rows) + 1 or len(rows) == 2
    if widest == 2 and firsts_differ:
        tests = _numbers("test", [row[0] for row in rows], numbers, grouped=True)
        counts = _numbers("count", [[*row, ""][1] for row in rows], numbers)
        return _by_test(design, tests, counts, np.array(numbers))
    for number, line, row in zip(numbers, lines, rows, strict=True):
        if len(row) > 1 and not re.fullmatch(r'"?\d+,\d+"?', line.strip()):
            raise ValueError(
                f"row {number}: with several columns, add a header that names test and count"
            )
    return _in_order(
        design, _numbers("count", [",".join(row) for row in rows], numbers), np.array(numbers)
    )


def _check_pools(design: Design, counts: Ints, rows: Ints) -> None:
    exact = (sizes := design._scheme.quick_pool_sizes()) is not None
    sizes = np.full(design.n_tests, design.largest_pool) if sizes is None else sizes
    if (over := np.flatnonzero(counts > np.minimum(sizes, _core.MAX_TESTS))).size:
        test, size = over[0], sizes[over[0]]
        limit = (
            f"its pool's size of {'' if exact else 'at most '}{size:,}"
            if counts[test] > size
            else "2^31 - 1"
        )
        raise ValueError(
            f"row {rows[test]}: the count {counts[test]} of test {test} is above {limit}"
        )


@public
def read_counts(design: Design, path: storage.StrPath, *, encoding: str | None = None) -> Ints:
    """One count for each test of `design`, from a file as people save it.

    It may be CSV, TSV, `.xlsx` or `.npy`, with the columns `test` and `count` in any order of
    rows, or a bare column or row of numbers. `-` is standard input. Whatever is ambiguous is
    refused with its row and the cause, and a blank is never read as zero.
    """

    def heads_both(header: Header) -> bool:
        return header.column(_COUNT) is not None and header.column(_TEST) is not None

    with table.reading("counts", path) as data:
        source = table.parse(data, encoding)
        header = table.find_header(source, heads_both)
        counts, rows = (
            _with_header(design, source, header) if header else _without_header(design, source)
        )
        _check_pools(design, counts, rows)
        return counts
