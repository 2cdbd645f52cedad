"""A trader's series beside its partner's and the right, and the correction that would match."""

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
from adapter.core.values.series import stretch, stretches
from adapter.service.callers.tokens import Principal
from adapter.service.disputes import archive
from adapter.service.drafting import nominations as nomination_drafts
from adapter.service.views.portfolio import on_every_border

FAR = 5


class MatchedStep(Struct, frozen=True):
    when: Interval
    mine: int | None
    theirs: int | None
    right: int
    # What is confirmed, or would be if nothing changed. None until the sides are compared.
    holds: int | None
    mismatch: str
    # What curtailments took from the right before the cut-off, and from this trade after it.
    right_cut: int = 0
    cut: int = 0


class Pair(Struct, frozen=True):
    """One trade as its party on this side may see it."""

    session: Session
    trade: Trade
    direction: str
    partner: str
    series: str
    compared: bool
    mismatches: tuple[ReasonCode, ...]
    steps: list[MatchedStep]
    # The values that this side could send to match; None if there is nothing for it to do.
    proposal: Values | None

    @property
    def is_curtailed(self) -> bool:
        return any(one.cut or one.right_cut for one in self.steps)

    @property
    def cuts(self) -> list[tuple[Interval, int, int]]:
        """Where the confirmed schedule was curtailed, from and to how many MW."""
        values = [(one.cut, one.holds or 0) for one in self.steps]
        runs = stretches(self.session.span, values)
        return [(when, left + cut, left) for when, (cut, left) in runs if cut]

    @property
    def right_cuts(self) -> list[tuple[Interval, int, int]]:
        """The same for its right."""
        runs = stretches(self.session.span, [(one.right_cut, one.right) for one in self.steps])
        return [(when, left + cut, left) for when, (cut, left) in runs if cut]

    @property
    def changes(self) -> list[tuple[Interval, int, int]]:
        """Where the proposal differs from what is nominated, from and to how many MW."""
        values = [
            (one.mine or 0, new) for one, new in zip(self.steps, self.proposal or (), strict=False)
        ]
        runs = stretches(self.session.span, values) if values else ()
        return [(when, old, new) for when, (old, new) in runs if old != new]

    @property
    def doubtful(self) -> list[tuple[Interval, int, int]]:
        """Where the partner's value is so far from this side's that it may be a slip of the pen."""
        values = [(one.mine or 0, one.theirs or 0) for one in self.steps]
        runs = stretches(self.session.span, values)
        return [(when, *both) for when, both in runs if 0 < FAR * min(both) <= max(both)]

    @property
    def mark(self) -> str:
        """Names the proposal, so that only the one that was shown is ever sent."""
        shown = self.session.id, self.trade, self.steps, self.proposal
        return sha256(msgspec.json.encode(shown)).hexdigest()[:32]


def pairs(records: Records, who: Principal, day: date, party: str = "") -> list[Pair]:
    """Mismatches first."""
    party = archive.whose(who, party)
    sessions = on_every_border(records, Session, Interval.of_day(day))
    found = [pair for session in sessions for pair in _pairs(records, session, party)]
    return sorted(found, key=lambda pair: not pair.mismatches)


def is_compared(board: MatchView) -> bool:
    """Until the gate, nobody is told what the other side has nominated."""
    return board.session.phase is not SessionPhase.OPEN and board.neighbour is not None


def _pairs(records: Records, session: Session, party: str) -> Iterator[Pair]:
    border, board = setup_of(records).border(session.border), load_match_view(records, session)
    compared, final = is_compared(board), {flow.trade: flow for flow in session.confirmed}
    for trade, found in board.compared.items():
        line = board.ours.get(trade)
        if trade.party_in(border.area) != party or not (line or compared):
            continue
        is_open = compared and found.mismatches and session.phase is SessionPhase.CORRECTING
        flow = final.get(trade)
        holds = flow.mw if flow else found.confirmed if compared else None
        steps = _steps(session.span, found, compared, holds)
        # Anyone may nominate any CAI, so only its lawful users learn what became of the right.
        own = (right := board.rights.get(trade.cai)) and may_use(trade, right)
        right_cut = _taken_from_right(records, session, trade.cai) if own else NOTHING
        cut = (
            Bands.of(session.span, flow.matched_mw) - Bands.of(session.span, flow.mw)
            if flow
            else NOTHING
        )
        yield Pair(
            session=session,
            trade=trade,
            direction=border.directions[trade.out_area != border.area].name,
            partner=trade.party_in(border.neighbour_area),
            series=line.id if line else "",
            compared=compared,
            mismatches=found.mismatches if compared else (),
            steps=[
                replace(one, right_cut=right_cut.at(one.when.start), cut=cut.at(one.when.start))
                for one in steps
            ],
            proposal=_proposal(found) if is_open else None,
        )


def _taken_from_right(records: Records, session: Session, cai: str) -> Bands:
    moved = records.find(Movement, cai, session.span)
    return Bands.total(-one.mw for one in moved if one.cause is Cause.CURTAILED)


def _steps(
    day: Interval, found: Comparison, compared: bool, holds: Values | None
) -> list[MatchedStep]:
    count = max(len(found.right), len(holds or ()))

    def spread(values: Values | None) -> tuple[int | None, ...]:
        return stretch(values, count) if values else (None,) * count

    rows = zip(
        day.split(day.minutes // count),
        spread(found.ours),
        spread(found.theirs if compared else None),
        stretch(found.right, count),
        spread(holds),
        stretch([a > b for a, b in zip(found.agreed, found.confirmed, strict=True)], count),
        strict=True,
    )
    steps = []
    for when, mine, theirs, right, held, cut in rows:
        words = ["differs"] * (compared and (mine or 0) != (theirs or 0))
        words += ["above the right"] * ((mine or 0) > right or (compared and cut))
        steps.append(MatchedStep(when, mine, theirs, right, held, ", ".join(words)))
    return steps


def _proposal(found: Comparison) -> Values | None:
    """The partner's values within the right; or this trade's share of a right that is overdrawn."""
    zeros = (0,) * len(found.right)
    ours, wanted = found.ours or zeros, tuple(map(min, found.theirs or zeros, found.right))
    if wanted == ours and ReasonCode.ABOVE_RIGHT in found.mismatches:
        wanted = found.confirmed
    return None if wanted == ours else wanted


def correctable(records: Records, who: Principal, day: date, mark: str) -> Pair:
    pair = next((one for one in pairs(records, who, day) if one.mark == mark), None)
    if pair is None or pair.proposal is None:
        raise Refusal(
            ReasonCode.VERSION, "Nothing was sent: the values or the gate have changed. Look again."
        )
    return pair


def correction(records: Records, who: Principal, day: date, mark: str, now: datetime) -> Document:
    """The next revision of the trader's document, with one series changed and the others kept."""
    pair = correctable(records, who, day, mark)
    assert pair.proposal is not None
    processes = pair.session.process, Process.SCHEDULE_DAY
    documents = [nomination_drafts.standing(records, who.party, day, one) for one in processes]
    holding = (one for one in documents if any(line.trade == pair.trade for line in one.lines))
    last = next(holding, None) or next((one for one in documents if one.revision), documents[0])
    name = pair.series or next(nomination_drafts.free_names(line.id for line in last.lines))
    lines = {line.id: line for line in last.lines} | {
        name: Line(name, 0, pair.trade, pair.proposal)
    }
    return nomination_drafts.revised(records, last, list(lines.values()), now)
