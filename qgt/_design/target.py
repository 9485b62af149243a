"""What a design was planned for."""

from typing import Literal, TypeAlias

import msgspec

from qgt._base.export import public
from qgt._design.decoders import Decoder

Model: TypeAlias = Literal["bernoulli", "fixed"]
MODELS: tuple[Model, ...] = ("bernoulli", "fixed")
Metric: TypeAlias = Literal["failure_rate", "miss_rate"]
Method: TypeAlias = Literal["exact", "simulated", "estimated"]


@public
class Target(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """The risk that a design was planned for."""

    n_defective: int
    model: Model
    decoder: Decoder
    metric: Metric
    rate: float
    """The most that `metric` was allowed to be."""
    method: Method
    """How the design was shown to meet it."""
