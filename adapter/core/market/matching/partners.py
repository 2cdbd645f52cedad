"""Exclusive 1:1 partnerships: some rulebooks let a trader nominate with only one partner abroad."""

from datetime import date
from typing import ClassVar

from adapter.core.engine.actions import Action, Text
from adapter.core.engine.records import Record, Records
from adapter.core.engine.setup import Border
from adapter.core.engine.turn import Turn
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.sessions import Session
from adapter.core.market.parties import require_admitted
from adapter.core.values.calendar import DAY, Interval, add_months, at
from adapter.core.values.codes import ReasonCode
from adapter.core.values.eic import eic_fault
from adapter.core.values.faults import Refusal
from adapter.core.values.rulebook import Rulebook
from adapter.core.values.timeframes import Timeframe


class Partnership(Record, frozen=True, kw_only=True):
    """A registered pair: `party` nominates on this node's side, and `partner` on the other."""

    kind: ClassVar[str] = "partnership"
    border: str
    party: str
    partner: str
    period: Interval

    @property
    def key(self) -> str:
        return f"{self.border}/{self.party}/{self.period.first_day}"

    @property
    def scope(self) -> str:
        return self.border

    @property
    def span(self) -> Interval:
        return self.period


def registered_partner(records: Records, border: str, party: str, during: Interval) -> str:
    """Return the party's registered partner, or else the party itself, as is usual."""
    found = records.find(Partnership, border, during, lambda pair: pair.party == party)
    return found[0].partner if found else party


def _needs_partnership(turn: Turn, border: Border, session: Session) -> bool:
    """Whether the session needs a partnership, by its own rulebook or by the long-term one."""
    own = turn.rules(session.edition).nomination
    if own.partners == "1:1" or session.long_term or border.long_term is None:
        return own.partners == "1:1"
    long_term = turn.rules(border.long_term.edition).nomination
    # A daily session inherits the long-term rule if either of the two rulebooks says so.
    is_bound = long_term.partners_bind_daily and session.timeframe is Timeframe.DAILY
    follows = own.partners == "as_long_term" or is_bound
    return follows and long_term.partners == "1:1"


def check_partners(turn: Turn, border: Border, session: Session, series: str, trade: Trade) -> None:
    """Refuse a trade with any but the registered partner, where a partnership is needed."""
    if not _needs_partnership(turn, border, session):
        return
    party, partner = trade.party_in(border.area), trade.party_in(border.neighbour_area)
    registered = [
        partnership.partner
        for partnership in turn.find(Partnership, border.name, session.span)
        if partnership.party == party
    ]
    if partner not in registered:
        expected = (
            f"the registered partner is {registered[0]}" if registered else "none is registered"
        )
        raise Refusal(
            ReasonCode.PARTNER,
            f"Series {series} names {partner} as partner; for {session.day:%B %Y} {expected}.",
        )


def _partnership_rules(turn: Turn, border: Border) -> Rulebook:
    """Return the border's rulebook that demands partnerships. Refuses if there is none."""
    for regime in border.regimes.values():
        if (rules := turn.rules(regime.edition)).nomination.partners == "1:1":
            return rules
    raise Refusal(ReasonCode.PARTNER, f"No rulebook on {border.name} asks for 1:1 partnerships.")


class RegisterPartnership(Action, frozen=True, kw_only=True):
    """Register a 1:1 partnership for whole months, given by their first days."""

    verb: ClassVar[str] = "register-partnership"
    needs_reason: ClassVar[bool] = False
    border: Text
    party: Text
    partner: Text
    first_month: date
    last_month: date

    def apply(self, turn: Turn) -> Partnership:
        border = turn.setup.present_border(self.border)
        rules = _partnership_rules(turn, border)
        require_admitted(turn, self.party, border.name)
        if fault := eic_fault(self.partner):
            raise Refusal(ReasonCode.PARTY, f"{fault}.")
        first, last = self.first_month, self.last_month
        if first.day != 1 or last.day != 1 or last < first:
            raise Refusal(
                ReasonCode.PARTNER, "Expected the first days of the first and the last month."
            )
        notice = rules.nomination.partners_notice_working_days
        latest = turn.calendar(rules).shift(first, -notice)
        # `at` gives a day's start. Even with no notice, a month that has begun is too late.
        if turn.now >= min(at(latest + DAY), at(first)):
            raise Refusal(
                ReasonCode.PARTNER,
                f"A partnership for {first:%B %Y} had to be registered by {latest}, "
                f"{notice} working days before the month.",
            )
        period = Interval(at(first), at(add_months(last, 1)))
        for other in turn.find(Partnership, border.name, period):
            if self.party == other.party or self.partner == other.partner:
                raise Refusal(
                    ReasonCode.PARTNER,
                    f"{other.party} and {other.partner} are partners for {other.period.local()}.",
                )
        turn.tag(border.name, period)
        return turn.put(
            Partnership(border=border.name, party=self.party, partner=self.partner, period=period)
        )
