"""The demo of a long-term right, from the yearly auction to a curtailment on its delivery day.

The `Stage` runs two nodes, `home` and `abroad`, and narrates each step. Traders are named by the
letters a to f.
"""

from datetime import date, time
from itertools import product

import click

from adapter.cli.demo import display
from adapter.cli.demo.stage import Side, Stage, trader_eic
from adapter.cli.output import print_table
from adapter.core.values.calendar import DAY, MINUTE, Interval, at
from adapter.core.values.codes import Contract, DocumentType, Kind, Process
from adapter.core.values.messages import TimeSeries
from adapter.core.values.rulebook import Rulebook
from adapter.core.values.series import euros
from adapter.documents import drafts
from adapter.service.config.rulebooks import load_edition, shipped_rulebooks

DELIVERY = date(2027, 1, 5)
YEAR, WHOLE_DAY = Interval.of_year(DELIVERY), Interval.of_day(DELIVERY)
# The days of the yearly auction's offer, closure and results.
OFFERED, CLOSES, RESULTS = date(2026, 12, 17), date(2026, 12, 18), date(2026, 12, 19)
# The neighbour holds the daily auctions under this rulebook.
DAILY_RULEBOOK = "hu-hr-daily"
NTC_MW = 100
GUARANTEE_EUR = 2_000_000
# If `Stage.send` is given this in place of a trader's name, the sender is the node's operator.
AS_OPERATOR = ""
# Trader, MW, EUR/MWh.
YEARLY_BIDS = (("a", 60, "3.50"), ("b", 40, "2.00"), ("c", 50, "1.25"))


class LongTermScenario:
    """A yearly auction at `home`, a transfer, nominations, and a daily auction `abroad`."""

    start = at(OFFERED - DAY, time(9))
    # The traders who nominate, one letter each. `tieline demo --serve` gives them logins.
    nominators = "ad"

    def __init__(self, stage: Stage, rules: Rulebook) -> None:
        self._stage = stage
        self._rules = rules
        self._daily = load_edition(shipped_rulebooks()[DAILY_RULEBOOK]).rules
        self._areas = stage.home.zone.area, stage.abroad.zone.area
        self._gate = at(DELIVERY - DAY, rules.nomination.times.gate)

    def until_the_gate(self) -> None:
        """Play the yearly auction, a transfer from a to d, and the long-term nominations."""
        stage, paired = self._stage, self._rules.nomination.partners == "1:1"
        # Under the 1:1 rule a trader needs a registered partner across the border. Here traders a,
        # b, d and e are each their own partner, for January only.
        if paired:
            for side, name in product((stage.home, stage.abroad), "abde"):
                months = {"first_month": YEAR.first_day, "last_month": YEAR.first_day}
                fields = {
                    "border": stage.border,
                    "party": trader_eic(name),
                    "partner": trader_eic(name),
                    **months,
                }
                side.daemon.operator.call("POST", "/api/v1/actions/register-partnership", fields)
            stage.narrate("both TSOs", "register January's 1:1 partnerships")
        # Some rulebooks ask a bidder for a guarantee that secures its payments.
        for name, _, _ in YEARLY_BIDS:
            guarantee = {
                "party": trader_eic(name),
                "amount": GUARANTEE_EUR,
                "since": OFFERED - DAY * 30,
            }
            stage.home.daemon.operator.call("POST", "/api/v1/actions/record-guarantee", guarantee)
        self._play_yearly_auction()
        self._transfer()
        stage.move_clocks(self._gate - MINUTE * 30)
        # Trader d nominates different MW on the two sides, so that there is a mismatch to show.
        for name, home_mw, abroad_mw in ("a", 20, 20), ("d", 15, 12):
            self._nominate(stage.home, name, home_mw)
            self._nominate(stage.abroad, name, abroad_mw)
        self._send_ntc(WHOLE_DAY, stage.abroad)  # for the daily auction
        stage.move_clocks(self._gate)
        stage.narrate("both TSOs", "long-term nomination gate")
        display.show_anomalies(stage)

    def to_the_end(self) -> None:
        """Play the daily auction and a curtailment, and show the schedules and the money."""
        stage = self._stage
        self._play_daily_auction()
        stage.move_clocks(at(DELIVERY - DAY, time(18)))
        if self._rules.curtailment.paid_at == "spread":
            self._send_day_ahead_prices()
        hours = {"start": at(DELIVERY, time(17)), "end": at(DELIVERY, time(19))}
        description = "curtails to 16 MW from 17:00 to 19:00"
        stage.act(
            stage.home,
            "curtail",
            description,
            direction=stage.border,  # The direction from home to abroad has the border's name.
            to_mw=16,
            reason="A line has tripped.",
            emergency=True,
            **hours,
        )
        display.show_confirmations(stage)
        events = stage.home.daemon.operator.call("GET", "/api/v1/money-events")["events"]
        click.echo("Money recorded by the long-term auction office:")
        rows = (
            (event["motive"], event["party"], event["cai"], euros(event["amount_cents"]))
            for event in events
        )
        print_table(("For", "Trader", "CAI", "EUR"), rows)
        click.echo()

    def _send_day_ahead_prices(self) -> None:
        """Send both zones' day-ahead prices, whose spread is the compensation for curtailment."""
        stage = self._stage
        for side, price in (stage.home, 80), (stage.abroad, 95):
            zone = side.zone
            document = drafts.day_ahead_prices(
                zone.name, stage.home.zone.tso, zone.area, WHOLE_DAY, price, created=stage.now
            )
            description = f"hands in {zone.name}'s price, {price} EUR"
            stage.send(stage.home, AS_OPERATOR, document, description)

    def _send_ntc(self, during: Interval, office: Side) -> None:
        stage = self._stage
        series = drafts.capacity_series(*self._areas, during, NTC_MW, ntc=True)
        tso = office.zone.tso
        # The operator sends this to its own node, so the TSO is both sender and receiver.
        document = drafts.capacity("NTC", tso, tso, [series], created=stage.now)
        description = f"states an NTC of {NTC_MW} MW for {during.local()}"
        stage.send(office, AS_OPERATOR, document, description)

    def _bid(
        self, office: Side, auction: str, during: Interval, name: str, mw: int, price: str
    ) -> None:
        series = drafts.bid_series("1", auction, *self._areas, during, mw, price)
        document = drafts.bids(
            auction, trader_eic(name), office.zone.tso, during, [series], created=self._stage.now
        )
        self._stage.send(office, name, document, f"bids {mw} MW at {price} EUR")

    def _play_yearly_auction(self) -> None:
        stage, office = self._stage, self._stage.home
        auction = f"{stage.border}-Y-{YEAR.first_day:%Y%m%d}"
        dates = {"delivery": YEAR.first_day, "offer": OFFERED, "closes": CLOSES, "results": RESULTS}
        stage.act(
            office,
            "schedule-auction",
            f"schedules {auction}",
            border=stage.border,
            product="yearly",
            reason="The agreed calendar.",
            **dates,
        )
        self._send_ntc(YEAR, office)
        stage.move_clocks(at(CLOSES, time(9)))
        for bid in YEARLY_BIDS:
            self._bid(office, auction, YEAR, *bid)
        stage.move_clocks(at(RESULTS, self._rules.auction.times.results))
        display.show_merit_order(stage, office, auction)

    def _right(self, name: str) -> TimeSeries:
        """Return the right in the latest rights document that a trader was sent."""
        return self._stage.mail(self._stage.home, name, Kind.RIGHTS)[-1].series[0]

    def _transfer(self) -> None:
        """Transfer 15 MW of the delivery day from trader a to trader d.

        Only a right that is paid for can be transferred, so the operator first marks it as paid.
        """
        stage, office, right = self._stage, self._stage.home, self._right("a")
        stage.act(
            office, "mark-paid", "marks a's right as paid", cai=right.cai, reason="Paid in advance."
        )
        for name, type_, description in (
            ("a", DocumentType.TRANSFER_NOTIFIED, f"offers d 15 MW for {DELIVERY}"),
            ("d", DocumentType.TRANSFER_APPROVED, "confirms the transfer"),
        ):
            document = drafts.rights_request(
                "TRANSFER",
                type_,
                trader_eic(name),
                office.zone.tso,
                right,
                WHOLE_DAY,
                15,
                transferee=trader_eic("d"),
                created=stage.now,
            )
            stage.send(office, name, document, description)

    def _nominate(self, side: Side, name: str, mw: int) -> None:
        stage, code, cai = self._stage, trader_eic(name), self._right(name).cai
        # The trader delivers to itself across the border, so it is both out party and in party.
        series = drafts.schedule_series(
            "1", *self._areas, code, code, cai, DELIVERY, mw, contract=Contract.YEARLY
        )
        document = drafts.nomination(
            "LT",
            code,
            side.zone.tso,
            DELIVERY,
            [series],
            process=Process.LONG_TERM,
            created=stage.now,
        )
        stage.send(side, name, document, f"nominates {mw} MW")

    def _play_daily_auction(self) -> None:
        stage, office = self._stage, self._stage.abroad
        auction = f"{stage.border}-D-{DELIVERY:%Y%m%d}"
        stage.move_clocks(at(DELIVERY - DAY, self._daily.auction.times.offer))
        # The offer is a list of steps. It is the same all day, so the first step will do.
        offer = office.daemon.operator.call("GET", f"/api/v1/auctions/{auction}")["offer"][0]["mw"]
        stage.narrate(
            f"TSO at {office.zone.name}",
            f"offers {offer} MW daily: the NTC less what was confirmed",
        )
        self._bid(office, auction, WHOLE_DAY, "e", 50, "6.00")
        self._bid(office, auction, WHOLE_DAY, "f", 50, "4.00")
        stage.move_clocks(at(DELIVERY - DAY, self._daily.auction.times.closes))
        display.show_merit_order(stage, office, auction)
