"""Rights, transfers and their money, as far as the caller may see them."""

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
from adapter.core.values.bands import NOTHING
from adapter.core.values.calendar import DAY, Interval, at
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.service.callers.tokens import Principal, concerns
from adapter.service.views.market import bands_view

MAX_DAYS = 800
View = dict[str, object]


def days_between(first: date, last: date) -> Interval:
    if not 0 <= (last - first).days < MAX_DAYS:
        raise Refusal(
            ReasonCode.INTERVAL, f"Expected a last day from the first up to {MAX_DAYS} days on."
        )
    return Interval(at(first), at(last + DAY))


def on_every_border(records: Records, kind: type[R], during: Interval) -> Iterator[R]:
    for border in setup_of(records).borders:
        yield from records.find(kind, border.name, during)


def _right_view(records: Records, right: Right, during: Interval) -> View:
    setup = setup_of(records)
    return {
        "cai": right.cai,
        "holder": right.holder,
        "direction": right.direction.name,
        "out_area": right.direction.out_area,
        "in_area": right.direction.in_area,
        "contract": right.contract,
        "auction": right.auction,
        "previous_cai": right.previous_cai or None,
        "office": setup.eic
        if right.office
        else setup.border(right.border).office_abroad(right.is_long_term),
        "held": bands_view(right.mw.within(during)),
        "price": bands_view(right.price_cents.within(during), "cents"),
        "paid": bands_view(right.paid.within(during), "paid"),
    }


def rights(records: Records, who: Principal, during: Interval) -> list[View]:
    held = (one for one in on_every_border(records, Right, during) if concerns(who, one.holder))
    return [_right_view(records, right, during) for right in held]


def history(records: Records, who: Principal, cai: str, during: Interval | None) -> View:
    """One right with the cause of each MW, over its whole period unless one is given."""
    right = records.get(Right, cai)
    if right is None or not concerns(who, right.holder):
        raise Unknown(f"There is no right with CAI {cai} for you.")
    during = during or right.period

    def rows(items: Iterator[register.Item] | list[register.Item]) -> list[View]:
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
        {name: getattr(one, name) for name in fields} | {"mw": bands_view(one.mw)}
        for one in on_every_border(records, Transfer, during)
        if concerns(who, one.transferor, one.transferee)
    ]


def money_events(records: Records, who: Principal, during: Interval) -> list[View]:
    fields = "id", "motive", "party", "cai", "border", "entry", "amount_cents"
    return [
        {name: getattr(one, name) for name in fields}
        | {"mw": bands_view(one.mw), "price": bands_view(one.price_cents, "cents")}
        for one in on_every_border(records, MoneyEvent, during)
        if concerns(who, one.party)
    ]


def partnerships(records: Records, who: Principal, during: Interval) -> list[View]:
    return [
        {
            "border": one.border,
            "party": one.party,
            "partner": one.partner,
            "start": one.period.start,
            "end": one.period.end,
        }
        for one in on_every_border(records, Partnership, during)
        if concerns(who, one.party, one.partner)
    ]


def curtailments(records: Records, during: Interval) -> list[View]:
    """These are public."""
    return [
        {
            "direction": one.direction.name,
            "start": one.period.start,
            "end": one.period.end,
            "force_majeure": one.force_majeure,
            "reason": one.reason,
            "announced": one.at,
            "id": one.entry,
            "in_force": [
                {
                    "start": when.start,
                    "end": when.end,
                    "limit_mw": mw if one.capped.at(when.start) else None,
                }
                for hours, _ in one.hours.runs()
                for when, mw in (one.ceiling or NOTHING).runs(hours)
            ],
        }
        for one in on_every_border(records, Curtailment, during)
    ]


def participants(records: Records) -> list[View]:
    """Public, on the borders whose rulebook says so."""
    listed = [
        border.name
        for border in setup_of(records).borders
        for regime in (border.daily, border.long_term)
        if regime and regime.office and rules_of(records, regime.edition).auction.lists_participants
    ]
    return [
        {"border": border, "eic": party.eic, "name": party.name}
        for border in dict.fromkeys(listed)
        for party in records.find(Party)
        if party.trades_on(border) and not party.excluded
    ]
