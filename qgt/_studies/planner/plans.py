"""A plan, and how it is reported."""

from dataclasses import dataclass

from qgt._base.export import public
from qgt._base.words import table
from qgt._design.description import design_lines, short_design
from qgt._design.design import Design
from qgt._design.target import Method, Target
from qgt._simulate.stats import Stats, rate_lines


@public
@dataclass(frozen=True, kw_only=True)
class Candidate:
    """A design that came close in a search."""

    design: Design
    stats: Stats
    """A short simulation on fresh seeds. It need not show that the target is met."""


@public
@dataclass(frozen=True, kw_only=True)
class Plan:
    """The answer of `qgt.plan`. Printing it gives a report."""

    design: Design
    target: Target
    """What was asked for, and by which method the design was shown to meet it."""
    risk: float
    """The figure that meets the target: exact, an upper 95% bound, or an estimate."""
    basis: str
    """How `risk` was obtained, in words."""
    stats: Stats
    """A simulation of the design, on seeds that the search never used."""
    runners_up: tuple[Candidate, ...]
    theorem1_tests: float
    """The fewest tests that Theorem 1 promises as K grows, at t = 1, 2 or 3."""
    lower_bound: float
    """The tests that any scheme needs, by counting the possible sets."""

    @property
    def n_tests(self) -> int:
        """The number of tests."""
        return self.design.n_tests

    @property
    def method(self) -> Method:
        """How the design was shown to meet the target."""
        return self.target.method

    @property
    def individual_is_cheaper(self) -> bool:
        """Whether testing each item alone would take no more tests."""
        return self.design.n_items <= self.n_tests

    def __str__(self) -> str:
        def against(tests: float) -> str:
            ratio = f"; this plan takes {self.n_tests / tests:.2f} times that" if tests >= 1 else ""
            return f"{tests:,.0f} tests{ratio}"

        lines = [
            *design_lines(self.design),
            ("risk", f"{self.risk:.3g}: {self.basis}"),
            *rate_lines(self.stats),
            ("Theorem 1", against(self.theorem1_tests)),
            ("lower bound", against(self.lower_bound)),
        ]
        for index, other in enumerate(self.runners_up):
            measured = (
                f"{other.stats.failures:,} of {other.stats.trials:,} trials failed, "
                f"miss rate {other.stats.miss_rate:.2g}"
            )
            lines.append(
                ("" if index else "runners-up", f"{short_design(other.design)}: {measured}")
            )
        notes = []
        if self.individual_is_cheaper:
            notes.append(
                f"Testing each item alone is cheaper: it takes {self.design.n_items:,} tests "
                "and never fails."
            )
        elif self.target.decoder == "peel":
            notes.append(
                'The deep decoder often needs far fewer tests: try decoder="deep" (--decoder deep).'
            )
        return "\n\n".join([table(lines), *notes])
