"""Writes what matching tells the parties: confirmations and anomaly reports.

An intermediate confirmation shows the values that would hold if nothing changed, and a final one
those that do hold. An anomaly report quotes both sides of each trade that does not match.

A `MatchView` is a session with both sides' nominations, and a `Comparison` for each trade. In a
comparison, `agreed` is the lower of the two sides, and `confirmed` is as much of that as fits the
right. The view is a `ReportedMatchView` if the neighbour does the matching and reports to this
node. It is a `NeighbourPerspective`, with the sides swapped, when this node reports to the
neighbour.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from hashlib import sha256
from itertools import groupby
from typing import ClassVar

import msgspec
from msgspec.structs import replace

from adapter.core.engine.records import Record
from adapter.core.engine.turn import Turn
from adapter.core.market.matching.comparison import Comparison, Values
from adapter.core.market.matching.lines import PROCESSES, line_series
from adapter.core.market.matching.match_view import (
    MatchView,
    NeighbourPerspective,
    ReportedMatchView,
)
from adapter.core.market.matching.neighbour_reports import ReportLine
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.sessions import Line, Nomination, Session, session_id
from adapter.core.market.parties import Party
from adapter.core.values.calendar import Interval, local
from adapter.core.values.codes import DocumentType, Kind, MarketRole, ReasonCode
from adapter.core.values.messages import Document, Reason, TimeSeries
from adapter.core.values.phases import SessionPhase
from adapter.core.values.series import (
    coarsen,
    equal_runs,
    kilowatts,
    part_of,
    same_values,
    stretch,
    zeros,
)
from adapter.core.values.timeframes import DAY_AHEAD, Timeframe

_KNOWN = frozenset(ReasonCode)
_DECREASED = Reason(ReasonCode.DECREASED)
_AS_NOMINATED = Reason(ReasonCode.MATCHED, "Confirmed as nominated.")
# The matching TSO's reasons with these codes are not passed on, since this node writes its own.
_RESTATED = (
    ReasonCode.MODIFIED,
    ReasonCode.DECREASED,
    ReasonCode.INCREASED,
    ReasonCode.MATCHED,
    ReasonCode.NOT_MATCHING,
)


class Reported(Record, frozen=True, kw_only=True):
    """A digest of what each recipient was last told in a session, so that only changes are sent."""

    kind: ClassVar[str] = "reported"
    session: str
    digests: dict[str, str]

    @property
    def key(self) -> str:
        return self.session


def trades_by_party(turn: Turn, view: MatchView) -> dict[str, list[Trade]]:
    """Return the trades of each party on this side, including those that only the neighbour has."""
    by_party: dict[str, list[Trade]] = {}
    for trade in view.compared:
        by_party.setdefault(trade.party_in(turn.setup.area), []).append(trade)
    return by_party


class ReportLog:
    """Remembers what each recipient has been told of a session. `save` stores that."""

    def __init__(self, turn: Turn, session: Session) -> None:
        last = turn.get(Reported, session.id)
        self._turn, self._session = turn, session
        self._digests = dict(last.digests) if last else {}

    def update(self, recipient: str, state: object) -> bool:
        """Note the state to be told to the recipient, and return whether that state has changed."""
        digest = sha256(msgspec.msgpack.encode(state)).hexdigest()[:32]
        known, self._digests[recipient] = self._digests.get(recipient), digest
        return known != digest

    def save(self) -> None:
        self._turn.put(Reported(session=self._session.id, digests=self._digests))


def forget_reports(turn: Turn, session: Session, parties: Collection[str]) -> None:
    """Forget what these parties were last told, so that they get the next report in any case."""
    if last := turn.get(Reported, session.id):
        digests = {
            key: digest
            for key, digest in last.digests.items()
            if key.partition("/")[0] not in parties
        }
        turn.put(replace(last, digests=digests))


def nominations_by_party(view: MatchView) -> dict[str, list[Nomination]]:
    found: dict[str, list[Nomination]] = {}
    for nomination in view.nominations:
        found.setdefault(nomination.party, []).append(nomination)
    return found


def report_changes(turn: Turn, view: MatchView) -> None:
    """Send the state of matching to each party for which it has changed."""
    if view.session.window:
        return  # The reports on an intraday window cover its whole day.
    log, nominations = ReportLog(turn, view.session), nominations_by_party(view)
    for party, trades in trades_by_party(turn, view).items():
        state = [(trade, view.compared[trade]) for trade in trades]
        # A party that only the neighbour names may not be registered here.
        if turn.get(Party, party) and log.update(party, state):
            for nomination in nominations.get(party, ()):
                send_confirmation(turn, view, nomination, final=None)
            send_anomalies(turn, view, party, trades, nominations.get(party, ()))
    log.save()


def send_confirmation(
    turn: Turn,
    view: MatchView,
    nomination: Nomination,
    final: Mapping[Trade, Values] | None,
    matched: bool = True,
) -> None:
    """Send a nomination's confirmation: final with the `final` MW, or intermediate if that is None.

    `matched` is false if the party asks before matching has a result. The confirmation then only
    repeats the nominated series.
    """
    session = view.session
    if matched:
        series = [
            *_settled_before(turn, view, nomination),
            *_confirmed(turn, view, nomination, final),
        ]
    else:
        waiting = Reason(ReasonCode.INFORMATION, "Not matched yet.")
        series = [line_series(session, line, waiting) for line in nomination.lines]
    to_neighbour = isinstance(view, NeighbourPerspective)
    send_confirmed_series(turn, session, nomination, series, final is not None, to_neighbour)


def send_confirmed_series(
    turn: Turn,
    session: Session,
    nomination: Nomination,
    series: Sequence[TimeSeries],
    final: bool,
    to_neighbour: bool,
) -> None:
    """Send these series as the nomination's confirmation, with a verdict on all of them."""
    # MODIFIED is the first reason of every series that differs from its nomination.
    changed = sum(confirmed.reasons[0].code == ReasonCode.MODIFIED for confirmed in series)
    verdict = Reason(ReasonCode.SCHEDULE_ACCEPTED, "Every series stands as nominated.")
    if changed:
        verdict = Reason(
            ReasonCode.SCHEDULE_PARTLY_ACCEPTED, f"{changed} of {len(series)} series are changed."
        )
    # A final confirmation between TSOs has its own pair of codes.
    if final and to_neighbour:
        verdict = replace(verdict, code=ReasonCode.ADJUSTED if changed else ReasonCode.UNADJUSTED)
    types = DocumentType
    document = Document(
        kind=Kind.CONFIRMATION,
        type=types.FINAL_CONFIRMATION if final else types.INTERMEDIATE_CONFIRMATION,
        process=nomination.process,
        interval=Interval.of_day(session.day),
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
    turn: Turn, view: MatchView, nomination: Nomination, final: Mapping[Trade, Values] | None
) -> Iterator[TimeSeries]:
    """Yield the nomination's series with their confirmed MW, and the reasons for any change."""
    # `current` is false for a party that still uses the ENTSO-E codes as release 0.1.0 did. Such a
    # party gets no reasons on single points.
    marks_steps = turn.codes_of(nomination.party).current
    for line in nomination.lines:
        comparison = view.compared[line.trade]
        mw = comparison.confirmed if final is None else final[line.trade]
        causes = causes_of_change(view, line, comparison, mw)
        yield confirmed_series(view.session, line, mw, causes, marks_steps)


def confirmed_series(
    session: Session, line: Line, mw: Values, causes: Sequence[Reason], marks_steps: bool
) -> TimeSeries:
    """Return a nominated line with its confirmed `mw`, and with the `causes` of any change.

    With `marks_steps`, each point that is below its nomination gets a reason too.
    """
    if same_values(line.mw, mw):
        return line_series(session, line, _AS_NOMINATED)
    change = ReasonCode.DECREASED if _is_below_anywhere(mw, line.mw) else ReasonCode.INCREASED
    reasons = (
        Reason(ReasonCode.MODIFIED, f"Series {line.id} differs from its nomination."),
        Reason(change, first_difference(session, line.mw, mw, "{} MW nominated, {} MW confirmed")),
        *causes,
    )
    mw = coarsen(mw, len(line.mw))  # Back to the nomination's resolution, if nothing is lost.
    series = line_series(session, replace(line, mw=mw), *reasons)
    return _with_steps_marked(series, line.mw) if marks_steps else series


def _with_steps_marked(series: TimeSeries, nominated: Values) -> TimeSeries:
    """Return the series with a reason on each point that is below its nomination."""
    (period,) = series.periods
    steps = enumerate(zip(period.kw, stretch(kilowatts(nominated), period.count), strict=True))
    notes = tuple((step, _DECREASED) for step, (kw, asked) in steps if kw < asked)
    return replace(series, periods=(replace(period, notes=notes),))


def _settled_before(turn: Turn, view: MatchView, nomination: Nomination) -> Iterator[TimeSeries]:
    """Yield the nomination's series from the day's other session, if that is already confirmed.

    One document may nominate both long-term and daily rights, and its confirmation must then have
    all of its series.
    """
    if view.session.timeframe is Timeframe.INTRADAY:
        yield from repeated_series(turn, view.session, nomination)
        return
    other = view.other_timeframe if len(PROCESSES[nomination.process]) > 1 else None
    if other is None or other.session.phase is not SessionPhase.CONFIRMED:
        return
    if part := other.part_of(nomination):
        yield from _confirmed(turn, other, part, other.final)


def repeated_series(turn: Turn, session: Session, nomination: Nomination) -> Iterator[TimeSeries]:
    """Yield the long-term and daily series that an intraday schedule repeats, as confirmed.

    They cover the same part of the day as `session`.
    """
    day, marks_steps = Interval.of_day(session.day), turn.codes_of(nomination.party).current
    for timeframe in DAY_AHEAD if nomination.repeated else ():
        earlier = turn.get(Session, session_id(session.border, session.day, timeframe))
        if earlier is None or earlier.phase is not SessionPhase.CONFIRMED:
            continue
        final = {flow.trade: flow.mw for flow in earlier.confirmed}
        for line in nomination.repeated:
            if Timeframe.of(line.trade.contract) is timeframe:
                stated = replace(line, mw=part_of(line.mw, day, session.span))
                mw = part_of(final.get(line.trade, zeros(day)), day, session.span)
                yield confirmed_series(session, stated, mw, (), marks_steps)


def causes_of_change(
    view: MatchView, line: Line, comparison: Comparison, mw: Values
) -> list[Reason]:
    """Return the reasons that explain how the confirmed `mw` follow from the nominated line."""
    if same_values(line.mw, mw):
        return []
    # The values can change three times: by matching, to fit the right, and by a later curtailment.
    session, causes = view.session, []
    if isinstance(view, ReportedMatchView):
        causes += _passed_on(view.confirmation_lines.get(line.trade))
    elif not same_values(line.mw, comparison.agreed):
        causes.append(_difference(session, line.id, comparison))
    if comparison.confirmed != comparison.agreed:
        cut = first_difference(
            session, comparison.agreed, comparison.confirmed, "{} MW is cut to {} MW"
        )
        causes.append(Reason(ReasonCode.ABOVE_RIGHT, f"To fit CAI {line.trade.cai}, {cut}"))
    if not same_values(comparison.confirmed, mw):
        cut = first_difference(session, comparison.confirmed, mw, "{} MW is cut to {} MW")
        # This node's own reason replaces any that the matching TSO gave for a curtailment.
        causes = [cause for cause in causes if cause.code != ReasonCode.CURTAILMENT]
        causes.append(Reason(ReasonCode.CURTAILMENT, f"By curtailment, {cut}"))
    return causes


def _is_below_anywhere(confirmed: Values, nominated: Values) -> bool:
    count = max(len(confirmed), len(nominated))
    steps = zip(stretch(confirmed, count), stretch(nominated, count), strict=True)
    return any(mw < asked for mw, asked in steps)


def _passed_on(stated: ReportLine | None) -> list[Reason]:
    """Return the matching TSO's reasons for a trade, to be passed on to the party here.

    A code that is not known here might make the document invalid, so it goes only into the text.
    """
    if stated is None:
        return [Reason(ReasonCode.NO_COUNTERPART, "The matching TSO's confirmation leaves it out.")]
    return [
        Reason(
            reason.code if reason.code in _KNOWN else ReasonCode.INFORMATION,
            f"The matching TSO gives {reason.code}. {reason.text}".strip(),
        )
        for reason in stated.reasons
        if reason.code not in _RESTATED
    ]


def first_difference(session: Session, a: Values, b: Values, phrase: str) -> str:
    """Describe the first period in which the MW `a` and `b` differ, and count the further ones.

    `phrase` is a format string for the two values.
    """
    count = max(len(a), len(b))
    pairs = list(zip(stretch(a, count), stretch(b, count), strict=True))
    when, pair = next(
        (when, pair) for when, pair in equal_runs(session.span, pairs) if pair[0] != pair[1]
    )
    further = sum(a_mw != b_mw for (a_mw, b_mw), _ in groupby(pairs)) - 1
    more = f", and likewise in {further} more periods" if further else ""
    return f"{when.local()}: {phrase.format(*pair)}{more}."


def _difference(session: Session, series_id: str, comparison: Comparison) -> Reason:
    """Return the reason that says how the two sides of a trade differ."""
    if comparison.ours is None:
        text = (
            f"The other side nominated series {series_id}, and there is no counterpart on this "
            "side."
        )
        return Reason(ReasonCode.NO_COUNTERPART, text)
    if comparison.theirs is None:
        text = f"Series {series_id} has no counterpart in this direction on the other side."
        return Reason(ReasonCode.NO_COUNTERPART, text)
    differs = first_difference(
        session, comparison.ours, comparison.theirs, "{} MW here, {} MW on the other side"
    )
    return Reason(ReasonCode.VALUES_DIFFER, f"Series {series_id}, {differs}")


def send_anomalies(
    turn: Turn, view: MatchView, party: str, trades: Sequence[Trade], own: Sequence[Nomination]
) -> None:
    """Send the party an anomaly report on those of the trades that do not match, if there are any.

    `own` are the party's nominations, which the report names as the source of its series.
    """
    mismatched = [trade for trade in trades if view.compared[trade].mismatches]
    if isinstance(view, ReportedMatchView):
        # Only the trades that the neighbour's own anomaly report lists are passed on.
        mismatched = [trade for trade in mismatched if trade in view.anomalies]
    if not mismatched:
        return
    session = view.session
    sources = {line.trade: nomination for nomination in own for line in nomination.lines}
    document = Document(
        kind=Kind.ANOMALY,
        process=session.process,
        interval=session.span,
        domain=turn.setup.border(session.border).domain,
        series=tuple(
            series
            for trade in mismatched
            for series in _both_sides(view, trade, sources.get(trade))
        ),
    )
    turn.send(document, party, own[0].role if own else MarketRole.BALANCE_RESPONSIBLE)


def _both_sides(view: MatchView, trade: Trade, own: Nomination | None) -> Iterator[TimeSeries]:
    """Yield both sides' series of a trade, each with the reasons for the mismatch."""
    session, comparison = view.session, view.compared[trade]
    # The reasons call the series by its id on this side, or else by the other side's.
    either_line = view.ours.get(trade) or view.theirs.get(trade)
    if not either_line:
        return
    series_id = either_line.id
    advice = "The lower value holds, within the right."
    if session.phase is SessionPhase.CORRECTING:
        advice = f"Correct it before {local(session.cut_off)}, or the lower value holds."
    elif session.timeframe is Timeframe.INTRADAY:
        advice = "Correct each step before its window's cut-off, or the lower value holds."
    reasons = [Reason(ReasonCode.NOT_MATCHING, advice)]
    if isinstance(view, ReportedMatchView):
        reasons += _passed_on(view.anomalies[trade])
    else:
        reasons += [
            _above_right(session, series_id, trade, comparison)
            if code is ReasonCode.ABOVE_RIGHT
            else _difference(session, series_id, comparison)
            for code in comparison.mismatches
        ]
    # Each pair is one side's nomination and its line for the trade: ours first, then theirs.
    for source, line in (own, view.ours.get(trade)), (view.neighbour, view.theirs.get(trade)):
        if source and line:
            yield replace(
                line_series(session, line, *reasons),
                source_party=source.party,
                source_document=source.document,
                source_revision=source.revision,
            )


def _above_right(session: Session, series_id: str, trade: Trade, comparison: Comparison) -> Reason:
    """Return the reason that says that a series exceeds its right, alone or with others."""
    ours = comparison.ours or ()
    held_mw = comparison.right
    within = tuple(map(min, ours, held_mw))
    if within == ours:  # By itself, the series fits.
        text = f"Series {series_id} and the others under CAI {trade.cai} together exceed the right."
    else:
        excess = first_difference(session, ours, within, "{} MW nominated, {} MW held")
        text = f"Series {series_id} exceeds CAI {trade.cai}, {excess}"
    return Reason(ReasonCode.ABOVE_RIGHT, text)
