"""Receives a trader's schedule, and checks it against the rights and its last revision.

A `Line` is a series of the schedule once it has been read. A `Nomination` holds the schedule's
lines in one session. A *default nomination* is one that the trader's standing orders made at the
gate.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date

from msgspec.structs import replace

from adapter.core.engine.revisions import Submission, next_revision
from adapter.core.engine.senders import Sender
from adapter.core.engine.setup import Border
from adapter.core.engine.turn import Turn
from adapter.core.market.matching.changes import (
    check_changes,
    check_doubles,
    check_some_gate_open,
    without_repeats,
)
from adapter.core.market.matching.cycle import advance
from adapter.core.market.matching.default_nominations import give_way, made_by_default, taken_over
from adapter.core.market.matching.lines import (
    PROCESSES,
    delivery_day,
    horizons_of,
    read_line,
    require_nomination,
    schedule_slot,
)
from adapter.core.market.matching.match_view import right_values
from adapter.core.market.matching.partners import check_partners
from adapter.core.market.matching.phases import SessionEvent
from adapter.core.market.matching.series_limit import take_room
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import (
    Line,
    Nomination,
    Session,
    SessionPhase,
    session_for,
    store_session,
)
from adapter.core.market.parties import require_admitted
from adapter.core.values.calendar import DAY, Interval, day_of
from adapter.core.values.codes import Contract, ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.series import equal_runs, stretch

MAX_DAYS_AHEAD = 400


def receive_nomination(turn: Turn, sender: Sender, document: Document) -> None:
    """Store the schedule as a nomination in each session that it concerns, or refuse it whole.

    A schedule may span several borders, and both long-term and daily rights.
    """
    require_nomination(document)
    day = delivery_day(document.interval)
    horizons_of(document)  # This refuses an unknown process type.
    if day > day_of(turn.now) + DAY * MAX_DAYS_AHEAD:
        raise Refusal(ReasonCode.GATE, f"Nominations open {MAX_DAYS_AHEAD} days before delivery.")
    faults = Faults()
    # A trader has one schedule for each day and process type (long-term, daily, or both in one).
    # `last` is that schedule's last accepted revision.
    slot = schedule_slot(sender.eic, day, document.process)
    last = turn.get(Submission, slot)
    with faults.collecting():
        revision = next_revision(last, document)
        first_id = document.id or f"NOM-{day:%Y%m%d}-{document.process}"
        document = replace(document, id=last.document if last else first_id, revision=revision)
    sessions, lines = _read_series(turn, document, day, faults)
    # This also adds to `sessions` each session in which only the last revision has lines.
    earlier = _earlier_lines(turn, document, last, sessions)
    sent = {series.id for series in document.series}
    missing = [line for old in earlier.values() for line in old if line.id not in sent]
    for line in missing:
        faults.add(
            ReasonCode.SERIES_MISSING,
            f"Series {line.id} of the last revision is missing; withdraw a series by zeros.",
        )
    for session_id, session in sessions.items():
        # After the cut-off, a line is ignored if it only repeats one from the trader's schedule of
        # another process type.
        lines[session_id] = without_repeats(turn, session, document, lines[session_id])
        if default_nomination := made_by_default(turn, session, sender.eic):
            # A default line counts as the earlier version of the new line for the same trade, so
            # that the new line is a correction, and not a series that is added after the gate.
            earlier[session_id] = (
                *earlier.get(session_id, ()),
                *taken_over(default_nomination, lines[session_id]),
            )
    # A series that could not be read has a fault already, and must not count as a change too.
    unread = sent - {line.id for new in lines.values() for line in new}
    changed: list[Session] = []
    for session_id, session in sessions.items():
        # The check adds a fault for each late change, and returns whether anything has changed.
        if check_changes(
            turn, session, earlier.get(session_id, ()), lines[session_id], unread, faults
        ):
            changed.append(session)
    for session_id, session in sessions.items():
        check_doubles(turn, session, document, lines[session_id], faults)
        with faults.collecting():
            # Count the lines towards the limits on the number of series in a session.
            take_room(turn, session, document, len(lines[session_id]))
    check_some_gate_open(turn, day, document, list(sessions.values()), faults)
    faults.refuse_if_any()
    turn.put(
        Submission(
            slot=slot, document=document.id, revision=document.revision, subjects=tuple(sessions)
        )
    )
    for session_id, session in sessions.items():
        _store(turn, session, document, lines[session_id])
    for session in changed:
        if session.phase is SessionPhase.CORRECTING:
            advance(turn, session, SessionEvent.CORRECTION)


def _read_series(
    turn: Turn, document: Document, day: date, faults: Faults
) -> tuple[dict[str, Session], dict[str, list[Line]]]:
    """Return the sessions that the series belong to, and the lines of each, both by session id."""
    whole_day = Interval.of_day(day)
    # A party is answered either in the `current` ENTSO-E codes or in those of release 0.1.0. Only
    # answers in the current codes repeat a series' object aggregation, so only they need it kept.
    keep_aggregation = turn.codes_of(document.sender).current
    # By the border's name, and whether the rights are long-term.
    sessions: dict[tuple[str, bool], Session] = {}
    lines: dict[str, list[Line]] = defaultdict(list)
    for series in document.series:
        line = None
        with faults.collecting():
            line = read_line(series, whole_day, keep_aggregation)
        with faults.collecting():
            border, _ = turn.setup.direction_between(series.id, series.out_area, series.in_area)
            if not (series.cai and series.contract and series.out_party and series.in_party):
                # `read_line` has already named what is missing.
                continue
            right = _right_used(turn, document, series, border, whole_day)
            key = border.name, right.is_long_term
            if key not in sessions:
                sessions[key] = _session(turn, document, border, day, right.is_long_term)
            if line:
                if any(line.mw):
                    check_partners(turn, border, sessions[key], line.id, line.trade)
                lines[sessions[key].id].append(line)
    return {session.id: session for session in sessions.values()}, lines


def _session(turn: Turn, document: Document, border: Border, day: date, long_term: bool) -> Session:
    """Return the border's long-term or daily session. Refuse a sender that may not nominate."""
    session = session_for(turn, border, day, long_term)
    if session is None:
        raise Refusal(
            ReasonCode.MARKET_RULE, f"{border.name} has no rulebook for such rights any more."
        )
    # The rulebook says whether a trader whom a TSO has excluded may still nominate.
    rules = turn.rules(session.edition).nomination
    require_admitted(turn, document.sender, border.name, bar_excluded=rules.barred_when_excluded)
    return session


def _right_used(
    turn: Turn, document: Document, series: TimeSeries, border: Border, day: Interval
) -> Right:
    """Return the right that the series names, and refuse a series that may not use it."""
    name = f"Series {series.id}"
    at_home = series.out_party if series.out_area == border.area else series.in_party
    if at_home != document.sender:
        raise Refusal(
            ReasonCode.PARTY,
            f"{name} names {at_home} as the party in {border.area}; expected the sender, "
            f"{document.sender}.",
        )
    right = turn.get(Right, series.cai)
    # A rival's CAI is refused in the same words as an unknown one, so that its existence is hidden.
    if right is None or right.holder not in (series.out_party, series.in_party):
        raise Refusal(
            ReasonCode.CAI,
            f"{name}: neither {series.out_party} nor {series.in_party} holds a right with CAI "
            f"{series.cai}.",
        )
    if (series.out_area, series.in_area) != (right.direction.out_area, right.direction.in_area):
        raise Refusal(
            ReasonCode.CAI,
            f"{name} runs from {series.out_area} to {series.in_area}; CAI {right.cai} is for "
            f"{right.direction.name}.",
        )
    if series.contract != right.contract:
        raise Refusal(
            ReasonCode.CAI,
            f"{name} has contract type {series.contract}; CAI {right.cai} has {right.contract}.",
        )
    if turn.rules(right.edition).nomination.financial_rights:
        raise Refusal(
            ReasonCode.CAI,
            f"{name}: CAI {right.cai} is a financial right, which is paid, not nominated.",
        )
    if not right.period.overlaps(day):
        raise Refusal(ReasonCode.CAI, f"{name}: CAI {right.cai} is for {right.period.local()}.")
    # Process type A01 is for daily rights, A12 for long-term ones, and A17 for both. `PROCESSES`
    # has for each type the values of `is_long_term` that it allows.
    if right.is_long_term not in PROCESSES[document.process]:
        expected = "A01" if right.contract is Contract.DAILY else "A12"
        raise Refusal(
            ReasonCode.MARKET_RULE,
            f"{name} does not fit process type {document.process}; expected {expected} or A17.",
        )
    return right


def _earlier_lines(
    turn: Turn, document: Document, last: Submission | None, sessions: dict[str, Session]
) -> dict[str, tuple[Line, ...]]:
    """Return the lines of the last revision by session id, and add their sessions to `sessions`."""
    earlier = {}
    # A submission's `subjects` are the ids of the sessions in which it nominated.
    for session_id in last.subjects if last else ():
        nomination = turn.get(Nomination, f"{session_id}/{document.sender}/{document.process}")
        session = turn.get(Session, session_id)
        assert nomination is not None and session is not None
        sessions.setdefault(session_id, session)
        earlier[session_id] = nomination.lines
    return earlier


def _store(turn: Turn, session: Session, document: Document, lines: Sequence[Line]) -> None:
    """Store the lines as the sender's nomination, and warn where they exceed a right."""
    if turn.get(Session, session.id) is None:
        store_session(turn, session)
    if default_nomination := made_by_default(turn, session, document.sender):
        # The default nomination loses the trades that the trader now nominates itself.
        give_way(turn, default_nomination, lines)
    turn.put(
        Nomination(
            session=session.id,
            party=document.sender,
            role=document.sender_role,
            process=document.process,
            document=document.id,
            revision=document.revision,
            entry=turn.entry,
            created=turn.now,
            lines=tuple(lines),
        )
    )
    by_cai: dict[str, list[Line]] = defaultdict(list)
    for line in lines:
        by_cai[line.trade.cai].append(line)
    for cai, lines_of_right in by_cai.items():
        right = turn.get(Right, cai)
        assert right is not None
        _warn_above_right(turn, session, right, lines_of_right)


def _warn_above_right(turn: Turn, session: Session, right: Right, lines: Sequence[Line]) -> None:
    """Warn if the lines together exceed the right. They are accepted now, and cut in matching."""
    held = right_values(right, session)
    step_count = max(len(held), *(len(line.mw) for line in lines))
    totals = map(sum, zip(*(stretch(line.mw, step_count) for line in lines), strict=True))
    # For each step, the nominated and the held MW if the right is exceeded, or else None.
    excess = [
        (mw, limit) if mw > limit else None
        for mw, limit in zip(totals, stretch(held, step_count), strict=True)
    ]
    if any(excess):
        periods = [(when, pair) for when, pair in equal_runs(session.span, excess) if pair]
        when, (mw, limit) = periods[0]
        names = ", ".join(line.id for line in lines[:5])
        more = f" So do {len(periods) - 1} more periods." if len(periods) > 1 else ""
        turn.warn(
            ReasonCode.ABOVE_RIGHT,
            f"Series {names}, {when.local()}: {mw} MW exceeds the {limit} MW of CAI {right.cai}, "
            f"and will be cut to fit.{more}",
        )
