"""The finalised schedule: a day's confirmed totals, for the TSO's own scheduling system."""

from typing import ClassVar

from adapter.core.engine.amendments import FINALISED_SCHEDULE
from adapter.core.engine.events import SchedulesConfirmed
from adapter.core.engine.lost_time import SKIPPED_REVISIONS, LostTime
from adapter.core.engine.records import Record
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.matching.net_position import follow_net_position
from adapter.core.market.model.sessions import Session, confirmed_sessions, total_flow
from adapter.core.values import codes
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Business, DocumentType, Kind, MarketRole, Process
from adapter.core.values.messages import LAST_REVISION, Document, TimeSeries
from adapter.core.values.series import period_of

FINALISED_PREFIX = "FIN-"


class Finalised(Record, frozen=True, kw_only=True):
    """The last revision that was sent of a document with a day's confirmed values."""

    kind: ClassVar[str] = "finalised"
    id: str
    revision: int
    # The entries in which its sessions were last confirmed.
    entries: tuple[int, ...]
    # Identifies the node's latest restore from a backup at the time of sending; "" if none.
    mark: str = ""

    @property
    def key(self) -> str:
        return self.id


def next_revision(turn: Turn, name: str, sessions: list[Session]) -> int:
    """Record and return the named document's next revision, or 0 if it would hold nothing new."""
    last = turn.get(Finalised, name)
    entries = tuple(session.confirmed_entry for session in sessions)
    if last and last.entries == entries:
        return 0
    # `lost` is the time that the latest restore from a backup has lost, if there was one. If a
    # session's gate had passed by its end, the receiver may hold revisions that this node has
    # forgotten. So the first revision after the restore skips some numbers.
    lost = turn.get(LostTime, "")
    must_skip = (
        lost
        and min(session.gate for session in sessions) <= lost.until
        and (last is None or last.mark != lost.mark)
    )
    skipped = SKIPPED_REVISIONS if must_skip else 0
    revision = min((last.revision if last else 0) + skipped + 1, LAST_REVISION)
    turn.put(Finalised(id=name, revision=revision, entries=entries, mark=lost.mark if lost else ""))
    return revision


@since(FINALISED_SCHEDULE)
def finalise(turn: Turn, event: SchedulesConfirmed) -> None:
    """Send the operator the day's confirmed total in each direction, if it has changed."""
    border, day = turn.setup.border(event.border), Interval.of_day(event.day)
    sessions = confirmed_sessions(turn, border.name, event.day)
    name = f"{FINALISED_PREFIX}{border.name}-{event.day:%Y%m%d}"
    if not (revision := next_revision(turn, name, sessions)):
        return
    totals = {direction: total_flow(sessions, direction) for direction in border.directions}
    step = min(total.step_minutes for total in totals.values())
    series = tuple(
        TimeSeries(
            id=direction.name,
            version=revision,
            business=Business.EXTERNAL_TRADE,
            product=codes.ACTIVE_POWER,
            aggregation=codes.Aggregation.AREA,
            out_area=direction.out_area,
            in_area=direction.in_area,
            unit=codes.MEGAWATT,
            periods=(period_of(day, total.steps(day, step)),),
        )
        for direction, total in totals.items()
    )
    document = Document(
        kind=Kind.SCHEDULE,
        id=name,
        revision=revision,
        type=DocumentType.FINALISED_SCHEDULE,
        process=Process.SCHEDULE_DAY,
        interval=day,
        domain=border.domain,
        series=series,
        extra={"classification": codes.Classification.SUMMARY},
    )
    turn.send(document, turn.setup.eic, MarketRole.SYSTEM_OPERATOR)
    export, import_ = border.directions
    follow_net_position(turn, border, event.day, totals[export] - totals[import_])
