"""From the bytes of a file that a person saved to its text."""

import codecs
import os
import sys

from qgt._base.storage import StrPath

_MAX_BYTES = 2**31
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(path: StrPath) -> bytes:
    """A whole file, where `-` is standard input."""
    with open(
        sys.stdin.fileno() if path == "-" else os.fspath(path), "rb", closefd=path != "-"
    ) as file:
        pieces, size = [], 0
        while piece := file.read(2**24):
            pieces.append(piece)
            if (size := size + len(piece)) > _MAX_BYTES:
                raise ValueError("it is larger than 2 GB")
    return b"".join(pieces)


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without its mark, UTF-16 still shows in the zero that goes with each ASCII character.
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if even + odd >= max(data[:4096].count(b"\n"), len(data[:4096]) // 50, 1):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode(data: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its code page had to be guessed.

    Bytes that are not Unicode are taken as Windows-1252. That is right for every ASCII
    character in any Windows code page, so callers need care only about the other characters.
    """
    try:
        if known := _evident_encoding(data) or encoding:
            text, guessed = data.decode(known), False
        else:
            try:
                text, guessed = data.decode(), False
            except UnicodeDecodeError:
                text, guessed = data.decode("cp1252", errors="replace"), True
    except LookupError:
        raise ValueError(f"encoding must be one such as cp1252, got {encoding!r}") from None
    except UnicodeError as error:
        raise ValueError(f"it is not text in the expected encoding: {error}") from None
    if "\0" in text:
        raise ValueError("it is not a text file")
    return text.lstrip("\ufeff").rstrip("\x1a"), guessed


def read_text(path: StrPath) -> str:
    return decode(read_bytes(path))[0]
