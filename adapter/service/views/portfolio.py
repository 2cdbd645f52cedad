"""Rights, transfers, payments and partnerships, as far as the caller may see them.

The public lists of curtailments and of participants are here too.
"""

from collections.abc import Iterator
from datetime import date

from adapter.core.engine.records import R, Records
from adapter.core.engine.setup import rules_of, setup_of
from adapter.core.market.matching.partners import Partnership
from adapter.core.market.model.curtailments import Curtailment
from adapter.core.market.model.rights import Right
from adapter.core.market.parties import Party
from adapter.core.market.rights import register
from adapter.core.market.rights.money import MoneyEvent
from adapter.core.market.rights.requests import Transfer
from adapter.core.values.calendar import DAY, Interval, at
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.service.callers.tokens import Principal, may_see_data_of
from adapter.service.views.limits import periods_in_force
from adapter.service.views.market import bands_view

# The longest period that a query may cover: enough for this year and the next.
MAX_DAYS = 800
# A record as plain values, ready for JSON or a template.
View = dict[str, object]


def days_between(first: date, last: date) -> Interval:
    """Return the period from `first` to `last` inclusive. Refuse an empty or overlong one."""
    if not 0 <= (last - first).days < MAX_DAYS:
        raise Refusal(
            ReasonCode.INTERVAL, f"Expected a last day from the first up to {MAX_DAYS} days on."
        )
    return Interval(at(first), at(last + DAY))


def on_every_border(records: Records, kind: type[R], during: Interval) -> Iterator[R]:
    """Yield the records of this kind that overlap the period, border by border."""
    for border in setup_of(records).all_borders:
        yield from records.find(kind, border.name, during)


def _right_view(records: Records, right: Right, during: Interval) -> View:
    setup = setup_of(records)
    # The EIC of the office that keeps this right's register. `right.office` is true for this node.
    office = (
        setup.eic if right.office else setup.border(right.border).external_office(right.timeframe)
    )
    return {
        "cai": right.cai,
        "holder": right.holder,
        "direction": right.direction.name,
        "out_area": right.direction.out_area,
        "in_area": right.direction.in_area,
        "contract": right.contract,
        "auction": right.auction,
        "previous_cai": right.previous_cai or None,
        "office": office,
        "held": bands_view(right.mw.within(during)),
        "price": bands_view(right.price_cents.within(during), "cents"),
        # 1 in the hours that are paid for.
        "paid": bands_view(right.paid.within(during), "paid"),
    }


def rights(records: Records, who: Principal, during: Interval) -> list[View]:
    held = (
        right
        for right in on_every_border(records, Right, during)
        if may_see_data_of(who, right.holder)
    )
    return [_right_view(records, right, during) for right in held]


def visible_right(records: Records, who: Principal, cai: str) -> Right:
    """Return the right. One that the caller may not see is refused like an unknown one."""
    right = records.get(Right, cai)
    if right is None or not may_see_data_of(who, right.holder):
        raise Unknown(f"There is no right with CAI {cai} for you.")
    return right


def right_history(records: Records, who: Principal, cai: str, during: Interval | None) -> View:
    """Return a right with each change to its MW ("movements") and how the MW were used ("uses").

    Without `during`, it covers the right's whole period.
    """
    right = visible_right(records, who, cai)
    during = during or right.period

    def rows(items: Iterator[register.HistoryLine] | list[register.HistoryLine]) -> list[View]:
        return [
            {"why": item.why, "entry": item.entry, "counterpart": item.counterpart or None, **band}
            for item in items
            for band in bands_view(item.mw)
        ]

    return _right_view(records, right, during) | {
        "movements": rows(register.movements(records, right, during)),
        "uses": rows(register.uses(records, right, during)),
    }


def transfers(records: Records, who: Principal, during: Interval) -> list[View]:
    fields = "id", "state", "cai", "new_cai", "transferor", "transferee", "expires"
    return [
        {name: getattr(transfer, name) for name in fields} | {"mw": bands_view(transfer.mw)}
        for transfer in on_every_border(records, Transfer, during)
        if may_see_data_of(who, transfer.transferor, transfer.transferee)
    ]


def money_events(records: Records, who: Principal, during: Interval) -> list[View]:
    """Return the amounts that arose from rights, such as for awards and as compensation."""
    fields = "id", "motive", "party", "cai", "border", "entry", "amount_cents"
    return [
        {name: getattr(event, name) for name in fields}
        | {"mw": bands_view(event.mw), "price": bands_view(event.price_cents, "cents")}
        for event in on_every_border(records, MoneyEvent, during)
        if may_see_data_of(who, event.party)
    ]


def partnerships(records: Records, who: Principal, during: Interval) -> list[View]:
    """Return which party has registered which partner across the border, and for when."""
    return [
        {
            "border": partnership.border,
            "party": partnership.party,
            "partner": partnership.partner,
            "start": partnership.period.start,
            "end": partnership.period.end,
        }
        for partnership in on_every_border(records, Partnership, during)
        if may_see_data_of(who, partnership.party, partnership.partner)
    ]


def curtailments(records: Records, during: Interval) -> list[View]:
    """Return the curtailments that overlap the period. They are public."""
    return [
        {
            "direction": curtailment.direction.name,
            "start": curtailment.period.start,
            "end": curtailment.period.end,
            "force_majeure": curtailment.force_majeure,
            "reason": curtailment.reason,
            "announced": curtailment.at,
            "id": curtailment.entry,
            "in_force": [
                {"start": period.start, "end": period.end, "limit_mw": mw}
                for period, mw in periods_in_force(curtailment)
            ],
        }
        for curtailment in on_every_border(records, Curtailment, during)
    ]


def participants(records: Records) -> list[View]:
    """Return the admitted traders of each border whose rulebook makes that list public."""
    # A regime is how a border's daily or long-term rights are sold. Its `office` is true if this
    # node holds those auctions, and only then does this node publish the list.
    listed = [
        border.name
        for border in setup_of(records).borders
        for regime in border.regimes.values()
        if regime.office and rules_of(records, regime.edition).auction.lists_participants
    ]
    return [
        {"border": border, "eic": party.eic, "name": party.name}
        for border in dict.fromkeys(listed)
        for party in records.find(Party)
        if party.trades_on(border) and not party.excluded
    ]
