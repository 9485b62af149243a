"""Every scheme. A new one is named here."""

from typing import TypeAlias

from qgt._design import bch
from qgt._design.scheme import Scheme

SCHEMES: dict[str, type[Scheme]] = {scheme.name: scheme for scheme in (bch.Bch,)}
USUAL_SCHEME = bch.Bch

AnyRecipe: TypeAlias = bch.Computed | bch.Explicit
"""What a file or a job may hold. The tag of each class tells them apart."""
