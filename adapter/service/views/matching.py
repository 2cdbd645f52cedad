"""A trader's series beside its partner's and its right, and the correction that would match them.

The partner is the party that nominates the same trade at the neighbouring TSO.

A `MatchView` has a session's nominations at this TSO (`ours`), the neighbour's schedule, and for
each trade a `Comparison` of the two.
"""

from collections.abc import Iterator
from datetime import date, datetime
from itertools import product

from msgspec.structs import replace

from adapter.core.engine.records import Records
from adapter.core.engine.setup import setup_of
from adapter.core.market.matching.match_view import (
    load_match_view,
)
from adapter.core.market.model.sessions import (
    IntradayDay,
    Line,
    Session,
    SessionPhase,
    session_id,
    stored_session,
)
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.codes import Process, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.core.values.timeframes import Timeframe
from adapter.service.callers.tokens import Principal
from adapter.service.disputes import archive
from adapter.service.drafting import intraday as intraday_drafts
from adapter.service.drafting import nominations as nomination_drafts
from adapter.service.views.intraday_pairs import intraday_pairs
from adapter.service.views.series_pairs import (
    SeriesPair,
    curtailed_from_right,
    is_compared,
    matched_steps,
    propose_correction,
)


def series_pairs(records: Records, who: Principal, day: date, party: str = "") -> list[SeriesPair]:
    """Return a party's series for the day, each with its counterpart; mismatches first.

    A trader gets its own. The operator or an auditor names the `party`.
    """
    party = archive.queried_party(who, party)
    found = []
    for border, timeframe in product(setup_of(records).all_borders, Timeframe):
        session = stored_session(records, session_id(border.name, day, timeframe))
        if isinstance(session, IntradayDay):
            found += intraday_pairs(records, session, party)
        elif session:
            found += _session_pairs(records, session, party)
    return sorted(found, key=lambda pair: not pair.mismatches)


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
        steps = matched_steps(session.span, comparison, compared, holds)
        right_cut = curtailed_from_right(records, view, trade)
        # The MW that curtailments after the cut-off have taken from this trade.
        cut = (
            Bands.of(session.span, flow.matched_mw) - Bands.of(session.span, flow.mw)
            if flow
            else NOTHING
        )
        export, import_ = border.directions
        yield SeriesPair(
            session=session,
            cycle=session,
            trade=trade,
            direction=(export if trade.out_area == border.area else import_).name,
            partner=trade.party_in(border.neighbour_area),
            series=line.id if line else "",
            compared=compared,
            mismatches=comparison.mismatches if compared else (),
            steps=[
                replace(
                    step,
                    right_cut=right_cut.at(step.when.start),
                    cut=cut.at(step.when.start),
                    phase=session.phase,
                )
                for step in steps
            ],
            proposal=propose_correction(comparison) if correctable else None,
        )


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
    if pair.is_intraday:
        hours = Bands.total(Bands.flat(when, 1) for when, _, _ in pair.changes)
        changes = {pair.trade: Bands.of(pair.session.span, pair.proposal)}
        return intraday_drafts.draft_hours(records, who.party, changes, hours, now)
    # A schedule is either for one session, or for the rights of all timeframes.
    processes = pair.session.process, Process.SCHEDULE_DAY, Process.INTRADAY_TOTAL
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
