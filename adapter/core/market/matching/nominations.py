"""Receives a trader's schedule, and checks it against the rights and its last revision.

A `Line` is a series of the schedule once it has been read. A `Nomination` holds the schedule's
lines in one session. A *default nomination* is one that the trader's standing orders made at the
gate.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date

from msgspec.structs import replace

from adapter.core.engine.revisions import NOTHING_NEW, Submission, next_revision
from adapter.core.engine.senders import Sender
from adapter.core.engine.setup import Border
from adapter.core.engine.turn import Turn
from adapter.core.market.matching.changes import (
    check_changes,
    check_doubles,
    check_some_gate_open,
    without_repeats,
)
from adapter.core.market.matching.cycle import after_correction
from adapter.core.market.matching.default_nominations import give_way, made_by_default, taken_over
from adapter.core.market.matching.intraday.changes import revise_windows
from adapter.core.market.matching.intraday.sending import after_nomination
from adapter.core.market.matching.lines import (
    PROCESSES,
    delivery_day,
    read_line,
    require_nomination,
    schedule_slot,
    timeframes_of,
)
from adapter.core.market.matching.match_view import right_values
from adapter.core.market.matching.partners import check_partners
from adapter.core.market.matching.repeats import leave_out_repeats
from adapter.core.market.matching.series_limit import take_room
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import (
    IntradayDay,
    Line,
    Nomination,
    Session,
    ensure_stored,
    session_for,
    stored_session,
)
from adapter.core.market.parties import require_admitted
from adapter.core.values.calendar import DAY, Interval, day_of
from adapter.core.values.codes import Contract, ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import Document, TimeSeries
from adapter.core.values.phases import SessionPhase
from adapter.core.values.series import equal_runs, stretch
from adapter.core.values.timeframes import DAY_AHEAD, Timeframe

MAX_DAYS_AHEAD = 400


def receive_nomination(turn: Turn, sender: Sender, document: Document) -> None:
    """Store the schedule as a nomination in each session that it concerns, or refuse it whole.

    A schedule may span several borders, and several timeframes.
    """
    require_nomination(document)
    day = delivery_day(document.interval)
    timeframes_of(document)  # This refuses an unknown process type.
    if day > day_of(turn.now) + DAY * MAX_DAYS_AHEAD:
        raise Refusal(ReasonCode.GATE, f"Nominations open {MAX_DAYS_AHEAD} days before delivery.")
    faults, states_revision = Faults(), bool(document.revision)

    # A trader has one schedule for each day and process type.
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
    _check_none_missing(document, earlier, lines, faults)
    is_repeat = not states_revision and leave_out_repeats(turn, document, sessions, earlier, lines)
    # A series that could not be read has a fault already, and must not count as a change too.
    unread = {series.id for series in document.series} - {
        line.id for new in lines.values() for line in new
    }
    day_ahead_lines = {
        session_id: tuple(lines[session_id])
        for session_id, session in sessions.items()
        if session.timeframe in DAY_AHEAD
    }
    changed: list[Session] = []
    for session_id, session in sessions.items():
        # Each check adds a fault for each late change, and says whether anything has changed.
        check = revise_windows if isinstance(session, IntradayDay) else _revise
        lines[session_id], is_changed = check(
            turn, session, document, earlier.get(session_id, ()), lines[session_id], unread, faults
        )
        if is_changed:
            changed.append(session)
    if is_repeat:
        faults.refuse_if_any()
        turn.warn(ReasonCode.INFORMATION, NOTHING_NEW)
        return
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
        repeated = [
            line
            for other, its_lines in day_ahead_lines.items()
            if isinstance(session, IntradayDay) and sessions[other].border == session.border
            for line in its_lines
        ]
        _store(turn, session, document, lines[session_id], repeated)
    for session in changed:
        if isinstance(session, IntradayDay):
            after_nomination(turn, session)
        elif session.phase is SessionPhase.CORRECTING:
            after_correction(turn, session)


def _check_none_missing(
    document: Document,
    earlier: dict[str, tuple[Line, ...]],
    lines: dict[str, list[Line]],
    faults: Faults,
) -> None:
    """Add a fault for each series of the last revision that the document leaves out."""
    sent = {series.id for series in document.series}
    for session_id, old in earlier.items():
        trades = {line.trade for line in lines[session_id]}
        for line in (line for line in old if line.id not in sent):
            # An intraday series that was taken back after a restore has lost the sender's own id.
            is_intraday = line.trade.contract == Contract.INTRADAY
            if not (is_intraday and line.trade in trades and line.id == line.trade.series_id):
                faults.add(
                    ReasonCode.SERIES_MISSING,
                    f"Series {line.id} of the last revision is missing; withdraw a series by "
                    "zeros.",
                )


def _revise(
    turn: Turn,
    session: Session,
    document: Document,
    earlier: Sequence[Line],
    lines: list[Line],
    unread: set[str],
    faults: Faults,
) -> tuple[list[Line], bool]:
    """Return the lines to store in a long-term or daily session, and whether they change it."""
    kept = without_repeats(turn, session, document, earlier, lines)
    left_out = {line.id for line in lines} - {line.id for line in kept}
    if default_nomination := made_by_default(turn, session, document.sender):
        # A default line counts as the earlier version of the new line for the same trade, so that
        # the new line is a correction, and not a series that is added after the gate.
        earlier = (*earlier, *taken_over(default_nomination, kept))
    return kept, check_changes(turn, session, earlier, kept, unread | left_out, faults)


def _read_series(
    turn: Turn, document: Document, day: date, faults: Faults
) -> tuple[dict[str, Session], dict[str, list[Line]]]:
    """Return the sessions that the series belong to, and the lines of each, both by session id."""
    whole_day = Interval.of_day(day)
    # A party is answered either in the `current` ENTSO-E codes or in those of release 0.1.0. Only
    # answers in the current codes repeat a series' object aggregation, so only they need it kept.
    keep_aggregation = turn.codes_of(document.sender).current
    # By the border's name and the timeframe.
    sessions: dict[tuple[str, Timeframe], Session] = {}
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
            key = border.name, right.timeframe
            if key not in sessions:
                sessions[key] = _session(turn, document, border, day, right.timeframe)
            if line:
                if any(line.mw):
                    check_partners(turn, border, sessions[key], line.id, line.trade)
                lines[sessions[key].id].append(line)
    return {session.id: session for session in sessions.values()}, lines


def _session(
    turn: Turn, document: Document, border: Border, day: date, timeframe: Timeframe
) -> Session:
    """Return the border's session of that timeframe. Refuse a sender that may not nominate."""
    session = session_for(turn, border, day, timeframe)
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
    if right.timeframe not in PROCESSES[document.process]:
        expected = right.timeframe.process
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
        session = stored_session(turn, session_id)
        assert nomination is not None and session is not None
        sessions.setdefault(session_id, session)
        earlier[session_id] = nomination.lines
    return earlier


def _store(
    turn: Turn,
    session: Session,
    document: Document,
    lines: Sequence[Line],
    repeated: Sequence[Line],
) -> None:
    """Store the lines as the sender's nomination, and warn where they exceed a right."""
    ensure_stored(turn, session)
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
            repeated=tuple(repeated),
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
    if isinstance(session, IntradayDay):
        # What has been delivered comes back in every revision, and needs no further warning.
        past = max(
            0,
            (turn.now - session.span.start) * step_count // (session.span.end - session.span.start),
        )
        excess[:past] = [None] * min(past, step_count)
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
