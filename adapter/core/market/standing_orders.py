"""The actions by which a trader sets and withdraws its standing orders.

A standing order is a default bid or a default nomination. It is used at each gate for which the
trader has sent no document.
"""

from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Annotated, ClassVar, Literal

from msgspec import Meta, Struct

from adapter.core.engine.actions import Action, Megawatts, Text
from adapter.core.engine.amendments import RECEIPTS
from adapter.core.engine.records import Records
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.auctions.bid_form import is_price
from adapter.core.market.auctions.credit_checks import default_bid_warnings
from adapter.core.market.auctions.default_bids import HOURS, DefaultBid, HourlyBid
from adapter.core.market.matching.default_nominations import DefaultNomination
from adapter.core.market.model.bids import salt_for
from adapter.core.market.parties import require_admitted
from adapter.core.market.signing import terms_of
from adapter.core.values.calendar import DAY, Interval, at, day_of
from adapter.core.values.codes import Contract, ReasonCode
from adapter.core.values.eic import eic_fault
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.rulebook import AuctionRules
from adapter.core.values.series import MAX_PRICE, stretch
from adapter.core.values.timeframes import Timeframe

# The limits on a trader's default bids in one direction, and its default nominations on one border.
MAX_BIDS, MAX_NOMINATIONS = 50, 100
CONTRACTS = {
    "intraday": Contract.INTRADAY,
    "daily": Contract.DAILY,
    "monthly": Contract.MONTHLY,
    "yearly": Contract.YEARLY,
}


class TraderAction(Action, frozen=True, kw_only=True):
    """An action that a trader takes for itself."""

    roles: ClassVar[tuple[str, ...]] = ("trader",)
    needs_reason: ClassVar[bool] = False
    party: Text

    def require_may_order(self, turn: Turn, border: str) -> None:
        """Refuse a trader that is not admitted on the border, or that must sign its messages."""
        require_admitted(turn, self.party, border)
        must_sign = terms_of(turn, self.party).required
        if must_sign:
            raise Refusal(
                ReasonCode.SENDER, "Your messages must be signed, and a standing order cannot be."
            )


class Offer(Struct, frozen=True, forbid_unknown_fields=True):
    """One default bid. Each list has one value for the whole day, or one for each of 24 hours."""

    mw: Annotated[tuple[Megawatts, ...], Meta(min_length=1, max_length=HOURS)]
    price: Annotated[tuple[Decimal, ...], Meta(min_length=1, max_length=HOURS)]


def _hourly_bid(number: int, offer: Offer, rules: AuctionRules) -> HourlyBid:
    """Check one bid and expand it to 24 hours. `number` identifies the bid in a refusal."""
    if len(offer.mw) not in (1, HOURS) or len(offer.price) not in (1, HOURS):
        raise Refusal(
            ReasonCode.RESOLUTION, f"Bid {number}: expected 1 or {HOURS} values of each kind."
        )
    pairs = list(zip(stretch(offer.mw, HOURS), stretch(offer.price, HOURS), strict=True))
    for hour, (mw, price) in enumerate(pairs):
        if mw and not (price.is_finite() and is_price(price, rules.zero_price_bids)):
            lowest = "from" if rules.zero_price_bids else "above"
            raise Refusal(
                ReasonCode.MARKET_RULE,
                f"Bid {number}, {hour:02}:00: the price is {price}; expected EUR {lowest} 0 and up "
                f"to {MAX_PRICE}, with at most two decimals.",
            )
    cents = tuple(int(price * 100) if mw else 0 for mw, price in pairs)
    return HourlyBid(stretch(offer.mw, HOURS), cents)


class SetDefaultBid(TraderAction, frozen=True, kw_only=True):
    """Replace your default bid for one direction. Without bids, withdraw it."""

    verb: ClassVar[str] = "set-default-bid"
    direction: Text
    bids: Annotated[tuple[Offer, ...], Meta(max_length=MAX_BIDS)] = ()
    # Whether it stands for the daily or shadow auctions, or for the intraday rounds.
    rights: Literal["daily", "intraday"] = "daily"

    def apply(self, turn: Turn) -> dict[str, object]:
        border, direction = turn.setup.direction_named(self.direction)
        turn.topics.add(border.name)  # A search of the journal finds the entry under its topics.
        timeframe = Timeframe(self.rights)
        if not self.bids:
            scope = DefaultBid.scope_of(direction.name, timeframe)
            if not (old := turn.get(DefaultBid, f"{scope}/{self.party}")):
                raise Unknown(f"You have no default bid for {direction.name}.")
            turn.remove(old)
            return {"direction": direction.name}
        self.require_may_order(turn, border.name)
        if office := border.external_office(timeframe):
            raise Refusal(
                ReasonCode.RECEIVER,
                f"{office} holds {border.name}'s {timeframe} auctions; ask there.",
            )
        regime = border.regime(timeframe)
        rules = turn.rules(regime.edition).auction if regime else None
        if not (rules and rules.default_bids):
            raise Refusal(
                ReasonCode.MARKET_RULE,
                f"No rulebook on {border.name} has default bids for {timeframe} auctions.",
            )
        if len(self.bids) > (rules.max_bids or MAX_BIDS):
            raise Refusal(
                ReasonCode.MARKET_RULE, f"{len(self.bids)} bids; expected at most {rules.max_bids}."
            )
        order = turn.put(
            DefaultBid(
                direction=direction.name,
                party=self.party,
                entry=turn.entry,
                receipt=_receipt(turn),
                timeframe=timeframe,
                # The CAIs of any rights that the bid wins are made from this salt. It is a hash of
                # the entry's own salt, and so can be shown without revealing that.
                salt=salt_for(self.verb, turn.salt),
                bids=tuple(
                    _hourly_bid(number, offer, rules) for number, offer in enumerate(self.bids, 1)
                ),
            )
        )
        warnings = default_bid_warnings(turn, order)
        return {"direction": direction.name} | ({"warnings": warnings} if warnings else {})


@since(RECEIPTS, result_before=0)
def _receipt(turn: Turn) -> int:
    """Return the number of this action's receipt, by which the default bid ranks in a tie.

    Before the amendment it is 0, and the bid ranks by its `entry` instead.
    """
    return turn.receipt


def default_nominations_of(
    records: Records, border: str, party: str, now: datetime
) -> list[DefaultNomination]:
    """Return the party's default nominations on the border that have not expired."""
    onward = Interval(now, datetime.max.replace(tzinfo=UTC))
    return records.find(DefaultNomination, border, onward, lambda order: order.party == party)


class SetDefaultNomination(TraderAction, frozen=True, kw_only=True):
    """Nominate all of your rights of one kind, or so many MW, on days when you send nothing."""

    verb: ClassVar[str] = "set-default-nomination"
    direction: Text
    rights: Literal["daily", "monthly", "yearly", "intraday"]
    partner: Text
    first_day: date
    last_day: date
    mw: Megawatts | None = None

    def apply(self, turn: Turn) -> dict[str, object]:
        border, direction = turn.setup.direction_named(self.direction)
        self.require_may_order(turn, border.name)
        regime = border.regime(Timeframe.of(CONTRACTS[self.rights]))
        rules = turn.rules(regime.edition).nomination if regime else None
        # Financial rights are never nominated.
        if not rules or not rules.default_nominations or rules.financial_rights:
            raise Refusal(
                ReasonCode.MARKET_RULE,
                f"{self.rights} rights on {border.name} have no default nominations.",
            )
        if fault := eic_fault(self.partner):
            raise Refusal(ReasonCode.PARTY, f"partner: {fault}.")
        # Today still has gates for intraday rights, but for no others.
        earliest = day_of(turn.now) + DAY * (self.rights != "intraday")
        if self.last_day < max(self.first_day, earliest):
            raise Refusal(
                ReasonCode.INTERVAL, "Expected a last day to come, and no later first day."
            )
        if len(default_nominations_of(turn, border.name, self.party, turn.now)) >= MAX_NOMINATIONS:
            raise Refusal(
                ReasonCode.MARKET_RULE, f"You have {MAX_NOMINATIONS} on {border.name}, the limit."
            )
        turn.topics.add(border.name)
        turn.put(
            DefaultNomination(
                entry=turn.entry,
                border=border.name,
                party=self.party,
                direction=direction,
                contract=CONTRACTS[self.rights],
                partner=self.partner,
                period=Interval(at(self.first_day), at(self.last_day + DAY)),
                mw=self.mw,
            )
        )
        return {"number": turn.entry}


class WithdrawDefaultNomination(TraderAction, frozen=True, kw_only=True):
    """Withdraw a default nomination. What it has nominated at a gate stands."""

    verb: ClassVar[str] = "withdraw-default-nomination"
    # The number of the journal entry that set it, which is also its record's key.
    number: Annotated[int, Meta(ge=0, lt=10**12)]

    def apply(self, turn: Turn) -> dict[str, object]:
        order = turn.get(DefaultNomination, f"{self.number:012}")
        if order is None or order.party != self.party:
            raise Unknown(f"You have no default nomination {self.number}.")
        turn.topics.add(order.border)
        turn.remove(order)
        return {"number": self.number}
