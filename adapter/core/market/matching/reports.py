"""What matching tells the parties: confirmations and anomaly reports."""

from collections.abc import Iterator, Mapping, Sequence
from hashlib import sha256
from typing import ClassVar

import msgspec
from msgspec.structs import replace

from adapter.core.engine.records import Record
from adapter.core.engine.turn import Turn
from adapter.core.market.matching.comparison import Comparison, Values
from adapter.core.market.matching.lines import line_series
from adapter.core.market.matching.match_view import (
    MatchView,
    NeighbourPerspective,
    ReportedMatchView,
)
from adapter.core.market.matching.neighbour_reports import ReportLine
from adapter.core.market.model.sessions import Line, Nomination, Session, SessionPhase, Trade
from adapter.core.market.parties import Party
from adapter.core.values.calendar import local
from adapter.core.values.codes import DocumentType, Kind, MarketRole, Process, ReasonCode
from adapter.core.values.messages import Document, Reason, TimeSeries
from adapter.core.values.series import coarsen, kilowatts, lower_of, same_values, stretch, stretches

_KNOWN = frozenset(ReasonCode)
_DECREASED = Reason(ReasonCode.DECREASED)
# Of the matching TSO's reasons, those that this node gives in its own words.
_RESTATED = (
    ReasonCode.MODIFIED,
    ReasonCode.DECREASED,
    ReasonCode.INCREASED,
    ReasonCode.MATCHED,
    ReasonCode.NOT_MATCHING,
)


class Reported(Record, frozen=True, kw_only=True):
    """A digest of what each party was last told in a session, so that only news is sent."""

    kind: ClassVar[str] = "reported"
    session: str
    digests: dict[str, str]

    @property
    def key(self) -> str:
        return self.session


def trades_by_party(turn: Turn, board: MatchView) -> dict[str, list[Trade]]:
    """The trades of each party on this side, including those that only the neighbour has."""
    by_party: dict[str, list[Trade]] = {}
    for trade in board.compared:
        by_party.setdefault(trade.party_in(turn.setup.area), []).append(trade)
    return by_party


class News:
    """Tells whether a reader has yet to hear of something, and remembers that it now has."""

    def __init__(self, turn: Turn, session: Session) -> None:
        last = turn.get(Reported, session.id)
        self._turn, self._session = turn, session
        self._digests = dict(last.digests) if last else {}

    def to(self, reader: str, state: object) -> bool:
        digest = sha256(msgspec.msgpack.encode(state)).hexdigest()[:32]
        known, self._digests[reader] = self._digests.get(reader), digest
        return known != digest

    def keep(self) -> None:
        self._turn.put(Reported(session=self._session.id, digests=self._digests))


def nominations_by_party(board: MatchView) -> dict[str, list[Nomination]]:
    found: dict[str, list[Nomination]] = {}
    for nomination in board.nominations:
        found.setdefault(nomination.party, []).append(nomination)
    return found


def report_news(turn: Turn, board: MatchView) -> None:
    """Send the state of matching to each party for which it has changed."""
    news, nominations = News(turn, board.session), nominations_by_party(board)
    for party, trades in trades_by_party(turn, board).items():
        if turn.get(Party, party) and news.to(party, [(t, board.compared[t]) for t in trades]):
            for nomination in nominations.get(party, ()):
                send_confirmation(turn, board, nomination, None)
            send_anomalies(turn, board, party, trades, nominations.get(party, ()))
    news.keep()


def send_confirmation(
    turn: Turn,
    board: MatchView,
    nomination: Nomination,
    final: Mapping[Trade, Values] | None,
    matched: bool = True,
) -> None:
    """The final values if given, or else the values that would hold if nothing changed."""
    session = board.session
    if matched:
        series = [
            *_settled_before(turn, board, nomination),
            *_confirmed(turn, board, nomination, final),
        ]
    else:
        waiting = Reason(ReasonCode.INFORMATION, "Not matched yet.")
        series = [line_series(session, line, waiting) for line in nomination.lines]
    changed = sum(one.reasons[0].code == ReasonCode.MODIFIED for one in series)
    verdict = Reason(ReasonCode.SCHEDULE_ACCEPTED, "Every series stands as nominated.")
    if changed:
        verdict = Reason(
            ReasonCode.SCHEDULE_PARTLY_ACCEPTED, f"{changed} of {len(series)} series are changed."
        )
    if final is not None and isinstance(board, NeighbourPerspective):
        verdict = replace(verdict, code=ReasonCode.ADJUSTED if changed else ReasonCode.UNADJUSTED)
    types = DocumentType
    document = Document(
        kind=Kind.CONFIRMATION,
        type=types.INTERMEDIATE_CONFIRMATION if final is None else types.FINAL_CONFIRMATION,
        process=nomination.process,
        interval=session.span,
        domain=turn.setup.border(session.border).domain,
        source_document=nomination.document,
        source_revision=nomination.revision,
        subject=nomination.party,
        subject_role=nomination.role,
        reasons=(verdict,),
        series=tuple(series),
    )
    turn.send(document, nomination.party, nomination.role)


def _confirmed(
    turn: Turn, board: MatchView, nomination: Nomination, final: Mapping[Trade, Values] | None
) -> Iterator[TimeSeries]:
    marks_steps = turn.codes_of(nomination.party).current
    for line in nomination.lines:
        comparison = board.compared[line.trade]
        mw = comparison.confirmed if final is None else final[line.trade]
        mw, reasons = coarsen(mw, len(line.mw)), _why_changed(board, line, comparison, mw)
        series = line_series(board.session, replace(line, mw=mw), *reasons)
        yield _with_steps_marked(series, line.mw) if marks_steps and mw != line.mw else series


def _with_steps_marked(series: TimeSeries, nominated: Values) -> TimeSeries:
    (period,) = series.periods
    steps = enumerate(zip(period.kw, stretch(kilowatts(nominated), period.count), strict=True))
    notes = tuple((step, _DECREASED) for step, (kw, asked) in steps if kw < asked)
    return replace(series, periods=(replace(period, notes=notes),))


def _settled_before(turn: Turn, board: MatchView, nomination: Nomination) -> Iterator[TimeSeries]:
    """A document for both long-term and daily rights also holds the other session's series."""
    other = board.other_horizon if nomination.process == Process.SCHEDULE_DAY else None
    if other is None or other.session.phase is not SessionPhase.CONFIRMED:
        return
    if part := other.part_of(nomination):
        yield from _confirmed(turn, other, part, other.final)


def _why_changed(board: MatchView, line: Line, found: Comparison, mw: Values) -> list[Reason]:
    if same_values(line.mw, mw):
        return [Reason(ReasonCode.MATCHED, "Confirmed as nominated.")]
    session, causes = board.session, []
    if isinstance(board, ReportedMatchView):
        causes += _passed_on(board.holding.get(line.trade))
    elif not same_values(line.mw, found.agreed):
        causes.append(_difference(session, line.id, found))
    if found.confirmed != found.agreed:
        cut = first_difference(session, found.agreed, found.confirmed, "{} MW is cut to {} MW")
        causes.append(Reason(ReasonCode.ABOVE_RIGHT, f"To fit CAI {line.trade.cai}, {cut}"))
    if not same_values(found.confirmed, mw):
        cut = first_difference(session, found.confirmed, mw, "{} MW is cut to {} MW")
        causes = [one for one in causes if one.code != ReasonCode.CURTAILMENT]
        causes.append(Reason(ReasonCode.CURTAILMENT, f"By curtailment, {cut}"))
    way = (
        ReasonCode.INCREASED
        if same_values(lower_of(line.mw, mw), line.mw)
        else ReasonCode.DECREASED
    )
    return [
        Reason(ReasonCode.MODIFIED, f"Series {line.id} differs from its nomination."),
        Reason(way, first_difference(session, line.mw, mw, "{} MW nominated, {} MW confirmed")),
        *causes,
    ]


def _passed_on(stated: ReportLine | None) -> list[Reason]:
    """A code that is not known here might make the document invalid, so it goes into the text."""
    if stated is None:
        return [Reason(ReasonCode.NO_COUNTERPART, "The matching TSO's confirmation leaves it out.")]
    return [
        Reason(
            one.code if one.code in _KNOWN else ReasonCode.INFORMATION,
            f"The matching TSO gives {one.code}. {one.text}".strip(),
        )
        for one in stated.reasons
        if one.code not in _RESTATED
    ]


def first_difference(session: Session, a: Values, b: Values, phrase: str) -> str:
    """The first period in which two rows differ, and how many more there are."""
    count = max(len(a), len(b))
    pairs = list(zip(stretch(a, count), stretch(b, count), strict=True))
    found = [(when, pair) for when, pair in stretches(session.span, pairs) if pair[0] != pair[1]]
    when, pair = found[0]
    more = f", and likewise in {len(found) - 1} more periods" if len(found) > 1 else ""
    return f"{when.local()}: {phrase.format(*pair)}{more}."


def _difference(session: Session, name: str, found: Comparison) -> Reason:
    if found.ours is None:
        text = f"The other side nominated series {name}, and there is no counterpart on this side."
        return Reason(ReasonCode.NO_COUNTERPART, text)
    if found.theirs is None:
        text = f"Series {name} has no counterpart in this direction on the other side."
        return Reason(ReasonCode.NO_COUNTERPART, text)
    differs = first_difference(
        session, found.ours, found.theirs, "{} MW here, {} MW on the other side"
    )
    return Reason(ReasonCode.VALUES_DIFFER, f"Series {name}, {differs}")


def send_anomalies(
    turn: Turn, board: MatchView, party: str, trades: Sequence[Trade], own: Sequence[Nomination]
) -> None:
    mismatched = [trade for trade in trades if board.compared[trade].mismatches]
    if isinstance(board, ReportedMatchView):
        mismatched = [trade for trade in mismatched if trade in board.anomalies]
    if not mismatched:
        return
    session = board.session
    sources = {line.trade: nomination for nomination in own for line in nomination.lines}
    document = Document(
        kind=Kind.ANOMALY,
        process=session.process,
        interval=session.span,
        domain=turn.setup.border(session.border).domain,
        series=tuple(one for t in mismatched for one in _both_sides(board, t, sources.get(t))),
    )
    turn.send(document, party, own[0].role if own else MarketRole.BALANCE_RESPONSIBLE)


def _both_sides(board: MatchView, trade: Trade, own: Nomination | None) -> Iterator[TimeSeries]:
    session, found = board.session, board.compared[trade]
    if not (named := board.ours.get(trade) or board.theirs.get(trade)):
        return
    name = named.id
    advice = "The lower value holds, within the right."
    if session.phase is SessionPhase.CORRECTING:
        advice = f"Correct it before {local(session.cut_off)}, or the lower value holds."
    reasons = [Reason(ReasonCode.NOT_MATCHING, advice)]
    if isinstance(board, ReportedMatchView):
        reasons += _passed_on(board.anomalies[trade])
    for code in () if isinstance(board, ReportedMatchView) else found.mismatches:
        if code is ReasonCode.ABOVE_RIGHT:
            reasons.append(_above_right(session, name, trade, found))
        else:
            reasons.append(_difference(session, name, found))
    for source, line in (own, board.ours.get(trade)), (board.neighbour, board.theirs.get(trade)):
        if source and line:
            yield replace(
                line_series(session, line, *reasons),
                source_party=source.party,
                source_document=source.document,
                source_revision=source.revision,
            )


def _above_right(session: Session, name: str, trade: Trade, found: Comparison) -> Reason:
    ours = found.ours or ()
    within = tuple(map(min, ours, found.right))
    if within == ours:
        text = f"Series {name} and the others under CAI {trade.cai} together exceed the right."
    else:
        excess = first_difference(session, ours, within, "{} MW nominated, {} MW held")
        text = f"Series {name} exceeds CAI {trade.cai}, {excess}"
    return Reason(ReasonCode.ABOVE_RIGHT, text)
