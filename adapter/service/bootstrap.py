"""Starting a node: opening and checking its data, and wiring its parts together."""

import secrets
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from functools import partial
from hashlib import sha256
from math import inf

import msgspec
import structlog
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from adapter.archive.entry import EntryKind
from adapter.archive.keys import Keys, write_secret
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import Setup
from adapter.core.market.configuration.applying import Configuration
from adapter.service.callers.allowance import Allowance
from adapter.service.callers.tokens import Tokens
from adapter.service.clock import Clock, DatabaseClock, SandboxClock, SystemClock
from adapter.service.config.market import market_configuration, official_schemas
from adapter.service.config.node_keys import node_keys
from adapter.service.config.preview import load_market, preview_changes
from adapter.service.config.settings import Settings
from adapter.service.config.storage import (
    DATABASE_FILE,
    cause_of,
    database_of,
    explain_open_errors,
    open_exclusively,
)
from adapter.service.deciding.decider import Decider
from adapter.service.deciding.journal_writer import Entropy
from adapter.service.deciding.message_io import MessageIO
from adapter.service.deciding.metrics import Metrics
from adapter.service.deciding.pipeline import BACKLOG_SECONDS, Pipeline
from adapter.service.deciding.restores import LogMemory
from adapter.service.errors import CannotStart, Unavailable
from adapter.service.node import Node
from adapter.service.upkeep.clock_watch import ClockWatch
from adapter.service.workers import reading, writing
from adapter.service.workers.pool import Duty, InlineWorkers, Pool, Workers
from adapter.store import inbox, journal, undecided
from adapter.store.database import Database, format_of
from adapter.store.notes import Notes
from adapter.store.records import StoredRecords

log = structlog.get_logger()
# The number of worker processes in each of the two pools that read.
READERS = 2
_READING = Duty(niceness=3, stands_by=True, warm_up=reading.warm_up)
_WRITING = Duty(niceness=0, stands_by=False, warm_up=writing.warm_up)
_BACKGROUND = Duty(niceness=10, stands_by=False)
# The settings that a node's data was created with, and that can never change: see `_identity_of`.
# `Notes` is a key-value store in the database, and "birth" is the topic under which these are kept.
_IDENTITY = Notes("birth", str)


@contextmanager
def open_node(
    settings: Settings,
    clock: Clock | None = None,
    entropy: Entropy = secrets.token_bytes,
    serving: bool = False,
    readers: Workers | None = None,
    on_taking_lead: Callable[[Node], None] | None = None,
    writers: Workers | None = None,
) -> Iterator[Node]:
    """Open a node, let it decide what it missed while it was down, and yield it.

    The pipeline's thread is not started yet. A node that is `serving` other parties leaves a long
    backlog for later, and has worker processes read and write. Any other node does that inline,
    and so always decides in the same order. Either kind uses `readers` and `writers` if they are
    given. `on_taking_lead` is called whenever this daemon begins to lead, before it decides.
    """
    # The result is not used: this call reports faults in the settings before any data is touched.
    market_configuration(settings)
    with ExitStack() as stack:
        database = stack.enter_context(open_exclusively(settings))
        with explain_open_errors(settings):
            last_stamp = _claim(database, settings)
            tokens = Tokens(database)
            with database.read() as connection:
                records, now = StoredRecords(connection), _now(settings, clock, last_stamp)
                configuration, conventions = load_market(settings, records)
                # Settings that will be refused must not decide the backlog or a missed gate.
                preview_changes(settings, records, configuration, conventions, now)
        message_io = MessageIO(settings.node.eic, conventions, official_schemas(settings))
        clock = clock or _choose_clock(settings, database, last_stamp)
        keys = node_keys(settings)
        if serving and not readers:
            readers = stack.enter_context(closing(Pool("reader", READERS, _READING)))
        if serving and not writers:
            writers = stack.enter_context(closing(Pool("writer", 1, _WRITING)))
        # This pool works at a low priority, on jobs that decide nothing. It is called "trial"
        # after the main such job, the dry run of a document.
        background_pool = stack.enter_context(
            closing(Pool("trial", READERS, _BACKGROUND if serving else None))
        )
        readers, memory = readers or InlineWorkers(), LogMemory(settings.data)
        # `timed` limits how long one transaction goes on deciding further messages.
        decider = Decider(
            database, keys, message_io, clock, readers, writers, entropy, memory, timed=serving
        )
        # The pipeline gives no new message a stamp before `since`.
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
            message_io,
            pipeline,
            tokens,
            allowance,
            metrics,
            background_pool,
        )
        pipeline.listeners += metrics.on_commit, ClockWatch(node)
        if on_taking_lead:
            pipeline.on_taking_lead = partial(on_taking_lead, node)
        try:
            _configure(node, configuration, serving)
            _ensure_operator_token(node)
        except (DBAPIError, Unavailable) as error:
            raise CannotStart(f"the journal cannot be written: {cause_of(error)}") from None
        yield node


@contextmanager
def open_database(settings: Settings) -> Iterator[Database]:
    """Open the existing database for a command that only reads, whether or not the daemon runs."""
    path = settings.data / DATABASE_FILE
    if not (settings.node.database or path.is_file()):
        raise settings.fault("node.data", f"there is no {path}; has the node ever run?")
    with closing(database_of(settings)) as database:
        if database.shared:
            with explain_open_errors(settings), database.read() as connection:
                if format_of(connection) is None:
                    raise settings.fault("node.database", "it is empty; has the node ever run?")
        yield database


def check_settings(settings: Settings) -> list[str] | None:
    """Return what a start with these settings would change, or raise the refusal of that start.

    This only reads, so the daemon may be running. The result is None if the node has never run.
    """
    market_configuration(settings)
    if not (settings.node.database or (settings.data / DATABASE_FILE).is_file()):
        return None
    with closing(database_of(settings)) as database, explain_open_errors(settings):
        with database.read() as connection:
            if format_of(connection) is None:
                return None
        database.read_unmigrated()
        with database.read() as connection:
            require_own_data(connection, settings, "the database")
            last = journal.last(connection)
            now = _now(settings, None, last.stamp if last else None)
            records = StoredRecords(connection)
            return preview_changes(settings, records, *load_market(settings, records), now)


def _now(settings: Settings, clock: Clock | None, last_stamp: datetime | None) -> datetime:
    """Return the time at which the node would start, before it has chosen its clock."""
    if clock is None and settings.sandbox_start:
        return last_stamp or settings.sandbox_start
    return (clock or SystemClock()).now()


def _choose_clock(settings: Settings, database: Database, last_stamp: datetime | None) -> Clock:
    """Return the sandbox clock if one is set, the database's in a cluster, or else the system's."""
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
    """Join the daemons that share the database, and return this daemon's pipeline."""
    # Imported here, so that a node on SQLite never loads the driver.
    import psycopg

    from adapter.service.deciding.cluster import ClusterPipeline
    from adapter.service.deciding.heartbeat import Heartbeat
    from adapter.store.membership import OtherKeys
    from adapter.store.postgres import Postgres

    assert isinstance(database, Postgres)
    name = f"{socket.gethostname()}:{settings.node.address[1]}"
    fingerprint = sha256(msgspec.json.encode(keys.statement)).hexdigest()
    heartbeat = Heartbeat(database, name, fingerprint, clock)
    pipeline = ClusterPipeline(database, decider, clock, since, heartbeat, tokens.reload)
    try:
        pipeline.join()
    except OtherKeys as error:  # A daemon that is already running signs with other keys.
        raise settings.fault("node.data", f"{error}; copy its keys folder here") from None
    except psycopg.Error as error:
        raise settings.fault("node.database", f"cannot join: {cause_of(error)}") from None
    return pipeline


def _identity_of(settings: Settings) -> dict[str, str]:
    """Return the values of the settings that must never change, by their keys."""
    return {
        "node.sandbox_clock": "a sandbox clock" if settings.sandbox_start else "the real clock",
        "node.eic": settings.node.eic,
        "node.area": settings.node.area,
    }


def require_own_data(connection: Connection, settings: Settings, source: object) -> None:
    """Refuse data that was created with another EIC, another area or another kind of clock.

    `source` names the data in the error.
    """
    for key, value in _identity_of(settings).items():
        if (stored := _IDENTITY.get(connection, key)) not in (None, value):
            raise settings.fault(
                key, f"{source} was made with {stored}, and never opens with {value}"
            )


def _claim(database: Database, settings: Settings) -> datetime | None:
    """Mark new data as this node's, or check that existing data is.

    Return the latest stamp in the journal or the inbox; None if both are empty.
    """
    with database.write() as connection:
        require_own_data(connection, settings, "the database" if database.shared else settings.data)
        last = journal.last(connection)
        if database.shared:
            _require_no_fresh_start(settings, has_journal=last is not None)
        if last is None:
            for key, value in _identity_of(settings).items():
                _IDENTITY.put(connection, key, value)
        _, newest_in_inbox = inbox.stamp_range(connection)
        stamps = [last.stamp if last else None, newest_in_inbox]
    return max(filter(None, stamps), default=None)


def _require_no_fresh_start(settings: Settings, has_journal: bool) -> None:
    """Refuse to start on PostgreSQL if the operator forgot to copy the SQLite data or the keys.

    The node would otherwise begin a second journal, or sign the existing one with new keys.
    """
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
    """Work off the backlog, and then journal the configuration if it has changed.

    The order matters: missed messages and gates are decided under the rules that were in force.
    """
    # The node takes no new messages until it has started. So a serving node stops after a few
    # seconds and leaves the rest for later, lest one sender's long backlog lock the others out.
    node.pipeline.work(BACKLOG_SECONDS if serving else inf)
    kind = EntryKind.CONFIGURATION
    with node.database.read() as connection:
        in_force = configuration.is_in_force(StoredRecords(connection).get(Setup, ""))
        # An earlier start may have left another configuration undecided, which would replace the
        # one in force. Then `configuration` is submitted even if unchanged, to be decided last.
        if in_force and not undecided.has_kind(connection, kind):
            return
    # An entry's `subject` says what it is about. For a configuration, it just repeats the kind.
    future_answer = node.submit(node.itself, kind, msgspec.json.encode(configuration), subject=kind)
    answer = node.pipeline.work_until_answered(future_answer)
    if answer.refusal:
        raise node.settings.fault("border", str(answer.refusal))
    for change in answer.result if isinstance(answer.result, list) else ():
        log.info("settings changed", change=change)


def _ensure_operator_token(node: Node) -> None:
    """Issue an operator's token and write it to its file, if the node needs one.

    One is needed if the file is missing or has a token that this database does not know, or if all
    of the operator's tokens are revoked.
    """
    path = node.settings.operator_token_file
    operator_has_token = any(
        known.role is Role.OPERATOR and not known.revoked for known in node.tokens.all()
    )
    if (
        operator_has_token
        and path.exists()
        and node.tokens.knows(path.read_text(errors="replace").strip())
    ):
        return
    token, secret = node.tokens.issue(node.settings.node.eic, Role.OPERATOR, node.clock.now())
    write_secret(path, f"{secret}\n".encode())
    facts = msgspec.json.encode(token)
    node.pipeline.work_until_answered(
        node.submit(node.itself, EntryKind.NOTE, facts, subject="issue-token")
    )
