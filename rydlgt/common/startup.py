"""Starting and ending a process of our own quickly."""

import atexit
import gc

_YOUNG_OBJECTS = 200_000


def collect_garbage_rarely() -> None:
    """Keep the collector from walking the libraries' objects again and again, as they load and at the exit."""
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.register(gc.freeze)
