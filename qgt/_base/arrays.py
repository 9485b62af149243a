"""Turns whatever collection a user has into the exact integers that the core takes."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qgt import _core
from qgt._base import check

Ints: TypeAlias = NDArray[np.int64]

# Past this a float no longer tells one whole number from the next.
_EXACT_FLOATS = 2**53
_MOST_ROWS = 2**27

# Not when qgt is imported, as the commands that need no arrays start sooner without NumPy.
_core.find_numpy()


def as_array(name: str, values: object) -> NDArray[Any]:
    """An array of the values, with no rounding: anything mixed stays as Python objects."""
    if type(values).__name__ == "MaskedArray" and np.ma.is_masked(values):
        raise ValueError(f"{name} must have no masked entries")
    if hasattr(values, "__array__"):
        return np.asarray(values)
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise TypeError(f"{name} must be a list, set or array, got {check.show(values)}")
    if isinstance(values, range) and values[2**31 :]:
        raise ValueError(f"{name} must have fewer than 2^31 entries, got {values}")
    listed = list(values)
    if set(map(type, listed)) <= {int}:
        try:
            return np.array(listed, dtype=np.int64)
        except OverflowError:
            pass
    return np.fromiter(listed, dtype=object, count=len(listed))


def integers(name: str, values: object, high: int, place: str = "at index") -> Ints:
    """A contiguous vector of whole numbers from 0 to `high`, which is below 2^63."""
    array = as_array(name, values)
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, got shape {array.shape}")
    kind = array.dtype.kind
    suspects: Iterable[int]
    if kind in "iu":
        fine = not array.size or (int(array.min()) >= 0 and int(array.max()) <= high)
        suspects = [] if fine else np.flatnonzero((array < 0) | (array.astype(np.uint64) > high))
    elif kind == "f":
        wide = array.astype(np.float64)
        in_range = (wide >= 0) & (wide <= min(high, _EXACT_FLOATS - 1))
        suspects = np.flatnonzero(~(in_range & (wide == np.floor(wide))))
    elif kind == "O" or not array.size:
        suspects = np.arange(array.size)
    else:
        hint = "; for a mask, pass numpy.flatnonzero(mask)" if kind == "b" else ""
        raise TypeError(f"{name} must be whole numbers, got an array of {array.dtype}{hint}")
    for index in suspects:
        value = array[index]
        try:
            whole = check.integer(name, value, 0, high)
            if whole >= _EXACT_FLOATS and not isinstance(value, numbers.Integral):
                raise ValueError(f"{name} from 2^53 on must be integers, got the float {value}")
        except (TypeError, ValueError) as error:
            raise type(error)(f"{error} {place} {index}") from None
    return np.require(array, np.int64, ["C", "A"])


def reals(name: str, values: Any, place: str) -> NDArray[np.float64]:
    """A contiguous vector of floats. What is `None`, NaN, pandas' NA or masked becomes NaN."""
    if type(values).__name__ == "MaskedArray":
        values = np.where(np.ma.getmaskarray(values), np.nan, np.ma.getdata(values))
    array = as_array(name, values)
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, got shape {array.shape}")
    if array.dtype.kind in "biuf" or not array.size:
        return np.require(array, np.float64, ["C", "A"])
    floats = np.full(len(array), np.nan)
    for index, value in enumerate(array.tolist()):
        if isinstance(value, numbers.Real | np.bool_):
            try:
                floats[index] = float(value)
            except OverflowError:
                floats[index] = -np.inf if value < 0 else np.inf
        elif value is not None and type(value).__name__ != "NAType":
            raise TypeError(f"{name} must be numbers, got {check.show(value)} {place} {index}")
    return floats


def ones_by_row(name: str, matrix: Any, row: str) -> tuple[int, list[NDArray[Any]]]:
    """The width of a dense or sparse 0/1 matrix, and the columns of the ones in each row."""
    from scipy import sparse

    try:
        dense = None if sparse.issparse(matrix) else np.asarray(matrix)
        if dense is not None and dense.dtype.kind not in "biuf":
            dense = dense.astype(float) if dense.dtype.kind != "c" else np.empty(0)
        source: Any = matrix if dense is None else dense
        fits = source.ndim == 2 and 0 not in source.shape
    except (TypeError, ValueError):
        fits = False
    if not fits:
        raise ValueError(
            f"{name} must be a matrix with a row for each {row} and a column for each item, "
            f"got {check.show(matrix)}"
        )
    if source.shape[0] > _MOST_ROWS:
        raise ValueError(f"{name} must have at most 2^27 rows, got {source.shape[0]:,}")
    rows = sparse.csr_array(source.astype(float) if source.dtype == np.float16 else source).copy()
    rows.sum_duplicates()
    rows.eliminate_zeros()
    if (wrong := np.flatnonzero(rows.data != 1)).size:
        index = np.searchsorted(rows.indptr, wrong[0], "right") - 1
        raise ValueError(
            f"{name} must hold only 0 and 1, got {rows.data[wrong[0]]:g} in row {index}, "
            f"column {rows.indices[wrong[0]]}"
        )
    return int(rows.shape[1]), np.split(rows.indices, rows.indptr[1:-1])
