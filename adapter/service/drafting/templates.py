"""Spreadsheet templates for a trader's bids and nominations, filled in with what the node knows.

`process` is a schedule's process type: long-term rights (A12), daily ones (A01), intraday ones (A19
or A02), or all of them (A17 or A18).
"""

import secrets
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
from adapter.core.market.model.sessions import (
    BY_DEFAULT,
    IntradayDay,
    Line,
    Nomination,
    Session,
    hours_of,
    session_for,
    windows_of,
)
from adapter.core.market.model.timetable import auctions_of_day, find_auction, open_hours
from adapter.core.market.parties import party_of
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Contract, Process, ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.messages import Period, TimeSeries
from adapter.core.values.series import MARKET_STEPS, mw_bands, period_of, period_of_bands
from adapter.core.values.timeframes import Timeframe
from adapter.documents.formats.mapping import Format
from adapter.documents.tables import templates
from adapter.documents.xml.write import Unwritable
from adapter.service.callers.tokens import Principal
from adapter.service.drafting.intraday import intraday_schedule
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
    another `party`. With `mw` there must be just one series, which gets that value all day;
    an intraday one only in the windows whose gate is still to come.
    """
    trader, now = _check_request(by, party, format_, step_minutes), node.clock.now()
    if process and process not in PROCESSES:
        raise Refusal(ReasonCode.MARKET_RULE, "process: expected A01, A12, A17, A18, A19 or A02.")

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
            series = [replace(series[0], periods=(_filled(records, series[0], day, mw, now),))]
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
    step_minutes: int = 60,
) -> Template:
    """Return a template for one auction, or for a day's daily and shadow auctions held here.

    The template's document id is always the same for that auction or day, so sending it replaces
    the bids that were sent under that id. If the trader itself asks, those bids are filled in.
    `first` is the MW and the price in cents that bid 1 gets in every time step. It can be given
    only with an `auction`. For continuous allocation the template is that of a new request.
    """
    trader = _check_request(by, party, format_, step_minutes)
    if not (auction or day):
        raise Refusal(ReasonCode.MARKET_RULE, "Name a day or an auction.")
    if first and not auction:
        raise Refusal(ReasonCode.MARKET_RULE, "mw: expected it together with an auction.")

    def query(records: Records) -> tuple[bytes, str]:
        auctions = _auctions(records, trader, day, auction)
        subject = auctions[0].id if auction else f"{day:%Y%m%d}"
        name, receiver = f"BID-{subject}", node.settings.node.eic
        if auctions[0].continuous:
            request = _request_series(records, auctions[0], first, node.clock.now())
            # A filled template is sent at once, and a second one like it is meant as a new request.
            name = f"REQ-{secrets.token_hex(8)}" if first else ""
            body = templates.request_template(
                name, trader, receiver, auctions[0].period, request, Format(format_), step_minutes
            )
            return body, subject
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
        body = templates.bid_template(
            name, trader, receiver, period, blanks, Format(format_), bids, step_minutes
        )
        return body, subject

    body, subject = await _write_or_refuse(node, query)
    return _template(body, f"bids-{subject}", format_)


def _request_series(
    records: Records, auction: Auction, first: tuple[int, int] | None, now: datetime
) -> TimeSeries:
    """Return a request's series: without values, or with the MW of `first` in the open hours."""
    if first is None:
        return _blank_bid(auction)
    mw, cents = first
    if cents:
        raise Refusal(ReasonCode.MARKET_RULE, f"price: expected 0, since {auction.id} is free.")
    asked = Bands.flat(open_hours(records, auction, now), mw)
    return replace(_blank_bid(auction), periods=(period_of_bands(auction.period, asked),))


def _filled(records: Records, series: TimeSeries, day: date, mw: int, now: datetime) -> Period:
    """Return the series' day with these MW wherever it may still be nominated."""
    whole_day = Interval.of_day(day)
    if series.contract != Contract.INTRADAY:
        return _constant_period(whole_day, mw)
    border, _ = setup_of(records).direction_between(series.id, series.out_area, series.in_area)
    book = session_for(records, border, day, Timeframe.INTRADAY)
    windows = windows_of(records, book) if book else []
    hours = hours_of(window for window in windows if now < window.gate)
    if not hours:
        raise Refusal(ReasonCode.GATE, f"The last intraday gate for {day} has closed.")
    accepted = mw_bands(series) if series.periods else NOTHING
    return period_of_bands(whole_day, accepted.outside(hours) + Bands.flat(whole_day, mw) * hours)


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


def _check_request(by: Principal, party: str, format_: str, step_minutes: int) -> str:
    """Check the caller's role and the options, and return the trader that the template is for."""
    by.require(Role.TRADER, Role.OPERATOR)
    if format_ not in MEDIA_TYPES:
        raise Refusal(ReasonCode.UNREADABLE, "format: expected xlsx or csv.")
    if by.role is Role.TRADER and party not in ("", by.party):
        raise Forbidden("A trader gets only its own templates.")
    if by.role is Role.OPERATOR and not party:
        raise Refusal(ReasonCode.PARTY, "party: name the trader that the template is for.")
    if step_minutes not in MARKET_STEPS:
        raise Refusal(ReasonCode.RESOLUTION, "step: expected 60 or 15 minutes.")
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

    That is intraday once the trader has such rights or series, and no earlier session concerns it
    any more. Before, it is A17 if the trader already uses it. Otherwise it is long-term while such
    a session is open and concerns the trader, and else daily.
    """
    sessions = [session for _, session in _sessions(records, day, Process.SCHEDULE_DAY)]

    def concerns_trader(session: Session) -> bool:
        nominated = records.find(Nomination, session.id, having=lambda n: n.party == trader)
        return bool(nominated or _rights(records, session, trader))

    pending = {
        session.timeframe
        for session in sessions
        # The intraday timeframe is the last, so no other takes over when it has closed.
        if (now < session.cut_off or isinstance(session, IntradayDay)) and concerns_trader(session)
    }
    only_intraday = sessions and all(isinstance(session, IntradayDay) for session in sessions)
    if pending == {Timeframe.INTRADAY} or only_intraday:
        return intraday_schedule(records, trader, day).process
    if any(_nomination(records, session, trader, Process.SCHEDULE_DAY) for session in sessions):
        return Process.SCHEDULE_DAY
    return Process.LONG_TERM if Timeframe.LONG_TERM in pending else Process.DAY_AHEAD


def _default_lines(records: Records, session: Session, trader: str) -> tuple[Line, ...]:
    """Return what default nominations have made of an intraday day, for a schedule to repeat."""
    is_intraday = isinstance(session, IntradayDay)
    made = _nomination(records, session, trader, BY_DEFAULT) if is_intraday else None
    return made.lines if made else ()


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
        defaults = _default_lines(records, session, trader)
        unused += [replace(line_series(session, line), version=0) for line in defaults]
        # An A17 document covers several sessions. If one is closed, its unused rights are left out,
        # since a new series there would have the whole document rejected.
        if len(PROCESSES[process]) > 1 and now >= session.cut_off:
            continue
        used = {line.trade.cai for line in (*lines, *defaults)}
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
        found, others = [find_auction(records, name)], []
    else:
        borders = setup_of(records).borders
        all_auctions = [
            auction for border in borders for auction in auctions_of_day(records, border, day)
        ]
        found = [auction for auction in all_auctions if auction.timeframe is Timeframe.DAILY]
        others = [a for a in all_auctions if a.timeframe is Timeframe.INTRADAY and a.office]
    # `auction.office` says that this node holds the auction.
    if held := [auction for auction in found if auction.office and party.trades_on(auction.border)]:
        return sorted(held, key=_by_border_with_export_first)
    if others and not any(auction.office for auction in found):
        example = min(others, key=_by_border_with_export_first).id
        raise Unknown(f"{day} has only intraday auctions here; name one, such as {example}.")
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
