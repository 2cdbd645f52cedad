"""The demo of one day under a daily or shadow rulebook, with the rulebooks' worked example.

The `Stage` runs the nodes of two TSOs, `home` and `abroad`, and moves their clocks. Traders are
named by single letters. A *shadow* auction takes effect only if market coupling fails, which is
called *fallback*.
"""

from datetime import date, timedelta

from adapter.cli.demo import display
from adapter.cli.demo.stage import TRADERS, Side, Stage, trader_eic
from adapter.core.market.model.timetable import daily_deadlines
from adapter.core.values.calendar import DAY, HOUR, MINUTE, Interval, at
from adapter.core.values.messages import TimeSeries
from adapter.core.values.rulebook import Product, Rulebook
from adapter.documents import drafts
from adapter.service.config.calendars import installed_calendar

DELIVERY = date(2027, 1, 12)
OFFER_MW = 100
GUARANTEE_EUR = 1_000_000
# The bidding lasts an hour. Each bid has its minute and second in that hour, trader, MW and EUR.
WORKED_EXAMPLE = (
    (2, 14, "c", 50, 250),
    (5, 52, "b", 30, 200),
    (8, 3, "d", 30, 150),
    (10, 3, "a", 10, 1000),
    (10, 28, "e", 20, 100),
    (15, 27, "b", 20, 300),
    (16, 34, "e", 20, 90),
    (17, 8, "a", 50, 200),
    (35, 1, "a", 30, 80),
    (49, 58, "b", 110, 70),
)
# This bid comes 70 minutes after the bidding began, and so after the auction has closed.
LATE_BID = (70, 3, "f", 20, 100)


class DailyScenario:
    """An auction with ten bids and a late one, then nominations, a correction and matching."""

    start = at(DELIVERY - DAY) + HOUR * 8
    # The traders who nominate, one letter each. `--serve` gives them logins.
    nominators = "abc"

    def __init__(self, stage: Stage, rules: Rulebook) -> None:
        self._stage = stage
        self._rules = rules
        self._shadow = rules.product is Product.SHADOW
        self._auction = f"{stage.border}-{'S' if self._shadow else 'D'}-{DELIVERY:%Y%m%d}"
        self._areas = stage.home.zone.area, stage.abroad.zone.area
        self._bids: dict[str, list[TimeSeries]] = {}
        self._gate = at(DELIVERY - DAY, rules.nomination.times.gate)
        self._cut_off = at(DELIVERY - DAY, rules.nomination.times.cut_off)

    def until_the_gate(self) -> None:
        """Play the auction and the nominations. Traders b and c tell the two TSOs different MW."""
        self._allocate_rights()
        stage = self._stage
        stage.move_clocks(self._gate - HOUR)
        self._nominate(stage.home, "a", 10)
        self._nominate(stage.abroad, "a", 10)
        self._nominate(stage.home, "b", 40)
        self._nominate(stage.abroad, "b", 4)
        self._nominate(stage.home, "c", 50)
        self._nominate(stage.abroad, "c", 45)
        if self._gate == self._cut_off:
            # This rulebook allows no corrections after the gate, so b corrects just before it.
            stage.move_clocks(self._gate - MINUTE * 5)
            self._nominate(stage.abroad, "b", 40, revision=2)
        stage.move_clocks(self._gate)
        stage.narrate("both TSOs", "nomination gate; matching begins")
        display.show_anomalies(stage)

    def to_the_end(self) -> None:
        """Play b's correction and the cut-off, if those follow the gate, and show the results."""
        stage = self._stage
        if self._gate < self._cut_off:
            stage.move_clocks(self._gate + MINUTE * 10)
            self._nominate(stage.abroad, "b", 40, revision=2)
            stage.move_clocks(self._cut_off)
            self._end_matching()
        display.show_confirmations(stage)

    def _end_matching(self) -> None:
        """Narrate the end of matching. A TSO's *closing schedule* is sent at the cut-off."""
        self._stage.narrate("both TSOs", "cut-off; each confirms on the other's closing schedule")

    def _allocate_rights(self) -> None:
        """Play the auction, from the offer to the merit order."""
        stage, office = self._stage, self._stage.home
        offer = drafts.capacity_series(*self._areas, Interval.of_day(DELIVERY), OFFER_MW)
        # The TSO is its own auction office, so it is both sender and receiver.
        document = drafts.capacity(
            "ATC", office.zone.tso, office.zone.tso, [offer], created=stage.now
        )
        operator = ""  # `send` takes a trader's name, or an empty one for the TSO's operator.
        stage.send(
            office, operator, document, f"offers {OFFER_MW} MW {stage.border} for {DELIVERY}"
        )
        deadlines = daily_deadlines(installed_calendar(self._rules.calendar), self._rules, DELIVERY)
        # The demo's hour of bidding ends when the auction closes. A shadow auction is closed by the
        # announcement of fallback, which the demo plans for 45 minutes before the deadline.
        planned_end = deadlines["closes"] - MINUTE * (45 if self._shadow else 0)
        # Bidding cannot begin before the offer is due, which may leave less than an hour.
        opens = max(deadlines["offer"], planned_end - HOUR)
        duration = min(HOUR, deadlines["closes"] - opens)
        stage.move_clocks(opens)
        if self._rules.auction.credit_limit:
            for name in TRADERS:
                description = f"records {name}'s guarantee of EUR {GUARANTEE_EUR:,}"
                stage.act(
                    office,
                    "record-guarantee",
                    description,
                    party=trader_eic(name),
                    amount=GUARANTEE_EUR,
                )
        if self._shadow:
            stage.act(office, "warn-of-fallback", "warns of fallback", auction=self._auction)
        for bid in WORKED_EXAMPLE:
            self._bid(Interval(opens, opens + duration), *bid)
        stage.move_clocks(opens + duration)
        if self._shadow:
            stage.act(office, "announce-fallback", "announces fallback", auction=self._auction)
        stage.narrate(f"TSO at {office.zone.name}", f"closes and clears {self._auction}")
        self._bid(Interval(opens, opens + duration), *LATE_BID)
        display.show_merit_order(stage, office, self._auction)

    def _bid(
        self, bidding: Interval, minute: int, second: int, name: str, mw: int, price: int
    ) -> None:
        """Add a bid to a trader's document, and send that as a new revision.

        `minute` and `second` count within an hour, which is scaled to the length of `bidding`.
        """
        stage, day = self._stage, Interval.of_day(DELIVERY)
        stage.move_clocks(
            bidding.start + timedelta(seconds=(minute * 60 + second) * bidding.minutes // 60)
        )
        traders_bids = self._bids.setdefault(name, [])
        traders_bids.append(
            drafts.bid_series(
                str(len(traders_bids) + 1), self._auction, *self._areas, day, mw, price
            )
        )
        office = stage.home.zone.tso
        document = drafts.bids(
            "BIDS",
            trader_eic(name),
            office,
            day,
            traders_bids,
            revision=len(traders_bids),
            created=stage.now,
        )
        stage.send(stage.home, name, document, f"bids {mw} MW at {price} EUR")

    def _cai(self, name: str) -> str:
        """Return the CAI of the right that a trader has won."""
        return dict(display.results(self._stage, self._stage.home, self._auction))[name].cai

    def _nominate(self, side: Side, name: str, mw: int, revision: int = 1) -> None:
        stage, code = self._stage, trader_eic(name)
        # The trader is the party on both sides of the border.
        series = drafts.schedule_series(
            "1", *self._areas, code, code, self._cai(name), DELIVERY, mw
        )
        document = drafts.nomination(
            "NOM", code, side.zone.tso, DELIVERY, [series], revision=revision, created=stage.now
        )
        stage.send(
            side, name, document, f"{'corrects to' if revision > 1 else 'nominates'} {mw} MW"
        )
