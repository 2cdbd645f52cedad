"""A server that makes handshakes and discards what it is sent: the floor of a rush."""

import asyncio
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from adapter.network.relay import ServerFiles
from adapter.processes import start_module


@contextmanager
def running(files: ServerFiles | None) -> Iterator[tuple[str, int]]:
    """Run the server in a process of its own, and yield its address."""
    with socket.create_server(("127.0.0.1", 0), backlog=2048) as listener:
        process = start_module(__name__, [listener.fileno()], files or ())
        try:
            yield listener.getsockname()
        finally:
            process.kill()
            process.wait()


async def _serve(listener: str, *files: str) -> None:
    server = await asyncio.get_running_loop().create_server(
        asyncio.Protocol,
        sock=socket.socket(fileno=int(listener)),
        backlog=2048,
        ssl=ServerFiles(*files).context() if files else None,
    )
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(_serve(*sys.argv[1:]))
