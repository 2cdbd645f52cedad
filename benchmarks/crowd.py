"""Many clients that each open a connection at a set time and send one request.

They share one thread and never block, so that none waits for another's handshake, or for a lock.
"""

import socket
import ssl
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from selectors import EVENT_READ, EVENT_WRITE, SelectSelector


@dataclass
class Sending:
    """One client's request. Its times are those of `time.time`."""

    request: bytes
    due: float
    # When the kernel had taken the last byte, which on loopback is its arrival.
    arrived: float = 0
    connection: socket.socket = field(init=False)

    def steps(self, address: tuple[str, int], tls: ssl.SSLContext | None) -> Iterator[int]:
        """Connect and send, yielding each event that the connection must wait for."""
        self.connection = connection = socket.socket()
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.connect(address)
        connection.setblocking(False)
        if tls:
            self.connection = connection = tls.wrap_socket(
                connection, server_hostname=address[0], do_handshake_on_connect=False
            )
        unsent = memoryview(self.request)
        while unsent:
            try:
                unsent = unsent[connection.send(unsent) :]  # The first call makes the handshake.
            except ssl.SSLWantReadError:
                yield EVENT_READ
            except (ssl.SSLWantWriteError, BlockingIOError):
                yield EVENT_WRITE
        self.arrived = time.time()
        connection.settimeout(120)


def send_on_time(
    sendings: Sequence[Sending], address: tuple[str, int], tls: ssl.SSLContext | None
) -> None:
    """Make the sendings, which are in the order of their times. No reply is read."""
    # Unlike epoll, this selector can sleep for less than a millisecond.
    waiting, selector = list(reversed(sendings)), SelectSelector()

    def advance(sending: Sending, steps: Iterator[int]) -> None:
        if event := next(steps, 0):
            selector.register(sending.connection, event, (sending, steps))

    while waiting or selector.get_map():
        ready = selector.select(max(0, waiting[-1].due - time.time()) if waiting else 120)
        assert ready or waiting, "the server has stopped answering"
        for key, _ in ready:
            selector.unregister(key.fileobj)
            advance(*key.data)
        if waiting and waiting[-1].due <= time.time():
            sending = waiting.pop()
            advance(sending, sending.steps(address, tls))
