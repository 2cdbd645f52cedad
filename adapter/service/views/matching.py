"""A trader's series beside its partner's and its right, and the correction that would match them.

The partner is the party that nominates the same trade at the neighbouring TSO.

A `MatchView` has a session's nominations at this TSO (`ours`), the neighbour's schedule, and for
each trade a `Comparison` of the two. In that, `agreed` is the lower side's MW, and `confirmed` is
as much of `agreed` as fits the right. `Values` are MW for each hour or quarter-hour of the day.
"""

from collections.abc import Iterator
from datetime import date, datetime
from hashlib import sha256

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from adapter.core.engine.records import Records
from adapter.core.engine.setup import setup_of
from adapter.core.market.matching.comparison import Comparison, Values
from adapter.core.market.matching.match_view import MatchView, load_match_view, may_use
from adapter.core.market.model.rights import Cause, Movement
from adapter.core.market.model.sessions import Line, Session, SessionPhase, Trade
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Process, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.core.values.series import equal_runs, stretch
from adapter.service.callers.tokens import Principal
from adapter.service.disputes import archive
from adapter.service.drafting import nominations as nomination_drafts
from adapter.service.views.portfolio import on_every_border

# Two values that differ by this factor or more suggest a typing error.
TYPO_FACTOR = 5


class MatchedStep(Struct, frozen=True):
    """The MW of a series in one time step."""

    when: Interval
    # Nominated by the trader and by its partner. None if not nominated, or not yet disclosed.
    mine: int | None
    theirs: int | None
    # The MW of the right that the series uses.
    right: int
    # The MW that are confirmed, or would be if nothing changed. None until the sides are compared.
    holds: int | None
    # The mismatch in words, or empty.
    mismatch: str
    # The MW that curtailments took from the right, and from this series after the cut-off.
    right_cut: int = 0
    cut: int = 0


class SeriesPair(Struct, frozen=True):
    """A series and its counterpart across the border, as far as the trader may see them."""

    session: Session
    trade: Trade
    direction: str
    partner: str
    # The trader's id for the series. Empty if only the partner has nominated it.
    series: str
    # Whether the gate has passed and the neighbour's values have arrived.
    compared: bool
    mismatches: tuple[ReasonCode, ...]
    steps: list[MatchedStep]
    # The MW that the trader could send as a correction, or None if it has nothing to correct.
    proposal: Values | None

    @property
    def is_curtailed(self) -> bool:
        return any(step.cut or step.right_cut for step in self.steps)

    @property
    def cuts(self) -> list[tuple[Interval, int, int]]:
        """The periods in which the confirmed schedule was curtailed, with MW before and after."""
        values = [(step.cut, step.holds or 0) for step in self.steps]
        runs = equal_runs(self.session.span, values)
        return [(when, left + cut, left) for when, (cut, left) in runs if cut]

    @property
    def right_cuts(self) -> list[tuple[Interval, int, int]]:
        """The periods in which the right was curtailed, with MW before and after."""
        runs = equal_runs(self.session.span, [(step.right_cut, step.right) for step in self.steps])
        return [(when, left + cut, left) for when, (cut, left) in runs if cut]

    @property
    def changes(self) -> list[tuple[Interval, int, int]]:
        """The periods that the proposal would change, with MW before and after."""
        values = [
            (step.mine or 0, new)
            for step, new in zip(self.steps, self.proposal or (), strict=False)
        ]
        runs = equal_runs(self.session.span, values) if values else ()
        return [(when, old, new) for when, (old, new) in runs if old != new]

    @property
    def likely_typos(self) -> list[tuple[Interval, int, int]]:
        """The periods that suggest a typing error, with the trader's and the partner's MW."""
        values = [(step.mine or 0, step.theirs or 0) for step in self.steps]
        runs = equal_runs(self.session.span, values)
        return [
            (when, *both)
            for when, both in runs
            if min(both) > 0 and max(both) >= TYPO_FACTOR * min(both)
        ]

    @property
    def fingerprint(self) -> str:
        """A hash of the values shown, so that a correction is sent only if they are unchanged."""
        shown = self.session.id, self.trade, self.steps, self.proposal
        return sha256(msgspec.json.encode(shown)).hexdigest()[:32]


def series_pairs(records: Records, who: Principal, day: date, party: str = "") -> list[SeriesPair]:
    """Return a party's series for the day, each with its counterpart; mismatches first.

    A trader gets its own. The operator or an auditor names the `party`.
    """
    party = archive.queried_party(who, party)
    sessions = on_every_border(records, Session, Interval.of_day(day))
    found = [pair for session in sessions for pair in _session_pairs(records, session, party)]
    return sorted(found, key=lambda pair: not pair.mismatches)


def is_compared(view: MatchView) -> bool:
    """Whether the gate has passed and the neighbour's values have arrived.

    Until the gate, nobody is told what the other side has nominated.
    """
    return view.session.phase is not SessionPhase.OPEN and view.neighbour is not None


def _session_pairs(records: Records, session: Session, party: str) -> Iterator[SeriesPair]:
    border, view = setup_of(records).border(session.border), load_match_view(records, session)
    compared = is_compared(view)
    confirmed_flows = {flow.trade: flow for flow in session.confirmed}
    # `view.compared` has every trade of either side, even while `compared` is false.
    for trade, comparison in view.compared.items():
        line = view.ours.get(trade)
        # A trade that only the partner has nominated is hidden until the sides are compared.
        hidden = not line and not compared
        if trade.party_in(border.area) != party or hidden:
            continue
        correctable = (
            compared and comparison.mismatches and session.phase is SessionPhase.CORRECTING
        )
        flow = confirmed_flows.get(trade)
        # Until the trade is confirmed, the MW shown are those that the comparison would confirm.
        would_hold = comparison.confirmed if compared else None
        holds = flow.mw if flow else would_hold
        steps = _steps(session.span, comparison, compared, holds)
        # Anyone can nominate any CAI, so only those who may use the right learn of its curtailment.
        entitled = (right := view.rights.get(trade.cai)) and may_use(trade, right)
        right_cut = _curtailed_from_right(records, session, trade.cai) if entitled else NOTHING
        # The MW that curtailments after the cut-off have taken from this trade.
        cut = (
            Bands.of(session.span, flow.matched_mw) - Bands.of(session.span, flow.mw)
            if flow
            else NOTHING
        )
        export, import_ = border.directions
        yield SeriesPair(
            session=session,
            trade=trade,
            direction=(export if trade.out_area == border.area else import_).name,
            partner=trade.party_in(border.neighbour_area),
            series=line.id if line else "",
            compared=compared,
            mismatches=comparison.mismatches if compared else (),
            steps=[
                replace(step, right_cut=right_cut.at(step.when.start), cut=cut.at(step.when.start))
                for step in steps
            ],
            proposal=_proposal(comparison) if correctable else None,
        )


def _curtailed_from_right(records: Records, session: Session, cai: str) -> Bands:
    movements = records.find(Movement, cai, session.span)
    return Bands.total(-movement.mw for movement in movements if movement.cause is Cause.CURTAILED)


def _steps(
    day: Interval, comparison: Comparison, compared: bool, holds: Values | None
) -> list[MatchedStep]:
    """Return a step for each hour or quarter-hour, with the partner's MW only if `compared`."""
    # `holds` and the comparison may differ in resolution. The coarser values are then repeated.
    count = max(len(comparison.right), len(holds or ()))

    def per_step(values: Values | None) -> tuple[int | None, ...]:
        return stretch(values, count) if values else (None,) * count

    # The steps in which the two sides agree on more than fits the right.
    capped = [
        agreed > fits for agreed, fits in zip(comparison.agreed, comparison.confirmed, strict=True)
    ]
    rows = zip(
        day.split(day.minutes // count),
        per_step(comparison.ours),
        per_step(comparison.theirs if compared else None),
        stretch(comparison.right, count),
        per_step(holds),
        stretch(capped, count),
        strict=True,
    )
    steps = []
    for when, mine, theirs, right, held, capped_by_right in rows:
        words = []
        if compared and (mine or 0) != (theirs or 0):
            words.append("differs")
        if (mine or 0) > right or (compared and capped_by_right):
            words.append("above the right")
        steps.append(MatchedStep(when, mine, theirs, right, held, ", ".join(words)))
    return steps


def _proposal(comparison: Comparison) -> Values | None:
    """Return the MW that would end the mismatch, or None if the trader has them already.

    The proposal is the partner's values, capped at the right. If the trader has nominated just
    those, but the right's trades together exceed it, the proposal is this trade's share of it.
    """
    zeros = (0,) * len(comparison.right)
    ours = comparison.ours or zeros
    wanted = tuple(map(min, comparison.theirs or zeros, comparison.right))
    if wanted == ours and ReasonCode.ABOVE_RIGHT in comparison.mismatches:
        wanted = comparison.confirmed
    return None if wanted == ours else wanted


def find_correctable(records: Records, who: Principal, day: date, fingerprint: str) -> SeriesPair:
    """Return the series with this fingerprint. Refuse if it has changed or has no proposal."""
    pair = next((s for s in series_pairs(records, who, day) if s.fingerprint == fingerprint), None)
    if pair is None or pair.proposal is None:
        raise Refusal(
            ReasonCode.VERSION, "Nothing was sent: the values or the gate have changed. Look again."
        )
    return pair


def draft_correction(
    records: Records, who: Principal, day: date, fingerprint: str, now: datetime
) -> Document:
    """Return the next revision of the trader's schedule, with the proposal in one series."""
    pair = find_correctable(records, who, day, fingerprint)
    assert pair.proposal is not None
    # A schedule is either for one session, or (SCHEDULE_DAY) for both daily and long-term rights.
    processes = pair.session.process, Process.SCHEDULE_DAY
    documents = [
        nomination_drafts.current_schedule(records, who.party, day, process)
        for process in processes
    ]
    # Revise the document that has the series, or else one that has been sent, or else start one.
    with_series = (
        document
        for document in documents
        if any(line.trade == pair.trade for line in document.lines)
    )
    already_sent = (document for document in documents if document.revision)
    current = next(with_series, None) or next(already_sent, documents[0])
    series_id = pair.series or next(nomination_drafts.unused_ids(line.id for line in current.lines))
    # `draft_revision` gives the series its real version.
    corrected = Line(series_id, version=0, trade=pair.trade, mw=pair.proposal)
    lines = {line.id: line for line in current.lines} | {series_id: corrected}
    return nomination_drafts.draft_revision(records, current, list(lines.values()), now)
