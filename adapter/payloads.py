"""The JSON bodies that the node's routes and the Python client both use, as types."""

from datetime import date, datetime

from msgspec import Struct


class ListedEntry(Struct, frozen=True, kw_only=True):
    """An entry of the journal, as searches and the mailbox list it."""

    entry: int
    stamp: datetime
    direction: str
    party: str
    # The kind of document, such as "confirmation", and ENTSO-E's code for its type, such as A08.
    kind: str
    type: str
    id: str
    revision: int
    format: str
    outcome: str
    # The entry that this one answers or follows from.
    cause: int | None
    receipt: int | None
    file: str
    size: int
    sha256: str


class Mail(ListedEntry, frozen=True, kw_only=True):
    """A message in a mailbox, and what it is about.

    `auction`, `border` and `day` are None unless it is about exactly one. The lists have them all.
    A period of more than 14 days is given in `months`, such as "2027-01", in place of `days`.
    """

    auction: str | None = None
    border: str | None = None
    day: date | None = None
    auctions: tuple[str, ...] = ()
    borders: tuple[str, ...] = ()
    days: tuple[date, ...] = ()
    months: tuple[str, ...] = ()


class MailPage(Struct, frozen=True):
    """Up to 200 messages, oldest first."""

    messages: list[Mail]


class Draft(Struct, frozen=True):
    """A document that the node has drafted. It changes nothing until the trader sends it."""

    # The document, as XML.
    document: str
    # What sending it does to the trader's other bids, series and standing orders, in sentences.
    notes: tuple[str, ...]


class Band(Struct, frozen=True):
    """A period with the same MW throughout."""

    start: datetime
    end: datetime
    mw: int


class Grant(Struct, frozen=True, kw_only=True):
    """A request for intraday capacity that the node has served, and what it was granted."""

    id: str
    entry: int
    auction: str
    requested: tuple[Band, ...]
    granted: tuple[Band, ...]
    # The right that holds the granted MW; None if nothing was granted.
    cai: str | None
    # Why less was granted than requested, in sentences.
    shortfalls: tuple[str, ...]


class Grants(Struct, frozen=True):
    """A trader's requests for one direction and day, in the order of serving."""

    requests: list[Grant]
