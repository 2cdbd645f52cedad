"""Parsing that leaves nothing behind.

lxml keeps every name that a thread has ever parsed until that thread ends, and once libxml2's room
for them is used up, sound documents fail. So the parsing is lent to a thread that is replaced.
"""

import contextvars
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")
# A thread is replaced once it has parsed this much, which bounds the names that it can hold.
# A new one compiles its schemas again, in a few milliseconds.
RENEW_BYTES = 8 << 20


class _Lender(threading.local):
    is_lent = False
    parsed = 0
    thread: ThreadPoolExecutor | None = None


_local = _Lender()
if hasattr(os, "register_at_fork"):
    # The lent thread does not exist in a forked child.
    os.register_at_fork(after_in_child=lambda: vars(_local).clear())


def note_parsed(size: int) -> None:
    _local.parsed += size


def leaving_no_names(work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
    """What `work` returns must hold no element."""
    if _local.is_lent:
        return work(*args, **kwargs)
    if _local.thread is None:
        _local.thread = ThreadPoolExecutor(1, "parser", setattr, (_local, "is_lent", True))
    thread, context = _local.thread, contextvars.copy_context()
    worn = False

    def run() -> T:
        nonlocal worn
        try:
            return context.run(work, *args, **kwargs)
        finally:
            worn = _local.parsed > RENEW_BYTES

    try:
        return thread.submit(run).result()
    finally:
        if worn:
            _local.thread = None
            thread.shutdown()
