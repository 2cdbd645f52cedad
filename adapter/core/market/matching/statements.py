"""The *statement* in which one Tieline tells another what it has confirmed in a session.

It is a rights document without series, which earlier releases accept and ignore. As a rule it has
only a digest of the values and the total of each direction, so its size does not grow with the
border's. Each trade's MW are listed only once the digests are found to differ.
"""

import re
from collections.abc import Iterator
from datetime import datetime
from hashlib import sha256
from itertools import groupby

from msgspec import Struct, json
from msgspec.structs import replace

from adapter.core.engine.turn import Turn
from adapter.core.market.model.node_notices import (
    CONFIRMED,
    CONFIRMED_MW,
    TO_THE_MICROSECOND,
    read_time,
)
from adapter.core.market.model.sessions import Session
from adapter.core.market.rights.notices import rights_document
from adapter.core.values.codes import MarketRole, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document, Reason
from adapter.core.values.series import stretch

# The start of a statement's id, by which it can be told from a rights document that changes rights.
STATEMENT_PREFIX = "CONF-"
STEP_MINUTES = 15
# Stands for the digest of a statement that has not come.
NOT_SEEN = "-"
# A reason has room for 512 characters. They are filled, since a reader takes some 10,000 reasons.
# That is enough for the most trades that a border can have, with four digits in every step.
_CHARACTERS_IN_A_REASON = 505
# An area's EIC and a trade's series id are this long, and a run of MW is shorter.
_NAME_LENGTH = 16
_MAX_ROWS = 10_000

# The MW in each quarter-hour of a session, by a trade's `series_id` or by the area that exports.
# Rows of zeros are left out.
Rows = dict[str, tuple[int, ...]]


class Statement(Struct, frozen=True, kw_only=True):
    """What one TSO has confirmed in a session."""

    digest: str
    # Of two statements by one TSO, the later holds, whichever arrives first.
    as_of: datetime
    # The digest of the last statement that its sender had from the other TSO.
    seen: str
    lists_trades: bool


def step_count(session: Session) -> int:
    return session.span.minutes // STEP_MINUTES


def digest_of(session: Session) -> str:
    """Return a digest of the confirmed MW, which their resolution and any zero trades leave alone.

    Nodes of every release must compute the same digest, so this never changes.
    """
    count, digest = step_count(session), sha256()
    for flow in session.confirmed:
        if any(flow.mw):
            # This spells the MW as Python prints a list, but several times faster.
            mw = json.encode(stretch(flow.mw, count)).replace(b",", b", ")
            digest.update(b"%s %s\n" % (flow.trade.text.encode(), mw))
    return digest.hexdigest()[:32]


def total_rows(turn: Turn, session: Session) -> Rows:
    """Return the confirmed total out of each area."""
    directions = turn.setup.border(session.border).directions
    totals = {direction.out_area: session.flow(direction) for direction in directions}
    return {area: mw.steps(session.span, STEP_MINUTES) for area, mw in totals.items() if mw}


def trade_rows(session: Session) -> Rows:
    """Return the confirmed MW of each trade."""
    count, flows = step_count(session), session.confirmed
    return {flow.trade.series_id: stretch(flow.mw, count) for flow in flows if any(flow.mw)}


def send_statement(turn: Turn, session: Session, statement: Statement) -> None:
    """Send the neighbour the statement, with the session's MW."""
    rows = total_rows(turn, session) | (trade_rows(session) if statement.lists_trades else {})
    reasons = [
        Reason(
            ReasonCode.INFORMATION,
            f"The {session.label} are confirmed as follows, for comparison. No right changes.",
        ),
        CONFIRMED.write(
            rights=session.timeframe,
            digest=statement.digest,
            as_of=f"{statement.as_of:{TO_THE_MICROSECOND}}",
            seen=statement.seen,
            detail="trades" if statement.lists_trades else "totals",
        ),
        *write_rows(rows),
    ]
    document = rights_document(turn, session.border, session.span, series=(), reasons=reasons)
    name = turn.next_id(STATEMENT_PREFIX)
    neighbour = turn.setup.border(session.border).neighbour
    turn.send(replace(document, id=name), neighbour, MarketRole.SYSTEM_OPERATOR)


def write_rows(rows: Rows) -> Iterator[Reason]:
    """Yield the reasons that carry the rows."""
    text = "".join(f" {name}{''.join(_runs(mw))}" for name, mw in rows.items()) + " "
    start = 0
    while (end := text.rfind(" ", start, start + _CHARACTERS_IN_A_REASON)) > start:
        yield CONFIRMED_MW.write(words=text[start:end])
        start = end


def _runs(mw: tuple[int, ...]) -> Iterator[str]:
    for value, run in groupby(mw):
        steps = len(list(run))
        yield f" {steps}x{value}" if steps > 1 else f" {value}"


def read_statement(notice: re.Match[str]) -> Statement:
    try:
        as_of = read_time(notice["as_of"], TO_THE_MICROSECOND)
    except ValueError:
        raise Refusal(ReasonCode.INTERVAL, f"The time in {notice[0]!r} cannot be read.") from None
    return Statement(
        digest=notice["digest"],
        as_of=as_of,
        seen=notice["seen"],
        lists_trades=notice["detail"] == "trades",
    )


def read_rows(document: Document, session: Session) -> Rows:
    """Return the statement's MW. Refuse a row that does not cover exactly the session."""
    count = step_count(session)
    rows: dict[str, list[int]] = {}
    name = ""
    for notice in CONFIRMED_MW.find_in(document):
        for word in notice["words"].split():
            if len(word) == _NAME_LENGTH:
                rows[name := word] = []
            elif not name or len(rows[name]) >= count or len(rows) > _MAX_ROWS:
                raise Refusal(
                    ReasonCode.POSITION,
                    f"The confirmed MW have a value too many after {name or 'their start'}; "
                    f"expected up to {_MAX_ROWS:,} names, each with {count} quarter-hours.",
                )
            else:
                steps, _, mw = word.rpartition("x")
                rows[name] += [int(mw)] * int(steps or 1)
    for name, row in rows.items():
        if len(row) != count:
            raise Refusal(
                ReasonCode.POSITION,
                f"The confirmed MW of {name} cover {len(row)} quarter-hours; expected {count}.",
            )
    return {name: tuple(row) for name, row in rows.items()}
