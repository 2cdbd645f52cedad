"""A real PostgreSQL server of the tests' own, on loopback."""

import itertools
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest

from adapter.cli.demo.sandbox import free_port
from tests.support.daemons import eventually

PASSWORD = "never-to-be-logged"
on_both_engines = pytest.mark.parametrize("engine", ["sqlite", "postgresql"])
on_postgres = pytest.mark.parametrize("engine", ["postgresql"])
on_sqlite = pytest.mark.parametrize("engine", ["sqlite"])


def _programs():
    """Return the folder of the server's programs, which Debian keeps off the PATH."""
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if initdb := shutil.which("initdb") or (debian and debian[-1]):
        return Path(initdb).resolve().parent
    give_up = pytest.fail if os.environ.get("CI") else pytest.skip
    return give_up("PostgreSQL is not installed")


class Server:
    """A temporary PostgreSQL server, with a new database for each node."""

    def __init__(self, synced=False):
        """Skip fsync unless `synced`: tests end processes, and never the machine."""
        self._fsync = "on" if synced else "off"

    def __enter__(self):
        self._programs = _programs()
        self._folder = Path(tempfile.mkdtemp(prefix="tieline-postgres-"))
        self._port, self._numbers = free_port(), itertools.count(1)
        # The server refuses to run as root.
        self._as = {"cwd": self._folder} | ({"user": "nobody"} if os.getuid() == 0 else {})
        if "user" in self._as:
            shutil.chown(self._folder, "nobody")
        (self._folder / "password").write_text(PASSWORD)
        (self._folder / "password").chmod(0o644)
        options = "-D data -U admin -A password --pwfile password -E UTF8 --no-locale --no-sync"
        command = [self._programs / "initdb", *options.split()]
        subprocess.run(command, check=True, capture_output=True, **self._as)
        self.start()
        # The daemons get by without any privilege but that of owning their database.
        self.execute(f"CREATE ROLE tieline LOGIN PASSWORD '{PASSWORD}'")
        return self

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self._folder)

    def start(self):
        options = f"-D data -h 127.0.0.1 -p {self._port} -c unix_socket_directories="
        options += f" -c fsync={self._fsync}"
        with (self._folder / "log").open("ab") as log:
            command = [self._programs / "postgres", *options.split()]
            self._process = subprocess.Popen(command, stdout=log, stderr=log, **self._as)
        eventually(self._answers)

    def _answers(self):
        assert self._process.poll() is None, (self._folder / "log").read_text()
        command = [self._programs / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(self._port)]
        return subprocess.run(command).returncode == 0

    def crash(self):
        """Stop the server without a checkpoint, so that the next start has to recover."""
        self._process.send_signal(signal.SIGQUIT)
        self._process.wait()

    def take_standby(self):
        """Copy the server's data as a standby would hold it that gets nothing more."""
        command = [self._programs / "pg_basebackup", "-d", self._url("admin", "postgres")]
        options = ["-D", "standby", "-c", "fast", "--no-sync"]
        subprocess.run([*command, *options], check=True, capture_output=True, **self._as)

    def fail_over(self):
        """Crash, and come back at the same address with the standby's data."""
        self.crash()
        shutil.rmtree(self._folder / "data")
        (self._folder / "standby").rename(self._folder / "data")
        self.start()

    def _url(self, user, name):
        return f"postgresql://{user}:{PASSWORD}@127.0.0.1:{self._port}/{name}"

    def execute(self, statement):
        import psycopg

        with psycopg.connect(self._url("admin", "postgres"), autocommit=True) as session:
            session.execute(statement)

    def new_database(self, options=""):
        name = f"node{next(self._numbers)}"
        self.execute(f"CREATE DATABASE {name} OWNER tieline {options}")
        return self._url("tieline", name)
