"""Works out who loses how much in a curtailment: group by group, and pro rata within each."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from adapter.core.engine.amendments import STANDING_LIMITS
from adapter.core.engine.records import Records
from adapter.core.engine.setup import Border, rules_of
from adapter.core.engine.turn import Turn
from adapter.core.engine.versions import changed_by
from adapter.core.market.limits import CapacityUse
from adapter.core.market.model.sessions import Session
from adapter.core.values.bands import Bands, scaled
from adapter.core.values.calendar import Interval, local
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.phases import SessionPhase
from adapter.core.values.rulebook import Tier


class Cut(NamedTuple):
    """An offer, right or confirmed trade, and the MW that a curtailment leaves of it."""

    use: CapacityUse
    left: Bands

    @property
    def lost(self) -> Bands:
        return self.use.mw - self.left


@changed_by(STANDING_LIMITS)
def curtailment_order(turn: Turn, border: Border) -> list[tuple[Tier, ...]]:
    """Return the groups of capacity in the order in which they are cut.

    A group holds one or more tiers, which are kinds of capacity: "unsold" for an auction's offer,
    or the rights of one horizon. The offer is cut first, unless a rulebook gives it another place.
    """
    order = _order_by_rulebooks(turn, border)
    if border.intraday:
        # What was sold last is cut first, after whatever is still on offer.
        rest = (tuple(tier for tier in group if tier != "unsold") for group in order)
        return [("unsold",), ("intraday",), *filter(None, rest)]
    # Intraday rights outlive the removal of their rulebook.
    order = [("intraday",), *order]
    return order if any("unsold" in group for group in order) else [("unsold",), *order]


def _order_by_rulebooks(turn: Turn, border: Border) -> list[tuple[Tier, ...]]:
    """Return the daily rulebook's order for daily capacity, then the long-term rulebook's."""
    order: list[tuple[Tier, ...]] = []
    for regime, own in (
        (border.daily, ("unsold", "daily")),
        (border.long_term, ("monthly", "yearly")),
    ):
        groups = turn.rules(regime.edition).curtailment.order if regime else ()
        # A rulebook has a say only over its own tiers. A group with none of those is dropped.
        own_groups = (tuple(tier for tier in group if tier in own) for group in groups)
        order += filter(None, own_groups)
    return order


def curtailment_step(records: Records, border: Border) -> int:
    """Return the minutes on which curtailments start and end: the finest that a rulebook has."""
    rulebooks = (rules_of(records, regime.edition) for regime in border.regimes.values())
    return min(rules.curtailment.step_minutes for rules in rulebooks)


def share_out(
    uses: Sequence[CapacityUse],
    order: Sequence[tuple[Tier, ...]],
    excess: Callable[[Bands], Bands],
) -> list[Cut]:
    """Return the cuts that remove the excess, emptying each group of `order` before the next.

    `excess` is given the total MW, and returns how many must go. Within a group each use keeps the
    same proportion of its MW, rounded down.
    """
    groups = [[use for use in uses if use.tier in tiers and use.mw] for tiers in order]
    to_cut = excess(Bands.total(use.mw for group in groups for use in group))
    cuts = []
    for group in groups:
        total = Bands.total(use.mw for use in group)
        kept = (total - to_cut).positive()
        cuts += [Cut(use, scaled(use.mw, kept, total)) for use in group]
        to_cut = (to_cut - total).positive()
    return [cut for cut in cuts if cut.left != cut.use.mw]


def require_no_session_waiting(turn: Turn, border: Border, during: Interval) -> None:
    """Refuse to curtail between a long-term or daily session's cut-off and its confirmation.

    An intraday window is too close to delivery to wait for. Its rights are cut instead.
    """
    for session in turn.find(Session, border.name, during):
        if session.phase is SessionPhase.CLOSED and not session.window:
            raise Refusal(
                ReasonCode.GATE,
                f"The {session.label} closed at {local(session.cut_off)} and are not yet "
                "confirmed. Wait for that, or confirm without the neighbour, so that there are "
                "schedules to cut.",
            )


# Before the amendment, the rulebooks' order held as it was, even if it left the offer out.
curtailment_order.superseded(_order_by_rulebooks)
