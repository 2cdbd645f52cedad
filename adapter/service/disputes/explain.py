"""Answering "was my bid in time?" and "why was I cut?", with the entries that show it.

The answer is a list of `Finding`s. Each has a heading and `Line`s: sentences, with the numbers of
the journal entries that prove them.
"""

from datetime import UTC, date, datetime, time
from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import replace
from sqlalchemy import Connection

from adapter.archive.entry import Entry, Outcome, Way
from adapter.core.engine.setup import setup_of
from adapter.core.engine.topics import tag
from adapter.core.market.explanation.bids import explain_bids
from adapter.core.market.explanation.findings import Finding, Line
from adapter.core.market.explanation.series import explain_series
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.bids import is_sealed
from adapter.core.market.model.timetable import find_auction
from adapter.core.market.parties import party_of
from adapter.core.values.calendar import HOUR, MINUTE, Interval, market_zone
from adapter.core.values.codes import Kind, ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.service.callers.tokens import Principal
from adapter.service.disputes import archive, narration
from adapter.service.disputes.search import QueryText, check_values
from adapter.service.errors import Forbidden
from adapter.service.node import Node
from adapter.store import journal, search
from adapter.store.records import StoredRecords

# The most documents whose arrival an answer describes. It takes the latest ones.
MAX_DOCUMENTS = 50


class Question(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """About bids if it names an auction, and about series if it names a border and a day."""

    auction: QueryText = ""
    bid: QueryText = ""
    border: QueryText = ""
    day: date | None = None
    series: QueryText = ""
    # Market time, such as 08:00 or 08:15. Without it, the whole day or auction is explained.
    hour: Annotated[str, Meta(max_length=11)] = ""
    party: QueryText = ""

    def __post_init__(self) -> None:
        about_bids = self.auction and not (self.border or self.series)
        about_series = self.border and self.day and not (self.auction or self.bid)
        if not (about_bids or about_series):
            raise ValueError("expected either auction (and bid), or border and day (and series)")
        check_values(self)


async def explain(node: Node, who: Principal, question: Question) -> list[Finding]:
    """Explain what became of a party's bids or series, and when its documents arrived."""
    party = archive.queried_party(who, question.party)
    if not party:
        raise Refusal(ReasonCode.PARTY, "Name the party whose bids or series are to be explained.")
    findings, documents = await node.read(_answer, node, who, party, question)
    # Looking at another party's data is itself journaled.
    await archive.record_look(node, who, "explain", documents, party)
    return findings


def _asked_interval(day: date, hour: str) -> Interval:
    """Return the interval that a question is about: the whole day, unless `hour` is given.

    A full hour such as 08:00 means that hour, and a time such as 08:15 that quarter-hour.
    """
    if not hour:
        return Interval.of_day(day)
    try:
        # The padding turns 8:15 into 08:15, and 8 into 08.
        clock = time.fromisoformat(hour.zfill(5 if ":" in hour else 2))
    except ValueError:
        clock = None
    if clock is None or clock.minute % 15 or clock.second or clock.microsecond:
        raise Refusal(
            ReasonCode.INTERVAL, f"hour: expected a time such as 08:00 or 08:15, got {hour!r}."
        )
    start = datetime.combine(day, clock, clock.tzinfo or market_zone())
    # Refuse a time that a clock change repeats or skips. Only such a time has two possible offsets
    # from UTC, of which `fold=1` selects the second.
    if start.utcoffset() != start.replace(fold=1).utcoffset():
        raise Refusal(
            ReasonCode.INTERVAL, f"The clocks change at {hour} on {day}; add +01:00 or +02:00."
        )
    start = start.astimezone(UTC)
    asked = Interval(start, start + (MINUTE * 15 if start.minute else HOUR))
    # The minutes are checked again, since a stated offset such as +01:10 can shift them.
    if start.minute % 15 or not Interval.of_day(day).covers(asked):
        raise Refusal(ReasonCode.INTERVAL, f"hour: {hour} begins no time step of {day}.")
    return asked


def _answer(
    connection: Connection, node: Node, who: Principal, party: str, question: Question
) -> tuple[list[Finding], list[Entry]]:
    """Return the findings, and the entries of the party's documents that they draw on."""
    records, now, auction = StoredRecords(connection), node.clock.now(), None
    party_of(records, party)  # refuses an unknown party
    if question.auction:
        auction = find_auction(records, question.auction)
        if party != who.party and is_sealed(records, auction.id, now):
            raise Forbidden(f"The bids for {auction.id} are sealed.")
        asked = _interval_in_auction(auction, question)
        findings = explain_bids(records, auction, party, question.bid, asked)
        findings = [_citing_decisions(connection, finding) for finding in findings]
        # An entry's subject is its kind of document. It is empty for an unreadable message, which
        # may have been a bid.
        filters = [search.tagged(tag("auction", auction.id)), search.of_subject(Kind.BID, "")]
        # `sought` names what was asked about, for the sentences which say that nothing was found.
        noun = "request" if auction.continuous else "bid"
        sought = f"{noun} {question.bid}".strip() + f" in {auction.id}"
        if question.hour:
            sought += f" for {asked.local()}"
    else:
        assert question.day is not None
        border, day = setup_of(records).border(question.border), question.day
        asked = _asked_interval(day, question.hour)
        findings = explain_series(records, border, day, party, question.series, asked, now)
        filters = [search.of_day(day), search.of_subject(Kind.SCHEDULE)]
        sought = f"series {question.series}".strip() + f" on {border.name} for {day}"
    filters.append(search.of_party(party, (Way.IN,)))
    filters.append(search.where(lambda entry: archive.may_read(records, who, entry, now)))
    sent = list(search.find_all(connection, *filters))
    if not (findings or sent):
        raise Unknown(f"{party} has sent no {sought}.")
    if not findings:
        findings = [Finding("Nothing stands", (Line(f"{party} has no accepted {sought}."),))]
    lines = [_describe_arrival(connection, node, entry, auction) for entry in sent[-MAX_DOCUMENTS:]]
    heading = "Documents" if len(lines) == len(sent) else f"The last {len(lines)} documents"
    arrivals = [Finding(heading, tuple(lines))] if lines else []
    return arrivals + findings, sent


def _citing_decisions(connection: Connection, finding: Finding) -> Finding:
    """Replace each receipt that the finding cites by the entry that decided the message.

    A stored bid refers to its receipt, but the sender was told the number of the deciding entry.
    """

    def cited(number: int) -> int:
        decided = journal.decision_of(connection, number)
        return decided.number if decided else number

    lines = (replace(line, entries=tuple(map(cited, line.entries))) for line in finding.lines)
    return replace(finding, lines=tuple(lines))


def _interval_in_auction(auction: Auction, question: Question) -> Interval:
    """Return the part of the auction's period that the question is about.

    Refuse an auction that another office holds, or a time outside its period.
    """
    held_here = auction.office
    if not held_here:
        raise Refusal(
            ReasonCode.RECEIVER, f"Auction {auction.id} is held by another office; ask there."
        )
    if not (question.day or question.hour):
        return auction.period
    asked = _asked_interval(question.day or auction.period.first_day, question.hour)
    # An intraday round sells only a part of the day that may be asked about.
    if not auction.period.overlaps(asked):
        raise Refusal(ReasonCode.INTERVAL, f"Auction {auction.id} is for {auction.period.local()}.")
    return asked.common(auction.period)


def _describe_arrival(
    connection: Connection, node: Node, entry: Entry, auction: Auction | None
) -> Line:
    """Return a line that says when a document arrived, and whether and why it was rejected."""
    # Continuous allocation has a closure for each window, which a late request's rejection names.
    has_one_gate = auction and not auction.continuous
    timing = f", {narration.against_gate(entry.stamp, auction)}" if auction and has_one_gate else ""
    came = f"{narration.title(entry)} came at {narration.exact_local(entry.stamp)}{timing}."
    verdict = "It was a repeat." if entry.outcome is Outcome.REPEAT else f"It was {entry.outcome}."
    causes = narration.why_rejected(connection, node.message_io, entry)
    return Line(" ".join([came, verdict, *causes]), (entry.number,))
