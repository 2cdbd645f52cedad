"""Checking a party's schedule against its rights, its last revision and the gates."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date

from msgspec.structs import replace

from adapter.core.calendar import DAY, Interval, day_of, local
from adapter.core.codes import Contract, DocumentType, Why
from adapter.core.faults import Faults, Refusal
from adapter.core.matching.board import Board, right_values
from adapter.core.matching.comparison import same_values
from adapter.core.matching.cycle import corrected
from adapter.core.matching.lines import PROCESSES, delivery_day, horizons_of, read_line
from adapter.core.matching.model import (
    Line,
    Nomination,
    Session,
    SessionPhase,
    keep_session,
    session_for,
)
from adapter.core.matching.partners import check_partners
from adapter.core.messages import Document, TimeSeries
from adapter.core.parties import Sender, require_admitted
from adapter.core.revisions import Submission, next_revision
from adapter.core.rights.model import Right
from adapter.core.series import stretch, stretches
from adapter.core.setup import Border
from adapter.core.turn import Turn

MAX_DAYS_AHEAD = 400


def schedule_slot(party: str, day: date, process: str) -> str:
    return f"{party}/schedule/{day}/{process}"


def receive_nomination(turn: Turn, sender: Sender, document: Document) -> None:
    if document.type != DocumentType.NOMINATION:
        raise Refusal(
            Why.SENDER if document.type == DocumentType.CONTROL_AREA_SCHEDULE else Why.MARKET_RULE,
            f"The document type is {document.type}; a trader's nomination has A01.",
        )
    day = delivery_day(document.interval)
    horizons_of(document)
    if day > day_of(turn.now) + DAY * MAX_DAYS_AHEAD:
        raise Refusal(Why.GATE, f"Nominations open {MAX_DAYS_AHEAD} days before delivery.")
    faults = Faults()
    slot = schedule_slot(sender.eic, day, document.process)
    last = turn.get(Submission, slot)
    with faults.collecting():
        revision = next_revision(last, document)
        name = last.document if last else document.id or f"NOM-{day:%Y%m%d}-{document.process}"
        document = replace(document, id=name, revision=revision)
    sessions, lines = _read_series(turn, document, day, faults)
    earlier = _earlier(turn, document, last, sessions)
    sent = {series.id for series in document.series}
    for line in (line for old in earlier.values() for line in old if line.id not in sent):
        faults.add(
            Why.SERIES_MISSING,
            f"Series {line.id} of the last revision is missing; withdraw a series by zeros.",
        )
    for name, session in sessions.items():
        lines[name] = _without_repeats(turn, session, document, lines[name])
    # A series that could not be read says nothing about the gate.
    unread = sent - {line.id for new in lines.values() for line in new}
    changed = [
        session
        for name, session in sessions.items()
        if _check_changes(turn, session, earlier.get(name, ()), lines[name], unread, faults)
    ]
    for name, session in sessions.items():
        _check_doubles(turn, session, document, lines[name], faults)
    _check_some_gate_open(turn, day, document, list(sessions.values()), faults)
    faults.refuse_if_any()
    turn.put(
        Submission(
            slot=slot, document=document.id, revision=document.revision, subjects=tuple(sessions)
        )
    )
    for name, session in sessions.items():
        _keep(turn, session, document, lines[name])
    for session in changed:
        if session.phase is SessionPhase.CORRECTING:
            corrected(turn, session)


def _read_series(
    turn: Turn, document: Document, day: date, faults: Faults
) -> tuple[dict[str, Session], dict[str, list[Line]]]:
    whole = Interval.of_day(day)
    sessions: dict[tuple[str, bool], Session] = {}
    lines: dict[str, list[Line]] = defaultdict(list)
    for series in document.series:
        line = None
        with faults.collecting():
            line = read_line(series, whole)
        with faults.collecting():
            border, _ = turn.setup.crossing(series.id, series.out_area, series.in_area)
            if not (series.cai and series.contract and series.out_party and series.in_party):
                continue
            right = _right_used(turn, document, series, border, whole)
            key = border.name, right.is_long_term
            if key not in sessions:
                sessions[key] = _session(turn, document, border, day, right.is_long_term)
            if line:
                if any(line.mw):
                    check_partners(turn, border, sessions[key], line.id, line.trade)
                lines[sessions[key].id].append(line)
    return {session.id: session for session in sessions.values()}, lines


def _session(turn: Turn, document: Document, border: Border, day: date, long_term: bool) -> Session:
    session = session_for(turn, border, day, long_term)
    if session is None:
        raise Refusal(Why.MARKET_RULE, f"{border.name} has no rulebook for such rights any more.")
    barred = turn.rules(session.edition).nomination.barred_when_excluded
    require_admitted(turn, document.sender, border.name, barred)
    return session


def _right_used(
    turn: Turn, document: Document, series: TimeSeries, border: Border, day: Interval
) -> Right:
    name = f"Series {series.id}"
    at_home = series.out_party if series.out_area == border.area else series.in_party
    if at_home != document.sender:
        raise Refusal(
            Why.PARTY,
            f"{name} names {at_home} as the party in {border.area}; expected the sender, "
            f"{document.sender}.",
        )
    right = turn.get(Right, series.cai)
    # The same words for a rival's CAI as for an unknown one, so that nobody can probe.
    if right is None or right.holder not in (series.out_party, series.in_party):
        raise Refusal(
            Why.CAI,
            f"{name}: neither {series.out_party} nor {series.in_party} holds a right with CAI "
            f"{series.cai}.",
        )
    if (series.out_area, series.in_area) != (right.direction.out_area, right.direction.in_area):
        raise Refusal(
            Why.CAI,
            f"{name} runs from {series.out_area} to {series.in_area}; CAI {right.cai} is for "
            f"{right.direction.name}.",
        )
    if series.contract != right.contract:
        raise Refusal(
            Why.CAI,
            f"{name} has contract type {series.contract}; CAI {right.cai} has {right.contract}.",
        )
    if not right.period.overlaps(day):
        raise Refusal(Why.CAI, f"{name}: CAI {right.cai} is for {right.period.local()}.")
    if right.is_long_term not in PROCESSES[document.process]:
        expected = "A01" if right.contract is Contract.DAILY else "A12"
        raise Refusal(
            Why.MARKET_RULE,
            f"{name} does not fit process type {document.process}; expected {expected} or A17.",
        )
    return right


def _earlier(
    turn: Turn, document: Document, last: Submission | None, sessions: dict[str, Session]
) -> dict[str, tuple[Line, ...]]:
    """The lines of the last revision. Their sessions are added to those that are affected."""
    earlier = {}
    for name in last.subjects if last else ():
        nomination = turn.get(Nomination, f"{name}/{document.sender}/{document.process}")
        session = turn.get(Session, name)
        assert nomination is not None and session is not None
        sessions.setdefault(name, session)
        earlier[name] = nomination.lines
    return earlier


def _check_changes(
    turn: Turn,
    session: Session,
    old: Sequence[Line],
    new: Sequence[Line],
    unread: set[str],
    faults: Faults,
) -> bool:
    """Whether anything changes in this session. Past the gate, only corrections may."""
    before, after = {line.id: line for line in old}, {line.id: line for line in new}
    changed = [
        name
        for name in before | after
        if name not in unread and not _same(before.get(name), after.get(name))
    ]
    if turn.now < session.gate or not changed:
        return bool(changed)
    if turn.now >= session.cut_off:
        for name in changed:
            faults.add(Why.GATE, f"Series {name} is new or changed, but {_closed(turn, session)}")
        return True
    board = Board(turn, session)
    for name in changed:
        was, now = before.get(name), after.get(name)
        if was and board.neighbour and not board.compared[was.trade].mismatches:
            faults.add(Why.GATE, f"Series {name} is matched, and must come back unchanged.")
        elif now and now.trade != (was and was.trade) and now.trade not in board.theirs:
            faults.add(
                Why.GATE,
                f"Series {name} is a new trade, but the gate closed at {local(session.gate)}; only "
                "the missing counterpart of a series from the other side may be added.",
            )
    return True


def _same(was: Line | None, now: Line | None) -> bool:
    return bool(was and now and was.trade == now.trade and same_values(was.mw, now.mw))


def _closed(turn: Turn, session: Session) -> str:
    return f"{session.label} closed at {local(session.cut_off)}; this came at {local(turn.now)}."


def _check_some_gate_open(
    turn: Turn, day: date, document: Document, sessions: list[Session], faults: Faults
) -> None:
    if not document.series:
        sessions = [
            session
            for border in turn.setup.borders
            for long_term in PROCESSES[document.process]
            if (session := session_for(turn, border, day, long_term))
        ]
    if sessions and all(turn.now >= session.cut_off for session in sessions):
        last = max(sessions, key=lambda session: session.cut_off)
        faults.add(Why.GATE, f"The {_closed(turn, last)}")


def _elsewhere(turn: Turn, session: Session, document: Document) -> Iterator[tuple[str, Line]]:
    """The party's lines under the other process types, each with its document's id."""
    for process in sorted(PROCESSES.keys() - {document.process}):
        if other := turn.get(Nomination, f"{session.id}/{document.sender}/{process}"):
            yield from ((other.document, line) for line in other.lines)


def _without_repeats(
    turn: Turn, session: Session, document: Document, lines: list[Line]
) -> list[Line]:
    """A document for the whole day may repeat what an earlier one nominated for a closed gate."""
    if turn.now < session.cut_off:
        return lines
    closed = {line.trade: line for _, line in _elsewhere(turn, session, document)}
    return [line for line in lines if not _same(closed.get(line.trade), line)]


def _check_doubles(
    turn: Turn, session: Session, document: Document, lines: Sequence[Line], faults: Faults
) -> None:
    """A trade has one series, across all of a party's documents for the day."""
    seen = {
        line.trade: f"{line.id} of document {name}"
        for name, line in _elsewhere(turn, session, document)
    }
    for line in lines:
        if line.trade in seen:
            faults.add(
                Why.SERIES_CONFLICT,
                f"Series {line.id} has the same areas, parties and CAI as series "
                f"{seen[line.trade]}; add them up in one.",
            )
        seen[line.trade] = line.id


def _keep(turn: Turn, session: Session, document: Document, lines: Sequence[Line]) -> None:
    if turn.get(Session, session.id) is None:
        keep_session(turn, session)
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
    for cai, under in by_cai.items():
        right = turn.get(Right, cai)
        assert right is not None
        _warn_above_right(turn, session, right, under)


def _warn_above_right(turn: Turn, session: Session, right: Right, lines: Sequence[Line]) -> None:
    held = right_values(right, session)
    count = max(len(held), *(len(line.mw) for line in lines))
    totals = map(sum, zip(*(stretch(line.mw, count) for line in lines), strict=True))
    excess = [
        (mw, limit) if mw > limit else None
        for mw, limit in zip(totals, stretch(held, count), strict=True)
    ]
    found = (
        [(when, pair) for when, pair in stretches(session.span, excess) if pair]
        if any(excess)
        else []
    )
    if found:
        when, (mw, limit) = found[0]
        names = ", ".join(line.id for line in lines[:5])
        more = f" So do {len(found) - 1} more periods." if len(found) > 1 else ""
        turn.warn(
            Why.ABOVE_RIGHT,
            f"Series {names}, {when.local()}: {mw} MW exceeds the {limit} MW of CAI {right.cai}, "
            f"and will be cut to fit.{more}",
        )
