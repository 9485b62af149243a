"""Lays out text for people."""

from collections.abc import Iterable
from typing import TypeAlias

Line: TypeAlias = tuple[str, str]


def table(lines: Iterable[Line]) -> str:
    return "\n".join(f"{label:<14}{text}" for label, text in lines)
