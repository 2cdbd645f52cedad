"""The current definition of every table. A test checks that the migrations produce the same."""

from datetime import UTC, datetime, timedelta

import sqlalchemy
from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Dialect,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    TypeDecorator,
)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def instant_of(microseconds: int) -> datetime:
    return _EPOCH + _MICROSECOND * microseconds


def microseconds_of(instant: datetime) -> int:
    return (instant - _EPOCH) // _MICROSECOND


class Instant(TypeDecorator[datetime]):
    """A time, stored as microseconds since the epoch: exact, and the same on every engine."""

    impl = BigInteger
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> int | None:
        return None if value is None else microseconds_of(value)

    def process_result_value(self, value: int | None, dialect: Dialect) -> datetime | None:
        return None if value is None else instant_of(value)


class _AnyText(TypeDecorator[str]):
    """Text for PostgreSQL in which NUL is escaped, with U+FFFF as the escape character.

    PostgreSQL refuses NUL in text, and a message that contains one must not stop the journal. NUL
    is stored as U+FFFF followed by "0", and U+FFFF itself as U+FFFF followed by "1".
    """

    impl = sqlalchemy.Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return value and value.replace("\uffff", "\uffff1").replace("\x00", "\uffff0")

    def process_result_value(self, value: str | None, dialect: Dialect) -> str | None:
        return value and value.replace("\uffff0", "\x00").replace("\uffff1", "\uffff")


# The collation "C" makes PostgreSQL compare text byte by byte, as SQLite does.
Text = sqlalchemy.Text().with_variant(_AnyText(collation="C"), "postgresql")
# A 64-bit primary key. On SQLite it must be declared INTEGER to serve as the table's row id, and
# INTEGER has 64 bits there.
Number = BigInteger().with_variant(Integer, "sqlite")
metadata = MetaData()


def _texts(*names: str) -> list[Column[str]]:
    return [Column(name, Text, nullable=False) for name in names]


# Stamped messages that have no receipt yet, because an earlier gate or message must go first.
inbox = Table(
    "inbox",
    metadata,
    Column("id", Number, primary_key=True),
    Column("stamp", Instant, nullable=False),
    *_texts("ticket", "kind", "subject", "party", "role", "actor", "channel"),
    Column("body", LargeBinary, nullable=False),
    Column("signature", LargeBinary, nullable=False),
)

# The journal. The columns are explained in adapter.archive.entry.
entry = Table(
    "entry",
    metadata,
    Column("number", Number, primary_key=True, autoincrement=False),
    Column("stamp", Instant, nullable=False),
    *_texts("direction", "party", "role", "actor", "channel", "kind", "outcome"),
    Column("cause", BigInteger, nullable=False),
    *_texts("subject", "document_type", "document_id", "format", "media_type", "seal", "ticket"),
    Column("revision", BigInteger, nullable=False),
    Column("size", BigInteger, nullable=False),
    Column("salt", LargeBinary, nullable=False),
    Column("digest", LargeBinary, nullable=False),
    Column("signature_digest", LargeBinary, nullable=False),
    Column("receipt", BigInteger, nullable=False),
    Column("dated", Instant),
    Column("reading_digest", LargeBinary, nullable=False),
    # The entries are the leaves of a Merkle tree. These are the hashes of the complete subtrees
    # (of 1, 2, 4 and so on leaves) that end with this entry, the smallest first.
    Column("subtrees", LargeBinary, nullable=False),
    Index("entry_by_party", "party", "direction", "number"),
    Index("entry_by_subject", "subject", "number"),
    Index("entry_by_document", "document_id", "number"),
    Index("entry_by_cause", "cause"),
    Index("entry_by_stamp", "stamp"),
    Index("entry_by_receipt", "receipt"),
)

# Each entry's compressed bytes. A received message is stored only once, under its receipt, and not
# again under the entry that decides it.
content = Table(
    "content",
    metadata,
    Column("number", Number, primary_key=True, autoincrement=False),
    Column("body", LargeBinary, nullable=False),
    Column("signature", LargeBinary, nullable=False),
)

# The values that were read from a document, by the entry that decided it: adapter.archive.reading.
reading = Table(
    "reading",
    metadata,
    Column("number", Number, primary_key=True, autoincrement=False),
    Column("body", LargeBinary, nullable=False),
)

# The receipts that no entry has decided yet.
undecided = Table(
    "undecided",
    metadata,
    Column("receipt", Number, primary_key=True, autoincrement=False),
)

# The entry that last accepted the bytes with this digest from this party, for detecting repeats.
accepted = Table(
    "accepted",
    metadata,
    Column("digest", LargeBinary, primary_key=True),
    Column("party", Text, primary_key=True),
    Column("number", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

# Holds for the tags of auctions, borders, days and months, which are also looked up by their entry.
# A query must repeat this very text, or the database will not use the partial index.
IS_TOPIC = sqlalchemy.text("substr(tag, 1, 4) IN ('auct', 'bord', 'day:', 'mont')")
# The search index: what each entry is about, such as a border, a day or an auction.
tag = Table(
    "tag",
    metadata,
    Column("tag", Text, primary_key=True),
    Column("number", BigInteger, primary_key=True),
    Index("topic_by_number", "number", "tag", sqlite_where=IS_TOPIC, postgresql_where=IS_TOPIC),
    sqlite_with_rowid=False,
)

# The signed root of the Merkle log after each commit. `size` is the number of entries under it.
checkpoint = Table(
    "checkpoint",
    metadata,
    Column("size", Number, primary_key=True, autoincrement=False),
    Column("origin", Text, nullable=False),
    Column("root", LargeBinary, nullable=False),
    Column("at", Instant, nullable=False),
    Column("signature", LargeBinary, nullable=False),
)

# The market's state: see adapter.core.engine.records. `starts` and `ends` are a record's `span`.
record = Table(
    "record",
    metadata,
    Column("kind", Text, primary_key=True),
    Column("key", Text, primary_key=True),
    Column("scope", Text, nullable=False),
    Column("starts", Instant),
    Column("ends", Instant),
    Column("body", LargeBinary, nullable=False),
    Index("record_by_scope", "kind", "scope", "ends", "starts"),
)

# The cents of each posting, and those that are open on each invoice: see adapter.store.amounts.
amount = Table(
    "amount",
    metadata,
    Column("kind", Text, primary_key=True),
    Column("party", Text, primary_key=True),
    Column("at", Instant, primary_key=True),
    Column("key", Text, primary_key=True),
    Column("cents", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

# Each state that a record has had, under the entry that wrote it. Rows are only ever added.
version = Table(
    "version",
    metadata,
    Column("kind", Text, primary_key=True),
    Column("key", Text, primary_key=True),
    # That entry's number; 0 for a record that an earlier release wrote without keeping versions.
    Column("number", BigInteger, primary_key=True),
    Column("scope", Text, nullable=False),
    Column("starts", Instant),
    Column("ends", Instant),
    # The record's JSON, compressed except under number 0. Null for a removal.
    Column("body", LargeBinary),
    Index("version_by_scope", "kind", "scope", "ends", "starts"),
    Index("version_by_number", "number"),
)

# Each decision's statement of the records that it wrote: see adapter.archive.trace.
trace = Table(
    "trace",
    metadata,
    Column("number", Number, primary_key=True, autoincrement=False),
    # The number of the journal entry that holds this trace's digest. Such an entry is called a
    # note, but has nothing to do with the table `note` below.
    Column("note", BigInteger, nullable=False),
    Column("body", LargeBinary, nullable=False),
    # A secret that goes into the trace's digests, so that nobody can check a guess at a record's
    # content by hashing it. The secret never leaves the node.
    Column("secret", LargeBinary, nullable=False),
)

# The daemon's own state, which no decision depends on: tokens, channels, delivery positions.
note = Table(
    "note",
    metadata,
    Column("topic", Text, primary_key=True),
    Column("key", Text, primary_key=True),
    Column("body", LargeBinary, nullable=False),
)

# The daemons that share the database now: see adapter.store.membership.
member = Table(
    "member",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    # `keys` identifies the daemon's signing keys, which all members must share.
    *_texts("name", "keys"),
    Column("leads", Boolean, nullable=False),
    # The daemon has passed on to the leader every message that it stamped before this instant.
    Column("handed_in", Instant, nullable=False),
)

# The leader's answers to messages that other members received. An answer stays until the member
# that received the message collects it for the sender.
answer = Table(
    "answer",
    metadata,
    Column("member", Integer, primary_key=True),
    # The random id that links a message in the inbox to the sender that waits for its answer.
    Column("ticket", Text, primary_key=True),
    Column("body", LargeBinary, nullable=False),
)
