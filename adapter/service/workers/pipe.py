"""The pipe between the daemon and a worker process, which carries pickles both ways."""

import pickle
import socket
from contextlib import suppress
from typing import Any

# An ordinary document goes out in one piece, and so wakes the other side only once. A larger one is
# written straight from its own bytes, without a copy that would hold the GIL.
_BUFFER_BYTES = 256 << 10


class Pipe:
    """One end of the pipe. Its methods raise OSError or EOFError once the other end has gone."""

    def __init__(self, end: socket.socket) -> None:
        self._socket = end
        self._incoming, self._outgoing = end.makefile("rb"), end.makefile("wb", _BUFFER_BYTES)

    def limit_waits(self, seconds: float) -> None:
        """From now on, raise TimeoutError if the other end takes longer than this."""
        if seconds != self._socket.gettimeout():
            self._socket.settimeout(seconds)

    def send(self, value: object) -> None:
        pickle.dump(value, self._outgoing)
        self._outgoing.flush()

    def receive(self) -> Any:
        try:
            return pickle.load(self._incoming)
        except pickle.UnpicklingError:  # The pickle was cut short.
            raise EOFError from None

    def close(self) -> None:
        for part in self._outgoing, self._incoming, self._socket:
            with suppress(OSError):  # Unsent bytes cannot be flushed to a process that has ended.
                part.close()
