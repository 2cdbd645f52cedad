"""The messages on the link between the relay and the daemon.

A connection's bytes flow by *credit*, as in SSH and HTTP/2: each side may send WINDOW_BYTES, and
then only as many more as the other grants. So a connection that is not read holds up no other.
"""

import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

WINDOW_BYTES = 256 << 10
# Credit is granted in amounts of at least this size, so that a short exchange needs none.
GRANT_BYTES = WINDOW_BYTES // 4
# The payload of CREDIT, and the two times that precede the bytes in RECEIVED.
AMOUNT, TIMES = struct.Struct("=I"), struct.Struct("=dd")
_HEADER = struct.Struct("=BQI")


class Kind(IntEnum):
    # From the relay. The payload is the client's address, a space, and its certificate, if any.
    OPENED = 1
    # From the relay: bytes of the client, after the `Window` in which the last of them arrived.
    RECEIVED = 2
    # From the relay: the client will send no more.
    EOF = 3
    # From the daemon: bytes for the client.
    SEND = 4
    # From either side: the other may send so many bytes more.
    CREDIT = 5
    # From the daemon: close after the last byte. From the relay: the connection is broken.
    CLOSE = 6
    # From the daemon: pass on all that has arrived by now.
    FLUSH = 7
    # From the relay: that is done, except on the connections that are *blocked* for lack of credit.
    # The payload has their numbers, with spaces between them.
    FLUSHED = 8
    # From the daemon: accept no further connection.
    STOP_LISTENING = 9
    # From the relay: it now works for more than half of its time, or no longer does.
    BUSY = 10
    CALM = 11


class Frame(NamedTuple):
    kind: Kind
    # The number that the relay gave the connection; 0 if the frame is about none.
    connection: int = 0
    payload: bytes = b""

    def append_to(self, buffer: bytearray) -> None:
        buffer += _HEADER.pack(self.kind, self.connection, len(self.payload))
        buffer += self.payload


def take_frames(buffer: bytearray) -> Iterator[Frame]:
    """Remove each complete frame from the start of the buffer, and yield it."""
    while len(buffer) >= _HEADER.size:
        kind, connection, size = _HEADER.unpack_from(buffer)
        if len(buffer) < (end := _HEADER.size + size):
            return
        payload = bytes(buffer[_HEADER.size : end])
        del buffer[:end]
        yield Frame(Kind(kind), connection, payload)
