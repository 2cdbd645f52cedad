"""Taking rights away from a trader that is in default or excluded, and deregistering a trader."""

from datetime import date
from typing import ClassVar

from msgspec.structs import replace

from adapter.core.engine.actions import Action, Text
from adapter.core.engine.amendments import DEFAULT_BY_THE_BOOK
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.model.auctions import Auction, Phase
from adapter.core.market.model.bids import BidSet
from adapter.core.market.model.rights import Cause, Right, record_movement
from adapter.core.market.parties import Party, trader_of
from adapter.core.market.rights.notices import send_changes
from adapter.core.market.rights.requests import Transfer, TransferState, first_gate
from adapter.core.market.settlement.invoices import open_invoices
from adapter.core.market.settlement.ledger import Unbilled
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import DAY, YEARS, Interval, at, day_of
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.core.values.series import euros


@since(DEFAULT_BY_THE_BOOK, result_before=False)
def defaults_by_month(turn: Turn, edition: str) -> bool:
    """Whether a trader in default at first forfeits only the unpaid month, under this edition.

    Otherwise it forfeits all unpaid hours of a right at once.
    """
    terms = turn.rules(edition).settlement
    return bool(terms and terms.defaults_by_month)


def forfeit(
    turn: Turn, right: Right, hours: Bands, cause: str = "Forfeited by default"
) -> list[str]:
    """Take a right's MW wherever `hours` is not 0, and return a line of text for each loss.

    Days whose nomination gate has closed are spared. The trader still owes the price of what it
    loses.
    """
    # Start from today, and skip each day whose nomination gate has closed.
    remaining = Interval(max(right.period.start, at(day_of(turn.now))), right.period.end)
    while remaining.start < remaining.end and first_gate(turn, right, remaining) <= turn.now:
        remaining = Interval(at(remaining.first_day + DAY), remaining.end)
    if lost := right.mw.where(hours).within(remaining):
        explanation = f"{cause}; the MW go to the next auction."
        if defaults_by_month(turn, right.edition):
            # Marking the MW as withheld keeps them out of later long-term auctions.
            right = replace(right, withheld=right.withheld + lost)
            explanation = f"{cause}; the MW go to the daily auctions."
        send_changes(
            turn, [record_movement(turn, right, Cause.FORFEITED, -lost)], lost.span, explanation
        )
    return [f"{right.cai}: {mw} MW, {when.local()}" for when, mw in lost.runs()]


def _all_future(turn: Turn) -> Interval:
    """Return the time from now until the last year that the node accepts."""
    return Interval(turn.now, at(date(YEARS[-1], 1, 1)))


class ReleaseRights(Action, frozen=True, kw_only=True):
    """Take all long-term rights from an excluded trader, paid or not. Its debts stay."""

    verb: ClassVar[str] = "release-rights"
    party: Text

    def apply(self, turn: Turn) -> dict[str, list[str]]:
        if not trader_of(turn, self.party).excluded:
            raise Refusal(ReasonCode.PARTY, f"{self.party} is not excluded.")
        future, released = _all_future(turn), []
        for border in turn.setup.borders:
            for right in turn.find(
                Right, border.name, future, lambda right: right.holder == self.party
            ):
                if right.office and right.is_long_term:
                    released += forfeit(
                        turn, right, hours=right.mw, cause="Released after exclusion"
                    )
        if not released:
            raise Refusal(
                ReasonCode.CAI, f"{self.party} holds no long-term right that can be released."
            )
        return {"released": released}


class Deregister(Action, frozen=True, kw_only=True):
    """End a trader's admission on every border. It can still read its own archive."""

    verb: ClassVar[str] = "deregister"
    party: Text

    def apply(self, turn: Turn) -> Party:
        trader, faults = trader_of(turn, self.party), Faults()
        future = _all_future(turn)
        for border in turn.setup.borders:
            for right in turn.find(Right, border.name, future):
                if right.holder == self.party and right.mw.within(future):
                    faults.add(ReasonCode.CAI, f"It still holds CAI {right.cai}.")
            for auction in turn.find(Auction, border.name, future):
                # Bids count only between the clearing and its publication. A refusal before that
                # would reveal sealed bids, and the clearing leaves out a deregistered trader's bids
                # anyway. After the publication, whatever they won is a right.
                bid_sets = turn.find(BidSet, auction.id) if auction.phase is Phase.CLEARED else ()
                if any(bid_set.party == self.party and bid_set.bids for bid_set in bid_sets):
                    faults.add(ReasonCode.MARKET_RULE, f"It takes part in {auction.id}.")
            for transfer in turn.find(Transfer, border.name, future):
                if transfer.state is TransferState.OFFERED and transfer.transferee == self.party:
                    faults.add(
                        ReasonCode.MARKET_RULE, f"Transfer {transfer.id} to it is still open."
                    )
        for invoice in open_invoices(turn, self.party):
            faults.add(
                ReasonCode.MARKET_RULE,
                f"It owes EUR {euros(invoice.open_cents):,} on {invoice.key}.",
            )
        # Credits, which are negative, do not count. Nor does an item with `notice`, which only
        # announces an amount that another item bills.
        items = turn.find(Unbilled, self.party)
        if unbilled := sum(max(0, item.line.cents) for item in items if not item.notice):
            faults.add(
                ReasonCode.MARKET_RULE, f"It owes EUR {euros(unbilled):,} that is not yet invoiced."
            )
        faults.refuse_if_any()
        return turn.put(replace(trader, borders=()))  # It is admitted on no border.
