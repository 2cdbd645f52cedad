"""The demo of two intraday hours, with capacity from requests or from an auction round.

The `Stage` runs two nodes, `home` and `abroad`, and narrates each step. Traders are named by
single letters. The border has no other rulebook, so its whole NTC is offered.
"""

from datetime import date, datetime, time

from adapter.cli.demo import display
from adapter.cli.demo.stage import Side, Stage, trader_eic
from adapter.core.market.model.auctions import Horizon, auction_id
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import HOUR, MINUTE, Interval, at
from adapter.core.values.codes import Contract, Process
from adapter.core.values.rulebook import Rulebook
from adapter.documents import drafts

DELIVERY = date(2027, 1, 12)
WHOLE_DAY = Interval.of_day(DELIVERY)
# The two windows that are traded.
HOURS = Interval(at(DELIVERY, time(12)), at(DELIVERY, time(14)))
NTC_MW = 100
GUARANTEE_EUR = 100_000
# Trader and MW, in the order of arrival. The second does not fit, and its sender asks for less.
REQUESTS = ("a", 60), ("b", 50), ("b", 40)
# Trader, MW and EUR/MWh. They win the same MW as the requests.
BIDS = ("a", 60, "4.00"), ("b", 50, "2.50"), ("c", 30, "1.00")


class IntradayScenario:
    """Allocation, a mismatch that is corrected in its window, and a curtailment of half an hour."""

    start = at(DELIVERY, time(9))
    # The traders who nominate, one letter each. `--serve` gives them logins.
    nominators = "ab"

    def __init__(self, stage: Stage, rules: Rulebook) -> None:
        assert rules.intraday is not None
        self._stage, self._rules = stage, rules.intraday
        self._areas = stage.home.zone.area, stage.abroad.zone.area
        # Continuous allocation has no rounds, and its auction has the number 0.
        rounds = enumerate(self._rules.rounds, 1)
        number = next((n for n, round_ in rounds if round_.delivery(DELIVERY).covers(HOURS)), 0)
        self._round = self._rules.rounds[number - 1] if number else None
        self._auction = auction_id(stage.border, Horizon.INTRADAY, DELIVERY, number)

    def until_the_gate(self) -> None:
        """Play the allocation and the nominations. Trader b tells the two TSOs different MW."""
        stage = self._stage
        self._state_ntc()
        if self._round:
            self._play_round(self._round.bidding(DELIVERY), self._round.delivery(DELIVERY))
        else:
            self._play_requests()
        stage.move_clocks(self._before(HOURS.start, self._rules.gate_minutes + 15))
        for name, home_mw, abroad_mw in ("a", 60, 60), ("b", 40, 4):
            self._nominate(stage.home, name, home_mw)
            self._nominate(stage.abroad, name, abroad_mw)
        # Trader a has had a report too, but only until its second nomination arrived.
        display.show_anomalies(stage, "b")
        stage.move_clocks(self._before(HOURS.start, self._rules.gate_minutes))
        stage.narrate("both TSOs", "gate of 12:00-13:00; now only its mismatches may change")

    def to_the_end(self) -> None:
        """Play b's correction, both cut-offs and the curtailment, and show the schedules."""
        stage, rules = self._stage, self._rules
        stage.move_clocks(stage.now + MINUTE * 5)
        self._nominate(stage.abroad, "b", 40, revision=2)
        stage.move_clocks(self._before(HOURS.start, rules.cut_off_minutes))
        stage.narrate("both TSOs", "cut-off; each confirms 12:00-13:00")
        stage.move_clocks(stage.now + MINUTE * 10)
        stage.act(
            stage.home,
            "curtail",
            "curtails to 50 MW from 12:15 to 12:45",
            direction=stage.border,
            start=HOURS.start + MINUTE * 15,
            end=HOURS.start + MINUTE * 45,
            to_mw=50,
            emergency=True,
            reason="A line has tripped.",
        )
        for minutes in rules.gate_minutes, rules.cut_off_minutes:
            stage.move_clocks(self._before(HOURS.start + HOUR, minutes))
        stage.narrate("both TSOs", "cut-off; each confirms 13:00-14:00")
        display.show_confirmations(stage)
        display.show_finalised_schedules(stage)

    @staticmethod
    def _before(window: datetime, minutes: int) -> datetime:
        return window - MINUTE * minutes

    def _state_ntc(self) -> None:
        stage, tso = self._stage, self._stage.home.zone.tso
        series = [
            drafts.capacity_series(out_area, in_area, WHOLE_DAY, NTC_MW, ntc=True)
            for out_area, in_area in (self._areas, self._areas[::-1])
        ]
        document = drafts.capacity("NTC", tso, tso, series, created=stage.now)
        # Without a trader's name, the document is sent as the operator.
        stage.send(stage.home, "", document, f"states an NTC of {NTC_MW} MW each way for today")

    def _bid(
        self, name: str, document_id: str, during: Interval, mw: int, price: str, description: str
    ) -> None:
        stage = self._stage
        series = drafts.bid_series("1", self._auction, *self._areas, during, mw, price)
        document = drafts.bids(
            document_id, trader_eic(name), stage.home.zone.tso, during, [series], created=stage.now
        )
        stage.send(stage.home, name, document, description)

    def _play_requests(self) -> None:
        stage = self._stage
        for number, (name, mw) in enumerate(REQUESTS, 1):
            stage.move_clocks(stage.now + MINUTE * 5)
            self._bid(name, f"REQ-{number}", HOURS, mw, "0", f"requests {mw} MW for 12:00-14:00")
            display.show_grant(stage, name, self._auction)

    def _play_round(self, bidding: Interval, delivery: Interval) -> None:
        stage, office = self._stage, self._stage.home
        for name, _, _ in BIDS:
            guarantee = {"party": trader_eic(name), "amount": GUARANTEE_EUR}
            office.daemon.operator.call("POST", "/api/v1/actions/record-guarantee", guarantee)
        stage.move_clocks(bidding.start)
        stage.narrate(f"TSO at {office.zone.name}", f"opens {self._auction}: {delivery.local()}")
        for name, mw, price in BIDS:
            stage.move_clocks(stage.now + MINUTE * 5)
            self._bid(name, "BIDS", delivery, mw, price, f"bids {mw} MW at {price} EUR")
        stage.move_clocks(bidding.end)
        stage.narrate(f"TSO at {office.zone.name}", f"closes and clears {self._auction}")
        display.show_merit_order(stage, office, self._auction)

    def _nominate(self, side: Side, name: str, mw: int, revision: int = 1) -> None:
        """Send the trader's schedule, which covers the whole day with 0 MW outside `HOURS`."""
        stage, code = self._stage, trader_eic(name)
        cai = dict(display.results(stage, stage.home, self._auction))[name].cai
        values = Bands.flat(HOURS, mw).steps(WHOLE_DAY, 60)
        series = drafts.schedule_series(
            "1", *self._areas, code, code, cai, DELIVERY, values, contract=Contract.INTRADAY
        )
        document = drafts.nomination(
            "NOM",
            code,
            side.zone.tso,
            DELIVERY,
            [series],
            revision=revision,
            process=Process.INTRADAY_ACCUMULATED,
            created=stage.now,
        )
        verb = "corrects to" if revision > 1 else "nominates"
        stage.send(side, name, document, f"{verb} {mw} MW for 12:00-14:00")
        # The other TSO hears of each change, and must have it before the next one is made.
        stage.wait_for_deliveries()
