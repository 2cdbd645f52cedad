"""Slow work that a process does once, for whichever document first needs it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Told True when such work begins and False when it ends, so that no sender is charged for it.
watchers: list[Callable[[bool], None]] = []


@contextmanager
def loading() -> Iterator[None]:
    for watcher in watchers:
        watcher(True)
    try:
        yield
    finally:
        for watcher in watchers:
            watcher(False)
