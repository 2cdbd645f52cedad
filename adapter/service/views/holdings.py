"""What a holder has of each right: its MW, what is paid or on offer, and how that came about."""

from collections.abc import Iterator
from datetime import datetime

from msgspec import Struct

from adapter.core.engine.records import Records
from adapter.core.engine.setup import rules_of
from adapter.core.market.model.rights import Cause, Movement, Right
from adapter.core.market.rights.requests import open_offers
from adapter.core.values.bands import NOTHING, Bands
from adapter.core.values.calendar import Interval
from adapter.service.callers.tokens import Principal, may_see_data_of
from adapter.service.views.portfolio import on_every_border, visible_right


class Held(Struct, frozen=True):
    """A period in which nothing about a right changes. Its MW may be 0."""

    period: Interval
    mw: int
    # The part of `mw` that open offers of a transfer set aside.
    on_offer: int
    is_paid: bool


class Change(Struct, frozen=True):
    """What one movement did to a right's MW in one period."""

    cause: Cause
    period: Interval
    before: int
    after: int
    at: datetime
    entry: int
    # For a transfer, the other right's CAI.
    counterpart: str


class Holding(Struct, frozen=True):
    """A right during `period`, which `held` covers without gaps."""

    right: Right
    period: Interval
    held: list[Held]
    changes: list[Change]
    prices_cents: list[int]
    # "paid", "partly paid" or "not paid". It is empty unless this node keeps a long-term right's
    # register, since only there does payment decide what may be transferred or resold.
    payment: str
    # Whether the rulebook under which the right was sold allows it.
    may_transfer: bool
    may_resell: bool

    @property
    def curtailments(self) -> list[Change]:
        return [change for change in self.changes if change.cause is Cause.CURTAILED]

    @property
    def most_on_offer(self) -> int:
        return max(held.on_offer for held in self.held)


def holdings(records: Records, who: Principal, during: Interval) -> list[Holding]:
    """Return the rights that the caller may see, each for its part of the period."""
    return [
        _holding(records, right, during.common(right.period))
        for right in on_every_border(records, Right, during)
        if may_see_data_of(who, right.holder)
    ]


def holding(records: Records, who: Principal, cai: str) -> Holding:
    """Return one right for its whole period, or refuse if the caller may not see it."""
    right = visible_right(records, who, cai)
    return _holding(records, right, right.period)


def _holding(records: Records, right: Right, period: Interval) -> Holding:
    can_move = right.office and right.is_long_term
    rules = rules_of(records, right.edition) if can_move else None
    offers = open_offers(records, right, period) if can_move else []
    # A curtailment may have cut the right below what was offered before.
    on_offer = Bands.total(offer.mw for offer in offers).at_most(right.mw)
    held = [
        Held(when, mw, offered, bool(paid))
        for whole, mw in right.mw.runs(period)
        for part, offered in on_offer.runs(whole)
        for when, paid in right.paid.runs(part)
    ]
    prices = right.price_cents.where(right.mw).within(period)
    return Holding(
        right,
        period,
        held,
        changes=list(_changes(records, right, period)),
        prices_cents=[cents for _, cents in prices.runs()] or [right.price_cents.at(period.start)],
        payment=_payment(held) if can_move else "",
        may_transfer=bool(rules and rules.transfer),
        may_resell=bool(rules and rules.resale),
    )


def _payment(held: list[Held]) -> str:
    paid = {part.is_paid for part in held}
    return "partly paid" if len(paid) > 1 else "paid" if True in paid else "not paid"


def _changes(records: Records, right: Right, period: Interval) -> Iterator[Change]:
    """Yield what each movement did, oldest first."""
    mw = NOTHING
    for moved in records.find(Movement, right.cai, period):
        for whole, difference in moved.mw.within(period).runs():
            for when, before in mw.runs(whole):
                after = before + difference
                yield Change(
                    moved.cause, when, before, after, moved.at, moved.entry, moved.counterpart
                )
        mw += moved.mw
