"""Real daemons, and the real command."""

import subprocess
import sys
import time

from adapter.cli.demo.sandbox import Daemon
from adapter.service.bootstrap import open_database
from tests.support.desk import CODEC, Ack, as_bytes, check_all_written


class CheckedDaemon(Daemon):
    def __enter__(self):
        self.restart()
        return self

    def __exit__(self, error, *_):
        self.kill()
        if not error:
            with open_database(self.settings) as database:
                check_all_written(database)

    def restart(self):
        self.start()
        self.wait_until_ready()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def at(self, moment):
        self.operator.call("POST", "/api/v1/clock", {"now": moment})


def post(client, document):
    reply = client.request("POST", "/api/v1/documents", as_bytes(document))
    assert reply.status in (200, 422), reply
    return Ack.of(reply.status == 200, int(reply.headers["Tieline-Entry"]), reply.body)


def mail(client, kind, type_=""):
    wanted = [m for m in client.mailbox() if m["kind"] == kind and type_ in ("", m["type"])]
    return [CODEC.read(client.fetch(f"/api/v1/archive/{m['entry']}")).document for m in wanted]


def eventually(look, seconds=60):
    """The first true answer. The limit only ends a test that has failed."""
    deadline = time.monotonic() + seconds
    while not (found := look()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return found


def tieline(*arguments, **options):
    command = [sys.executable, "-m", "adapter", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
