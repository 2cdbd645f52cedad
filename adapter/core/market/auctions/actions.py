"""The operator's actions on an auction: schedule, move, postpone, cancel, and fallback.

A shadow auction is the fallback for market coupling, and is cleared only if coupling fails. A
subperiod is a part of a year or month that is sold in an auction of its own.

An auction's phases are SCHEDULED, OFFERED (its offer is out), CLEARED (its result is computed) and
PUBLISHED, or else CANCELLED. Records are immutable, so after a step such as `publish_offer` the
auction is looked up again.
"""

from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import ClassVar, Literal

from msgspec.structs import replace

from adapter.core.engine.actions import Action, Instant, Text
from adapter.core.engine.amendments import CREDIT_IN_ORDER, SUBPERIODS_APART
from adapter.core.engine.gates import Gate
from adapter.core.engine.setup import AuctionDates, Border
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import since
from adapter.core.market.auctions.announcements import announce_auction
from adapter.core.market.auctions.closing import cancel, close, void_bids
from adapter.core.market.auctions.offers import publish_offer
from adapter.core.market.model.auctions import Auction, Deadline, Horizon, Phase
from adapter.core.market.model.sessions import session_at
from adapter.core.market.model.timetable import (
    DEADLINE_GATES,
    daily_auction,
    find_auction,
    long_term_auction,
    long_term_deadlines,
    store_auction,
    subperiod_auctions,
)
from adapter.core.values.bands import NOTHING
from adapter.core.values.calendar import at, day_of, local
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal

# The deadlines from the close of bidding on. `public` is for the published totals, and `results`
# for each bidder's own results.
_CLOSING_DEADLINES: tuple[Deadline, ...] = ("closes", "public", "results")
# In each pair, the first deadline must not come after the second.
_DEADLINE_ORDER: tuple[tuple[Deadline, Deadline], ...] = (
    ("offer", "closes"),
    ("opens", "closes"),
    ("closes", "public"),
    ("closes", "results"),
)


def _own_auction(turn: Turn, auction_id: str) -> Auction:
    """Return the auction with this id, and refuse unless this node is its auction office."""
    auction = find_auction(turn, auction_id)
    turn.tag(auction.border, auction.period, auction_id)
    if not auction.office:  # `office` is true if this node holds the auction.
        office = turn.setup.border(auction.border).external_office(auction.timeframe)
        raise Refusal(
            ReasonCode.RECEIVER, f"Auction {auction_id} is held by {office}, not by this node."
        )
    return auction


def _require_undecided(turn: Turn, auction: Auction) -> None:
    """Refuse if the auction is cleared or cancelled, or if its bidding has closed."""
    if not auction.is_undecided:
        raise Refusal(ReasonCode.GATE, f"Auction {auction.id} is already {auction.phase}.")
    if turn.now >= auction.deadlines["closes"]:
        raise Refusal(
            ReasonCode.GATE, f"Auction {auction.id} closed at {local(auction.deadlines['closes'])}."
        )


def _shadow_pair(turn: Turn, auction_id: str) -> list[Auction]:
    """Return this shadow auction and that of the opposite direction, if that is undecided too.

    Refuse before the day on which the auction is held, and once it has closed.
    """
    auction = _own_auction(turn, auction_id)
    if auction.horizon is not Horizon.SHADOW:
        raise Refusal(ReasonCode.MARKET_RULE, f"Auction {auction_id} is not a shadow auction.")
    _require_undecided(turn, auction)
    auction_day = day_of(auction.deadlines["offer"])
    if turn.now < at(auction_day):
        raise Refusal(
            ReasonCode.GATE,
            f"Auction {auction_id} is held on {auction_day}; that day has not begun.",
        )
    return _both_directions(turn, auction)


def _both_directions(turn: Turn, auction: Auction) -> list[Auction]:
    """Return the undecided daily auctions of the same border and day, one per direction."""
    border = turn.setup.border(auction.border)
    both = (
        daily_auction(turn, border, direction, auction.period.first_day)
        for direction in border.directions
    )
    pair = [daily for daily in both if daily and daily.is_undecided]
    for daily in pair:
        turn.tag(daily.border, daily.period, daily.id)
    return pair


def _with_deadlines(turn: Turn, auction: Auction, new: dict[Deadline, datetime]) -> Auction:
    """Return the auction with the `new` deadlines, and refuse if they are not workable."""
    deadlines = auction.deadlines | new
    for deadline, when in new.items():
        if when <= turn.now:
            raise Refusal(
                ReasonCode.GATE, f"{deadline}: {local(when)} is past; expected a time to come."
            )
    for earlier, later in _DEADLINE_ORDER:
        # Two deadlines may coincide, except for the opening and the close of bidding.
        no_time_to_bid = earlier == "opens" and deadlines[earlier] == deadlines[later]
        if deadlines[earlier] > deadlines[later] or no_time_to_bid:
            raise Refusal(
                ReasonCode.MARKET_RULE,
                f"In {auction.id}, {earlier} ({local(deadlines[earlier])}) must come before "
                f"{later} ({local(deadlines[later])}).",
            )
    if auction.continuous and not new.keys() <= {"offer", "opens"}:
        raise Refusal(
            ReasonCode.MARKET_RULE,
            f"{auction.id} closes window by window; to stop it earlier, use suspend-allocation.",
        )
    if max(deadlines.values()) >= auction.period.start and not auction.continuous:
        raise Refusal(
            ReasonCode.MARKET_RULE, f"Every deadline of {auction.id} must precede delivery."
        )
    # `moved` names the deadlines that an operator has set. A change of rulebook leaves those alone.
    changed = replace(auction, deadlines=deadlines, moved=tuple(sorted({*auction.moved, *new})))
    border = turn.setup.border(auction.border)
    session = session_at(turn, border, auction.timeframe, auction.period.start)
    # `rights_due` is the time by which the winners have their rights.
    delays_rights = changed.rights_due > auction.rights_due
    if session and delays_rights and changed.rights_due >= session.gate:
        raise Refusal(
            ReasonCode.GATE,
            f"The {session.label} close at {local(session.gate)}, so the winners could not "
            "nominate; move that gate first.",
        )
    return changed


def _closing_at(auction: Auction, closes: datetime) -> dict[Deadline, datetime]:
    """Return the deadlines that change if bidding closes at `closes`.

    Results that would be due before that time are delayed until then.
    """
    following: tuple[Deadline, ...] = ("public", "results")
    late = {deadline: closes for deadline in following if auction.deadlines[deadline] < closes}
    return {"closes": closes, **late}


@since(SUBPERIODS_APART, result_before=())
def _cancelled_subperiods(
    turn: Turn, border: Border, product: str, first_day: date
) -> Sequence[Auction]:
    """Return the cancelled subperiods that an action for `first_day` schedules again.

    A cancelled subperiod is *vacant* if its direction has other subperiods that still stand, and
    none of those overlaps it. Return the vacant ones that begin on `first_day`. If there are none,
    and `first_day` begins the year or month, return all the vacant ones.
    """
    horizon = Horizon.YEARLY if product == "yearly" else Horizon.MONTHLY
    whole_period, vacant = horizon.delivery(first_day), []
    parts = turn.find(
        Auction, border.name, whole_period, lambda auction: auction.horizon is horizon
    )
    for part in (part for part in parts if part.phase is Phase.CANCELLED):
        standing = [
            other
            for other in parts
            if other.direction == part.direction and other.phase is not Phase.CANCELLED
        ]
        if standing and not any(other.period.overlaps(part.period) for other in standing):
            vacant.append(part)
    beginning_that_day = [part for part in vacant if part.period.first_day == first_day]
    if beginning_that_day:
        return beginning_that_day
    return vacant if first_day == whole_period.first_day else []


class ScheduleAuction(Action, frozen=True, kw_only=True):
    """Schedule a yearly or monthly auction in both directions, or a cancelled one anew."""

    verb: ClassVar[str] = "schedule-auction"
    border: Text
    product: Literal["yearly", "monthly"]
    # The first day of delivery, and the days of the three deadlines. The rulebook gives the times.
    delivery: date
    offer: date
    closes: date
    results: date

    def apply(self, turn: Turn) -> list[Auction]:
        border = turn.setup.present_border(self.border)
        if not (border.long_term and border.long_term.office):
            raise Refusal(
                ReasonCode.RECEIVER, f"This node holds no long-term auctions on {border.name}."
            )
        if cancelled := _cancelled_subperiods(turn, border, self.product, self.delivery):
            return [self._reschedule(turn, part) for part in cancelled]
        try:
            dates = AuctionDates(
                product=self.product,
                delivery=self.delivery,
                offer=self.offer,
                closes=self.closes,
                results=self.results,
            )
        except ValueError as error:
            raise Refusal(ReasonCode.INTERVAL, f"The dates do not fit: {error}.") from None
        scheduled = []
        for direction in border.directions:
            auction = long_term_auction(turn, border, direction, dates)
            opens, closes = auction.deadlines["opens"], auction.deadlines["closes"]
            if closes <= max(turn.now, opens):
                raise Refusal(
                    ReasonCode.GATE, f"Bids would close at {local(closes)}, before any can come."
                )
            # The auctions already stored for this direction and year or month, whole or in
            # subperiods. The new one is scheduled only if there are none, or all were cancelled.
            earlier = subperiod_auctions(turn, auction)
            if all(other.phase is Phase.CANCELLED for other in earlier):
                # Announcements are numbered by `revision`, which continues from the cancelled ones.
                revision = max((other.revision for other in earlier), default=0)
                auction = store_auction(turn, replace(auction, revision=revision))
                turn.tag(border.name, auction.period, auction.id)
                auction = announce_auction(turn, auction, f"Scheduled. {self.reason}")
                publish_offer(turn, auction)
                scheduled.append(find_auction(turn, auction.id))
        if not scheduled:
            raise Refusal(
                ReasonCode.VERSION, "That auction is already scheduled; move or postpone it."
            )
        return scheduled

    def _reschedule(self, turn: Turn, part: Auction) -> Auction:
        """Schedule a cancelled subperiod again, with this action's dates."""
        days = self.offer, self.closes, self.results
        deadlines = long_term_deadlines(turn.rules(part.edition), part.horizon, *days)
        in_order = self.offer <= self.closes <= self.results < part.period.first_day
        if not in_order or deadlines["closes"] <= max(turn.now, deadlines["opens"]):
            raise Refusal(
                ReasonCode.INTERVAL,
                f"For {part.id}, expected offer, closes, results and delivery in that order, with "
                "time left to bid.",
            )
        fresh = replace(part, phase=Phase.SCHEDULED, deadlines=deadlines, moved=(), offer=NOTHING)
        turn.tag(part.border, part.period, part.id)
        publish_offer(
            turn, announce_auction(turn, store_auction(turn, fresh), f"Scheduled. {self.reason}")
        )
        return find_auction(turn, part.id)


class MoveAuction(Action, frozen=True, kw_only=True):
    """Move one deadline of an auction. Its bids stand."""

    verb: ClassVar[str] = "move-auction"
    auction: Text
    deadline: Deadline
    to: Instant

    def apply(self, turn: Turn) -> Auction:
        auction = _own_auction(turn, self.auction)
        old = auction.deadlines[self.deadline]
        gate_kind = DEADLINE_GATES.get(self.deadline)
        # A gate's record exists until the gate fires. Until then its deadline can be moved, even if
        # the auction is already cleared. That is how the operator delays results.
        gate_pending = (
            gate_kind is not None and turn.get(Gate, f"{gate_kind}/{auction.id}") is not None
        )
        if old <= turn.now or not (auction.is_undecided or gate_pending):
            raise Refusal(
                ReasonCode.GATE, f"The {self.deadline} deadline of {auction.id} is already past."
            )
        if auction.horizon is Horizon.SHADOW and self.deadline in _CLOSING_DEADLINES:
            # Announcing fallback closes, clears and publishes both directions at once, so all
            # those deadlines move together.
            for shadow in _both_directions(turn, auction):
                moved = _with_deadlines(turn, shadow, dict.fromkeys(_CLOSING_DEADLINES, self.to))
                self._announce(turn, store_auction(turn, moved))
            return find_auction(turn, auction.id)
        new = {self.deadline: self.to}
        if self.deadline == "closes":
            new = _closing_at(auction, self.to)
        elif self.deadline == "offer" and auction.deadlines["opens"] == old:
            new["opens"] = self.to  # Bidding was to open with the offer, and so moves with it.
        auction = store_auction(turn, _with_deadlines(turn, auction, new))
        if gate_kind and gate_pending:
            turn.schedule(gate_kind, auction.id, self.to)
        return self._announce(turn, auction)

    def _announce(self, turn: Turn, auction: Auction) -> Auction:
        notice = f"The {self.deadline} deadline moves to {local(self.to)}. {self.reason}"
        return announce_auction(turn, auction, notice)


class PostponeAuction(Action, frozen=True, kw_only=True):
    """Void an auction's bids and close it later."""

    verb: ClassVar[str] = "postpone-auction"
    auction: Text
    closes: Instant

    def apply(self, turn: Turn) -> Auction:
        auction = _own_auction(turn, self.auction)
        _require_undecided(turn, auction)
        delay = self.closes - auction.deadlines["closes"]
        if delay.total_seconds() <= 0:
            closes = local(auction.deadlines["closes"])
            raise Refusal(
                ReasonCode.MARKET_RULE, f"Expected a time after the present closure, {closes}."
            )
        is_shadow = auction.horizon is Horizon.SHADOW
        for affected in _both_directions(turn, auction) if is_shadow else [auction]:
            self._postpone(turn, affected, delay)
        return find_auction(turn, auction.id)

    def _postpone(self, turn: Turn, auction: Auction, delay: timedelta) -> None:
        new = {deadline: auction.deadlines[deadline] + delay for deadline in _CLOSING_DEADLINES}
        auction = store_auction(turn, _with_deadlines(turn, auction, new))
        void_bids(turn, auction)
        notice = (
            f"Postponed to {local(self.closes)}. All bids are void: send them again with a higher "
            f"revision. {self.reason}"
        )
        announce_auction(turn, auction, notice)


class CancelAuction(Action, frozen=True, kw_only=True):
    """Cancel one auction, up to the moment its results are out. Its bids are void."""

    verb: ClassVar[str] = "cancel-auction"
    auction: Text

    def apply(self, turn: Turn) -> Auction:
        auction = _own_auction(turn, self.auction)
        if auction.phase is Phase.CLEARED and turn.now >= auction.deadlines["public"]:
            raise Refusal(ReasonCode.GATE, f"The results of {auction.id} are already public.")
        if auction.phase is Phase.SCHEDULED:
            # An auction that never got an offer can be cancelled only until bidding closes.
            _require_undecided(turn, auction)
        # `cancel` itself refuses an auction that is already published or cancelled.
        return cancel(turn, auction, self.reason)


class WarnOfFallback(Action, frozen=True, kw_only=True):
    """Warn that the day's shadow auction may be evaluated."""

    verb: ClassVar[str] = "warn-of-fallback"
    needs_reason: ClassVar[bool] = False
    auction: Text

    def apply(self, turn: Turn) -> list[Auction]:
        notice = f"Warning: fallback may be announced. Bids can change until then. {self.reason}"
        return [
            announce_auction(
                turn, store_auction(turn, replace(auction, warned=True)), notice.strip()
            )
            for auction in _shadow_pair(turn, self.auction)
        ]


@since(CREDIT_IN_ORDER)
def _publish_offers_first(turn: Turn, pair: Sequence[Auction]) -> None:
    """Publish both offers before either clearing, where credit is shared out between the two."""
    for auction in pair:
        if turn.rules(auction.edition).auction.credit_limit:
            publish_offer(turn, auction, early=True)


class AnnounceFallback(Action, frozen=True, kw_only=True):
    """Close and clear both directions of the day's shadow auction."""

    verb: ClassVar[str] = "announce-fallback"
    needs_reason: ClassVar[bool] = False
    auction: Text

    def apply(self, turn: Turn) -> list[Auction]:
        pair = _shadow_pair(turn, self.auction)
        for auction in pair:
            turn.put(auction)  # It may have been built from the rulebook, and not be stored yet.
        _publish_offers_first(turn, pair)
        for auction_id in [auction.id for auction in pair]:
            # Fallback may be announced before the offer is due.
            publish_offer(turn, find_auction(turn, auction_id), early=True)
            auction = find_auction(turn, auction_id)
            auction = replace(auction, deadlines=auction.deadlines | {"closes": turn.now})
            if auction.phase is Phase.OFFERED:
                notice = f"Fallback is announced. Bids are closed. {self.reason}".strip()
                auction = announce_auction(turn, auction, notice)
            close(turn, auction)  # This clears it, or cancels it if it still has no offer.
        return [find_auction(turn, auction.id) for auction in pair]


class ReportCoupling(Action, frozen=True, kw_only=True):
    """Market coupling has succeeded: cancel both directions of the day's shadow auction."""

    verb: ClassVar[str] = "report-coupling"
    needs_reason: ClassVar[bool] = False
    auction: Text

    def apply(self, turn: Turn) -> list[Auction]:
        notice = f"Market coupling succeeded. The bids are void and stay sealed. {self.reason}"
        return [
            cancel(turn, auction, notice.strip()) for auction in _shadow_pair(turn, self.auction)
        ]
