"""Spreadsheet templates for a trader's bids and nominations, filled in with what the node knows.

`process` is a schedule's process type: daily rights (A01), long-term rights (A12) or both (A17).
"""

from collections.abc import Callable, Iterator
from datetime import date, datetime
from itertools import count
from typing import NamedTuple, TypeVar

from msgspec.structs import replace

from adapter.archive.entry import CSV as CSV_TYPE
from adapter.archive.entry import XLSX as XLSX_TYPE
from adapter.core.engine.records import Records
from adapter.core.engine.senders import Role
from adapter.core.engine.setup import Border, setup_of
from adapter.core.market.matching.lines import PROCESSES, line_series
from adapter.core.market.matching.partners import Partnership
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import BidSet
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import Nomination, Session, session_for
from adapter.core.market.model.timetable import auctions_of_day, find_auction
from adapter.core.market.parties import party_of
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Process, ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.messages import Period, TimeSeries
from adapter.core.values.series import MARKET_STEPS, period_of
from adapter.documents.formats.mapping import Format
from adapter.documents.tables import templates
from adapter.documents.xml.write import Unwritable
from adapter.service.callers.tokens import Principal
from adapter.service.errors import Forbidden
from adapter.service.node import Node

T = TypeVar("T")
MEDIA_TYPES = {"xlsx": XLSX_TYPE, "csv": CSV_TYPE}


class Template(NamedTuple):
    body: bytes
    media_type: str
    # The name contains no text from the caller, so it is safe in an HTTP header.
    file_name: str


async def schedule_template(
    node: Node,
    by: Principal,
    day: date,
    format_: str = "xlsx",
    step_minutes: int = 60,
    process: str = "",
    party: str = "",
    mw: int | None = None,
) -> Template:
    """Return a template with the series already nominated, and zeros for each unused right.

    Without `process`, it is for the nominations whose gate comes next. Only the operator may name
    another `party`. With `mw` there must be just one series, which gets that value all day.
    """
    trader, now = _check_request(by, party, format_), node.clock.now()
    if step_minutes not in MARKET_STEPS:
        raise Refusal(ReasonCode.RESOLUTION, "step: expected 60 or 15 minutes.")
    if process and process not in PROCESSES:
        raise Refusal(ReasonCode.MARKET_RULE, "process: expected A01, A12 or A17.")

    def query(records: Records) -> bytes:
        party_of(records, trader)  # Refuses an unknown party.
        chosen = process or _next_process(records, trader, day, now)
        series = _schedule_series(records, trader, day, chosen, now)
        receiver = node.settings.node.eic
        if mw is not None:
            if len(series) > 1:
                raise Refusal(
                    ReasonCode.SERIES_CONFLICT,
                    f"There are {len(series)} series to nominate for {day}; use tieline template.",
                )
            series = [replace(series[0], periods=(_constant_period(Interval.of_day(day), mw),))]
        return templates.schedule_template(
            trader, receiver, day, series, Format(format_), step_minutes, chosen
        )

    return _template(await _write_or_refuse(node, query), f"schedule-{day}", format_)


async def bid_template(
    node: Node,
    by: Principal,
    day: date | None = None,
    format_: str = "xlsx",
    auction: str = "",
    party: str = "",
    first: tuple[int, int] | None = None,
) -> Template:
    """Return a template for one auction, or for a day's daily and shadow auctions held here.

    The template's document id is always the same for that auction or day, so sending it replaces
    the bids that were sent under that id. If the trader itself asks, those bids are filled in.
    `first` is the MW and the price in cents that bid 1 gets in every time step. It can be given
    only with an `auction`.
    """
    trader = _check_request(by, party, format_)
    if not (auction or day):
        raise Refusal(ReasonCode.MARKET_RULE, "Name a day or an auction.")
    if first and not auction:
        raise Refusal(ReasonCode.MARKET_RULE, "mw: expected it together with an auction.")

    def query(records: Records) -> tuple[bytes, str]:
        auctions = _auctions(records, trader, day, auction)
        subject = auctions[0].id if auction else f"{day:%Y%m%d}"
        name, receiver = f"BID-{subject}", node.settings.node.eic
        # Bids are sealed, so a template that the operator asks for shows none.
        bids = (
            list(_current_bid_series(records, trader, name, auctions)) if by.party == trader else []
        )
        blanks = [_blank_bid(a) for a in auctions]
        period = auctions[0].period
        if first:
            mw, cents = first
            filled = replace(blanks[0], id="1", periods=(_constant_period(period, mw, cents),))
            bids = [filled, *(bid for bid in bids if bid.id != filled.id)]
        body = templates.bid_template(name, trader, receiver, period, blanks, Format(format_), bids)
        return body, subject

    body, subject = await _write_or_refuse(node, query)
    return _template(body, f"bids-{subject}", format_)


def _constant_period(period: Interval, mw: int, cents: int | None = None) -> Period:
    """Return a period with the same MW throughout, and the same price if one is given."""
    is_one_day = period == Interval.of_day(period.first_day)
    steps = period.minutes // 60 if is_one_day else 1
    return period_of(period, [mw] * steps, [] if cents is None else [cents] * steps)


async def _write_or_refuse(node: Node, query: Callable[[Records], T]) -> T:
    """Run a query that writes a template, and refuse if the format cannot hold the content."""
    try:
        return await node.view(query)
    except Unwritable as error:
        raise Refusal(ReasonCode.MARKET_RULE, f"There is no such template: {error}.") from None


def _check_request(by: Principal, party: str, format_: str) -> str:
    """Check the caller's role and the format, and return the trader that the template is for."""
    by.require(Role.TRADER, Role.OPERATOR)
    if format_ not in MEDIA_TYPES:
        raise Refusal(ReasonCode.UNREADABLE, "format: expected xlsx or csv.")
    if by.role is Role.TRADER and party not in ("", by.party):
        raise Forbidden("A trader gets only its own templates.")
    if by.role is Role.OPERATOR and not party:
        raise Refusal(ReasonCode.PARTY, "party: name the trader that the template is for.")
    return party or by.party


def _template(body: bytes, stem: str, format_: str) -> Template:
    return Template(body, MEDIA_TYPES[format_], f"{stem}.{format_}")


def _sessions(records: Records, day: date, process: str) -> Iterator[tuple[Border, Session]]:
    """Yield each border's sessions of the day in the timeframes that `process` covers."""
    for border in setup_of(records).borders:
        for timeframe in PROCESSES[process]:
            if session := session_for(records, border, day, timeframe):
                yield border, session


def _nomination(records: Records, session: Session, trader: str, process: str) -> Nomination | None:
    return records.get(Nomination, f"{session.id}/{trader}/{process}")


def _rights(records: Records, session: Session, trader: str) -> list[Right]:
    """Return the trader's rights that have MW to nominate in the session."""
    return [
        right
        for right in records.find(Right, session.border, session.span)
        if right.holder == trader
        and right.timeframe is session.timeframe
        and any(mw for _, mw in right.mw.runs(session.span))
    ]


def _next_process(records: Records, trader: str, day: date, now: datetime) -> str:
    """Return the process of the trader's next nomination for the day.

    That is A17 if the trader already uses it. Otherwise it is long-term while such a session is
    open and concerns the trader, and else daily.
    """
    sessions = [session for _, session in _sessions(records, day, Process.SCHEDULE_DAY)]
    if any(_nomination(records, session, trader, Process.SCHEDULE_DAY) for session in sessions):
        return Process.SCHEDULE_DAY
    open_long_term = [
        session for session in sessions if session.long_term and now < session.cut_off
    ]
    if any(
        _rights(records, session, trader)
        or _nomination(records, session, trader, Process.LONG_TERM)
        for session in open_long_term
    ):
        return Process.LONG_TERM
    return Process.DAY_AHEAD


def _schedule_series(
    records: Records, trader: str, day: date, process: str, now: datetime
) -> list[TimeSeries]:
    """Return the nominated series, and an empty one for each unused right. Refuse if none."""
    series, unused = [], []
    for border, session in _sessions(records, day, process):
        nomination = _nomination(records, session, trader, process)
        lines = nomination.lines if nomination else ()
        # The template leaves out the series' versions: 0 stands for none.
        series += [replace(line_series(session, line), version=0) for line in lines]
        # An A17 document covers two sessions. If one is closed, its unused rights are left out,
        # since a new series there would have the whole document rejected.
        if process == Process.SCHEDULE_DAY and now >= session.cut_off:
            continue
        used = {line.trade.cai for line in lines}
        unused += [
            _blank_series(records, border, session, right)
            for right in _rights(records, session, trader)
            if right.cai not in used
        ]
    taken_ids = {nominated.id for nominated in series}
    free_ids = (name for name in map(str, count(1)) if name not in taken_ids)
    series += [replace(blank, id=next(free_ids)) for blank in unused]
    if not series:
        raise Unknown(
            f"{trader} holds no rights to nominate for {day} under process {process}; they come "
            "with an auction's results. To nominate under a partner's CAI, "
            "use `tieline template --offline`."
        )
    return series


def _blank_series(records: Records, border: Border, session: Session, right: Right) -> TimeSeries:
    """Return a series without values for a right.

    The party across the border is the holder's registered partner, or else the holder itself.
    """
    trader, direction = right.holder, right.direction
    partnerships = records.find(Partnership, border.name, session.span)
    partner = next(
        (partnership.partner for partnership in partnerships if partnership.party == trader), trader
    )
    exports = direction.out_area == border.area
    return TimeSeries(
        out_area=direction.out_area,
        in_area=direction.in_area,
        out_party=trader if exports else partner,
        in_party=partner if exports else trader,
        contract=right.contract,
        cai=right.cai,
    )


def _auctions(records: Records, trader: str, day: date | None, name: str) -> list[Auction]:
    """Return the auction `name` or the day's auctions, if held here on the trader's borders."""
    party = party_of(records, trader)
    if name or day is None:
        found = [find_auction(records, name)]
    else:
        borders = setup_of(records).borders
        all_auctions = (
            auction for border in borders for auction in auctions_of_day(records, border, day)
        )
        # Leave out the long-term auctions whose period merely includes the day.
        found = [auction for auction in all_auctions if auction.period == Interval.of_day(day)]
    # `auction.office` says that this node holds the auction.
    if held := [auction for auction in found if auction.office and party.trades_on(auction.border)]:
        return sorted(held, key=_by_border_with_export_first)
    raise Unknown(f"No auction for {name or day} is held here that {trader} may bid in.")


def _by_border_with_export_first(auction: Auction) -> tuple[str, int]:
    # A border has the same name as its export direction, such as HU-HR.
    is_export = auction.direction.name == auction.border
    return auction.border, 0 if is_export else 1


def _blank_bid(auction: Auction) -> TimeSeries:
    direction = auction.direction
    return TimeSeries(auction=auction.id, out_area=direction.out_area, in_area=direction.in_area)


def _current_bid_series(
    records: Records, trader: str, document: str, auctions: list[Auction]
) -> Iterator[TimeSeries]:
    for auction in auctions:
        bids = records.get(BidSet, f"{auction.id}/{trader}/{document}")
        for bid in bids.bids if bids else ():
            period = period_of(auction.period, bid.mw, bid.price_cents)
            yield replace(_blank_bid(auction), id=bid.id, periods=(period,))
