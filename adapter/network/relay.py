"""The relay's process, which terminates TLS and runs until the daemon closes the link.

It polls its sockets by itself and not through asyncio, for the sake of one guarantee: after a
*round* of polling, all that had arrived when the round began has been passed on, as far as there
was credit. The daemon fires no gate before it knows that.
"""

import resource
import signal
import socket
import ssl
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from selectors import EVENT_READ, EVENT_WRITE, DefaultSelector
from typing import NamedTuple

from adapter.network.arrival import last_arrival
from adapter.network.frames import (
    AMOUNT,
    GRANT_BYTES,
    TIMES,
    WINDOW_BYTES,
    Frame,
    Kind,
    take_frames,
)

# How long a client may take for its handshake, and for each step of taking its last reply.
PATIENCE_SECONDS = 60
# How long replies are still sent after the daemon has closed the link.
LAST_REPLY_SECONDS = 5
# How often the relay looks for clients that have run out of time.
SWEEP_SECONDS = 1
# The period over which the relay measures how busy it is.
LOAD_SECONDS = 0.1
# The most connections that one round accepts, so that new ones cannot starve the open ones.
_ACCEPTS_A_ROUND = 64
# The most bytes in a record of TLS.
_RECORD_BYTES = 16 << 10


class ServerFiles(NamedTuple):
    """The paths of the PEM files for serving TLS. The last two may be empty."""

    certificate: str
    key: str
    client_ca: str

    def context(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        # With no password given, OpenSSL would ask for one on the terminal.
        context.load_cert_chain(self.certificate, self.key or None, password="")
        if self.client_ca:
            context.load_verify_locations(self.client_ca)
            # A client may use a token instead. But a certificate that it presents must be valid.
            context.verify_mode = ssl.CERT_OPTIONAL
        context.options |= ssl.OP_NO_RENEGOTIATION
        context.num_tickets = 1  # Each costs a tenth of a handshake, and one is enough to resume.
        return context


class _Client:
    """One TLS connection, from its handshake to its end."""

    def __init__(self, relay: "Relay", number: int, tls: ssl.SSLSocket, address: str) -> None:
        self._relay, self._number, self._tls, self._address = relay, number, tls, address
        # The daemon knows of the connection from the end of its handshake.
        self._is_open = self._at_eof = self._is_closing = False
        # How many more bytes the daemon will take.
        self._credit = WINDOW_BYTES
        self._unsent = bytearray()
        # The bytes that have gone to the client since the daemon was last granted credit.
        self._sent = 0
        self._last_progress = time.monotonic()

    @property
    def is_blocked(self) -> bool:
        """Whether bytes that have arrived may be unread for lack of credit."""
        return self._credit <= 0 and not (self._at_eof or self._is_closing)

    @property
    def has_unsent(self) -> bool:
        return bool(self._unsent)

    def handle(self, frame: Frame) -> None:
        """Act on a frame from the daemon."""
        if frame.kind is Kind.SEND:
            self._unsent += frame.payload
        elif frame.kind is Kind.CREDIT:
            self._credit += AMOUNT.unpack(frame.payload)[0]
        else:
            self._is_closing, self._last_progress = True, time.monotonic()
        self.advance()

    def advance(self) -> None:
        """Do all that can be done without waiting, and note what the socket must wait for."""
        try:
            if self._is_open:
                events = self._read() | self._write()
            elif not (events := _attempt(self._tls.do_handshake)):
                self._open()
                events = self._read()  # The request may have come with the end of the handshake.
            if self._is_closing and not self._unsent and not (events := _attempt(self._tls.unwrap)):
                self._drop()
                return
        except OSError:
            self._drop()
        else:
            self._relay.watch(self._tls, events, self.advance)

    def drop_if_overdue(self, now: float) -> None:
        # Between the handshake and the closing, the daemon's own time limits apply.
        if (self._is_closing or not self._is_open) and now > self._last_progress + PATIENCE_SECONDS:
            self._drop()

    def _open(self) -> None:
        self._is_open = True
        certificate = self._tls.getpeercert(binary_form=True) or b""
        self._tell(Kind.OPENED, f"{self._address} ".encode() + certificate)

    def _read(self) -> int:
        """Pass on what has arrived, as far as there is credit. Return the events to wait for."""
        if self._at_eof or self._is_closing:
            return 0
        records, events = [], 0
        try:
            while self._credit > 0 and not self._at_eof:
                records.append(record := self._tls.recv(_RECORD_BYTES))
                self._credit -= len(record)
                self._at_eof = not record
        except ssl.SSLWantReadError:
            events = EVENT_READ
        except ssl.SSLWantWriteError:
            events = EVENT_WRITE
        except OSError:
            # A request that came whole before the connection broke still counts.
            self._at_eof = True
        if any(records):
            self._tell(Kind.RECEIVED, b"".join([TIMES.pack(*last_arrival(self._tls)), *records]))
        if self._at_eof:
            self._tell(Kind.EOF)
        return events

    def _write(self) -> int:
        """Send what the client will take. Return the events to wait for."""
        events = 0
        while self._unsent and not events:
            events = _attempt(self._write_record)
        if self._sent >= GRANT_BYTES:
            self._tell(Kind.CREDIT, AMOUNT.pack(self._sent))
            self._sent = 0
        return events

    def _write_record(self) -> None:
        size = self._tls.send(self._unsent[:_RECORD_BYTES])
        del self._unsent[:size]
        self._sent += size
        self._last_progress = time.monotonic()

    def _tell(self, kind: Kind, payload: bytes = b"") -> None:
        Frame(kind, self._number, payload).append_to(self._relay.for_daemon)

    def _drop(self) -> None:
        if self._is_open and not self._is_closing:
            self._tell(Kind.CLOSE)
        del self._relay.clients[self._number]
        self._relay.watch(self._tls, 0)
        self._tls.close()


def _attempt(step: Callable[[], object]) -> int:
    """Try a step of TLS. Return the event that it must wait for, or 0 if it is done."""
    try:
        step()
    except ssl.SSLWantReadError:
        return EVENT_READ
    except ssl.SSLWantWriteError:
        return EVENT_WRITE
    return 0


class _Load:
    """Whether the relay has lately worked, or waited for a core, for over half of its time."""

    def __init__(self) -> None:
        self.is_busy = False
        self._since, self._slept = time.monotonic(), 0.0

    def note_sleep(self, began: float) -> bool:
        """Count the time since `began` as idle, and return whether `is_busy` has changed."""
        now, was_busy = time.monotonic(), self.is_busy
        self._slept += now - began
        if now - self._since >= LOAD_SECONDS:
            self.is_busy = self._slept < (now - self._since) / 2
            self._since, self._slept = now, 0.0
        return self.is_busy != was_busy


class Relay:
    """The loop that serves the listening socket, the clients and the link."""

    def __init__(self, link: socket.socket, listener: socket.socket, tls: ssl.SSLContext) -> None:
        self.clients: dict[int, _Client] = {}
        self.for_daemon = bytearray()
        self._from_daemon = bytearray()
        self._link, self._listener, self._tls = link, listener, tls
        self._selector = DefaultSelector()
        self._numbers = count(1)
        # The frames FLUSH that the next round is to answer.
        self._flushes = 0
        self._next_sweep = 0.0
        self._load = _Load()
        link.setblocking(False)
        listener.setblocking(False)

    def run(self) -> None:
        """Serve until the link ends, and then give the clients a moment for their last replies."""
        while self._link.fileno() >= 0:
            self._send_to_daemon()
            flushes, self._flushes = self._flushes, 0
            # A busy relay wakes soon in any case, to find out that it is no longer busy.
            longest = LOAD_SECONDS if self._load.is_busy else SWEEP_SECONDS
            self._round(0 if flushes else longest)
            if flushes:
                blocked = (b"%d" % n for n, client in self.clients.items() if client.is_blocked)
                answer = Frame(Kind.FLUSHED, payload=b" ".join(blocked))
                for _ in range(flushes):
                    answer.append_to(self.for_daemon)
        self._close(self._listener)
        until = time.monotonic() + LAST_REPLY_SECONDS
        while any(client.has_unsent for client in self.clients.values()):
            if (left := until - time.monotonic()) <= 0:
                return
            self._round(left)

    def _round(self, seconds: float) -> None:
        """Serve each socket that is ready, waiting up to `seconds` for one."""
        if (now := time.monotonic()) >= self._next_sweep:
            self._sweep(now)
        began, ready = time.monotonic(), self._selector.select(seconds)
        if self._load.note_sleep(began):
            Frame(Kind.BUSY if self._load.is_busy else Kind.CALM).append_to(self.for_daemon)
        for key, _ in ready:
            # An earlier callback of this round may have closed the socket.
            if self._selector.get_map().get(key.fd) is key:
                key.data()

    def _close(self, own: socket.socket) -> None:
        if own.fileno() >= 0:
            self.watch(own, 0)
            own.close()

    def watch(
        self, watched: socket.socket, events: int, callback: Callable[[], None] | None = None
    ) -> None:
        """Have `callback` called when the socket has one of the events, which may be none."""
        key = self._selector.get_map().get(watched.fileno())
        if events == (key.events if key else 0):
            return
        if key:
            self._selector.unregister(watched)
        if events:
            self._selector.register(watched, events, callback)

    def _sweep(self, now: float) -> None:
        """Drop the clients that have run out of time, and listen again after any failure."""
        self._next_sweep = now + SWEEP_SECONDS
        for client in list(self.clients.values()):
            client.drop_if_overdue(now)
        if self._listener.fileno() >= 0:
            self.watch(self._listener, EVENT_READ, self._accept)

    def _accept(self) -> None:
        for _ in range(_ACCEPTS_A_ROUND):
            try:
                plain, (address, *_) = self._listener.accept()
            except (BlockingIOError, ConnectionError):
                return
            except OSError:  # No more files can be opened. The next sweep tries again.
                self.watch(self._listener, 0)
                return
            # Wrapping takes the connection over, so `plain` has one to close only after a failure.
            with plain, suppress(OSError):
                plain.setblocking(False)
                plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                plain.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
                tls = self._tls.wrap_socket(plain, server_side=True, do_handshake_on_connect=False)
                number = next(self._numbers)
                client = self.clients[number] = _Client(self, number, tls, address)
                client.advance()

    def _send_to_daemon(self) -> None:
        # That the link has ended shows when it is read, after the daemon's last frames.
        with suppress(BlockingIOError, ConnectionError):
            while self.for_daemon:
                del self.for_daemon[: self._link.send(self.for_daemon)]
        events = EVENT_READ | (EVENT_WRITE if self.for_daemon else 0)
        self.watch(self._link, events, self._receive_from_daemon)

    def _receive_from_daemon(self) -> None:
        try:
            received = self._link.recv(WINDOW_BYTES)
        except BlockingIOError:  # The link has only become writable.
            return
        except ConnectionError:
            received = b""
        if not received:
            self._close(self._link)
        self._from_daemon += received
        for frame in take_frames(self._from_daemon):
            if frame.kind is Kind.FLUSH:
                self._flushes += 1
            elif frame.kind is Kind.STOP_LISTENING:
                self._close(self._listener)
            elif client := self.clients.get(frame.connection):
                client.handle(frame)


def main(link: str, listener: str, *files: str) -> None:
    """Serve on the two sockets with these descriptors. `files` are the fields of `ServerFiles`."""
    # These signals are meant for the daemon, which still has replies to send while it stops.
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # A core dump could hold sealed bids.
    sockets = socket.socket(fileno=int(link)), socket.socket(fileno=int(listener))
    Relay(*sockets, ServerFiles(*files).context()).run()


if __name__ == "__main__":
    main(*sys.argv[1:])
