"""A curtailment as the operator orders it, and as the neighbour reports it."""

from typing import Annotated, ClassVar

from msgspec import Meta
from msgspec.structs import replace

from adapter.core.ground import codes
from adapter.core.ground.bands import NOTHING, Bands
from adapter.core.ground.calendar import DAY, HOUR, Interval
from adapter.core.ground.codes import Business, MarketRole, Why
from adapter.core.ground.faults import Refusal
from adapter.core.ground.messages import Document, TimeSeries
from adapter.core.ground.series import MAX_MW, extent, period_of_bands
from adapter.core.machinery.actions import Action, Instant, Text
from adapter.core.machinery.events import Curtailed
from adapter.core.machinery.lost_time import LostTime
from adapter.core.machinery.senders import Sender
from adapter.core.machinery.setup import Matching
from adapter.core.machinery.turn import Turn
from adapter.core.market.auctions.model import Auction
from adapter.core.market.curtailment.effects import Curtailment, carry_out, publish
from adapter.core.market.curtailment.plan import Cut, order_on, share_out, stakes
from adapter.core.market.matching.model import Trade
from adapter.core.market.parties import tell_by_hand
from adapter.core.market.rights.compensation import compensable
from adapter.core.market.rights.model import Right
from adapter.core.market.rights.money import amount_cents
from adapter.core.market.rights.notices import right_series, rights_document

MAX_DAYS = 366
Megawatts = Annotated[int, Meta(ge=0, le=MAX_MW)]


class Curtail(Action, frozen=True, kw_only=True):
    """Cut one direction by so many MW, or down to so many, in whole hours. The reason is public."""

    verb: ClassVar[str] = "curtail"
    direction: Text
    start: Instant
    end: Instant
    by_mw: Megawatts | None = None
    to_mw: Megawatts | None = None
    force_majeure: bool = False

    def apply(self, turn: Turn) -> dict[str, object]:
        border, direction = turn.setup.heading(self.direction)
        during = Interval(self.start, self.end)
        if (self.by_mw is None) == (self.to_mw is None):
            raise Refusal(Why.QUANTITY, "Expected either by_mw or to_mw.")
        if not during.is_whole_hours or not HOUR <= self.end - self.start <= DAY * MAX_DAYS:
            raise Refusal(Why.INTERVAL, f"Expected whole hours, from one hour to {MAX_DAYS} days.")
        if self.start + HOUR <= turn.now:
            raise Refusal(Why.GATE, "Hours that have passed cannot be curtailed.")
        level = Bands.flat(during, self.by_mw or self.to_mw or 0)
        cuts = share_out(
            list(stakes(turn, border, direction, during)),
            order_on(turn, border),
            lambda total: level if self.to_mw is None else (total - level).positive(),
        )
        if not cuts:
            raise Refusal(
                Why.QUANTITY, f"That cuts nothing on {direction.name} for {during.local()}."
            )
        notice = Curtailment(
            entry=turn.entry,
            at=turn.now,
            border=border.name,
            direction=direction,
            period=during,
            force_majeure=self.force_majeure,
            reason=self.reason,
        )
        series = [_series(turn, notice, cut) for cut in cuts]
        document = rights_document(turn, border.name, during, series, notice.reasons)
        _tell_neighbour(turn, notice, document)
        publish(turn, notice)
        carry_out(turn, notice, document.series)
        cais = {cut.stake.of.cai for cut in cuts if not isinstance(cut.stake.of, Auction)}
        turn.tell(Curtailed(notice.key, tuple(sorted(cais))))
        return {"cuts": [row for cut in cuts for row in _rows(turn, notice, cut)]}


def _tell_neighbour(turn: Turn, notice: Curtailment, document: Document) -> None:
    """Only the series of rights are what any system expects in a rights document."""
    border = turn.setup.border(notice.border)
    plain = tuple(one for one in document.series if one.business == Business.TO_BE_NOMINATED)
    if len(plain) < len(document.series):
        schedules = any(one.business == Business.NOMINATED for one in document.series)
        task = {
            Matching.HERE: "the revised final confirmation has the values",
            Matching.NEIGHBOUR: "ask it for a final confirmation with the curtailed values",
        }.get(border.matching, "have it cut its schedules alike")
        task = (
            f"Tell it that {notice.direction.name} is curtailed for {notice.period.local()}; "
            f"{task if schedules else 'the unsold offer is cut too'}."
        )
        subject = f"{border.name}-{notice.period.first_day:%Y%m%d}"
        if not tell_by_hand(turn, border, subject, task):
            document = replace(document, series=plain)
    if document.series:
        turn.send(document, border.neighbour, MarketRole.SYSTEM_OPERATOR)


def _series(turn: Turn, notice: Curtailment, cut: Cut) -> TimeSeries:
    """What is left, over the time in which anything is cut."""
    of, lost = cut.stake.of, cut.stake.mw - cut.left
    if isinstance(of, Right):
        return right_series(of, lost.span, of.mw - lost)
    if isinstance(of, Trade):
        return schedule_series(notice, of, lost.span, cut.left)
    # A rights series must name a holder and a CAI.
    return replace(
        _along(notice, lost.span, cut.left),
        business=Business.OFFERED,
        holder=turn.setup.eic,
        cai=of.id,
        auction=of.id,
        contract=of.horizon.contract,
    )


def schedule_series(notice: Curtailment, trade: Trade, during: Interval, left: Bands) -> TimeSeries:
    """A rights series has no other room for a trade's parties."""
    return replace(
        _along(notice, during, left),
        business=Business.NOMINATED,
        holder=trade.out_party,
        transferee=trade.in_party,
        cai=trade.cai,
        contract=trade.contract,
    )


def _along(notice: Curtailment, during: Interval, mw: Bands) -> TimeSeries:
    way = notice.direction
    periods = (period_of_bands(during, mw),)
    return TimeSeries(
        out_area=way.out_area, in_area=way.in_area, unit=codes.MEGAWATT, periods=periods
    )


def _rows(turn: Turn, notice: Curtailment, cut: Cut) -> list[dict[str, object]]:
    """A cut as the operator is shown it: one row for each stretch of equal values."""
    of, before = cut.stake.of, cut.stake.mw
    right = None if isinstance(of, Auction) else turn.get(Right, of.cai)
    paid = compensable(turn, right, before - cut.left, notice.force_majeure) if right else NOTHING
    what = {Auction: "offer", Right: "right", Trade: "schedule"}[type(of)]
    return [
        {
            "group": cut.stake.tier,
            "what": what,
            "id": of.id if isinstance(of, Auction) else of.cai,
            "holder": right.holder if right else "",
            "start": when.start,
            "end": when.end,
            "before_mw": mw,
            "after_mw": mw - lost,
            "compensation_cents": amount_cents(paid.within(when), right.price_cents)
            if right
            else 0,
        }
        for stretch, lost in (before - cut.left).runs()
        for when, mw in before.runs(stretch)
    ]


def follow_curtailment(turn: Turn, sender: Sender, document: Document) -> None:
    headings = {turn.setup.crossing(one.id, one.out_area, one.in_area) for one in document.series}
    if len(headings) != 1:
        raise Refusal(Why.AREA, "A curtailment must have series, all in one direction.")
    ((border, direction),) = headings
    if sender.eic != border.neighbour:
        raise Refusal(Why.SENDER, f"{sender.eic} is no TSO of {border.name}.")
    spans = [extent(series) for series in document.series]
    causes = [r for r in document.reasons if r.code in (Why.FORCE_MAJEURE, Why.NETWORK_SECURITY)]
    notice = Curtailment(
        entry=turn.entry,
        at=turn.now,
        border=border.name,
        direction=direction,
        period=Interval(min(span.start for span in spans), max(span.end for span in spans)),
        force_majeure=document.has_reason(Why.FORCE_MAJEURE),
        reason=" ".join(reason.text for reason in causes or document.reasons),
    )
    if notice.period.end - notice.period.start > DAY * MAX_DAYS:
        raise Refusal(Why.INTERVAL, f"A curtailment covers at most {MAX_DAYS} days.")
    # A restored node asks for what it may have lost, and so hears of some a second time.
    known = turn.find(Curtailment, border.name, notice.period) if turn.get(LostTime, "") else []
    again = any((one.direction, one.reason) == (direction, notice.reason) for one in known)
    if causes and not again:
        publish(turn, notice)
    # The neighbour's cut may have crossed a transfer from here, which would raise its copy again.
    if ours := [right for right in carry_out(turn, notice, document.series) if right.office]:
        series = [right_series(right, notice.period) for right in ours]
        echo = rights_document(turn, border.name, notice.period, series, notice.reasons[:1])
        turn.send(echo, border.neighbour, MarketRole.SYSTEM_OPERATOR)
