"""Running real daemons and the real `tieline` command, as child processes."""

import json
import re
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import click
from prometheus_client.parser import text_string_to_metric_families

from adapter.cli.client import Client
from adapter.cli.demo.sandbox import Daemon, free_port
from adapter.cli.options import own_client
from adapter.service.bootstrap import open_database
from adapter.store import journal
from tests.support.desk import CODEC, Ack, as_bytes, check_all_written


class CheckedDaemon(Daemon):
    """A daemon for one test. At the end it is killed, and all that it wrote is checked."""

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

    def wait_until_ready(self):
        """Wait until this very process listens, and then until it takes messages."""
        super().wait_until_ready()

        def ready():
            assert self.process.poll() is None, self.log.read_text()[-2000:]
            return self.health().get("ready")

        eventually(ready)

    def health(self):
        try:
            return json.loads(own_client(self.settings).request("GET", "/readyz").body)
        except click.ClickException:
            return {}

    @property
    def operator(self):
        return own_client(self.settings, self.settings.operator_token_file.read_text().strip())

    def metrics(self):
        """Return the metrics by name, or by a tuple of the name and the labels' values."""
        families = text_string_to_metric_families(self.operator.fetch("/metrics").decode())
        samples = [sample for family in families for sample in family.samples]
        return {(s.name, *s.labels.values()) if s.labels else s.name: s.value for s in samples}

    def events(self, name):
        lines = map(json.loads, self.log.read_text().splitlines())
        return [line for line in lines if line["event"] == name]

    def alarms(self):
        """Return the alarms' texts by id, except those about days that lack capacity."""
        standing = self.operator.call("GET", "/api/v1/alarms")["alarms"]
        return {
            alarm["id"]: alarm["text"]
            for alarm in standing
            if not alarm["id"].startswith("capacity/")
        }

    def entries(self, **wanted):
        with open_database(self.settings) as database, database.read() as connection:
            every = [stored.entry for stored in journal.whole_log(connection)]
        return [entry for entry in every if all(getattr(entry, k) == v for k, v in wanted.items())]

    def command(self, *words):
        done = tieline(*words, "--config", self.config)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def as_(self, client):
        """Return a client for this daemon with the token of another client."""
        return Client(self.url, client.token)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def at(self, moment):
        self.operator.call("POST", "/api/v1/clock", {"now": moment})


def amend(config, database=None, tables=""):
    """Change a settings file: set its database, and append the TOML in `tables`."""
    text = config.read_text()
    if database:
        text = re.sub("database = .*\n", "", text)
        text = text.replace("[node]\n", f'[node]\ndatabase = "{database}"\n')
    config.write_text(text + tables)
    return config


def second_machine_config(config, name, keys=True):
    """Copy a node's settings for a second daemon, with its own folder and port."""
    folder = config.parent.with_name(name)
    (folder / "data").mkdir(parents=True)
    if keys:
        shutil.copytree(config.parent / "data/keys", folder / "data/keys")
    listen = f'listen = "127.0.0.1:{free_port()}"'
    (folder / config.name).write_text(re.sub("listen = .*", listen, config.read_text()))
    return folder / config.name


def post(client, document):
    reply = client.request("POST", "/api/v1/documents", as_bytes(document))
    assert reply.status in (200, 422), reply
    return Ack.of(reply.status == 200, int(reply.headers["Tieline-Entry"]), reply.body)


def assert_refused(reply, status, cause):
    """Assert that an HTTP reply has this status, and that its body names the cause."""
    assert (reply.status, cause in reply.body.decode()) == (status, True), reply.body


def mail(client, kind, type_=""):
    wanted = [m for m in client.mailbox() if m["kind"] == kind and type_ in ("", m["type"])]
    return [CODEC.read(client.fetch(f"/api/v1/archive/{m['entry']}")).document for m in wanted]


def eventually(look, seconds=60):
    """Poll `look` until it returns something true, and return that. Fail after `seconds`."""
    deadline = time.monotonic() + seconds
    while not (found := look()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return found


def tieline(*arguments, **options):
    command = [sys.executable, "-m", "adapter", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


def move_deadline_to_soon(daemon, auction, deadline):
    """Move a deadline to a few seconds ahead, and return its new time.

    On a busy machine that time may be past when the node decides, so ever later ones are tried.
    """
    for seconds in 2, 4, 8, 16, 32, 64:
        to = datetime.now(UTC).replace(microsecond=0) + timedelta(seconds=seconds)
        move = {"auction": auction, "deadline": deadline, "to": to, "reason": "a test"}
        with suppress(click.ClickException):
            daemon.operator.call("POST", "/api/v1/actions/move-auction", move)
            return to
    raise AssertionError(f"the {deadline} deadline of {auction} cannot be moved")
