"""The daemon's end of the link: running the relay's process, and serving its connections."""

import asyncio
import socket
import subprocess
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import cast

import structlog

from adapter.network import relay
from adapter.network.frames import Frame, Kind, take_frames
from adapter.network.relay import ServerFiles
from adapter.network.stream import Stream
from adapter.processes import start_module

log = structlog.get_logger()
# A flush is repeated while a connection is blocked. This many repeats are enough to read all
# that the kernel can have buffered for it.
MAX_REPEATS = 48
# A connection that is being read gets new credit within this many turns of the event loop. One that
# gets none is waiting for something else, such as an earlier reply, and causes no repeat.
MAX_BLOCKED_TURNS = 24
# How often the relay is looked at, and the least time between two of its starts.
LOOK_SECONDS = 1
# A relay that leaves a flush unanswered holds up every gate. After so many looks it is replaced.
MAX_SILENT_LOOKS = 30


class Launcher:
    """Starts relays at the daemon's original CPU priority, also after the daemon has lowered it."""

    def __init__(self, files: ServerFiles) -> None:
        self._files = files
        # On Linux each thread has a priority of its own, which a new process inherits.
        self._thread = ThreadPoolExecutor(1, "launcher")
        self._thread.submit(int).result()  # Any job starts the thread.

    def fault(self) -> str:
        """Return why a relay cannot load its files; empty if it can."""
        try:
            self._files.context()
        except OSError as error:
            return f"the files of [tls] cannot be loaded: {error}"
        return ""

    def start(self, link: socket.socket, listener: socket.socket) -> subprocess.Popen[bytes]:
        descriptors = link.fileno(), listener.fileno()
        return self._thread.submit(start_module, relay.__name__, descriptors, self._files).result()


class _Link(asyncio.Protocol):
    """The link to one process of the relay. All its connections end with it."""

    def __init__(self, new_protocol: Callable[[], asyncio.Protocol]) -> None:
        self.ended = asyncio.Event()
        self.is_busy = False
        self._new_protocol = new_protocol
        self._streams: dict[int, Stream] = {}
        self._incoming, self._outgoing = bytearray(), bytearray()
        # For each unanswered flush, oldest first: its callback, and how often it may be repeated.
        self._flushes: deque[tuple[Callable[[], None], int]] = deque()
        # This counts the turns of the event loop in which something came from the relay.
        self._turn = 0
        # By blocked connection, the turn since which it has had no credit.
        self._blocked_since: dict[int, int] = {}

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, error: Exception | None) -> None:
        self.ended.set()
        self.is_busy = False
        for stream in list(self._streams.values()):
            stream.abort()
        for done, _ in self._flushes:
            done()

    def data_received(self, data: bytes) -> None:
        self._incoming += data
        self._turn += 1
        for frame in take_frames(self._incoming):
            if frame.kind is Kind.OPENED:
                forget = partial(self._streams.pop, frame.connection)
                stream = Stream(frame, self._new_protocol(), self.send, on_end=forget)
                self._streams[frame.connection] = stream
            elif frame.kind is Kind.FLUSHED:
                self._on_flushed(blocked=map(int, frame.payload.split()))
            elif frame.kind in (Kind.BUSY, Kind.CALM):
                self.is_busy = frame.kind is Kind.BUSY
            elif frame.connection in self._streams:
                _pass_on(frame, self._streams[frame.connection])

    def _on_flushed(self, blocked: Iterable[int]) -> None:
        self._blocked_since = {n: self._blocked_since.get(n, self._turn) for n in blocked}
        is_being_read = any(
            self._turn - since < MAX_BLOCKED_TURNS for since in self._blocked_since.values()
        )
        done, repeats = self._flushes.popleft()
        if is_being_read and repeats:
            self.flush(done, repeats - 1)
        else:
            done()

    async def watch(self) -> None:
        """Return when the link has ended, or the relay hangs."""
        # Looks are counted, and not seconds, since the daemon may itself have been paused.
        silent_looks = 0
        while silent_looks < MAX_SILENT_LOOKS:
            turn, was_asked = self._turn, bool(self._flushes)
            with suppress(TimeoutError):
                async with asyncio.timeout(LOOK_SECONDS):
                    await self.ended.wait()
                return
            silent_looks = silent_looks + 1 if was_asked and turn == self._turn else 0
            if silent_looks == 2:
                log.error("the TLS relay does not answer, and the gates wait for it")
        self._transport.abort()

    def send(self, frame: Frame) -> None:
        """Send the frame, together with all others of this turn of the event loop."""
        if frame.kind is Kind.CREDIT:
            self._blocked_since.pop(frame.connection, None)
        if not self._outgoing:
            asyncio.get_running_loop().call_soon(self._write)
        frame.append_to(self._outgoing)

    def flush(self, done: Callable[[], None], repeats: int = MAX_REPEATS) -> None:
        self._flushes.append((done, repeats))
        Frame(Kind.FLUSH).append_to(self._outgoing)
        # The watermark calls this when the loop may be about to sleep. So write at once, and wake
        # the loop if that shows that the link has ended.
        self._write()
        if self._transport.is_closing():
            asyncio.get_running_loop().call_soon_threadsafe(int)

    def close(self) -> None:
        self._write()
        self._transport.close()

    def _write(self) -> None:
        outgoing, self._outgoing = self._outgoing, bytearray()
        if outgoing and not self._transport.is_closing():
            self._transport.write(outgoing)


def _pass_on(frame: Frame, stream: Stream) -> None:
    """Give the stream its frame. A fault in handling it ends that connection, and no other."""
    try:
        stream.handle(frame)
    except Exception:
        log.exception("a connection failed")
        stream.abort()


class TlsServer:
    """Serves TLS on a listening socket through a relay, which is started anew if it ends."""

    def __init__(
        self,
        listener: socket.socket,
        launcher: Launcher,
        new_protocol: Callable[[], asyncio.Protocol],
    ) -> None:
        self._listener, self._launcher, self._new_protocol = listener, launcher, new_protocol
        self._link: _Link | None = None

    def flush(self, done: Callable[[], None]) -> None:
        """Call `done` once the protocols have been given all that has arrived by now."""
        if self._link and not self._link.ended.is_set():
            self._link.flush(done)
        else:
            done()  # Without a relay there is no handshake, and so nothing can arrive.

    def is_busy(self) -> bool:
        """Whether the relay has little time to spare. Any thread may call this."""
        return bool(self._link and self._link.is_busy)

    def stop_listening(self) -> None:
        self._listener.close()
        if self._link:
            self._link.send(Frame(Kind.STOP_LISTENING))

    async def run(self) -> None:
        """Keep a relay running until this is cancelled. After `stop_listening`, start no other."""
        loop = asyncio.get_running_loop()
        while self._listener.fileno() >= 0:
            earliest_restart = loop.time() + LOOK_SECONDS
            try:
                async with self._relay() as (process, link):
                    await link.watch()
                log.error(
                    "the TLS relay ended", status=process.returncode, cause=self._launcher.fault()
                )
            except OSError as error:
                log.error("the TLS relay cannot be started", cause=repr(error))
            # New connections wait in the listening socket's queue meanwhile.
            await asyncio.sleep(earliest_restart - loop.time())

    @asynccontextmanager
    async def _relay(self) -> AsyncIterator[tuple[subprocess.Popen[bytes], _Link]]:
        """Run one process of the relay during the block."""
        ours, theirs = socket.socketpair()
        with theirs:
            process = self._launcher.start(theirs, self._listener)
        try:
            _, self._link = await asyncio.get_running_loop().create_unix_connection(
                partial(_Link, self._new_protocol), sock=ours
            )
            try:
                yield process, self._link
            finally:
                self._link.close()
                with suppress(subprocess.TimeoutExpired):  # It still passes on the last replies.
                    await asyncio.to_thread(process.wait, relay.LAST_REPLY_SECONDS)
        finally:
            process.kill()
            process.wait()
