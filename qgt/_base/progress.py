"""How long calls say where they are."""

from collections.abc import Callable
from typing import TypeAlias

OnProgress: TypeAlias = Callable[[float, str], object]
"""Called with the share done, and a few words on the current step."""
