"""What a plan is asked for."""

from collections.abc import Iterable

import msgspec

from qgt._base import check, storage
from qgt._design import naming
from qgt._design.decoders import DECODERS, Decoder
from qgt._design.scheme import check_n_items
from qgt._design.target import MODELS, Metric, Model
from qgt._simulate.stats import Stats

_MAX_DEFECTIVES = 10**7


class Goal(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    n_items: int
    n_defective: int
    model: Model
    decoder: Decoder
    metric: Metric
    rate: float
    seed: int
    budget: float | None
    """Nominal seconds of one core."""
    names: naming.Names = None

    def check(self) -> None:
        goal(
            self.n_items,
            self.n_defective,
            self.rate if self.metric == "failure_rate" else None,
            self.rate if self.metric == "miss_rate" else None,
            self.model,
            self.decoder,
            self.seed,
            self.budget,
            self.names,
        )

    def measured(self, stats: Stats) -> float:
        return stats.failure_rate if self.metric == "failure_rate" else stats.miss_rate

    def interval(self, stats: Stats) -> tuple[float, float]:
        return stats.failure_interval() if self.metric == "failure_rate" else stats.miss_interval()

    def seed_for(self, *purpose: str | int) -> int:
        """Each use of simulation has its own seed, so that a confirmation is independent."""
        return int(storage.digest([self.seed, *purpose]), 16)


def goal(
    n_items: int,
    n_defective: int,
    failure_rate: float | None,
    miss_rate: float | None,
    model: Model,
    decoder: Decoder,
    seed: int,
    budget: float | None,
    names: Iterable[str] | None = None,
) -> Goal:
    """The checked spec for a user's arguments."""
    n_items = check_n_items(n_items)
    n_defective = check.defectives(n_defective, n_items)
    if (failure_rate is None) == (miss_rate is None):
        raise ValueError("give exactly one of failure_rate and miss_rate, such as 1e-3")
    metric: Metric = "failure_rate" if miss_rate is None else "miss_rate"
    rate = failure_rate if miss_rate is None else miss_rate
    return Goal(
        n_items=n_items,
        n_defective=check.integer("n_defective", n_defective, 0, _MAX_DEFECTIVES),
        model=check.choice("model", model, MODELS),
        decoder=check.choice("decoder", decoder, DECODERS),
        metric=metric,
        rate=0.0 if rate == 0 else check.real(metric, rate, 0, 1),
        seed=check.seed(seed),
        budget=None if budget is None else check.real("budget", budget, 0, 1e7),
        names=naming.check_names(names, n_items),
    )
