"""The design file. Version 2 adds plain pools, and names for the tests."""

import contextlib

import msgspec

from qgt._base import charsets, storage
from qgt._design.catalog import AnyRecipe
from qgt._design.naming import Names
from qgt._design.target import Target

_FORMAT, _VERSION = "qgt-design", 2


class DesignFile(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    format: str = _FORMAT
    version: int = 1
    fingerprint: str
    graph: AnyRecipe
    planned_for: Target | None = None
    names: Names = None
    test_names: tuple[str, ...] | msgspec.UnsetType = msgspec.UNSET


class _PlanResult(msgspec.Struct):
    design: DesignFile


class _PlanFile(msgspec.Struct):
    result: _PlanResult


def read(path: storage.StrPath) -> DesignFile:
    """The design in a design file, or in the saved result of a plan."""
    text = charsets.read_text(path)
    try:
        return storage.from_json(text, DesignFile, _FORMAT, _VERSION)
    except ValueError:
        with contextlib.suppress(ValueError):
            return storage.from_json(text, _PlanFile, *storage.RESULT_FORMAT).result.design
        raise
