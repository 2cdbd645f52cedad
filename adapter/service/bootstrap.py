"""The one place where a node's parts are made and joined."""

import fcntl
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime
from pathlib import Path

import msgspec
from sqlalchemy.exc import DBAPIError

from adapter.archive.entry import EntryKind
from adapter.archive.keys import write_secret
from adapter.core.parties import Role
from adapter.core.planning import Configuration
from adapter.core.setup import Setup
from adapter.service.clock import Clock, SandboxClock, SystemClock
from adapter.service.correspondence import Correspondence
from adapter.service.decider import Decider
from adapter.service.errors import CannotStart
from adapter.service.node import Node
from adapter.service.node_keys import node_keys
from adapter.service.pipeline import Pipeline
from adapter.service.settings import Settings, market_configuration
from adapter.service.tokens import Tokens
from adapter.store import inbox, journal
from adapter.store.database import Database, NewerData
from adapter.store.notes import Notes
from adapter.store.records import StoredRecords

DATABASE_FILE = "tieline.db"
READER_THREADS = 2
# What can never change about a data folder.
_BIRTH = Notes("birth", str)


@contextmanager
def open_node(settings: Settings, clock: Clock | None = None) -> Iterator[Node]:
    """A node that has caught up on all it missed. Its pipeline is not yet running."""
    configuration = market_configuration(settings)
    correspondence = Correspondence(settings)
    with ExitStack() as stack:
        try:
            settings.data.mkdir(mode=0o700, parents=True, exist_ok=True)
            stack.enter_context(_exclusive(settings.data))
            database = stack.enter_context(closing(Database(settings.data / DATABASE_FILE)))
            database.migrate()
        except (OSError, DBAPIError, NewerData) as error:
            cause = error.orig if isinstance(error, DBAPIError) else error
            raise settings.fault("node.data", f"cannot open {settings.data}: {cause}") from None
        last_stamp = _claim(database, settings)
        if clock is None:
            start = settings.sandbox_start
            clock = SandboxClock(last_stamp or start) if start else SystemClock()
        keys = node_keys(settings)
        readers = stack.enter_context(ThreadPoolExecutor(READER_THREADS, "reader"))
        decider = Decider(database, keys, correspondence, clock, readers)
        pipeline = Pipeline(database, decider, clock, last_stamp or clock.now())
        stack.callback(pipeline.stop)
        node = Node(settings, database, keys, clock, correspondence, pipeline, Tokens(database))
        _configure(node, configuration)
        _ensure_operator_token(node)
        yield node


@contextmanager
def open_database(settings: Settings) -> Iterator[Database]:
    """For commands that only read, whether or not the daemon runs."""
    path = settings.data / DATABASE_FILE
    if not path.is_file():
        raise settings.fault("node.data", f"there is no {path}; has the node ever run?")
    with closing(Database(path)) as database:
        yield database


@contextmanager
def _exclusive(data: Path) -> Iterator[None]:
    """The system drops the lock when the process ends, however it ends."""
    with (data / "lock").open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise CannotStart(f"another daemon is already running on {data}") from None
        yield


def _claim(database: Database, settings: Settings) -> datetime | None:
    """Check that the data is this node's and of its kind of clock. Returns the last stamp."""
    stated = {
        "node.sandbox_clock": "a sandbox clock" if settings.sandbox_start else "the real clock",
        "node.eic": settings.node.eic,
        "node.area": settings.node.area,
    }
    with database.write() as connection:
        for key, value in stated.items():
            born = _BIRTH.get(connection, key)
            if born is None:
                _BIRTH.put(connection, key, value)
            elif born != value:
                raise settings.fault(
                    key, f"{settings.data} was made with {born}, and never opens with {value}"
                )
        last = journal.last(connection)
        stamps = [last.stamp if last else None, inbox.stamps(connection)[1]]
    return max(filter(None, stamps), default=None)


def _configure(node: Node, configuration: Configuration) -> None:
    """What was missed is decided first, under the rules that were in force."""
    node.pipeline.work()
    with node.database.read() as connection:
        if StoredRecords(connection).get(Setup, "") == configuration.setup:
            return
    kind = EntryKind.CONFIGURATION
    decided = node.submit(node.itself, kind, msgspec.json.encode(configuration), kind)
    node.pipeline.work()
    if refusal := decided.result().refusal:
        raise node.settings.fault("border", str(refusal))


def _ensure_operator_token(node: Node) -> None:
    """Write a new one if its file is gone or none is in force, as at the first start."""
    path = node.settings.operator_token_file
    in_force = any(t.role is Role.OPERATOR and not t.revoked for t in node.tokens.all())
    if in_force and path.exists():
        return
    token, secret = node.tokens.issue(node.settings.node.eic, Role.OPERATOR, node.clock.now())
    write_secret(path, f"{secret}\n".encode())
    node.submit(node.itself, EntryKind.NOTE, msgspec.json.encode(token), "issue-token")
    node.pipeline.work()
