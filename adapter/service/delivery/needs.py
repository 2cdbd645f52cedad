"""By when the receiver of an outgoing document needs it, going by what the document says.

A document is needed by the first deadline that it bears on, counted from the time at which it was
sent. If all of them had passed by then, it is needed at once.
"""

from collections.abc import Callable, Iterable, Iterator
from datetime import date, datetime
from enum import IntEnum
from itertools import islice
from typing import NamedTuple

from adapter.archive.entry import Entry
from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, setup_of
from adapter.core.market.auctions.stated_capacity import horizon_of
from adapter.core.market.matching.lines import PROCESSES
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.node_notices import LIMIT, MOVED_GATES, TO_THE_SECOND, read_time
from adapter.core.market.model.sessions import (
    IntradayDay,
    Session,
    planned_session,
    planned_windows,
    session_for,
    windows_of,
)
from adapter.core.market.model.timetable import auctions_of_day
from adapter.core.market.rights.requests import Transfer
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import DAY, Interval
from adapter.core.values.codes import Business, Kind, Process, ReasonCode
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import extent, mw_bands
from adapter.core.values.timeframes import Timeframe

# How many delivery days of a long period are searched for deadlines. Over holidays, the gates of
# several days fall on one working day.
_DAYS_SEARCHED = 7


class Urgency(IntEnum):
    """How much harm it does if a document is missing. The lowest number is the worst."""

    # The receiver goes on with MW or deadlines that no longer hold, and cannot notice that.
    CURTAILMENT = 1
    MOVED_GATES = 2
    CAPACITY = 3
    # The receiver expects the document, or at least finds that something is missing.
    SCHEDULE = 4
    RIGHTS = 5
    ANNOUNCEMENT = 6


class Need(NamedTuple):
    """What a receiver lacks while a document has not reached it."""

    urgency: Urgency
    # Such as "the curtailment for 2027-01-12 00:00-04:00 CET".
    what: str
    by: datetime
    # The end of the delivery that the document is about.
    until: datetime


class _Sent:
    """An outgoing document, and the deadlines of the borders and the period that it is about."""

    def __init__(self, records: Records, entry: Entry, document: Document) -> None:
        self.records, self.document, self.stamp = records, document, entry.stamp
        self.series = [series for series in document.series if series.periods]
        self.period = document.interval or Interval(self.stamp, self.stamp + DAY)
        setup = setup_of(records)
        areas = {area for series in document.series for area in (series.out_area, series.in_area)}
        self.is_for_own_tso = entry.party == setup.eic
        # A document without series names no areas, and may then be about any of several borders.
        self.borders = (
            [border for border in setup.borders if border.neighbour_area in areas]
            or [border for border in setup.borders if border.neighbour == entry.party]
            or [border for border in setup.borders if border.domain == document.domain]
        )

    def need(self, urgency: Urgency, what: str, deadlines: Iterable[datetime]) -> Need:
        """Return the need by the first of these deadlines that was to come, or else by delivery."""
        coming = [deadline for deadline in deadlines if deadline >= self.stamp]
        by = min(coming, default=max(self.period.start, self.stamp))
        return Need(urgency, f"{what} for {self.period.local()}", by, self.period.end)

    def at_least_now(self, instants: Iterable[datetime]) -> list[datetime]:
        """Return the instants, with the time of sending in place of those that had passed."""
        return [max(instant, self.stamp) for instant in instants]

    @property
    def timeframes(self) -> Iterable[Timeframe]:
        """The timeframes of the document's series, or else of its process type, or else all."""
        contracts = {series.contract for series in self.document.series} - {""}
        return set(map(Timeframe.of, contracts)) or PROCESSES.get(self.document.process, Timeframe)

    def days(self) -> Iterator[tuple[Border, date]]:
        """Yield each border with the period's first days that were not over."""
        if self.stamp < self.period.end:
            rest = Interval(max(self.period.start, self.stamp), self.period.end)
            days = list(islice(rest.days(), _DAYS_SEARCHED))
            yield from ((border, day) for border in self.borders for day in days)

    def sessions(self, timeframes: Iterable[Timeframe]) -> Iterator[Session]:
        """Yield the sessions and intraday windows that are delivered in the period."""
        for border, day in self.days():
            for timeframe in timeframes:
                session = session_for(self.records, border, day, timeframe)
                if isinstance(session, IntradayDay):
                    yield from windows_of(self.records, session, self.period)
                elif session:
                    yield session

    def auctions(self) -> list[Auction]:
        """Return the auctions for the period in which bidding had yet to close."""
        return [
            auction
            for border, day in self.days()
            for auction in auctions_of_day(self.records, border, day)
            if auction.period.overlaps(self.period) and self.stamp < auction.deadlines["closes"]
        ]


def _gates(sessions: Iterable[Session]) -> list[datetime]:
    return [deadline for session in sessions for deadline in (session.gate, session.cut_off)]


def _curtailment(sent: _Sent, what: str) -> Need:
    """A curtailment counts before its hours begin, and before anything is sold or confirmed."""
    closures = (auction.deadlines["closes"] for auction in sent.auctions())
    begins = sent.at_least_now([sent.period.start])
    return sent.need(
        Urgency.CURTAILMENT, what, [*begins, *closures, *_gates(sent.sessions(Timeframe))]
    )


def _moved_gates(sent: _Sent) -> Need:
    """The receiver must hear before the new deadlines, and before those that it still goes by."""
    deadlines = []
    for notice in MOVED_GATES.find_in(sent.document):
        deadlines += [read_time(notice[name], TO_THE_SECOND) for name in ("gate", "cut_off")]
        for border, day in sent.days():
            planned = planned_session(sent.records, border, day, Timeframe(notice["rights"]))
            if isinstance(planned, IntradayDay):
                windows = planned_windows(sent.records, planned)
                deadlines += _gates(window for window in windows if window.span == sent.period)
            elif planned:
                deadlines += _gates([planned])
    return sent.need(Urgency.MOVED_GATES, "the moved gates", deadlines)


def _rights(sent: _Sent, what: str) -> Need:
    """Rights count from the first gate at which they can be nominated."""
    sessions = list(sent.sessions(sent.timeframes))
    # An intraday right covers its whole day, and may have MW only in the evening.
    if any(session.window for session in sessions) and (held := _hours_with_mw(sent.series)):
        sessions = [session for session in sessions if held.within(session.span)]
    transfers = (
        sent.records.get(Transfer, series.id)
        for series in sent.series
        if series.business == Business.TRANSFER
    )
    expiries = (transfer.expires for transfer in transfers if transfer)
    return sent.need(Urgency.RIGHTS, what, [*_gates(sessions), *expiries])


def _hours_with_mw(all_series: Iterable[TimeSeries]) -> Bands:
    return Bands.highest(map(mw_bands, all_series))


def _of_rights_document(sent: _Sent) -> Need:
    document = sent.document
    if document.has_reason(ReasonCode.CURTAILMENT):
        return _curtailment(sent, "the curtailment")
    if LIMIT.find_in(document):
        return _curtailment(sent, "the limit or lifting of a curtailment")
    if MOVED_GATES.find_in(document):
        return _moved_gates(sent)
    if not document.series and any(
        document.receiver in border.allocators for border in sent.borders
    ):
        # That is the only other news which an auction office gets in this form.
        return _curtailment(sent, "the lifting of a curtailment")
    return _rights(sent, "the rights" if document.series else "the notice")


def _of_results(sent: _Sent) -> Need | None:
    return _rights(sent, "the auction results") if sent.series else None


def _of_capacity(sent: _Sent) -> Need:
    """Capacity counts from the offer on, so it is needed at once while an offer stands."""
    horizons = {horizon_of(b, extent(series)) for series in sent.series for b in sent.borders}
    contracts = {horizon.contract for horizon in horizons}
    only_intraday = sent.document.process == Process.INTRADAY_CAPACITY
    offers = (
        auction.deadlines["offer"]
        for auction in sent.auctions()
        if (auction.horizon.contract in contracts and not only_intraday)
        or (auction.timeframe is Timeframe.INTRADAY and any(not h.is_long_term for h in horizons))
    )
    return sent.need(Urgency.CAPACITY, "the capacity", sent.at_least_now(offers))


def _of_matching(sent: _Sent) -> Need:
    """From a gate on, the receiver waits for each schedule and report in order to answer it."""
    document = sent.document
    reasons = (reason for series in document.series for reason in series.reasons)
    if any(reason.code == ReasonCode.CURTAILMENT for reason in reasons):
        urgency, what = Urgency.CURTAILMENT, "the confirmation with a curtailment"
    else:
        urgency = Urgency.SCHEDULE
        what = "the anomaly report" if document.kind is Kind.ANOMALY else f"the {document.kind}"
    gates = (session.gate for session in sent.sessions(sent.timeframes))
    return sent.need(urgency, what, sent.at_least_now(gates))


def _of_schedule(sent: _Sent) -> Need:
    if sent.is_for_own_tso:
        return sent.need(Urgency.SCHEDULE, f"the finalised schedule {sent.document.id}", ())
    return _of_matching(sent)


def _of_announcement(sent: _Sent) -> Need:
    """An announcement counts until bids close, and after that for the nominations."""
    deadlines = _gates(sent.sessions(sent.timeframes))
    for series in sent.document.series:
        bidding = series.extra.get("bidding")
        if isinstance(bidding, Interval) and sent.stamp < bidding.end:
            deadlines.append(bidding.end)
    names = ", ".join(series.id for series in sent.document.series)
    need = sent.need(Urgency.ANNOUNCEMENT, "", deadlines)
    return need._replace(what=f"the announcement of {names}")


_BY_CONTENT: dict[str, Callable[[_Sent], Need | None]] = {
    Kind.ALLOCATION_RESULT: _of_results,
    Kind.ANOMALY: _of_matching,
    Kind.AUCTION_SPECIFICATION: _of_announcement,
    Kind.CAPACITY: _of_capacity,
    Kind.CONFIRMATION: _of_matching,
    Kind.RIGHTS: _of_rights_document,
    Kind.SCHEDULE: _of_schedule,
    Kind.TOTAL_RESULT: _of_results,
}
# Someone waits for these, whatever they say.
_AT_ONCE = Kind.ACKNOWLEDGEMENT, Kind.STATUS_REQUEST


def depends_on_content(entry: Entry) -> bool:
    """Whether `need_of` has a use for the entry's document."""
    return entry.subject in _BY_CONTENT


def need_of(records: Records, entry: Entry, document: Document | None) -> Need | None:
    """Return the need for an outgoing entry, or None if it has no deadline, like an invoice.

    Without its `document`, a kind that can have a deadline is taken to be needed at once.
    """
    if document and depends_on_content(entry):
        return _BY_CONTENT[entry.subject](_Sent(records, entry, document))
    if not (depends_on_content(entry) or entry.subject in _AT_ONCE):
        return None
    urgency = Urgency.ANNOUNCEMENT if entry.subject in _AT_ONCE else Urgency.SCHEDULE
    what = f"the {Kind(entry.subject).label} document"
    return Need(urgency, what, by=entry.stamp, until=entry.stamp + DAY)
