"""Another trader, who sends a small document again and again while something else goes on."""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from adapter.cli.client import Client
from benchmarks import market


@contextmanager
def waits_of(client: Client, body: bytes, pause: float = 0.02) -> Iterator[list[float]]:
    """Send a document repeatedly during the block, and collect the seconds of each answer."""
    waits, done = [0.0], threading.Event()

    def send() -> None:
        while not done.wait(pause):
            began = time.perf_counter()
            market.send(client, body)
            waits.append(time.perf_counter() - began)

    with ThreadPoolExecutor(1) as beside:
        sending = beside.submit(send)
        try:
            yield waits
        finally:
            done.set()
        sending.result()
