"""Sending of printables: invoices, notices and memos, which have no ENTSO-E format.

A printable leaves the core as a `Document` whose `extra` holds its content and a file format. The
`accounting` package renders it.
"""

from datetime import UTC, tzinfo

from msgspec import Struct

from adapter.core.engine.amendments import LOCAL_MEMOS
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.values.calendar import market_zone
from adapter.core.values.codes import Kind
from adapter.core.values.messages import Document

# The file formats in which each kind is sent. Each is a message of its own, signed and archived.
FORMS: dict[Kind, tuple[str, ...]] = {
    Kind.INVOICE: ("html", "csv", "json"),
    Kind.CREDIT_NOTE: ("html", "csv", "json"),
    Kind.SETTLEMENT_NOTICE: ("html", "csv", "json"),
    Kind.MEMO: ("html",),
}


class Memo(Struct, frozen=True):
    """A short note to a party: a title and a list of labelled facts."""

    sender_name: str
    title: str
    facts: dict[str, str]
    dated: str


def send_printable(turn: Turn, party: str, kind: Kind, number: str, content: Struct) -> None:
    """Send the content to the party in each format of its kind, with `number` as its id."""
    for form in FORMS[kind]:
        turn.send(Document(kind=kind, id=number, extra={"paper": content, "form": form}), party)


def send_memo(turn: Turn, party: str, title: str, facts: dict[str, str], number: str = "") -> None:
    """Send the party a memo, dated now. Without `number`, the memo gets a generated id."""
    when = turn.now.astimezone(_memo_zone(turn))
    memo = Memo(turn.setup.name, title, facts, f"{when:%Y-%m-%d %H:%M:%S %Z}")
    send_printable(turn, party, Kind.MEMO, number, memo)


@since(LOCAL_MEMOS, result_before=UTC)
def _memo_zone(turn: Turn) -> tzinfo:
    """Return the time zone in which a memo is dated. Before the amendment, it was UTC."""
    return market_zone()
