"""A real daemon on loopback with a sandbox clock, as a child process."""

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

import click
from stdnum.eu import eic

from adapter.cli.client import Client, all_delivered
from adapter.cli.settings_files import write_toml
from adapter.service.config.settings import load_settings

START_SECONDS = 60
_READY = re.compile(rb'"event": ?"ready"')
AREAS = {
    "AT": "10YAT-APG------L",
    "BG": "10YCA-BULGARIA-R",
    "HR": "10YHR-HEP------M",
    "HU": "10YHU-MAVIR----U",
    "RO": "10YRO-TEL------P",
}


def invented_eic(name: str, kind: str = "X") -> str:
    """A valid code under an issuing office that does not exist."""
    stems = (f"99{kind}{name.upper()}".ljust(15, filler) for filler in "-0")
    return next(code for stem in stems if eic.is_valid(code := stem + eic.calc_check_digit(stem)))


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port: int = probe.getsockname()[1]
        return port


@dataclass(frozen=True)
class Zone:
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
    """A settings file on a free port. Without `start`, the node runs on the real clock."""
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
    def __init__(self, config: Path, tls: ssl.SSLContext | None = None) -> None:
        self._log_start = 0
        self.tls = tls
        self.config = config
        self.settings = load_settings(config)
        self.url = self.settings.own_url
        self.log = config.with_suffix(".log")
        self.process: subprocess.Popen[bytes] | None = None

    def start(self, detached: bool = False) -> None:
        command = [sys.executable, "-m", "adapter", "serve", "--config", str(self.config)]
        with self.log.open("ab") as log:
            self._log_start = log.tell()
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=detached,
            )

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + START_SECONDS
        while time.monotonic() < deadline and self.process and self.process.poll() is None:
            # Whatever answers on the port may be another program, which must get no token.
            if _READY.search(self.log.read_bytes(), self._log_start):
                return
            time.sleep(0.05)
        said = self.log.read_bytes()[self._log_start :].decode(errors="replace")
        raise click.ClickException(f"the node did not start: {said[-2000:]}")

    @property
    def operator(self) -> Client:
        return Client(self.url, self.settings.operator_token_file.read_text().strip(), self.tls)

    def register(self, code: str, name: str, role: str = "trader") -> Client:
        party = {"eic": code, "name": name, "role": role}
        token = self.operator.call("POST", "/api/v1/parties", party)["token"]
        return Client(self.url, token, self.tls)

    def push_to(self, other: "Daemon") -> None:
        """Each node must be registered at the other."""
        own = self.settings.node
        token = other.operator.call("POST", f"/api/v1/parties/{own.eic}/tokens")["token"]
        target = {"url": f"{other.url}/api/v1/documents", "token": token}
        self.operator.call("PUT", f"/api/v1/parties/{other.settings.node.eic}/push", target)

    def stop(self) -> None:
        if self.process:
            self.process.terminate()
            self.process.wait()


def link(one: Daemon, other: Daemon) -> None:
    """Make two nodes each other's neighbour."""
    for here, there in (one, other), (other, one):
        here.register(there.settings.node.eic, there.settings.node.name, "tso")
    one.push_to(other)
    other.push_to(one)


def wait_until_delivered(*daemons: Daemon) -> None:
    all_delivered(*(daemon.operator for daemon in daemons))
