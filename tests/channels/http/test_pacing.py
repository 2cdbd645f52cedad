import asyncio
import socket
from contextlib import AsyncExitStack, asynccontextmanager

import pytest
from aiohttp import web

from adapter.channels.http import pacing
from adapter.channels.http.common import PARTY
from adapter.channels.http.connections import note_request, protocol_factory

NEVER = 1e-6


async def _serve(request):
    await request.read()
    if party := request.match_info["party"]:
        request[PARTY] = party
    return web.Response(status=204)


class Line:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer

    def ask(self, party, body=b""):
        head = f"POST /{party} HTTP/1.1\r\nHost: node\r\nContent-Length: {len(body)}\r\n\r\n"
        self.writer.write(head.encode() + body)
        return asyncio.ensure_future(self.reader.readuntil(b"\r\n\r\n"))

    async def hang_up(self):
        self.writer.write_eof()
        await self.reader.read()


@asynccontextmanager
async def lines_to_a_server(count):
    """Two connections of each asker are free."""
    app = web.Application(middlewares=[note_request, pacing.pacing_middleware(2)])
    app.router.add_post("/{party:.*}", _serve)
    runner = web.AppRunner(app, shutdown_timeout=0.01)
    await runner.setup()
    async with asyncio.timeout(60), AsyncExitStack() as stack:
        stack.push_async_callback(runner.cleanup)
        listener = socket.create_server(("127.0.0.1", 0))
        server = await asyncio.get_running_loop().create_server(
            protocol_factory(runner), sock=listener, backlog=count
        )
        stack.callback(server.close)
        lines = [
            Line(*await asyncio.open_connection(*listener.getsockname())) for _ in range(count)
        ]
        for line in lines:
            stack.callback(line.writer.close)
        yield lines


async def is_held(answer, bystander):
    """Whether it is still out after another has had several answers."""
    for _ in range(10):
        await bystander.ask("bystander")
    return answer.cancel()


@pytest.mark.parametrize("asker", ["A", ""], ids=["party", "address"])
def test_answers_to_a_crowd_wait_and_nobody_elses_do(monkeypatch, asker):
    monkeypatch.setattr(pacing, "ANSWERS_A_SECOND", NEVER)

    async def run():
        async with lines_to_a_server(4) as (first, second, third, other):
            for line in first, second, first, second:
                await line.ask(asker)
            assert await is_held(third.ask(asker), other)
            assert await is_held(first.ask(asker), other)

    asyncio.run(run())


def test_a_connection_stops_counting_once_it_ends_or_serves_another(monkeypatch):
    monkeypatch.setattr(pacing, "ANSWERS_A_SECOND", NEVER)

    async def run():
        async with lines_to_a_server(6) as (ends, changes, third, fourth, fifth, other):
            await ends.ask("A")
            await changes.ask("A")
            await ends.hang_up()
            await third.ask("A")
            await changes.ask("B")
            await fourth.ask("A")
            assert await is_held(fifth.ask("A"), other)

    asyncio.run(run())


def test_a_crowd_is_paced_by_its_bytes_too_and_gets_every_answer(monkeypatch):
    async def run():
        async with lines_to_a_server(21) as (*lines, other):
            answers = await asyncio.gather(*(line.ask("A", b"x") for line in lines))
            assert {answer[:12] for answer in answers} == {b"HTTP/1.1 204"}
            monkeypatch.setattr(pacing, "BYTES_A_SECOND", 1000)
            assert await is_held(lines[0].ask("A", bytes(500_000)), other)

    asyncio.run(run())
