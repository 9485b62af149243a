"""What `qgt decode` says about its answer."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qgt._base.arrays import Ints
from qgt._design.answer import Decoded
from qgt._design.design import Design

_LISTED = 20


def _some(values: Sequence[object]) -> str:
    more = f" and {len(values) - _LISTED:,} more (see --json)" if len(values) > _LISTED else ""
    return ", ".join(map(str, values[:_LISTED])) + more


def _partial(design: Design, counts: Ints, found: Decoded, decoder: str) -> list[str]:
    lines = [
        f"Partial: the {len(found.items):,} items listed are certainly defective, but about "
        f"{found.n_unresolved:,} more remain, in "
        f"{len(found.unresolved_bins):,} {design._scheme.groups}."
    ]
    if found.likely.size:
        lines.append(f"Likely, but not certain: {_some(design.names_of(found.likely))}.")
        off = np.flatnonzero(design.measure(np.union1d(found.items, found.likely)) != counts)
        if 0 < len(off) <= design._scheme.few_tests():
            return [
                *lines,
                f"Those would explain all but these tests, so repeat them: {_some(off.tolist())}.",
            ]
    again = "--decoder deep" if decoder == "peel" else "a higher --effort"
    total = len(found.items) + found.n_unresolved
    return [
        *lines,
        f"Next: try {again}, or plan a design for at least {total:,} defectives and test again.",
    ]


def summary(design: Design, counts: Ints, found: Decoded, decoder: str) -> str:
    if found.status == "partial":
        return "\n".join(_partial(design, counts, found, decoder))
    if found.status == "inconsistent":
        return (
            "Inconsistent: no set of items gives these counts, so none is listed.\n"
            f"Check or repeat these tests: {_some(found.inconsistent_tests.tolist())}."
        )
    proof = "No other set does." if found.unique else "It is not proved that no other set does."
    return f"Complete: {len(found.items):,} defective items give exactly these counts. {proof}"


def record(design: Design, found: Decoded) -> dict[str, Any]:
    def listed(items: Ints) -> Any:
        return items.tolist() if design.names is None else design.names_of(items)

    arrays = ("unresolved_bins", "unresolved_loads", "inconsistent_bins", "inconsistent_tests")
    return {
        "status": found.status,
        "items": listed(found.items),
        "unique": found.unique,
        "stage": found.stage,
        "likely": listed(found.likely),
        "n_unresolved": found.n_unresolved,
        **{name: getattr(found, name).tolist() for name in arrays},
    }
