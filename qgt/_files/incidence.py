"""Which samples are in which pools, from rows of cells: a matrix, pairs, or lists.

Nothing here decides which side is the pools. It only notes what the labels suggest.
"""

import functools
import itertools
import re
import warnings
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from qgt._base import check
from qgt._base.arrays import Ints
from qgt._design import naming
from qgt._files import cells, plates, table
from qgt._files.cells import Cells

Layout: TypeAlias = Literal["matrix", "pairs", "lists"]
LAYOUTS: tuple[Layout, ...] = ("matrix", "pairs", "lists")
_Role: TypeAlias = Literal["tests", "items"] | None
_Lines: TypeAlias = list[tuple[int, Cells]]
"""Rows with their numbers."""

_TESTS = re.compile(r"(pool|test|group|destination)(s|id|no|number|name|well)?\d*")
_ITEMS = re.compile(
    r"(sample|item|specimen|patient|individual|barcode|source)(s|id|no|number|name|well)?\d*"
)
_CORNERS = ("", "well", "id", "name", "label", "index", "row")
_CROSSES = ("x", "*", "\u00d7", "\u2713", "\u2714", "\u25cf", "\u2022")
# Titles take at most this many rows.
_TITLES = 30


class Side(NamedTuple):
    size: int
    names: Sequence[str] | None
    role: _Role = None


class Incidence(NamedTuple):
    kind: str
    rows: Side
    columns: Side
    ones: Sequence[Ints]
    """The increasing columns of each row."""
    unit: str = "row"


def _grouped(rows: Ints, columns: Ints, n_rows: int) -> list[Ints]:
    order = np.lexsort((columns, rows))
    return np.split(columns[order], np.searchsorted(rows[order], np.arange(1, n_rows)))


def transposed(found: Incidence) -> list[Ints]:
    rows = np.repeat(np.arange(found.rows.size), list(map(len, found.ones)))
    return _grouped(np.concatenate(found.ones).astype(np.int64), rows, found.columns.size)


def _role(labels: Iterable[str]) -> _Role:
    """What all of these headings or labels say that they are, as `pool 1` and `pool 2` do."""
    texts = {re.sub(r"\d+$", "", table.heading(label)) for label in labels}
    if texts and all(map(_TESTS.fullmatch, texts)):
        return "tests"
    return "items" if texts and all(map(_ITEMS.fullmatch, texts)) else None


def _label(row: int, cell: str, is_text: bool) -> str:
    try:
        cells.check_stored("label", cell)
        text = cells.bare(cell)
        return naming.check_name(naming.unguarded(text) if is_text else text)
    except ValueError as error:
        raise ValueError(
            f"row {row}: {'a label is blank' if not cell.strip() else error}"
        ) from None


@functools.lru_cache(maxsize=1024)
def _mark(cell: str) -> int | None:
    """1 or 0 for a cell of a matrix, -1 for a blank, and `None` for anything else."""
    if not (word := cells.word(cell)) or word in _CROSSES or word == ".":
        return {"": -1, ".": 0}.get(word, 1)
    answer = cells.yes_or_no(cell)
    return None if answer is None else int(answer)


def _are_marks(row: Cells) -> bool:
    return None not in map(_mark, row)


def _is_filled(row: Cells) -> bool:
    return any(map(str.strip, row))


def _is_title(row: Cells) -> bool:
    filled = list(filter(str.strip, row))
    return len(filled) == 1 and _mark(filled[0]) is None


def _trimmed(row: Cells) -> Cells:
    end = len(row)
    while end and not row[end - 1].strip():
        end -= 1
    return row[:end]


def _without_totals(lines: _Lines) -> _Lines:
    if cells.TOTAL.fullmatch(lines[-1][1][0].strip()) and len(lines) > 1:
        warnings.warn(f"row {lines[-1][0]} is left out as a total", stacklevel=2)
        lines = lines[:-1]
    for number, row in lines[:_TITLES]:
        if len(row := _trimmed(row)) > 2 and cells.TOTAL.fullmatch(row[-1].strip()):
            warnings.warn(f"the last column of row {number} is left out as a total", stacklevel=2)
            return [(number, cut[: len(row) - 1]) for number, cut in lines]
    return lines


def _matrix_start(lines: _Lines) -> int | None:
    """The first row of the marks that make up nearly all of a matrix, if this is one."""
    is_body = [len(row) > 1 and _are_marks(row[1:]) and _is_filled(row[1:]) for _, row in lines]
    if True not in is_body[: _TITLES + 1]:
        return None
    start = is_body.index(True)
    rest = [cell for _, row in lines[start : start + 200] for cell in row[1:] if cell.strip()]
    return start if sum(_mark(cell) is not None for cell in rest) >= 0.9 * len(rest) else None


def _matrix(lines: _Lines, start: int, is_text: bool) -> Incidence:
    def is_corner(cell: str) -> bool:
        return (
            table.heading(cell) in _CORNERS
            or (_role([cell]) is not None and not re.search(r"\d", cell))
            or bool(re.search(r"[\\/]", cell))
        )

    # The header of two columns that are numbered from 0 looks like marks.
    if (
        _trimmed(lines[start][1])[1:] == ["0", "1"]
        and is_corner(lines[start][1][0])
        and lines[start][1][0]
    ):
        start += 1
    if not lines[start:]:
        raise ValueError("it has a header, but no rows")
    width = max(len(_trimmed(row)) for _, row in lines[start:])

    def is_header(row: Cells) -> bool:
        """Not a title, nor a row of the matrix that has a slip in it."""
        marks = [_mark(cell) is not None for cell in _trimmed(row)[1:]]
        return len(marks) >= max(width - 2, 1) and sum(marks) <= 2

    above = [index for index in range(start) if is_header(lines[index][1])]
    top, header = (lines[above[-1]][0], _trimmed(lines[above[-1]][1])) if above else (0, None)
    body = lines[above[-1] + 1 if above else start :]
    is_labelled = not _are_marks([row[0] for _, row in body]) or (
        header is not None and is_corner(header[0])
    )
    if header is not None and len(header) == width - 1:  # R gives the labels no heading.
        header, is_labelled = ["", *header], True
    width = max(width, len(header or ()))

    marks = np.full((len(body), width - is_labelled), -1, np.int8)
    for marked, (number, row) in zip(marks, body, strict=True):
        values = list(map(_mark, row := row[is_labelled:width]))
        if None in values:
            cell = row[column := values.index(None)]
            place = f"row {number}, column {column + is_labelled + 1}"
            cells.check_stored(f"cell at {place}", cell)
            raise ValueError(
                f"{place}: a matrix holds only 0 and 1, got {check.show(cells.bare(cell))}"
            )
        marked[: len(values)] = np.array(values)
    if (marks == 0).any() and (blanks := np.argwhere(marks < 0)).size:
        raise ValueError(
            f"row {body[blanks[0][0]][0]}, column {blanks[0][1] + is_labelled + 1} is blank, "
            "where other cells have a 0"
        )
    numbers = [number for number, _ in body]
    if (
        not is_labelled
        and (marks < 0).any()
        and (gaps := np.flatnonzero(np.diff(numbers) > 1)).size
    ):
        raise ValueError(
            f"row {numbers[gaps[0]] + 1} is blank, and may be a row of zeros; remove it or "
            "label the rows"
        )
    labels = [_label(number, row[0], is_text) for number, row in body] if is_labelled else None
    names = [_label(top, cell, is_text) for cell in header[is_labelled:]] if header else None
    corner = re.split(r"[\\/]", header[0])[:1] if header and is_labelled else []
    return Incidence(
        "a matrix",
        Side(len(body), labels, _role(corner) or _role(labels or ())),
        Side(marks.shape[1], names, _role(names or ())),
        [np.flatnonzero(row == 1) for row in marks],
    )


def _natural(label: str) -> list[tuple[int, str]]:
    """Sorts `S2` before `S10`."""
    return [
        (len(part), part) if index % 2 else (0, part)
        for index, part in enumerate(re.split(r"0*(\d+)", label))
    ]


def _numbered(labels: Sequence[str], role: _Role) -> tuple[Side, Ints]:
    """The things that these labels name, and which each is. A gap in a run of numbers is a thing
    that nothing holds, and keeps its place."""
    plain = {label: re.sub(r"^(\d+)[.,]0$", r"\1", label) for label in set(labels)}
    names = sorted(set(plain.values()), key=lambda name: (_natural(name), name))
    are_numbers = all(re.fullmatch(r"0|[1-9][0-9]{0,8}", name) for name in names)
    if are_numbers and int(names[0]) <= 1 and int(names[-1]) < 2 * len(names):
        names = list(map(str, range(int(names[0]), int(names[-1]) + 1)))
    index = {name: place for place, name in enumerate(names)}
    places = np.array([index[plain[label]] for label in labels], np.int64)
    return Side(len(names), names, role or _role(names)), places


def _from_pairs(
    kind: str,
    unit: str,
    first: tuple[Side, Ints],
    second: tuple[Side, Ints],
    numbers: Sequence[int],
) -> Incidence:
    keys = first[1] * second[0].size + second[1]
    order = np.argsort(keys, kind="stable")
    if (repeats := np.flatnonzero(np.diff(keys[order]) == 0)).size:
        earlier, later = (numbers[order[repeats[0] + step]] for step in (0, 1))
        raise ValueError(f"row {later}: it puts a sample into a pool again, as row {earlier} did")
    return Incidence(kind, first[0], second[0], _grouped(first[1], second[1], first[0].size), unit)


def _pair_header(lines: _Lines) -> tuple[int, list[list[int]]] | None:
    """The row that heads both a test and an item, with the columns that make up each."""
    for index, (_, row) in enumerate(lines[:_TITLES]):
        headings, sides = list(map(table.heading, row)), []
        for role, side in (("tests", "destination"), ("items", "source")):
            own = [at for at, cell in enumerate(row) if _role([cell]) == role]
            named = [at for at in own if not headings[at].startswith(side)]
            plate = [headings.index(f"{side}plate")] if f"{side}plate" in headings else []
            sides.append(named if named else plate + own if len(own) == 1 else [])
        if all(sides) and all(len(side) == 1 or "plate" in headings[side[0]] for side in sides):
            return index, sorted(sides)
    return None


def _pairs(lines: _Lines, header: Cells | None, sides: list[list[int]], is_text: bool) -> Incidence:
    if not lines:
        raise ValueError("it has a header, but no rows")

    def labels(columns: list[int]) -> list[str]:
        parts = [
            [_label(n, (row + [""] * (at + 1))[at], is_text) for n, row in lines] for at in columns
        ]
        return (
            parts[-1]
            if len(set(parts[0])) == 1 or len(parts) == 1
            else list(map(":".join, zip(*parts, strict=True)))
        )

    first, second = (
        _numbered(labels(side), _role([header[side[-1]]]) if header else None) for side in sides
    )
    return _from_pairs(
        "a list of pairs", "entry of the first column", first, second, [n for n, _ in lines]
    )


def _members(row: Cells) -> Cells:
    """A row's cells, where one may itself list numbers or wells."""
    members: Cells = []
    for cell in filter(str.strip, row):
        parts = [part for part in re.split(r"[\s,;\[\]()]+", cells.bare(cell)) if part]
        is_list = all(
            part.isdecimal() or plates.parse(part) or re.fullmatch(r"[^\W\d]+_?\d+", part)
            for part in parts
        )
        members += parts if is_list and not re.fullmatch(r"\d+,0", cell.strip()) else [cell]
    return members


def _lists(lines: _Lines, is_text: bool) -> Incidence:
    def is_heading(cell: str) -> bool:
        return not re.search(r"\d", cell) and (
            _role([cell]) is not None or table.heading(cell) in _CORNERS[1:]
        )

    # A title or a header has no digit in its first cell, where the lines below have.
    start = next((i for i, (_, row) in enumerate(lines[:_TITLES]) if is_heading(row[0])), -1) + 1
    header = lines[start - 1][1] if start else None
    while (
        start + 1 < len(lines)
        and len(_members(lines[start][1])) == 1
        and " " in lines[start][1][0].strip()
    ):
        start += 1
    rows = []
    for number, row in lines[start:]:
        # A label may end in a colon, whatever parts the rest.
        label, colon, rest = row[0].partition(":")
        is_parted = bool(colon) and not plates.parse(row[0])
        rows.append(
            (
                number,
                [label, *_members([rest, *row[1:]])]
                if is_parted
                else _members(row[:1]) + _members(row[1:]),
                is_parted,
            )
        )
    if not rows or not all(row for _, row, _ in rows):
        raise ValueError("it has no pools")
    firsts, others = (
        [cells.bare(row[0]) for _, row, _ in rows],
        [cell for _, row, _ in rows for cell in row[1:]],
    )
    is_counted = firsts in ([str(n + first) for n in range(len(rows))] for first in (0, 1))
    is_unlike = {re.sub(r"\d+", "", x) for x in firsts}.isdisjoint(
        re.sub(r"\d+", "", cells.bare(x)) for x in others
    )
    is_labelled = (
        any(parted for *_, parted in rows)
        or is_counted
        or is_unlike
        or (header is not None and len(set(firsts)) == len(firsts))
    )
    labels = [_label(number, row[0], is_text) for number, row, _ in rows] if is_labelled else None
    owners, members, numbers = [], [], []
    for owner, (number, row, _) in enumerate(rows):
        for cell in row[is_labelled:]:
            owners.append(owner)
            members.append(_label(number, cell, is_text))
            numbers.append(number)
    if not members:
        raise ValueError("it has one column, and neither a matrix nor a list of pools has")
    role = _role(header[:1] if header and is_labelled else ()) or _role(labels or ())
    second = _numbered(members, _role(_trimmed(header[1:]) if header else ()))
    if labels is None and second[0].names and second[0].names[0] == "1":
        labels = [str(n + 1) for n in range(len(rows))]  # Its owner counts from 1.
    return _from_pairs(
        "lists", "line", (Side(len(rows), labels, role), np.array(owners)), second, numbers
    )


def parse(rows: Sequence[Cells], layout: Layout | None, is_text: bool) -> Incidence:
    lines = [(n, row) for n, row in enumerate(rows, 1) if _is_filled(row)]
    lines = [
        (n, row)
        for n, row in lines
        if not (
            cells.is_comment(row[0])
            and not (len(row) > 2 and _are_marks(row[1:]) and _is_filled(row[1:]))
        )
    ]
    if not lines:
        raise ValueError("it is empty")
    untitled = itertools.dropwhile(lambda line: _is_title(line[1]), lines)
    starts = (next(at for at, cell in enumerate(row) if cell.strip()) for _, row in untitled)
    margin = min(starts, default=0)
    is_crossed = any(cells.word(cell) in _CROSSES for _, row in lines[:_TITLES] for cell in row)
    if margin and not (is_text and is_crossed):
        lines = [(number, row[margin:]) for number, row in lines if _is_filled(row[margin:])]
    if all(
        re.fullmatch("[01]{3,}", row[-1].strip())
        and len(row[-1]) == len(lines[0][1][-1])
        and len(row) <= 2
        for _, row in lines
    ):
        lines = [(number, [*row[:-1], *row[-1].strip()]) for number, row in lines]
    lines = _without_totals(lines)

    headed = _pair_header(lines) if layout in (None, "pairs") else None
    if headed:
        below, sides = lines[headed[0] + 1 :], headed[1]
        is_wider = any(len(_trimmed(row)) > len(lines[headed[0]][1]) for _, row in below)
        has_lists = (
            len(_trimmed(lines[headed[0]][1])) == 2
            and any(len(_members(row[1:2])) > 1 for _, row in below)
            and len({row[0] for _, row in below}) == len(below)
        )
        if layout or not (is_wider or has_lists):
            return _pairs(below, lines[headed[0]][1], sides, is_text)
    start = _matrix_start(lines) if layout in (None, "matrix") else None
    widths = [len(_trimmed(row)) for _, row in lines]
    if start is not None:
        return _matrix(lines, start, is_text)
    if layout == "matrix":
        raise ValueError("it is not a matrix of 0 and 1")
    first = next(
        (
            i
            for i, (_, row) in enumerate(lines[:_TITLES])
            if widths[i] == 2 and re.search(r"\d", row[0]) and re.search(r"\d", row[1])
        ),
        0,
    )
    are_pairs = (
        set(widths[first:]) == {2}
        and len({row[0] for _, row in lines[first:]}) < len(lines) - first
    )
    if layout == "pairs" or (layout is None and are_pairs):
        return _pairs(
            lines[first:],
            lines[first - 1][1] if first and widths[first - 1] == 2 else None,
            [[0], [1]],
            is_text,
        )
    return _lists(lines, is_text)
