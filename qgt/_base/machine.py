"""What this machine offers. Neither choice here changes any result."""

import functools
import os

from qgt import _core
from qgt._base import check
from qgt._base.export import public

_available = functools.cache(_core.backends)


@public
def backend() -> str:
    """The instruction set in use: `"avx512"`, `"avx2"`, `"neon"` or `"portable"`.

    It is the fastest that this CPU has, unless the environment variable `QGT_BACKEND` names
    another. All of them give the same bits.
    """
    return check.choice("QGT_BACKEND", os.getenv("QGT_BACKEND") or _available()[0], _available())


def threads(wanted: object) -> int:
    """A number of threads, where `None` means every core that this process may use."""
    if wanted is not None:
        return check.integer("threads", wanted, 1, 1024)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
