"""The relay's real process, with real TLS clients and a protocol that records what it is given."""

import asyncio
import fcntl
import os
import random
import signal
import socket
import sys
import termios
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from structlog.testing import capture_logs

from adapter.network import link, relay
from adapter.network.frames import WINDOW_BYTES
from adapter.network.link import Launcher, TlsServer
from adapter.network.relay import Relay, ServerFiles
from adapter.service.delivery.dispatch import in_background
from tests.support.authority import Authority
from tests.support.daemons import eventually


class Recorder(asyncio.Protocol):
    def __init__(self):
        self.received, self.is_lost, self.is_paused = bytearray(), False, False

    def connection_made(self, transport):
        self.transport = transport

    def data_received(self, data):
        assert data != b"crash"
        self.received += data

    def connection_lost(self, error):
        self.is_lost = True

    def pause_writing(self):
        self.is_paused = True

    def resume_writing(self):
        self.is_paused = False


class Served:
    """A `TlsServer` on loopback, and the means to be its client."""

    def __init__(self, folder, cleanup):
        self.authority, self._cleanup = Authority(folder, "ca"), cleanup
        self.files = ServerFiles(str(self.authority.issue("node")), "", "")
        self.listener = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
        self.listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        self.address, self.protocols = self.listener.getsockname(), []
        self.server = TlsServer(self.listener, Launcher(self.files), self._new_protocol)

    def _new_protocol(self):
        self.protocols.append(Recorder())
        return self.protocols[-1]

    def play(self, script):
        async def main():
            async with asyncio.timeout(60), in_background(self.server.run()):
                await script()

        asyncio.run(main())

    def handshake(self, session=None, context=None):
        plain = socket.create_connection(self.address, 30)
        context = context or self.authority.client()
        client = context.wrap_socket(plain, server_hostname="127.0.0.1", session=session)
        return self._cleanup.enter_context(client)

    async def connect(self, **options):
        """Return a new client, and the protocol that serves it."""
        known = len(self.protocols)
        client = await asyncio.to_thread(self.handshake, **options)
        await until(lambda: len(self.protocols) > known)
        return client, self.protocols[-1]

    async def flush(self):
        done = asyncio.Event()
        self.server.flush(done.set)
        await done.wait()

    @property
    def process(self):
        (found,) = (p for p in psutil.Process().children() if relay.__name__ in p.cmdline())
        return found


@pytest.fixture
def served(tmp_path, cleanup):
    return Served(tmp_path, cleanup)


async def until(holds):
    while not holds():
        await asyncio.sleep(0.005)


def unacknowledged_bytes(client):
    return int.from_bytes(fcntl.ioctl(client, termios.TIOCOUTQ, bytes(4)))


def read_to_end(client):
    return b"".join(iter(lambda: client.recv(1 << 16), b""))


def test_bytes_of_any_size_pass_whole_in_both_directions(served):
    async def script():
        dice = random.Random(1)
        for size in 1, WINDOW_BYTES - 1, WINDOW_BYTES, WINDOW_BYTES + 1, dice.randrange(1 << 23):
            request, reply = dice.randbytes(size), dice.randbytes(size)
            client, protocol = await served.connect()
            await asyncio.to_thread(client.sendall, request)
            await until(lambda protocol=protocol, size=size: len(protocol.received) >= size)
            protocol.transport.write(reply)
            protocol.transport.close()
            assert (protocol.received, await asyncio.to_thread(read_to_end, client)) == (
                request,
                reply,
            )
            await until(lambda protocol=protocol: protocol.is_lost)

    served.play(script)


@pytest.mark.skipif(sys.platform != "linux", reason="asks Linux what it has yet to send")
def test_handshakes_go_on_while_the_loop_is_blocked_and_a_flush_brings_all_that_came(served):
    async def script():
        await served.connect()
        # Nothing is awaited here. The last size is more than the relay may pass on without credit.
        sizes = [1, 1000, 150_000, WINDOW_BYTES + 100_000]
        for size in sizes:
            (client := served.handshake()).sendall(b"x" * size)
            eventually(lambda client=client: not unacknowledged_bytes(client))
        seen = asyncio.Future()
        served.server.flush(
            lambda: seen.set_result([len(p.received) for p in served.protocols[1:]])
        )
        assert await seen == sizes

    served.play(script)


def test_a_connection_that_is_not_read_holds_up_neither_another_nor_a_flush(served, monkeypatch):
    def counted(self, blocked, on_flushed=link._Link._on_flushed):
        answers.append(blocked)
        on_flushed(self, blocked)

    answers = []

    async def script():
        (flooder, unread), (client, protocol) = await served.connect(), await served.connect()
        unread.transport.pause_reading()
        flood = asyncio.create_task(asyncio.to_thread(flooder.sendall, bytes(1 << 24)))
        await until(lambda: len(unread.received) >= WINDOW_BYTES)
        client.sendall(b"a bid")
        await served.flush()
        assert protocol.received == b"a bid"
        assert len(unread.received) <= WINDOW_BYTES + (16 << 10)
        monkeypatch.setattr(link._Link, "_on_flushed", counted)
        await served.flush()
        assert len(answers) == 1
        unread.transport.resume_reading()
        await flood
        await until(lambda: len(unread.received) == 1 << 24)

    served.play(script)


def test_a_client_that_does_not_read_pauses_its_writer_until_it_hangs_up(served):
    async def script():
        (idler, stuck), (client, protocol) = await served.connect(), await served.connect()
        stuck.transport.write(bytes(1 << 25))
        protocol.transport.write(b"an answer")
        assert await asyncio.to_thread(client.recv, 100) == b"an answer"
        assert (stuck.is_paused, protocol.is_paused) == (True, False)
        idler.close()
        await until(lambda: stuck.is_lost)

    served.play(script)


def test_noise_and_a_failing_protocol_end_only_their_own_connections(served):
    async def script():
        (client, protocol), (crasher, crashed) = await served.connect(), await served.connect()
        with socket.create_connection(served.address, 30) as plain, suppress(ConnectionError):
            plain.sendall(b"GET / HTTP/1.1\r\n\r\n")
            assert b"HTTP" not in read_to_end(plain)
        crasher.sendall(b"crash")
        await until(lambda: crashed.is_lost)
        garbler, garbled = await served.connect()
        garbler.sendall(b"whole")
        os.write(garbler.fileno(), b"no record of TLS")
        await until(lambda: garbled.is_lost)
        client.sendall(b"a bid")
        await served.flush()
        assert (protocol.received, garbled.received) == (b"a bid", b"whole")

    served.play(script)


def test_a_relay_that_is_killed_holds_up_no_flush_and_is_replaced(served, monkeypatch):
    async def script():
        _, protocol = await served.connect()
        first = served.process
        first.send_signal(signal.SIGSTOP)
        flush = asyncio.create_task(served.flush())
        assert not (await asyncio.wait([flush], timeout=0.1))[0]
        first.kill()
        await flush
        await until(lambda: protocol.is_lost)
        await served.connect()
        assert served.process.pid != first.pid

    monkeypatch.setattr(link, "LOOK_SECONDS", 0.2)
    served.play(script)


def test_a_relay_that_hangs_is_reported_and_replaced(served, monkeypatch):
    async def script():
        await served.connect()
        served.process.send_signal(signal.SIGSTOP)
        await served.flush()
        monkeypatch.setattr(link, "MAX_SILENT_LOOKS", 1000)
        await served.connect()

    monkeypatch.setattr(link, "LOOK_SECONDS", 0.01)
    monkeypatch.setattr(relay, "LAST_REPLY_SECONDS", 0.5)
    with capture_logs() as logged:
        served.play(script)
    assert "does not answer" in logged[0]["event"]


def test_a_relay_that_cannot_load_its_files_says_so_and_is_tried_again(served):
    async def script():
        await until(lambda: logged)
        certificate.write_bytes(content)
        await served.connect()

    certificate = Path(served.files.certificate)
    content = certificate.read_bytes()
    certificate.unlink()
    with capture_logs() as logged:
        served.play(script)
    assert "No such file" in logged[0]["cause"]


def test_a_stop_waits_for_a_client_that_is_slow_to_take_its_reply(served):
    async def script():
        client, protocol = await served.connect()
        # Fill the kernel's buffers, so that the last bytes stay in the relay.
        while protocol.transport._credit > WINDOW_BYTES // 2:
            protocol.transport.write(chunk := bytes(WINDOW_BYTES // 4))
            written.append(len(chunk))
            for _ in range(3):
                await served.flush()
        protocol.transport.close()
        readings.append(pool.submit(lambda: time.sleep(0.3) or read_to_end(client)))

    written, readings = [], []
    with ThreadPoolExecutor(1) as pool:
        served.play(script)
        assert len(readings[0].result()) == sum(written)


def test_open_connections_are_still_served_once_the_listening_has_stopped(served):
    async def script():
        client, protocol = await served.connect()
        served.server.stop_listening()
        await served.flush()
        with pytest.raises(ConnectionRefusedError, match="refused"):
            served.handshake()
        protocol.transport.write(b"the last reply")
        protocol.transport.close()
        clients.append(client)

    clients = []
    served.play(script)
    assert read_to_end(*clients) == b"the last reply"


def test_the_relay_is_busy_while_it_sleeps_for_less_than_half_of_its_time(monkeypatch):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr(relay, "time", SimpleNamespace(monotonic=lambda: clock.now))
    load, seen = relay._Load(), []
    for worked, slept in (0.4, 0.6), (0.6, 0.4), (0.9, 0), (0, 0.01), (0, 0.2):
        began = clock.now + worked
        clock.now = began + slept
        seen.append((load.note_sleep(began), load.is_busy))
    assert seen == [(False, False), (True, True), (False, True), (False, True), (True, False)]


def test_a_session_can_be_resumed(served):
    async def script():
        context = served.authority.client()
        first, protocol = await served.connect(context=context)
        protocol.transport.write(b"x")
        await asyncio.to_thread(first.recv, 1)  # The ticket comes ahead of this byte.
        second, _ = await served.connect(session=first.session, context=context)
        assert second.session_reused

    served.play(script)


def test_a_client_that_never_finishes_its_handshake_is_dropped(served, monkeypatch):
    monkeypatch.setattr(relay, "PATIENCE_SECONDS", 0.05)
    monkeypatch.setattr(relay, "SWEEP_SECONDS", 0.05)
    ours, theirs = socket.socketpair()
    thread = threading.Thread(target=Relay(theirs, served.listener, served.files.context()).run)
    with theirs:
        thread.start()
        with ours, socket.create_connection(served.address, 30) as silent:
            assert silent.recv(1) == b""
        thread.join()
