"""The result file: a result with its spec as JSON, or its tidy rows as CSV.

Version 2 adds plain pools and noise.
"""

import os
from pathlib import Path

import msgspec

from qgt import _core
from qgt._base import charsets, storage
from qgt._files import table
from qgt._results.tidy import Row
from qgt._simulate.specs import STREAM

_FORMAT, _VERSION = storage.RESULT_FORMAT


class ResultFile(msgspec.Struct, kw_only=True):
    format: str = _FORMAT
    version: int = 1
    qgt_version: str = _core.VERSION
    stream: int = STREAM
    complete: bool
    spec: msgspec.Raw
    result: msgspec.Raw
    """Its shape depends on the kind of the spec."""
    rows: list[Row]


def check_suffix(path: storage.StrPath) -> None:
    if Path(path).suffix.lower() not in (".json", ".csv"):
        raise ValueError(f"results are saved as .json or .csv, got {os.fspath(path)}")


def parse(text: str) -> ResultFile:
    return storage.from_json(text, ResultFile, _FORMAT, _VERSION)


def load_rows(path: storage.StrPath) -> list[Row]:
    """The tidy rows of a result file of either kind. From CSV, their values are text."""
    try:
        data = charsets.read_bytes(path)
        if data[:16].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"{"):
            return parse(charsets.decode(data)[0]).rows
        rows = table.records(table.parse(data), "format_version")
        for version in {row["format_version"] for row in rows}:
            storage.check_version(version, _VERSION)
        return rows
    except ValueError as error:
        raise ValueError(f"cannot load the result {os.fspath(path)}: {error}") from None
