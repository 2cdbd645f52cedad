"""Any sequence of transfers, resales, nominations and curtailments, against a plain tally."""

import random
from contextlib import suppress

import pytest

from adapter.core.engine.setup import Direction
from adapter.core.market.curtailment.orders import Curtail
from adapter.core.market.model.auctions import Auction
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import Session
from adapter.core.market.rights import register
from adapter.core.market.rights.requests import Transfer
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import HOUR, Interval
from adapter.core.values.faults import Refusal
from tests.support.long_term import (
    AUSTRIAN,
    DECEMBER,
    confirm,
    held,
    jan,
    offer,
    on_both_sides,
    partner_up,
    resale,
    sell_the_year,
)
from tests.support.market import (
    DAILY,
    EXPORT,
    HR,
    HU,
    IMPORT,
    MONDAY,
    TUESDAY,
    A,
    B,
    C,
    D,
    E,
    bids,
    cai_for,
    capacity,
    line,
    nomination,
    span,
)

DAY, NTC, PARTIES = span(TUESDAY), 100, (A, B, C, D, E)
FORTH, BACK = Direction("HU-HR", *EXPORT), Direction("HR-HU", *IMPORT)


class Market:
    def __init__(self, both, seed):
        self.both, self.office, self.random = both, both.home, random.Random(seed)
        self.gone = [0] * 24  # resold or curtailed, as the acknowledgements and answers said
        self.offers, self.revisions, self.lines = [], {}, {}

    def rights(self, node=None):
        return [r for r in (node or self.office).find(Right, "HU-HR", DAY) if r.is_long_term]

    def some_hours(self):
        first = self.random.randrange(24)
        return first, self.random.randrange(first, 24) + 1

    def a_request(self):
        right, (first, last) = self.random.choice(self.rights()), self.some_hours()
        period = Interval(DAY.start + HOUR * first, DAY.start + HOUR * last)
        return right, self.random.randint(1, 25), period, range(first, last)

    def offer(self):
        right, values, period, _ = self.a_request()
        terms = right.holder, self.random.choice(PARTIES), values, period
        if self.office.offer(offer(*terms, cai=right.cai)).accepted:
            self.offers.append((terms, right.cai))

    def confirm(self):
        if self.offers:
            terms, cai = self.random.choice(self.offers)
            self.office.offer(confirm(*terms, cai=cai))

    def resell(self):
        right, values, period, steps = self.a_request()
        if self.office.offer(resale(right.holder, values, period, cai=right.cai)).accepted:
            for hour in steps:
                self.gone[hour] += values

    def curtail(self):
        _, values, period, _ = self.a_request()
        with suppress(Refusal):
            order = Curtail(
                direction="HU-HR", start=period.start, end=period.end, by_mw=values, reason="a test"
            )
            for cut in self.office.act(order)["cuts"]:
                first, last = ((cut[end] - DAY.start) // HOUR for end in ("start", "end"))
                for hour in (
                    range(first, last) if cut["what"] == "right" and "-Y-" in cut["id"] else ()
                ):
                    self.gone[hour] += cut["before_mw"] - cut["after_mw"]

    def nominate(self):
        right = self.random.choice(self.rights())
        party, self.revisions[right.holder] = right.holder, self.revisions.get(right.holder, 0) + 1
        lines = self.lines.setdefault(party, {})
        lines[right.cai] = line(
            right.cai, party, party, right.cai, self.random.choices(range(60), k=24), contract="A04"
        )
        self.both.deliver()
        for node, zone in (self.both.home, HU), (self.both.abroad, HR):
            node.offer(
                nomination(
                    party, *lines.values(), process="A12", revision=self.revisions[party], to=zone
                )
            )

    def check(self):
        self.both.deliver()
        holdings = [held(self.office, right.cai) for right in self.rights()]
        assert [sum(hour) for hour in zip(*holdings, self.gone, strict=True)] == [100] * 24
        assert min(map(min, holdings)) >= 0
        assert [held(self.both.abroad, right.cai) for right in self.rights()] == holdings


@pytest.mark.parametrize("seed", range(4))
def test_mw_are_conserved_and_the_net_flow_stays_within_the_ntc(link, seed):
    both = link(AUSTRIAN, "hu-hr-daily", start=DECEMBER)
    for node in both.home, both.abroad:
        partner_up(node, *PARTIES)
    office = sell_the_year(both.home)
    market = Market(both, seed)
    for way in EXPORT, IMPORT:
        office.send(capacity(NTC, way=way, ntc=True))
    moves = (
        [market.offer] * 3
        + [market.confirm] * 4
        + [market.nominate] * 3
        + [market.resell, market.curtail]
    )
    for moment, count in (
        ((jan(9), "09:00"), 25),
        ((jan(10), "11:00"), 15),
        ((MONDAY, "07:00"), 8),
        ((MONDAY, "09:30"), 4),
    ):
        both.at(*moment)
        for _ in range(count):
            market.random.choice(moves)()
            market.check()

    daily = {EXPORT: DAILY, IMPORT: "HR-HU-D-20270112"}
    for party, (way, name) in zip((D, E), daily.items(), strict=True):
        office.send(
            bids(
                party,
                (list(office.get(Auction, name).offer.steps(DAY, 60)), 1),
                auction=name,
                way=way,
            )
        )
    both.at("11:00")
    # The worst case for one direction is that the other stays unused.
    party, way = (D, EXPORT) if seed % 2 else (E, IMPORT)
    on_both_sides(
        both,
        nomination,
        party,
        line("d", party, party, cai_for(daily[way], party), 500, way=way),
        id="DAILY",
    )
    both.at("15:00")

    sessions = office.find(Session, "HU-HR", DAY)
    net = [(s.flow(FORTH) - s.flow(BACK)).steps(DAY, 60) for s in sessions]
    assert 0 < max(abs(sum(hour)) for hour in zip(*net, strict=True)) <= NTC
    assert [s.confirmed for s in sessions] == [
        s.confirmed for s in both.abroad.find(Session, "HR-HU", DAY)
    ]
    assert any(transfer.new_cai for transfer in office.find(Transfer, "HU-HR"))
    for right in market.rights():
        for account in register.movements, register.uses:
            items = office.view(
                lambda records, account=account, right=right: list(account(records, right, DAY))
            )
            assert Bands.total(item.mw for item in items) == right.mw.within(DAY)
            assert account is register.movements or all(min(item.mw.values) >= 0 for item in items)
