"""Makes pickles and tracebacks give public names, so that the private layout is free to change."""

from typing import TypeVar

_T = TypeVar("_T")


def public(value: _T) -> _T:
    """Mark a class or function that `qgt` exports."""
    value.__module__ = "qgt"
    return value


def public_theory(value: _T) -> _T:
    """Mark one that `qgt.theory` exports."""
    value.__module__ = "qgt.theory"
    return value
