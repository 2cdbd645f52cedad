"""Running XML parsing on a disposable thread, so that lxml's memory of names is freed.

lxml keeps every element and attribute name that a thread has parsed until that thread ends, and
once libxml2's room for them is used up, sound documents fail. So each calling thread hands its
parsing to a parser thread, which is replaced from time to time.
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


class _ThreadState(threading.local):
    is_parser = False
    # On a parser thread: the bytes that it has parsed.
    parsed = 0
    # On a calling thread: the parser thread that works for it.
    thread: ThreadPoolExecutor | None = None


_local = _ThreadState()
if hasattr(os, "register_at_fork"):
    # The parser thread does not exist in a forked child.
    os.register_at_fork(after_in_child=lambda: vars(_local).clear())


def _become_parser() -> None:
    _local.is_parser = True


def note_parsed(size: int) -> None:
    """Count `size` bytes as parsed by the current thread."""
    _local.parsed += size


def leaving_no_names(work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
    """Call `work` on the parser thread, wait for it, and return its result.

    The result must hold no lxml element, which would keep the thread's names alive.
    """
    if _local.is_parser:
        return work(*args, **kwargs)
    if _local.thread is None:
        _local.thread = ThreadPoolExecutor(
            max_workers=1, thread_name_prefix="parser", initializer=_become_parser
        )
    thread, context = _local.thread, contextvars.copy_context()
    needs_renewal = False

    def run() -> T:
        nonlocal needs_renewal
        try:
            return context.run(work, *args, **kwargs)
        finally:
            # This runs on the parser thread, the only one that can see its own count.
            needs_renewal = _local.parsed > RENEW_BYTES

    try:
        return thread.submit(run).result()
    finally:
        if needs_renewal:
            _local.thread = None
            thread.shutdown()
