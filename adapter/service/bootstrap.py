"""The one place where a node's parts are made and joined."""

import secrets
import socket
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from functools import partial
from hashlib import sha256
from math import inf
from pathlib import Path

import msgspec
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from adapter.archive.entry import EntryKind
from adapter.archive.keys import Keys, write_secret
from adapter.core.engine.conventions import Conventions
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import Edition, Setup
from adapter.core.market.planning import Configuration
from adapter.service.callers.allowance import Allowance
from adapter.service.callers.tokens import Tokens
from adapter.service.clock import Clock, DatabaseClock, SandboxClock, SystemClock
from adapter.service.config.market import market_configuration, official_schemas
from adapter.service.config.node_keys import node_keys
from adapter.service.config.settings import Settings
from adapter.service.config.storage import (
    DATABASE_FILE,
    cause_of,
    database_of,
    explaining,
    own_database,
)
from adapter.service.deciding.batch import Committed
from adapter.service.deciding.correspondence import Correspondence
from adapter.service.deciding.decider import Decider
from adapter.service.deciding.journal_writer import Entropy
from adapter.service.deciding.metrics import Metrics
from adapter.service.deciding.pipeline import BACKLOG_SECONDS, Pipeline
from adapter.service.deciding.restores import leave_mark, note_lost_time
from adapter.service.errors import CannotStart, Unavailable
from adapter.service.node import Node
from adapter.service.upkeep.clock_watch import ClockWatch
from adapter.service.workers.pool import AtOnce, Pool, Workers
from adapter.store import inbox, journal, undecided
from adapter.store.database import Database, format_of
from adapter.store.notes import Notes
from adapter.store.records import StoredRecords

READERS = 2
# What can never change about a node's data.
_BIRTH = Notes("birth", str)


@contextmanager
def open_node(
    settings: Settings,
    clock: Clock | None = None,
    entropy: Entropy = secrets.token_bytes,
    serving: bool = False,
    readers: Workers | None = None,
) -> Iterator[Node]:
    """A node that has caught up, unless its backlog is long. Its pipeline is not yet running.

    One that is `serving` other parties reads in worker processes. Any other reads at once, and so
    always decides in the same order, unless it is given `readers`.
    """
    # Faults in the settings are named before any data is touched.
    market_configuration(settings)
    with ExitStack() as stack:
        database = stack.enter_context(own_database(settings))
        with explaining(settings):
            last_stamp = _claim(database, settings)
            tokens = Tokens(database)
            with database.read() as connection:
                configuration, conventions = _market(settings, StoredRecords(connection))
        correspondence = Correspondence(settings.node.eic, conventions, official_schemas(settings))
        clock = clock or _clock(settings, database, last_stamp)
        keys = node_keys(settings)
        if serving and not readers:
            readers = stack.enter_context(closing(Pool("reader", READERS, processes=True)))
        trials = stack.enter_context(closing(Pool("trial", READERS, serving, background=True)))
        decider = Decider(
            database, keys, correspondence, clock, readers or AtOnce(), entropy, serving
        )
        since = last_stamp or datetime.min.replace(tzinfo=UTC)
        if database.shared:
            pipeline = _join_cluster(settings, database, decider, clock, since, keys, tokens)
        else:
            pipeline = Pipeline(database, decider, clock, since)
        stack.callback(pipeline.stop)
        allowance, metrics = Allowance(settings.file.limits), Metrics(clock)
        node = Node(
            settings,
            database,
            keys,
            clock,
            correspondence,
            pipeline,
            tokens,
            allowance,
            metrics,
            trials,
        )
        pipeline.listeners += metrics.follow, ClockWatch(node), partial(_mark, settings.data)
        try:
            _configure(node, configuration, serving)
            _ensure_operator_token(node)
        except (DBAPIError, Unavailable) as error:
            raise CannotStart(f"the journal cannot be written: {cause_of(error)}") from None
        yield node


@contextmanager
def open_database(settings: Settings) -> Iterator[Database]:
    """For commands that only read, whether or not the daemon runs."""
    path = settings.data / DATABASE_FILE
    if not (settings.node.database or path.is_file()):
        raise settings.fault("node.data", f"there is no {path}; has the node ever run?")
    with closing(database_of(settings)) as database:
        if database.shared:
            with explaining(settings), database.read() as connection:
                if format_of(connection) is None:
                    raise settings.fault("node.database", "it is empty; has the node ever run?")
        yield database


def _mark(data: Path, done: Committed) -> None:
    if done.reached:
        leave_mark(data, done.reached)


def _market(settings: Settings, records: StoredRecords) -> tuple[Configuration, Conventions]:
    configuration, conventions = market_configuration(settings, records.find(Edition))
    last = records.get(Conventions, "")
    if last and not set(last.amendments) <= set(conventions.amendments):
        raise settings.fault("node.data", f"release {last.release} has decided here; use that one")
    return configuration, conventions


def _clock(settings: Settings, database: Database, last_stamp: datetime | None) -> Clock:
    if start := settings.sandbox_start:
        return SandboxClock(last_stamp or start)
    return DatabaseClock() if database.shared else SystemClock()


def _join_cluster(
    settings: Settings,
    database: Database,
    decider: Decider,
    clock: Clock,
    since: datetime,
    keys: Keys,
    tokens: Tokens,
) -> Pipeline:
    # Imported here, so that a node on SQLite never loads the driver.
    import psycopg

    from adapter.service.deciding.cluster import ClusterPipeline
    from adapter.service.deciding.presence import Presence
    from adapter.store.membership import OtherKeys
    from adapter.store.postgres import Postgres

    assert isinstance(database, Postgres)
    name = f"{socket.gethostname()}:{settings.node.address[1]}"
    fingerprint = sha256(msgspec.json.encode(keys.statement)).hexdigest()
    presence = Presence(database, name, fingerprint, clock)
    pipeline = ClusterPipeline(database, decider, clock, since, presence, tokens.reload)
    try:
        pipeline.join()
    except OtherKeys as error:
        raise settings.fault("node.data", f"{error}; copy its keys folder here") from None
    except psycopg.Error as error:
        raise settings.fault("node.database", f"cannot join: {cause_of(error)}") from None
    return pipeline


def _stated_birth(settings: Settings) -> dict[str, str]:
    return {
        "node.sandbox_clock": "a sandbox clock" if settings.sandbox_start else "the real clock",
        "node.eic": settings.node.eic,
        "node.area": settings.node.area,
    }


def require_own(connection: Connection, settings: Settings, what: object) -> None:
    """The data must be this node's, and of its kind of clock."""
    for key, value in _stated_birth(settings).items():
        if (born := _BIRTH.get(connection, key)) not in (None, value):
            raise settings.fault(key, f"{what} was made with {born}, and never opens with {value}")


def _claim(database: Database, settings: Settings) -> datetime | None:
    """Mark new data as this node's, or check that it is. Returns the last stamp."""
    with database.write() as connection:
        require_own(connection, settings, "the database" if database.shared else settings.data)
        last = journal.last(connection)
        note_lost_time(connection, settings.data)
        if database.shared:
            _require_no_fresh_start(settings, has_journal=last is not None)
        if last is None:
            for key, value in _stated_birth(settings).items():
                _BIRTH.put(connection, key, value)
        stamps = [last.stamp if last else None, inbox.stamps(connection)[1]]
    return max(filter(None, stamps), default=None)


def _require_no_fresh_start(settings: Settings, has_journal: bool) -> None:
    """A forgotten step must not begin a second journal, or sign the first with new keys."""
    if not has_journal and (settings.data / DATABASE_FILE).exists():
        raise settings.fault(
            "node.database",
            f"it is empty, but {settings.data / DATABASE_FILE} is not; run: tieline db copy",
        )
    if has_journal and not (settings.data / "keys").is_dir():
        raise settings.fault(
            "node.data",
            f"the database has a journal, but there is no {settings.data / 'keys'}; copy the "
            "node's keys there, or make an empty folder of that name to get new ones",
        )


def _configure(node: Node, configuration: Configuration, serving: bool) -> None:
    """What was missed is decided first, under the rules that were in force."""
    # One sender's long backlog must not keep the node from stamping the others' messages.
    node.pipeline.work(BACKLOG_SECONDS if serving else inf)
    kind = EntryKind.CONFIGURATION
    with node.database.read() as connection:
        in_force = StoredRecords(connection).get(Setup, "") == configuration.setup
        if in_force and not undecided.has_kind(connection, kind):
            return
    decided = node.submit(node.itself, kind, msgspec.json.encode(configuration), kind)
    if refusal := node.pipeline.settle(decided).refusal:
        raise node.settings.fault("border", str(refusal))


def _ensure_operator_token(node: Node) -> None:
    """Write a new one if its file is gone or belongs to other data, or if none is in force."""
    path = node.settings.operator_token_file
    in_force = any(t.role is Role.OPERATOR and not t.revoked for t in node.tokens.all())
    if in_force and path.exists() and node.tokens.knows(path.read_text(errors="replace").strip()):
        return
    token, secret = node.tokens.issue(node.settings.node.eic, Role.OPERATOR, node.clock.now())
    write_secret(path, f"{secret}\n".encode())
    facts = msgspec.json.encode(token)
    node.pipeline.settle(node.submit(node.itself, EntryKind.NOTE, facts, "issue-token"))
