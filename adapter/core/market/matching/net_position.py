"""The control area's net position: its confirmed exports less its imports, over all borders."""

from datetime import date
from typing import ClassVar

from adapter.core.engine.records import Record, Records
from adapter.core.engine.setup import Border, setup_of
from adapter.core.engine.turn import Turn
from adapter.core.market.model.sessions import confirmed_sessions, total_flow
from adapter.core.values import codes
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Business, Kind, MarketRole, Process
from adapter.core.values.messages import LAST_REVISION, Document, TimeSeries
from adapter.core.values.series import period_of

NET_POSITION_PREFIX = "NET-"


class NetPosition(Record, frozen=True, kw_only=True):
    """A day's net position as it was last sent to the operator."""

    kind: ClassVar[str] = "net_position"
    day: date
    # Each border's share, so that a change on one border need not read the sessions of the others.
    by_border: dict[str, Bands]
    # The number of documents that were sent for the day.
    sent: int = 0

    @property
    def key(self) -> str:
        return str(self.day)


def net_exports(records: Records, day: date) -> dict[str, Bands]:
    """Return each border's confirmed exports less its imports, in all timeframes."""
    by_border = {}
    for border in setup_of(records).borders:
        sessions, (export, import_) = (
            confirmed_sessions(records, border.name, day),
            border.directions,
        )
        by_border[border.name] = total_flow(sessions, export) - total_flow(sessions, import_)
    return by_border


def follow_net_position(turn: Turn, border: Border, day: date, net_export: Bands) -> None:
    """Send the operator the day's net position, if this border's `net_export` has changed it.

    Only a node with an intraday rulebook sends it. Before delivery the finalised schedules say the
    same, and a scheduling system that was set up for those alone expects no other document.
    """
    last = turn.get(NetPosition, str(day))
    if not (last or any(other.intraday for other in turn.setup.borders)):
        return
    by_border = last.by_border | {border.name: net_export} if last else net_exports(turn, day)
    if last and by_border == last.by_border:
        return
    position = turn.put(
        NetPosition(day=day, by_border=by_border, sent=last.sent + 1 if last else 1)
    )
    turn.send(_document(turn, position), turn.setup.eic, MarketRole.SYSTEM_OPERATOR)


def _document(turn: Turn, position: NetPosition) -> Document:
    """Return a schedule with one series out of the area and one into it. One is 0 in each step."""
    area, day = turn.setup.area, Interval.of_day(position.day)
    net = Bands.total(position.by_border.values())
    # Many borders with short windows can use up a document's revisions. A new id then takes over.
    earlier_ids, revision = divmod(position.sent - 1, LAST_REVISION)
    series = tuple(
        TimeSeries(
            id=name,
            version=revision + 1,
            business=Business.NET_POSITION,
            product=codes.ACTIVE_POWER,
            aggregation=codes.Aggregation.AREA,
            out_area=out_area,
            in_area=in_area,
            unit=codes.MEGAWATT,
            periods=(period_of(day, mw.positive().steps(day, net.step_minutes)),),
        )
        for name, out_area, in_area, mw in (("EXPORT", area, "", net), ("IMPORT", "", area, -net))
    )
    return Document(
        kind=Kind.SCHEDULE,
        id=turn.new_id(f"{NET_POSITION_PREFIX}{position.day:%Y%m%d}-{earlier_ids + 1}"),
        revision=revision + 1,
        type=codes.NET_POSITION_DOCUMENT,
        process=Process.SCHEDULE_DAY,
        interval=day,
        domain=area,
        series=series,
        extra={"classification": codes.Classification.SUMMARY},
    )
