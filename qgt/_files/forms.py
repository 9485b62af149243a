"""The form on which the results of the tests are filled in."""

import contextlib
import csv
import warnings
from collections.abc import Sequence
from pathlib import Path

from qgt._base import charsets
from qgt._design.design import Design
from qgt._files import table
from qgt._files.table import Header

TEST = (
    "test",
    "tests",
    "test id",
    "test number",
    "test no",
    "test index",
    "pool",
    "pool id",
    "pools",
    "pool number",
    "pool no",
    "pool name",
)
WELL = ("well position", "well", "wells", "well id", "position", "pos")
COUNT = ("count", "counts", "result", "results", "value", "values", "reading", "readings", "signal")
CYCLE = (
    "ct",
    "cq",
    "cp",
    "crt",
    "c\u0442",
    "ct value",
    "cq value",
    "cycle",
    "cycles",
    "cycle threshold",
    "ct dr",
    "ct drn",
)
_MOST_BYTES = 2**28


def mark(design: Design) -> str:
    """What ties a form to its design. The prefix keeps spreadsheets from taking it for a number."""
    return f"qgt-{design.fingerprint}"


def _is_filled(path: Path, needed: Sequence[Sequence[str]]) -> bool:
    def accept(header: Header) -> bool:
        return all(header.column(names) is not None for names in needed)

    with (
        contextlib.suppress(ValueError, OSError, csv.Error),
        warnings.catch_warnings(action="ignore"),
    ):
        for sheet in table.parse(charsets.read_bytes(path, _MOST_BYTES)).sheets().values():
            if header := table.find_header(sheet, accept):
                own = {
                    header.column(names) for names in (TEST, WELL, ["design"], ["plate"], ["item"])
                }
                filled = (
                    cell.strip() and at not in own
                    for row in header.rest
                    for at, cell in enumerate(row)
                )
                if any(filled):
                    return True
    return False


def appraise(path: Path) -> str | None:
    """Tells one of our forms in which anything has been filled."""
    return "a filled form" if _is_filled(path, [TEST + WELL, ["design"]]) else None


def appraise_any(path: Path) -> str | None:
    """The same, or any other table of results."""
    return appraise(path) or (
        "a table of results" if _is_filled(path, [TEST + WELL, COUNT + CYCLE]) else None
    )
