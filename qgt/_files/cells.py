"""Whole numbers as spreadsheets write them."""

import re
from decimal import Decimal

from qgt._base import check
from qgt._files.table import DATE, TYPED

_DECIMAL = re.compile(r"[+-]?([0-9]{1,40}([.,][0-9]{0,40})?|[.,][0-9]{1,40})([eE][+-]?[0-9]{1,2})?")
_SPACED = re.compile(r"[1-9][0-9]{0,2}([ \u00a0\u202f'\u2019][0-9]{3}){1,6}")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}(\1[0-9]{3}){0,5}")


def bare(cell: str) -> str:
    """Without padding, or the wrapping that keeps a spreadsheet from changing it."""
    cell = cell.removesuffix(TYPED).strip()
    wrapped = re.fullmatch(r'=?"((?:[^"]|"")*)"', cell)
    return wrapped[1].replace('""', '"').strip() if wrapped else cell


def is_comment(cell: str) -> bool:
    """A spreadsheet's errors, such as #N/A and #REF!, are not comments."""
    return bool(re.match(r"#(?!N/A|[A-Z/0]+[!?])", cell.lstrip()))


def is_number(cell: str) -> bool:
    return bool(_DECIMAL.fullmatch(bare(cell).lstrip("'")))


def whole_number(what: str, cell: str, grouped: bool = False) -> int:
    """A number that is not negative, such as `3`, `3.0` or `3,0`.

    `1,000` and `1.000` are a thousand if `grouped`, and are otherwise refused as ambiguous.
    """
    text = bare(cell).lstrip("'").replace("\u2212", "-")
    if not text:
        raise ValueError(f"the {what} is blank")
    groups = None if cell.endswith(TYPED) else _GROUPED.fullmatch(text)
    if _SPACED.fullmatch(text) or (groups and (grouped or groups[2])):
        return int(re.sub(r"\D", "", text))
    if groups:
        raise ValueError(
            f"the {what} {text} is ambiguous, as {groups[1]!r} may mark decimals or thousands; "
            "write it in digits alone"
        )
    if not _DECIMAL.fullmatch(text):
        raise ValueError(
            f"the {what} is {'a date' if cell == DATE else check.show(text)}, not a number"
        )
    number = Decimal(text.replace(",", "."))
    if number != number.to_integral_value():
        raise ValueError(f"the {what} {text} is a fraction")
    if number < 0:
        raise ValueError(f"the {what} {text} is negative")
    if number >= 2**63:
        raise ValueError(f"the {what} {text} is too large")
    if (
        "e" in text.lower()
        and number >= 10**11
        and len(number.as_tuple().digits) <= number.adjusted()
    ):
        raise ValueError(f"the {what} {text} has lost its last digits in a spreadsheet")
    return int(number)
