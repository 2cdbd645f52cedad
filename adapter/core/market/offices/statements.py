"""Rights and results from another office: under its own ids, unannounced, and revised at will."""

from collections.abc import Iterable
from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.records import Record
from adapter.core.engine.revisions import accept_revision, slot_of
from adapter.core.engine.senders import Sender
from adapter.core.engine.turn import Turn
from adapter.core.market.curtailment.effects import publish
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.curtailments import Curtailment, curtailments_along
from adapter.core.market.model.rights import Cause, Movement, Right, move, right_of
from adapter.core.market.rights.mirror import copy_of, stated_hours
from adapter.core.market.rights.notices import send_rights
from adapter.core.market.rights.prices import DailyPrice, learn_daily_price
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import DAY, Interval, at
from adapter.core.values.codes import Contract, ReasonCode, Status
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.messages import Document, Reason, TimeSeries
from adapter.core.values.series import extent, mw_bands, price_bands

MAX_DAYS = 800
_OF_CURTAILMENT = ReasonCode.CURTAILMENT, ReasonCode.FORCE_MAJEURE, ReasonCode.NETWORK_SECURITY
_WITHDRAWN = Status.CANCELLED, Status.WITHDRAWN


class Statement(Record, frozen=True, kw_only=True):
    """What a later one replaces: a rights document's hours, or an auction's MW, for each CAI."""

    kind: ClassVar[str] = "statement"
    slot: str
    by_cai: dict[str, Bands]
    # For a document of results, the auctions in it.
    auctions: tuple[str, ...] = ()
    # For an auction, the document that last stated each award.
    sources: dict[str, str] = {}

    @property
    def key(self) -> str:
        return self.slot


def receive_rights(turn: Turn, sender: Sender, document: Document) -> None:
    """Each series states what is held. What a revision leaves out is held no longer."""
    accept_revision(turn, document)
    last = turn.get(Statement, slot_of(document))
    hours: dict[str, Bands] = {}
    held: dict[str, Bands] = {}
    faults = Faults()
    for series in _of_our_borders(turn, document):
        with faults.collecting():
            right, stated = turn.put(_right(turn, sender, series)), stated_hours(series)
            if stated.where(hours.get(right.cai, NOTHING)):
                raise Refusal(
                    ReasonCode.SERIES_CONFLICT,
                    f"Series {series.id} states CAI {right.cai} a second time.",
                )
            hours[right.cai] = hours.get(right.cai, NOTHING) + stated
            mw = NOTHING if document.status in _WITHDRAWN else mw_bands(series)
            held[right.cai] = held.get(right.cai, NOTHING) + mw
    faults.refuse_if_any()
    turn.put(Statement(slot=slot_of(document), by_cai=hours))
    before = last.by_cai if last else {}
    changes = {}
    for cai in before | hours:
        affected = Bands.combine(max, before.get(cai, NOTHING), hours.get(cai, NOTHING))
        changes[cai] = held.get(cai, NOTHING) - right_of(turn, cai).mw.where(affected)
    _change(turn, document, changes)


def receive_results(turn: Turn, sender: Sender, document: Document) -> None:
    """A revision sets each right whose award it changes."""
    accept_revision(turn, document)
    last = turn.get(Statement, slot_of(document))
    no_bids = document.extra.get("no_bids", ())
    assert isinstance(no_bids, tuple)
    names = [*(last.auctions if last else ()), *(line["auction"] for line in no_bids)]
    by_auction: dict[str, list[TimeSeries]] = {name: [] for name in names}
    for series in _of_our_borders(turn, document):
        by_auction.setdefault(series.auction, []).append(series)
    turn.put(
        Statement(
            slot=slot_of(document), by_cai={}, auctions=tuple(n for n, s in by_auction.items() if s)
        )
    )
    changes: dict[str, Bands] = {}
    for name, bids in by_auction.items():
        for cai, change in _awards_changed(turn, sender, document.id, name, bids).items():
            changes[cai] = changes.get(cai, NOTHING) + change
    _change(turn, document, changes)


def _awards_changed(
    turn: Turn, sender: Sender, source: str, auction: str, bids: list[TimeSeries]
) -> dict[str, Bands]:
    won: dict[str, Bands] = {}
    faults = Faults()
    for series in bids:
        with faults.collecting():
            # A bid that won nothing may have any CAI, so it stands for none.
            mw, named = mw_bands(series), replace(series, holder=series.source_party)
            right = _right(turn, sender, named if mw else replace(named, cai=""))
            if mw:
                won[right.cai] = won.get(turn.put(right).cai, NOTHING) + mw
            _learn_price(turn, right, series)
    faults.refuse_if_any()
    slot = f"{sender.eic}/results/{auction}"
    last = turn.get(Statement, slot) or Statement(slot=slot, by_cai={})
    before = last.by_cai
    # The results of a long auction may come in parts, one period after another.
    covered = Bands.highest(map(stated_hours, bids)) if bids else None
    replaced = {cai: mw.where(covered) if covered else mw for cai, mw in before.items()}
    others = [cai for cai, mw in replaced.items() if mw and last.sources[cai] != source]
    if others and not won.keys() & others:
        replaced = {cai: mw for cai, mw in replaced.items() if cai not in others}
        turn.raise_alarm(
            f"office/{auction}",
            f"{source} has results of {auction} for other CAIs than {last.sources[others[0]]}. "
            "Both stand. If it was to replace that one, have that one revised.",
        )
    changes = {cai: won.get(cai, NOTHING) - replaced.get(cai, NOTHING) for cai in before | won}
    awards = {cai: before.get(cai, NOTHING) + change for cai, change in changes.items()}
    sources = last.sources | dict.fromkeys(won, source)
    turn.put(Statement(slot=slot, by_cai=awards, sources=sources))
    if (known := turn.get(Auction, auction)) and not known.office:
        turn.put(replace(known, phase=Phase.PUBLISHED, sold=Bands.total(awards.values())))
    # Where a rights document came first, it is the later word on that right.
    return {
        cai: _revised(turn, cai, before[cai], awards[cai])
        if cai in before
        else change - change.where(_stated_so_far(turn, cai))
        for cai, change in changes.items()
    }


def _revised(turn: Turn, cai: str, old: Bands, new: Bands) -> Bands:
    """A right that is no longer its award may have had this very change, or a transfer."""
    held, changed = right_of(turn, cai).mw, new - old
    moved_since = (held - old).where(changed)
    if unclear := (held - new).where(moved_since):
        turn.raise_alarm(
            f"office/{cai}",
            f"The award of CAI {cai} is revised for {unclear.span.local()}, and the right has "
            "changed since the first results. The lower value stands; ask for a rights document.",
        )
    return (new - held).where(changed) - (new - held).positive().where(moved_since)


def _stated_so_far(turn: Turn, cai: str) -> Bands:
    right = right_of(turn, cai)
    moved = turn.find(Movement, cai) if right.movements else []
    return Bands.total(one.mw.positive() for one in moved)


def _of_our_borders(turn: Turn, document: Document) -> list[TimeSeries]:
    """An office serves many borders, and may put them into one document."""
    ours = [one for one in document.series if turn.setup.crosses(one.out_area, one.in_area)]
    if document.series and not ours:
        first = document.series[0]
        turn.setup.crossing(first.id, first.out_area, first.in_area)
    if others := len(document.series) - len(ours):
        turn.warn(
            ReasonCode.INFORMATION,
            f"{others} series cross no border of this node, and are left out.",
        )
    return ours


def _right(turn: Turn, sender: Sender, series: TimeSeries) -> Right:
    right = copy_of(turn, sender, series)
    if (right.period.last_day - right.period.first_day).days >= MAX_DAYS:
        raise Refusal(
            ReasonCode.INTERVAL, f"Series {series.id}: a right lasts at most {MAX_DAYS} days."
        )
    turn.tag(right.border, extent(series), series.auction, right.cai)
    if not any(period.price for period in series.periods):
        return right
    others = right.price_cents - right.price_cents.where(stated_hours(series))
    return replace(right, price_cents=others + price_bands(series))


def _learn_price(turn: Turn, right: Right, series: TimeSeries) -> None:
    if series.contract == Contract.DAILY and any(period.price for period in series.periods):
        for day in extent(series).days():
            # A losing bid may state 0 where the auction's price is higher.
            known = turn.changes.get(DailyPrice, {}).get(f"{right.direction.name}/{day}")
            cents = known.cents if isinstance(known, DailyPrice) else NOTHING
            price = Bands.combine(max, cents, price_bands(series))
            learn_daily_price(turn, right.border, right.direction, day, price)


def _change(turn: Turn, document: Document, changes: dict[str, Bands]) -> None:
    reasons = [*document.reasons, *(reason for one in document.series for reason in one.reasons)]
    curtails = any(reason.code == ReasonCode.CURTAILMENT for reason in reasons)
    changed: dict[str, list[tuple[Right, Bands]]] = {}
    for cai, change in changes.items():
        right = right_of(turn, cai)
        notices = curtailments_along(turn, right.border, right.direction, right.period)
        # An office may give back what it has curtailed itself, or what is lifted.
        standing = Bands.total(one.hours for one in notices)
        if barred := change.positive().where(right.withheld).where(standing):
            turn.warn(
                ReasonCode.CURTAILMENT, f"CAI {cai} stays curtailed for {barred.span.local()}."
            )
            turn.raise_alarm(
                f"office/{cai}",
                f"{document.sender} states more MW for CAI {cai} than the curtailment has left "
                f"for {barred.span.local()}. The curtailed values stand; have it follow them.",
            )
        gained, lost = change.positive() - barred, (-change).positive().at_most(right.mw)
        right = move(turn, right, Cause.ADJUSTED if right.movements else Cause.WON, gained)
        right = move(turn, right, Cause.CURTAILED if curtails else Cause.ADJUSTED, -lost)
        if gained or lost:
            changed.setdefault(right.border, []).append((right, gained + lost))
        if curtails and lost:
            _publish(turn, right, lost.span, reasons)
    for moved in changed.values():
        during = Bands.total(mw for _, mw in moved).span
        days = Interval(at(during.first_day), at(during.last_day + DAY))
        rights = [right for right, _ in moved]
        why = [one for one in document.reasons if one.code in _OF_CURTAILMENT] if curtails else []
        send_rights(turn, rights, days, why or "Stated by the auction office.")


def _publish(turn: Turn, right: Right, during: Interval, reasons: Iterable[Reason]) -> None:
    """One notice for the document."""
    causes = {one.code: one.text for one in reasons if one.code in _OF_CURTAILMENT}
    notice = Curtailment(
        entry=turn.entry,
        at=turn.now,
        border=right.border,
        direction=right.direction,
        period=during,
        force_majeure=ReasonCode.FORCE_MAJEURE in causes,
        reason=" ".join(filter(None, causes.values())) or "By the auction office.",
    )
    if not turn.get(Curtailment, notice.key):
        publish(turn, notice)
