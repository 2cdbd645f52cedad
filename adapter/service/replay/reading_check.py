"""Parsing a message's bytes again, and comparing the result with its journaled reading.

If this release decided the message, every difference is the node's fault. If another release did,
the parser may have been corrected since: it may refuse other files, or read a table otherwise. XML
that both releases accept has only one meaning, so different values in that are still a fault.
"""

from enum import Enum, auto
from typing import TypeVar

from msgspec.structs import replace

from adapter.archive.reading import decode_reading
from adapter.archive.senders import Signer
from adapter.core.values.messages import Document, TimeSeries
from adapter.documents.context import Reading
from adapter.documents.formats.mapping import TABLES
from adapter.service.deciding.message_io import UNREADABLE, MessageIO
from adapter.store.inbox import Arrival
from adapter.store.packing import unpack

Part = TypeVar("Part", Document, TimeSeries)


class Agreement(Enum):
    """How a fresh reading compares with the journaled one."""

    SAME = auto()
    # They differ in a way that a corrected parser could explain.
    DIFFERENT = auto()
    # The journaled reading is not what the bytes say.
    WRONG = auto()


def read_again(message_io: MessageIO, arrival: Arrival, signer: Signer | None) -> Reading:
    """Parse a message as the node would today. A failure gives the reading `UNREADABLE`."""
    try:
        return decode_reading(unpack(message_io.read_message(arrival, signer).packed))
    except Exception:
        return UNREADABLE


def compare(journaled: Reading, fresh: Reading, same_release: bool) -> Agreement:
    """Compare the journaled reading of a message with a fresh one.

    Two refusals agree whatever their reasons, since the message took no effect either way.
    """
    both = journaled, fresh
    then, now = (None if reading.refusal else reading.document for reading in both)
    if then == now:
        return Agreement.SAME
    is_xml = any(reading.format and reading.format not in TABLES for reading in both)
    if same_release:
        return Agreement.WRONG
    # Another release may refuse other documents, or understand a table differently. But if both
    # releases accept an XML document, they must find the same values in it.
    if is_xml and then and now and _without_new_fields(now, then) != then:
        return Agreement.WRONG
    return Agreement.DIFFERENT


def _without_new_fields(now: Document, then: Document) -> Document:
    """Return `now` without the `extra` fields that `then` lacks.

    A later release's mapping may read elements that an earlier one ignored.
    """

    def narrowed(new: Part, old: Part) -> Part:
        return replace(
            new, extra={name: new.extra[name] for name in new.extra if name in old.extra}
        )

    if len(now.series) != len(then.series):
        return now
    return replace(narrowed(now, then), series=tuple(map(narrowed, now.series, then.series)))
