"""One entry of the journal, and the leaf by which the Merkle log commits to it."""

from datetime import UTC, datetime
from enum import StrEnum

import msgspec
from msgspec import Struct

# The names of the two formats of a leaf. The second is for an entry that decides a receipt, and
# adds the fields `receipt`, `dated` and `reading_digest`.
LEAF_FORMAT, DECISION_LEAF_FORMAT = "tieline-entry-1", "tieline-entry-2"
XML, JSON = "application/xml", "application/json"
CSV, HTML = "text/csv", "text/html"
XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
GZIP, BYTES = "application/gzip", "application/octet-stream"
ZIP = "application/zip"
XLS, ODS = "application/vnd.ms-excel", "application/vnd.oasis.opendocument.spreadsheet"
_ENDINGS = {
    ZIP: "zip",
    XLS: "xls",
    ODS: "ods",
    XML: "xml",
    JSON: "json",
    CSV: "csv",
    HTML: "html",
    XLSX: "xlsx",
    GZIP: "gz",
}
# The `subject` of a NOTE entry that records whether a network, such as ECP, delivered a message.
# That entry's `cause` is the number of the message's entry.
DELIVERY_STATUS = "delivery-status"

# The fields that the entry which decides a message repeats from the message's receipt.
RECEIPT_FIELDS = "stamp", "party", "role", "actor", "channel", "size", "digest", "signature_digest"


# Whether an entry is a message to the node, a message from it, or neither.
class Way(StrEnum):
    IN = "in"
    OUT = "out"
    EVENT = "event"


class EntryKind(StrEnum):
    # The arrival of a message, with its stamp and its bytes. A later entry decides the message.
    RECEIPT = "receipt"
    DOCUMENT = "document"
    # A message past the size limit. Only its length is kept.
    OVERSIZE = "oversize"
    # A message that the node failed to read, by a fault of its own. Its bytes are kept.
    UNREAD = "unread"
    GATE = "gate"
    ACTION = "action"
    CONFIGURATION = "configuration"
    # What decisions depend on beside the rulebooks: the release, holidays, time zone and codes.
    CONVENTIONS = "conventions"
    # The certificate and the checkpoint key that the node signs with from here on.
    KEYS = "keys"
    # Kept for the record; the market rules take no part in it.
    NOTE = "note"


class Outcome(StrEnum):
    ACCEPTED = "accepted"
    REJECTED = "rejected"
    # The sender's message had already been accepted, so nothing changed.
    REPEAT = "repeat"
    SENT = "sent"
    RECEIVED = "received"


def exact_time(instant: datetime) -> str:
    """Format an instant in UTC with microseconds, as in 2027-01-11T08:58:30.000000Z."""
    return instant.astimezone(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")


class Entry(Struct, frozen=True, kw_only=True):
    """The facts that the journal keeps about a message or event. Its bytes are stored apart.

    Entries are numbered from 1, and their stamps rise or stay the same. The exception is an entry
    that decides a receipt: it repeats that receipt's stamp, which may be earlier.
    """

    number: int
    stamp: datetime
    direction: Way
    # The sender or the receiver; empty for the public and for the node's own events.
    party: str = ""
    role: str = ""
    # The token or the named user that acted for the party.
    actor: str = ""
    channel: str = ""
    kind: EntryKind
    outcome: Outcome
    # The entry that this one answers, follows from or repeats; 0 if none.
    cause: int = 0
    # The document's kind, the action's verb or the gate's step.
    subject: str = ""
    document_type: str = ""  # ENTSO-E's code for the document's type, such as A01.
    document_id: str = ""
    revision: int = 0
    # The document's format, such as a version of CIM XML. For a receipt, see `decides`.
    format: str = ""
    media_type: str = XML
    # The auctions or default bids whose secrets the bytes would reveal. The bytes are sealed while
    # any of these is: see `is_sealed` in adapter.core.market.model.bids.
    seal: tuple[str, ...] = ()
    size: int
    # Random bytes, so that nobody can test guesses at an entry against the hashes in a proof.
    salt: bytes
    digest: bytes
    signature_digest: bytes = b""
    # The receipt that this entry decides; 0 if there is none.
    receipt: int = 0
    # Set only with `receipt`: the date on the documents that this entry causes. It is the latest
    # stamp of any message decided so far, so it equals `stamp` unless a later message went first.
    dated: datetime | None = None
    # The SHA-256 of the document as it was parsed: see adapter.archive.reading.
    reading_digest: bytes = b""

    def decides(self, receipt: "Entry") -> bool:
        """Whether this entry is about exactly the message that the receipt records."""
        # A receipt keeps the message's kind in `format`, and an action's verb in `document_id`.
        # A receipt precedes the reading, so it says DOCUMENT even if the reading then failed.
        kind = EntryKind.DOCUMENT if self.kind is EntryKind.UNREAD else self.kind
        # Only an action has a verb. Its entry is an event, with the verb as its subject.
        verb = self.subject if self.direction is Way.EVENT else ""
        stated = receipt.kind, receipt.number, receipt.format, receipt.document_id
        return stated == (EntryKind.RECEIPT, self.receipt, kind, verb) and all(
            getattr(self, name) == getattr(receipt, name) for name in RECEIPT_FIELDS
        )

    @property
    def file_name(self) -> str:
        """The name under which the entry's bytes are exported.

        It is safe as a path, since it holds only text that the node chose and none of a party's.
        """
        ending = _ENDINGS.get(self.media_type, "bin")
        return f"{self.number:06}-{self.direction}-{self.subject or self.kind}.{ending}"

    @classmethod
    def of_leaf(cls, leaf: bytes) -> "Entry":
        """Decode a leaf. Raise ValueError unless the entry encodes back to exactly these bytes."""
        _leaf_format, *values = msgspec.json.decode(leaf, type=list[str | int | list[str]])
        # A leaf has the fields in the class's order. The first format lacks the last three.
        fields: dict[str, object] = dict(zip(cls.__struct_fields__, values, strict=False))
        for name in fields.keys() & {"salt", "digest", "signature_digest", "reading_digest"}:
            fields[name] = bytes.fromhex(str(fields[name]))
        entry = msgspec.convert(fields, cls)
        times = [fields[name] for name in ("stamp", "dated") if name in fields]
        in_utc = all(str(time).endswith("Z") for time in times)
        if not in_utc or entry.leaf() != leaf:
            raise ValueError(f"expected a leaf of {LEAF_FORMAT} or {DECISION_LEAF_FORMAT}")
        return entry

    def leaf(self) -> bytes:
        """Encode the entry as the bytes that the Merkle tree hashes.

        Released archives depend on these exact bytes, so any change needs a new format.
        """
        decision_fields = (
            self.receipt,
            exact_time(self.dated) if self.dated else "",
            self.reading_digest.hex(),
        )
        return msgspec.json.encode(
            [
                DECISION_LEAF_FORMAT if any(decision_fields) else LEAF_FORMAT,
                self.number,
                exact_time(self.stamp),
                self.direction,
                self.party,
                self.role,
                self.actor,
                self.channel,
                self.kind,
                self.outcome,
                self.cause,
                self.subject,
                self.document_type,
                self.document_id,
                self.revision,
                self.format,
                self.media_type,
                self.seal,
                self.size,
                self.salt.hex(),
                self.digest.hex(),
                self.signature_digest.hex(),
                *(decision_fields if any(decision_fields) else ()),
            ]
        )
