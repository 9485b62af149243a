"""Numbers, lists and degrees as people type them."""

import re
from decimal import Decimal, InvalidOperation

from qgt._base.check import MOST_VALUES, integer, several, show

_POWER = re.compile(r"([0-9]{1,20}) *(?:\^|\*\*) *(-?[0-9]{1,3})")
_GROUPED = re.compile(r"[0-9]{1,3}(,[0-9]{3})+")
POINTED = re.compile(r"[1-9][0-9]{0,2}\.[0-9]{3}")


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


def parse_count(text: str) -> int | float:
    """Read a number of things, where a point could also part thousands.

    >>> parse_count("10.000")
    Traceback (most recent call last):
    ValueError: 10.000 is ambiguous, as '.' may mark decimals or thousands; write 10 or 10000
    """
    if POINTED.fullmatch(text := text.strip()):
        raise ValueError(
            f"{text} is ambiguous, as '.' may mark decimals or thousands; "
            f"write {text.rstrip('0').rstrip('.')} or {text.replace('.', '')}"
        )
    return parse_number(text)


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
            values.append(parse_count(first))
            continue
        last, _, step = rest.partition(":")
        start, end, stride = (
            integer("each part of a range", parse_count(number), least, 2**64)
            for number, least in ((first, 0), (last, 0), (step or "1", 1))
        )
        values += several(f"the range {part}", range(start, end + 1, stride))
        if len(values) > MOST_VALUES:
            raise ValueError(f"a list must have at most {MOST_VALUES} values, got {show(text)}")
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
