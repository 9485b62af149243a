"""Checks of scalar arguments. Each error names the argument, the rule and the value."""

import itertools
import math
import numbers
import re
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal, InvalidOperation
from typing import Any, TypeAlias, TypeVar

_Choice = TypeVar("_Choice", bound=str)

Whole: TypeAlias = int | float
"""A whole number, which may be written as a float such as 1e6."""

MAX_SEED = 2**64 - 1
_MOST_VALUES = 100_000


def show(value: object) -> str:
    """A value as an error message should quote it: short, whatever its size."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        bits = int(value).bit_length()
        return str(value) if bits <= 128 else f"a number of {bits} bits"
    return str(value) if isinstance(value, numbers.Real) else reprlib.repr(value)


def _bound(limit: int) -> str:
    if limit >= 2**24:
        if limit & (limit - 1) == 0:
            return f"2^{limit.bit_length() - 1}"
        if limit & (limit + 1) == 0:
            return f"2^{limit.bit_length()} - 1"
    return str(limit)


def integer(name: str, value: object, low: int, high: int) -> int:
    """A whole number in a range. A float counts if it is whole, so that 1e6 can be written."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, got {show(value)}")
    if not isinstance(value, numbers.Integral) and not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, got {show(value)}")
    whole = int(value) if isinstance(value, numbers.Integral) else int(float(value))
    if not low <= whole <= high:
        raise ValueError(f"{name} must be from {low} to {_bound(high)}, got {show(whole)}")
    return whole


def seed(value: object, name: str = "seed") -> int:
    return integer(name, value, 0, MAX_SEED)


def real(name: str, value: object, low: float, high: float = math.inf) -> float:
    """A number strictly between two bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {show(value)}")
    if value <= low or not value < min(high, 1e300):
        rule = f"above {low:g}" + (f" and below {high:g}" if high < math.inf else " and finite")
        raise ValueError(f"{name} must be {rule}, got {show(value)}")
    return float(value)


def choice(name: str, value: object, choices: Sequence[_Choice]) -> _Choice:
    for option in choices:
        if isinstance(value, str) and value == option:
            return option
    raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, got {show(value)}")


def defectives(n_defective: object, n_items: int, least: int = 0) -> int:
    count = integer("n_defective", n_defective, least, 2**64)
    if count > n_items:
        raise ValueError(f"n_defective must be at most n_items = {n_items}, got {count}")
    return count


_POWER = re.compile(r"([0-9]{1,20}) *(?:\^|\*\*) *(-?[0-9]{1,3})")
_GROUPED = re.compile(r"[0-9]{1,3}(,[0-9]{3})+")


def parse_number(text: str) -> int | float:
    """Read a number as people type it. Whole numbers are exact.

    >>> [parse_number(text) for text in ("65536", "2^16", "2**16", "1e6", "1e-3")]
    [65536, 65536, 65536, 1000000, 0.001]
    """
    text = text.strip()
    try:
        if power := _POWER.fullmatch(text):
            base, exponent = int(power[1]), int(power[2])
            number = Decimal(base**exponent) if exponent >= 0 else 1 / Decimal(base**-exponent)
        else:
            number = Decimal(text.replace(",", "") if _GROUPED.fullmatch(text) else text)
        if number.is_finite() and abs(number.adjusted()) < 300:
            return int(number) if number == number.to_integral_value() else float(number)
    except (InvalidOperation, ZeroDivisionError):
        pass
    raise ValueError(f"{show(text)} is not a number such as 65536, 2^16, 2**16 or 1e6")


def parse_rate(text: str) -> int | float:
    """Read a number, or a percentage.

    >>> parse_rate("1e-3"), parse_rate("0.7%")
    (0.001, 0.007)
    """
    if not (text := text.strip()).endswith("%"):
        return parse_number(text)
    return float(Decimal(str(parse_number(text[:-1]))) / 100)


def several(name: str, values: Any) -> list[Any]:
    """A list of one or more values, from a collection or from a single one."""
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        return [values]
    listed = list(itertools.islice(values, _MOST_VALUES + 1))
    if not 1 <= len(listed) <= _MOST_VALUES:
        raise ValueError(f"{name} must have from 1 to {_MOST_VALUES} values, got {show(values)}")
    return listed


def parse_numbers(text: str) -> list[int | float]:
    """Read a list of numbers and ranges. A range includes both ends, and may have a step.

    >>> parse_numbers("1,2^4,40..60:10")
    [1, 16, 40, 50, 60]
    """
    values: list[int | float] = []
    for part in text.split(","):
        first, dots, rest = part.partition("..")
        if re.match(r"0[0-9]", first.strip()):
            raise ValueError(f"commas part the values of a list, so {text!r} is ambiguous")
        if not dots:
            values.append(parse_number(first))
            continue
        last, _, step = rest.partition(":")
        start, end, stride = (
            integer("each part of a range", parse_number(number), least, 2**64)
            for number, least in ((first, 0), (last, 0), (step or "1", 1))
        )
        values += several(f"the range {part}", range(start, end + 1, stride))
    return values


def parse_degrees(text: str) -> dict[int | float, int | float]:
    """Read one degree, or degrees with their shares.

    >>> parse_degrees("3"), parse_degrees("2:0.9,9:0.1")
    ({3: 1}, {2: 0.9, 9: 0.1})
    """
    parts = [re.split("[:=]", part) for part in text.strip("{} ").split(",")]
    if len(parts) == len(parts[0]) == 1:
        parts[0].append("1")
    shares = {parse_number(part[0]): parse_number(part[1]) for part in parts if len(part) == 2}
    if len(shares) != len(parts):
        raise ValueError(f"degrees must be such as 3 or 2:0.9,9:0.1, got {show(text)}")
    return shares
