"""Refusing work that cannot fit, before it starts."""

from decimal import Decimal
from pathlib import Path

import psutil

from rydlgt.common.errors import TooLargeError

_USABLE_SHARE = 0.8
# Containers and batch queues cap memory here, below what the machine has.
_CGROUP_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))


def memory_limit_bytes() -> int:
    """Return the memory that one job may use. It does not depend on what else is running."""
    limits = [psutil.virtual_memory().total]
    for path in _CGROUP_LIMITS:
        if path.exists() and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return int(_USABLE_SHARE * min(limits))


def format_count(count: int) -> str:
    """Return a count of any size in a few characters."""
    return f"{count:,}" if count < 10**12 else f"{Decimal(count):.2e}"


def format_bytes(size_bytes: float) -> str:
    """Return a size with its unit. Sizes past the range of a float are welcome."""
    size = Decimal(int(size_bytes))
    for unit, scale in (("kB", 10**3), ("MB", 10**6), ("GB", 10**9), ("TB", 10**12)):
        if size < 999.5 * scale:
            return f"{float(size) / scale:.3g} {unit}"
    return f"{size / 10**9:.2e} GB"


def require_memory(size_bytes: float, what: str, remedy: str) -> None:
    """Raise `TooLargeError` unless `size_bytes` fit. `what` starts the message and `remedy` ends it."""
    limit = memory_limit_bytes()
    if size_bytes > limit:
        raise TooLargeError(
            f"{what} needs about {format_bytes(size_bytes)} of memory, "
            f"and this machine allows {format_bytes(limit)}. {remedy}"
        )
