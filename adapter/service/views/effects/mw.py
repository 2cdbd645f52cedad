"""The MW that an action would change: of rights, schedules and offers."""

from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from adapter.core.engine.setup import setup_of
from adapter.core.market.matching.match_view import load_match_view
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import Session
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.phases import SessionPhase
from adapter.service.views.effects.rehearsal import Rehearsal

# What a change is of:
# - "right": the MW that its holder may nominate.
# - "paid right": those of them that are paid for, and so may be transferred or resold.
# - "confirmation": a schedule that is confirmed now, from the MW nominated to those confirmed.
# - "schedule": one that was confirmed earlier.
# - "award": MW won in an auction whose results the bidders do not have yet.
# - "offer": an auction's MW that are not sold.
# The other three are MW that will be compensated for that cause, once their price is known.
Subject = Literal[
    "right", "paid right", "confirmation", "schedule", "award", "offer",
    "curtailment", "resale", "uiosi",
]  # fmt: skip


class MwPeriod(Struct, frozen=True):
    start: datetime
    end: datetime
    before_mw: int
    after_mw: int
    change_mwh: Decimal


class MwChange(Struct, frozen=True):
    """The change to one right, schedule, award or offer."""

    # Empty for an offer, which is nobody's.
    party: str
    what: Subject
    # A right's CAI, which also names its schedules, or an auction's id.
    id: str
    direction: str
    # For a schedule, the party on the other side of the border.
    partner: str
    periods: list[MwPeriod]
    change_mwh: Decimal


def _mwh(mw_minutes: int) -> Decimal:
    return Decimal(mw_minutes) / 60


def mw_change(
    party: str,
    what: Subject,
    id_: str,
    direction: str,
    before: Bands,
    after: Bands,
    partner: str = "",
) -> Iterator[MwChange]:
    """Yield the change, if any. A confirmation also has the periods that it leaves as nominated."""
    hours = before + after if what == "confirmation" else after - before
    periods = [
        MwPeriod(part.start, part.end, old, new, _mwh((new - old) * part.minutes))
        for span, _ in Bands.combine(bool, hours).runs()
        for run, old in before.runs(span)
        for part, new in after.runs(run)
    ]
    if periods:
        change = _mwh((after - before).value_minutes)
        yield MwChange(party, what, id_, direction, partner, periods, change)


def mw_changes(rehearsal: Rehearsal, awards: list[MwChange]) -> list[MwChange]:
    """Return the changes, including the `awards`, party by party and with the offers last."""
    found = [*_of_rights(rehearsal), *_of_schedules(rehearsal), *awards, *_of_offers(rehearsal)]
    return sorted(found, key=lambda change: (not change.party, change.party))


def _of_rights(rehearsal: Rehearsal) -> Iterator[MwChange]:
    for old, new in rehearsal.changed(Right):
        about = new.cai, new.direction.name
        yield from mw_change(new.holder, "right", *about, old.mw if old else NOTHING, new.mw)
        if old:
            paid = new.mw.where(old.paid), new.mw.where(new.paid)
            yield from mw_change(new.holder, "paid right", *about, *paid)


def _of_schedules(rehearsal: Rehearsal) -> Iterator[MwChange]:
    """Yield one change for each trade, however many days and intraday windows it is in."""
    parts: dict[tuple[str, Subject, Trade], list[tuple[Bands, Bands]]] = {}
    for old, new in rehearsal.changed(Session):
        if new.phase is not SessionPhase.CONFIRMED:
            continue
        what: Subject = "schedule"
        if old and old.phase is SessionPhase.CONFIRMED:
            before = {flow.trade: flow.mw for flow in old.confirmed}
        else:
            nominated = load_match_view(rehearsal.after, new).ours
            what, before = "confirmation", {trade: line.mw for trade, line in nominated.items()}
        after = {flow.trade: flow.mw for flow in new.confirmed}
        for trade in before.keys() | after.keys():
            pair = _over(new.span, before.get(trade)), _over(new.span, after.get(trade))
            parts.setdefault((new.border, what, trade), []).append(pair)
    setup = setup_of(rehearsal.before)
    for (name, what, trade), pairs in sorted(parts.items()):
        border = setup.border(name)
        export, import_ = border.directions
        direction = export if trade.out_area == border.area else import_
        party, partner = trade.party_in(border.area), trade.party_in(border.neighbour_area)
        old_mw, new_mw = map(Bands.total, zip(*pairs, strict=True))
        yield from mw_change(party, what, trade.cai, direction.name, old_mw, new_mw, partner)


def _over(span: Interval, values: tuple[int, ...] | None) -> Bands:
    return Bands.of(span, values) if values else NOTHING


def _of_offers(rehearsal: Rehearsal) -> Iterator[MwChange]:
    for old, new in rehearsal.changed(Auction):
        # From its clearing on, an auction's MW are its winners', and `awards` has those.
        if not (old and old.office and old.phase is Phase.CLEARED):
            offers = _on_offer(old), _on_offer(new)
            yield from mw_change("", "offer", new.id, new.direction.name, *offers)


def _on_offer(auction: Auction | None) -> Bands:
    return auction.unsold if auction and auction.phase is not Phase.CANCELLED else NOTHING
