"""One of the relay's connections, as an asyncio transport in the daemon."""

import asyncio
from collections.abc import Callable
from typing import Any

from adapter.network.arrival import Window
from adapter.network.frames import AMOUNT, GRANT_BYTES, TIMES, WINDOW_BYTES, Frame, Kind


class Stream(asyncio.Transport):
    """A transport whose bytes travel over the link.

    Beside the usual `peername` and `sslcontext`, its extra information has the client's verified
    `certificate` in DER, and the `arrival` of the latest bytes as a `Window`.
    """

    def __init__(
        self,
        opened: Frame,
        protocol: asyncio.Protocol,
        send: Callable[[Frame], None],
        on_end: Callable[[], object],
    ) -> None:
        address, _, certificate = opened.payload.partition(b" ")
        self._info: dict[str, Any] = {
            "peername": (address.decode(), 0),
            # The context is in the other process, and aiohttp only asks whether there is one.
            "sslcontext": True,
            "certificate": certificate or None,
        }
        super().__init__(self._info)
        self._number, self._protocol = opened.connection, protocol
        self._send, self._on_end = send, on_end
        self._is_reading = True
        self._is_closing = self._has_ended = self._is_writing_paused = False
        # The bytes that were received since the relay was last granted credit.
        self._received = 0
        # How many more bytes the relay will take, and those that are waiting for credit.
        self._credit = WINDOW_BYTES
        self._unsent = bytearray()
        protocol.connection_made(self)

    def handle(self, frame: Frame) -> None:
        """Act on a frame from the relay."""
        if frame.kind is Kind.CREDIT:
            self._credit += AMOUNT.unpack(frame.payload)[0]
            self._send_within_credit()
        elif frame.kind is Kind.CLOSE:
            self.abort()
        elif self._is_closing:
            return
        elif frame.kind is Kind.RECEIVED:
            self._info["arrival"] = Window(*TIMES.unpack_from(frame.payload))
            self._received += len(frame.payload) - TIMES.size
            # A protocol that has paused still gets what it had given credit for.
            self._protocol.data_received(frame.payload[TIMES.size :])
            self._grant_credit()
        elif not self._protocol.eof_received():
            self.close()

    def get_protocol(self) -> asyncio.BaseProtocol:
        return self._protocol

    def is_reading(self) -> bool:
        return self._is_reading

    def pause_reading(self) -> None:
        self._is_reading = False

    def resume_reading(self) -> None:
        self._is_reading = True
        self._grant_credit()

    def _grant_credit(self) -> None:
        if self._is_reading and self._received >= GRANT_BYTES:
            self._send(Frame(Kind.CREDIT, self._number, AMOUNT.pack(self._received)))
            self._received = 0

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if not self._is_closing:
            self._unsent += data
            self._send_within_credit()

    def _send_within_credit(self) -> None:
        """Send what the relay will take, and keep the protocol paused while more is waiting."""
        if size := min(self._credit, len(self._unsent)):
            self._send(Frame(Kind.SEND, self._number, bytes(self._unsent[:size])))
            del self._unsent[:size]
            self._credit -= size
        if self._is_closing and not self._unsent:
            self.abort()
        elif self._is_writing_paused != bool(self._unsent):
            self._is_writing_paused = bool(self._unsent)
            (self._protocol.pause_writing if self._unsent else self._protocol.resume_writing)()

    def is_closing(self) -> bool:
        return self._is_closing

    def close(self) -> None:
        """Close the connection once all that was written has been sent."""
        self._is_closing = True
        self._send_within_credit()

    def abort(self) -> None:
        """Close the connection, and discard what is still waiting for credit."""
        if self._has_ended:
            return
        self._is_closing = self._has_ended = True
        self._unsent.clear()
        self._send(Frame(Kind.CLOSE, self._number))
        self._on_end()
        asyncio.get_running_loop().call_soon(self._protocol.connection_lost, None)
