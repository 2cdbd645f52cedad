"""A border's nominations travel as one document, so no party may fill it."""

from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.amendments import SERIES_LIMIT
from adapter.core.engine.records import Record
from adapter.core.engine.senders import Role
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.model.sessions import Session
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document

# By quarter-hours, these fit the bytes and tags that a node takes from a TSO.
MAX_ON_A_BORDER, MAX_ON_THE_LONG_DAY = 9000, 8500


class SeriesCount(Record, frozen=True, kw_only=True):
    """By party and process type, so that a nomination need not read all the others."""

    kind: ClassVar[str] = "series_count"
    session: str
    counts: dict[str, int] = {}

    @property
    def key(self) -> str:
        return self.session


@since(SERIES_LIMIT)
def take_room(turn: Turn, session: Session, document: Document, count: int) -> None:
    taken = turn.get(SeriesCount, session.id) or SeriesCount(session=session.id)
    name = f"{document.sender}/{document.process}"
    if count <= taken.counts.get(name, 0):
        return
    counts = taken.counts | {name: count}
    own = sum(n for key, n in counts.items() if key.startswith(document.sender))
    if own > (limit := turn.rules(session.edition).nomination.max_series):
        raise Refusal(
            ReasonCode.MARKET_RULE,
            f"You would have {own:,} series among the {session.label}; the rulebook's max_series "
            f"is {limit:,}.",
        )
    long_day = Interval.of_day(session.day).minutes > 24 * 60
    room = MAX_ON_THE_LONG_DAY if long_day else MAX_ON_A_BORDER
    earlier_traders = sum(sender.role is Role.TRADER for sender in turn.ahead)
    if sum(counts.values()) + earlier_traders * limit > room:
        # The last room goes by receipt, and each of them may be asking for all that it can have.
        turn.wait_for_role(Role.TRADER)
    if sum(counts.values()) > room:
        raise Refusal(
            ReasonCode.MARKET_RULE,
            f"The {session.label} would have more than {room:,} series, the limit.",
        )
    turn.put(replace(taken, counts=counts))
