"""Messages for people and their accounts, which have no ENTSO-E form."""

from datetime import UTC, tzinfo

from msgspec import Struct

from adapter.core.engine.amendments import LOCAL_MEMOS
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.values.calendar import market_zone
from adapter.core.values.codes import Kind
from adapter.core.values.messages import Document

# Each form is a message of its own, signed and archived.
FORMS: dict[Kind, tuple[str, ...]] = {
    Kind.INVOICE: ("html", "csv", "json"),
    Kind.CREDIT_NOTE: ("html", "csv", "json"),
    Kind.SETTLEMENT_NOTICE: ("html", "csv", "json"),
    Kind.MEMO: ("html",),
}


class Memo(Struct, frozen=True):
    """A short letter: a title, and facts under their names."""

    sender_name: str
    title: str
    facts: dict[str, str]
    dated: str


def send_printable(turn: Turn, party: str, kind: Kind, number: str, paper: Struct) -> None:
    for form in FORMS[kind]:
        turn.send(Document(kind=kind, id=number, extra={"paper": paper, "form": form}), party)


def send_memo(turn: Turn, party: str, title: str, facts: dict[str, str], number: str = "") -> None:
    when = turn.now.astimezone(_memo_zone(turn))
    memo = Memo(turn.setup.name, title, facts, f"{when:%Y-%m-%d %H:%M:%S %Z}")
    send_printable(turn, party, Kind.MEMO, number, memo)


@since(LOCAL_MEMOS, before=UTC)
def _memo_zone(turn: Turn) -> tzinfo:
    return market_zone()
