"""Reading a message's bytes anew, and comparing the result with its journaled reading.

Under the release that decided the message, every difference is the node's fault. Under another
release, whose reader may have been corrected, only different values in an XML document are a fault.
"""

from enum import Enum, auto
from typing import TypeVar

from msgspec.structs import replace

from adapter.archive.reading import decode_reading
from adapter.archive.senders import Signer
from adapter.core.values.messages import Document, TimeSeries
from adapter.documents.context import Reading
from adapter.documents.formats.mapping import TABLES
from adapter.service.deciding.correspondence import UNREADABLE, Correspondence
from adapter.store.inbox import Arrival
from adapter.store.packing import unpack

Part = TypeVar("Part", Document, TimeSeries)


class Agreement(Enum):
    SAME = auto()
    # As a corrected reader would explain.
    DIFFERENT = auto()
    WRONG = auto()


def read_anew(correspondence: Correspondence, arrival: Arrival, signer: Signer | None) -> Reading:
    try:
        return decode_reading(unpack(correspondence.read_message(arrival, signer).packed))
    except Exception:
        return UNREADABLE


def compare(journaled: Reading, anew: Reading, same_release: bool) -> Agreement:
    """Of two refusals, the causes are not compared: the message took no effect either way."""
    both = journaled, anew
    then, now = (None if reading.refusal else reading.document for reading in both)
    if then == now:
        return Agreement.SAME
    is_xml = any(reading.format and reading.format not in TABLES for reading in both)
    if same_release or (is_xml and then and now and _without_further_fields(now, then) != then):
        return Agreement.WRONG
    return Agreement.DIFFERENT


def _without_further_fields(now: Document, then: Document) -> Document:
    """A later release's mapping may read elements that were passed over."""

    def narrowed(new: Part, old: Part) -> Part:
        return replace(
            new, extra={name: new.extra[name] for name in new.extra if name in old.extra}
        )

    if len(now.series) != len(then.series):
        return now
    return replace(narrowed(now, then), series=tuple(map(narrowed, now.series, then.series)))
