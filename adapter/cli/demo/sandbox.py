"""Running a real daemon on loopback as a child process, with invented codes and settings.

The demo, the tests and the benchmarks use this, and `tieline serve --detach` uses `Daemon`.
"""

import re
import socket
import ssl
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import click
from stdnum.eu import eic

from adapter.cli.client import Client, wait_for_deliveries
from adapter.cli.settings_files import write_toml
from adapter.service.config.settings import load_settings

START_SECONDS = 60
# Matches the line of its JSON log in which a daemon says that it has started.
_READY = re.compile(rb'"event": ?"ready"')
AREAS = {
    "AT": "10YAT-APG------L",
    "BG": "10YCA-BULGARIA-R",
    "HR": "10YHR-HEP------M",
    "HU": "10YHU-MAVIR----U",
    "RO": "10YRO-TEL------P",
}


def invented_eic(name: str, kind: str = "X") -> str:
    """Return a valid EIC for a name, under the issuing office 99, which does not exist.

    `kind` is X for a party and Y for an area.
    """
    # An EIC is a stem of 15 characters and a check character. The stem is padded with "-", or with
    # "0" if that would give it no valid check character.
    stems = (f"99{kind}{name.upper()}".ljust(15, filler) for filler in "-0")
    return next(code for stem in stems if eic.is_valid(code := stem + eic.calc_check_digit(stem)))


def free_port() -> int:
    """Return a loopback port that the system will give to nobody else for about a minute.

    Until its server has started, a port that was merely found free can be found free again. So a
    connection is left in TIME_WAIT on it. A server can still bind it, with SO_REUSEADDR as usual.
    """
    with socket.create_server(("127.0.0.1", 0)) as server:
        port: int = server.getsockname()[1]
        with socket.create_connection(("127.0.0.1", port)):
            accepted, _ = server.accept()
            accepted.close()  # The end that closes first is the one that stays in TIME_WAIT.
    return port


@dataclass(frozen=True)
class Zone:
    """A bidding zone such as HU, with the EICs of its TSO and of its area."""

    name: str

    @property
    def tso(self) -> str:
        return invented_eic(f"TSO-{self.name}")

    @property
    def area(self) -> str:
        return AREAS.get(self.name) or invented_eic(self.name, "Y")


def border_settings(
    home: Zone, abroad: Zone, rulebooks: Sequence[str], allocates: Sequence[str]
) -> dict[str, object]:
    """Return the [[border]] table of the node in `home`.

    `allocates` names the rulebooks under which that node is the auction office.
    """
    return {
        "name": f"{home.name}-{abroad.name}",
        "neighbour": abroad.tso,
        "neighbour_area": abroad.area,
        "rulebooks": list(rulebooks),
        "allocates": list(allocates),
    }


def write_settings(
    folder: Path, zone: Zone, borders: Sequence[dict[str, object]], start: datetime | None
) -> Path:
    """Write the settings of a node on a free port, and return the file's path.

    The node's clock stands at `start` until it is moved. With None, the node has the real clock.
    """
    node: dict[str, object] = {
        "name": f"TSO {zone.name}",
        "eic": zone.tso,
        "area": zone.area,
        "listen": f"127.0.0.1:{free_port()}",
    }
    path = folder / "tieline.toml"
    write_toml(path, node | ({"sandbox_clock": start} if start else {}), borders)
    return path


class Daemon:
    """A `tieline serve` child process, which logs to a file beside its settings."""

    def __init__(self, config: Path, tls: ssl.SSLContext | None = None) -> None:
        # The log's size at the latest start. What comes before that is from earlier runs.
        self._log_start = 0
        self.tls = tls
        self.config = config
        self.settings = load_settings(config)
        self.url = self.settings.own_url
        self.log = config.with_suffix(".log")
        self.process: subprocess.Popen[bytes] | None = None

    def start(self, detached: bool = False) -> None:
        """Start the process without waiting. If `detached`, it outlives the caller's terminal."""
        self._spawn(start_new_session=detached)

    def _spawn(self, **options: Any) -> None:
        """Run `tieline serve` with these further options of `subprocess.Popen`."""
        command = [sys.executable, "-m", "adapter", "serve", "--config", str(self.config)]
        with self.log.open("ab") as log:
            self._log_start = log.tell()
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **options
            )

    def wait_until_ready(self) -> None:
        """Wait until the log says that the node is ready, or else raise with the log's end."""
        deadline = time.monotonic() + START_SECONDS
        while time.monotonic() < deadline and self.process and self.process.poll() is None:
            # The log is polled, and not the API: if another program has taken the port, a call
            # would hand it the operator's token.
            if _READY.search(self.log.read_bytes(), self._log_start):
                return
            time.sleep(0.05)
        logged = self.log.read_bytes()[self._log_start :].decode(errors="replace")
        raise click.ClickException(f"the node did not start: {logged[-2000:]}")

    @property
    def operator(self) -> Client:
        return Client(self.url, self.settings.operator_token_file.read_text().strip(), self.tls)

    def register(self, code: str, name: str, role: str = "trader") -> Client:
        """Register a party, and return a client with its token."""
        party = {"eic": code, "name": name, "role": role}
        token = self.operator.call("POST", "/api/v1/parties", party)["token"]
        return Client(self.url, token, self.tls)

    def push_to(self, other: "Daemon") -> None:
        """Make this node push its messages to `other`. Each must be registered at the other."""
        own = self.settings.node
        token = other.operator.call("POST", f"/api/v1/parties/{own.eic}/tokens")["token"]
        target = {"url": f"{other.url}/api/v1/documents", "token": token}
        self.operator.call("PUT", f"/api/v1/parties/{other.settings.node.eic}/push", target)

    def stop(self) -> None:
        if self.process:
            self.process.terminate()
            self.process.wait()


def link(first: Daemon, second: Daemon) -> None:
    """Register two nodes as each other's neighbour, and make each push to the other."""
    for here, there in (first, second), (second, first):
        here.register(there.settings.node.eic, there.settings.node.name, "tso")
    first.push_to(second)
    second.push_to(first)


def wait_until_delivered(*daemons: Daemon) -> None:
    wait_for_deliveries(*(daemon.operator for daemon in daemons))
