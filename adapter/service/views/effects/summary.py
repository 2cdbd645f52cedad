"""All the effects of an action: its figures, and sentences for what no figure shows."""

from collections.abc import Iterator

from msgspec import Struct

from adapter.core.market.model.curtailments import Curtailment
from adapter.service.views.effects.awards import award_changes
from adapter.service.views.effects.compensation import unpriced_changes
from adapter.service.views.effects.money import MoneyChange, money_changes
from adapter.service.views.effects.mw import MwChange, mw_changes
from adapter.service.views.effects.rehearsal import Rehearsal
from adapter.service.views.limits import limit_of


class Effects(Struct, frozen=True):
    """What an action would change."""

    # Sentences that say what would not change, what is sealed, and which limit would hold.
    summary: list[str]
    mw: list[MwChange]
    money: list[MoneyChange]
    # The MW that would be compensated later, once their price is known.
    unpriced: list[MwChange]


def effects_of(rehearsal: Rehearsal) -> Effects:
    awards, unpriced = award_changes(rehearsal), unpriced_changes(rehearsal)
    mw, money = mw_changes(rehearsal, awards.mw), money_changes(rehearsal)
    has_later_money = bool(unpriced or awards.money)
    summary = [
        *_of_sealed_bids(rehearsal),
        *_of_confirmations(mw),
        *_of_limits(rehearsal),
        *awards.money,
        # What a clearing changes is not known, so then nothing can be said to stay.
        *(() if rehearsal.cleared else _of_what_stays(rehearsal, mw, money, has_later_money)),
    ]
    return Effects(summary, mw, money, unpriced)


def _of_sealed_bids(rehearsal: Rehearsal) -> Iterator[str]:
    if rehearsal.cleared:
        yield (
            f"{' and '.join(rehearsal.cleared)} would be cleared. The bids are sealed until then, "
            "so a preview cannot show who wins how many MW, at what price, or what follows."
        )
    if rehearsal.voided:
        yield (
            f"Any bids for {' and '.join(rehearsal.voided)} would be void. They are sealed, so a "
            "preview cannot show whether there are any."
        )


def _of_confirmations(changes: list[MwChange]) -> Iterator[str]:
    confirmations = [change for change in changes if change.what == "confirmation"]
    periods = [period for change in confirmations for period in change.periods]
    lowered = sum(
        any(period.after_mw < period.before_mw for period in change.periods)
        for change in confirmations
    )
    if periods and not any(period.after_mw for period in periods):
        yield "Every schedule would be confirmed at 0 MW."
    elif lowered:
        yield f"{lowered} of {len(confirmations)} schedules would get less than was nominated."
    elif periods and not any(period.change_mwh for period in periods):
        yield "Every schedule would be confirmed as it was nominated."


def _of_limits(rehearsal: Rehearsal) -> Iterator[str]:
    for _, curtailment in rehearsal.changed(Curtailment):
        yield f"Afterwards: {limit_of(rehearsal.after, curtailment, rehearsal.now).text}"


def _of_what_stays(
    rehearsal: Rehearsal, mw: list[MwChange], money: list[MoneyChange], has_later_money: bool
) -> Iterator[str]:
    if not mw and any(old is None for old, _ in rehearsal.changed(Curtailment)):
        yield "It cuts nothing now. Its limit holds for whatever is offered or sold later."
    if not mw:
        yield "No MW would change in any right, schedule or offer."
    elif not any(change.party for change in mw):
        yield "No party's MW would change."
    if not money:
        yield "No money would change yet." if has_later_money else "No money would change."
