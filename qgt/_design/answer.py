"""The answer of a decoder."""

from dataclasses import dataclass, field
from typing import Any, Literal

from qgt._base.arrays import Ints
from qgt._base.export import public
from qgt._design import naming
from qgt._design.naming import Names


@public
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Decoded:
    """The answer of `Design.decode`. Every array is sorted."""

    status: Literal["complete", "partial", "inconsistent"]
    """`"complete"`: measuring `items` again gives exactly the counts. `"partial"`: decoding
    stalled, and if the counts are right every listed item is defective. `"inconsistent"`: no set
    of items gives these counts."""
    items: Ints
    """The items found. It is empty if the counts are inconsistent, as then nothing is certain."""
    stage: Literal["peel", "open", "message_passing"]
    """The last method that was needed or, short of a complete answer, tried."""
    likely: Ints
    """After a partial decode, further items that are probably defective. None is certain."""
    unresolved_bins: Ints
    """The bins that still hold defectives."""
    unresolved_loads: Ints
    """How many each of those bins holds."""
    inconsistent_bins: Ints
    """The bins that show the counts to be inconsistent."""
    inconsistent_tests: Ints
    """The tests in those bins that are worth repeating."""
    _names: Names = field(repr=False)
    _mean_degree: float = field(repr=False)

    @property
    def unique(self) -> bool:
        """Whether the answer is complete and proved to be the only set with these counts."""
        return self.status == "complete" and self.stage != "message_passing"

    @property
    def n_unresolved(self) -> int:
        """About how many defectives are left. It is exact if all items have one degree."""
        loads = self.unresolved_loads
        return max(round(int(loads.sum()) / self._mean_degree), int(loads.max(initial=0)))

    @property
    def names(self) -> list[str]:
        """The names of `items`, or their numbers as text if the design has no names."""
        return [naming.name_of(self._names, item) for item in self.items.tolist()]

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_directory" in state:  # From version 0.1.0.
            state["_names"] = state.pop("_directory").names
        vars(self).update(state)

    def __repr__(self) -> str:
        left = f", n_unresolved={self.n_unresolved}" if self.status == "partial" else ""
        return f"Decoded(status={self.status!r}, items={self.items}, stage={self.stage!r}{left})"
