"""Limits the number of series in a session, for each trader and for the border as a whole.

All of a session's series travel to the neighbour in one document, which has a maximum size. No
trader may fill that document and so shut the others out.
"""

from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.amendments import SERIES_LIMIT
from adapter.core.engine.records import Record, Records
from adapter.core.engine.senders import Role
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.model.sessions import Session
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document

# So many series of quarter-hours fit the size that a node accepts from a TSO. The long day is the
# one with 25 hours.
MAX_ON_A_BORDER, MAX_ON_THE_LONG_DAY = 9000, 8500


class SeriesCount(Record, frozen=True, kw_only=True):
    """A session's number of series by party and process type, so that no check reads them all."""

    kind: ClassVar[str] = "series_count"
    session: str
    # The keys are "<party's EIC>/<process type>".
    counts: dict[str, int] = {}

    @property
    def key(self) -> str:
        return self.session


def series_in(records: Records, session: Session) -> int:
    """Return how many series the parties here have nominated in the session's documents."""
    taken = records.get(SeriesCount, session.book)
    return sum(taken.counts.values()) if taken else 0


@since(SERIES_LIMIT)
def take_room(turn: Turn, session: Session, document: Document, count: int) -> None:
    """Reserve room for the document's `count` series, or refuse.

    A revision with fewer series gives no room back.
    """
    taken = turn.get(SeriesCount, session.book) or SeriesCount(session=session.book)
    name = f"{document.sender}/{document.process}"
    if count <= taken.counts.get(name, 0):
        return
    counts = taken.counts | {name: count}
    own = sum(number for key, number in counts.items() if key.startswith(document.sender))
    if own > (limit := turn.rules(session.edition).nomination.max_series):
        raise Refusal(
            ReasonCode.MARKET_RULE,
            f"You would have {own:,} series among the {session.label}; the rulebook's max_series "
            f"is {limit:,}.",
        )
    long_day = Interval.of_day(session.day).minutes > 24 * 60
    room = MAX_ON_THE_LONG_DAY if long_day else MAX_ON_A_BORDER
    # The last room goes to whoever came first. Each trader with an earlier message that is still
    # undecided (`turn.ahead`) may be asking for its whole limit, so wait if that would not fit.
    earlier_traders = sum(sender.role is Role.TRADER for sender in turn.ahead)
    total = sum(counts.values())
    if total + earlier_traders * limit > room:
        turn.wait_for_role(Role.TRADER)
    if total > room:
        raise Refusal(
            ReasonCode.MARKET_RULE,
            f"The {session.label} would have more than {room:,} series, the limit.",
        )
    turn.put(replace(taken, counts=counts))
