"""Two daemons of the real release 0.2.1 share a daily border, and one of them is upgraded."""

import re
from dataclasses import replace as replace_fields
from datetime import timedelta

import click
import pytest
from msgspec.structs import replace

from adapter.cli.client import Client
from adapter.cli.demo.sandbox import invented_eic, link, wait_until_delivered
from tests.support.daemons import CheckedDaemon, mail, post
from tests.support.desk import Desk
from tests.support.disputed import assert_all_verifies, command
from tests.support.foreign.office import ForeignOffice
from tests.support.foreign.tso import ForeignTso
from tests.support.foreign.wire import Trade, read
from tests.support.foreign_border import CONTINUOUS, by_hour, flat
from tests.support.harmonised import DAILY_RULES
from tests.support.market import (
    EXPORT,
    HR,
    HU,
    MONDAY,
    TUESDAY,
    A,
    X,
    bids,
    capacity,
    hours,
    line,
    mw,
    nomination,
    when,
)
from tests.support.releases import OldDaemon

pytestmark = pytest.mark.slow
INTRADAY_AUCTION = "HU-HR-I-20270112"
OFFICE = invented_eic("office")


class Border:
    """HU is the office under the harmonised daily rules. A sells there to X, who is at HR."""

    def __init__(self, configure, cleanup, matching=("both", "both")):
        self._cleanup = cleanup
        here, there = ({"matching": mode, "neighbour_software": "tieline"} for mode in matching)
        settings = {
            HU: configure(DAILY_RULES, border=here),
            HR: configure(DAILY_RULES, zone=HR, other=HU, allocates=(), border=there),
        }
        self.nodes = {
            zone: cleanup.enter_context(OldDaemon(config)) for zone, config in settings.items()
        }
        self.traders = {HU: self.nodes[HU].register(A, "A"), HR: self.nodes[HR].register(X, "X")}
        link(*self.nodes.values())
        self.act(HU, "record-guarantee", party=A, amount="1000000")
        self._revisions = {}

    def act(self, zone, verb, **fields):
        operator = self.nodes[zone].operator
        return operator.call("POST", f"/api/v1/actions/{verb}", fields | {"reason": "Agreed."})

    def at(self, day, clock):
        wait_until_delivered(*self.nodes.values())
        for node in self.nodes.values():
            node.at(when(day, clock))
        wait_until_delivered(*self.nodes.values())

    def sell(self, day):
        """Sell 40 of 100 MW to A, and return the CAI."""
        eve, auction = day - timedelta(days=1), f"HU-HR-D-{day:%Y%m%d}"
        for way in EXPORT, EXPORT[::-1]:
            assert post(self.nodes[HU].operator, capacity(100, day, way, ntc=True)).accepted
        self.at(eve, "09:10")
        ack = post(self.traders[HU], bids(A, (40, 9), auction=auction, period=day))
        assert ack.accepted, ack.text
        self.at(eve, "10:00")
        return mail(self.traders[HU], "allocation_result")[-1].series[0].cai

    def nominate(self, zone, cai, values, day=TUESDAY, more=()):
        revision = self._revisions[zone, day] = self._revisions.get((zone, day), 0) + 1
        series = line("s", A, X, cai, values, day)
        party = A if zone == HU else X
        document = nomination(party, series, *more, day=day, revision=revision, to=zone)
        ack = post(self.traders[zone], document)
        assert ack.accepted, ack.text

    def curtail(self, zone, day, start, end, to_mw):
        cut = hours(day, start, end)
        return self.act(
            zone, "curtail", direction="HU-HR", start=cut.start, end=cut.end, to_mw=to_mw
        )

    def upgrade(self, zone, intraday=False):
        config = self.nodes[zone].config
        self.nodes[zone].stop()
        if intraday:
            add_intraday(config, allocates=zone == HU)
        self.nodes[zone] = self._cleanup.enter_context(CheckedDaemon(config))

    def confirmed(self, process="A01"):
        """Return the MW of the last final confirmation of that process on each side."""
        finals = (mail(trader, "confirmation", "A08") for trader in self.traders.values())
        return [mw([f for f in sent if f.process == process][-1].series[0]) for sent in finals]

    def alarms(self):
        return {zone.name: sorted(node.alarms()) for zone, node in self.nodes.items()}

    def assert_audits_pass(self):
        for node in self.nodes.values():
            if isinstance(node, OldDaemon):
                done = node.source.tieline("archive", "audit", "--config", node.config)
                assert done.returncode == 0, done.stdout + done.stderr
            else:
                assert_audit_passes(node.config)


def add_intraday(config, allocates):
    lists = "rulebooks|allocates" if allocates else "rulebooks"
    config.write_text(
        re.sub(rf"(?m)^({lists}) = \[", rf'\g<0>"{CONTINUOUS}", ', config.read_text())
    )


def assert_audit_passes(config):
    done = command("archive", "audit", "--config", config)
    assert done.exit_code == 0, done.output


def quarters(usual, changes):
    """Return a day's 96 values, from the index and MW of each quarter-hour that differs."""
    return [changes.get(index, usual) for index in range(96)]


@pytest.mark.parametrize(
    ("upgraded", "matching"),
    [(HU, ("both", "both")), (HR, ("neighbour", "here"))],
    ids=["the office", "the matching TSO"],
)
def test_it_goes_on_in_a_correction_cycle_and_curtails_by_the_quarter_hour(
    configure, cleanup, upgraded, matching
):
    border = Border(configure, cleanup, matching)
    cai = border.sell(TUESDAY)
    # These trades without counterparts make it a large border: one with over 100 series.
    more = [line(f"m{n}", A, invented_eic(f"buyer{n}"), cai, by_hour({0: 1})) for n in range(100)]
    border.nominate(HU, cai, 10, more=more)
    border.nominate(HR, cai, 35)
    border.at(MONDAY, "14:40")
    border.nominate(HU, cai, 15, more=more)
    border.at(MONDAY, "14:50")
    border.upgrade(upgraded)

    token = border.nodes[HU].operator.call("POST", f"/api/v1/parties/{HR.tso}/tokens")["token"]
    as_neighbour = Client(border.nodes[HU].url, token)

    def schedules():
        wait_until_delivered(*border.nodes.values())
        return sum(sent["kind"] == "schedule" for sent in as_neighbour.mailbox())

    before = schedules()
    for corrected in 20, 25:
        border.nominate(HU, cai, corrected, more=more)
    assert schedules() - before == (0 if upgraded == HU else 2)
    border.at(MONDAY, "14:51")
    assert schedules() - before == (1 if upgraded == HU else 2)
    border.curtail(upgraded, TUESDAY, "10:15", "10:45", to_mw=12)
    # The cut-off comes before this one's minute is over.
    border.at(MONDAY, "15:29:30")
    border.nominate(HU, cai, 30, more=more)
    border.at(MONDAY, "15:30")
    border.at(MONDAY, "15:35")
    assert border.confirmed() == [quarters(30, {41: 12, 42: 12})] * 2

    border.curtail(upgraded, TUESDAY, "17:45", "18:15", to_mw=7)
    border.at(MONDAY, "16:00")
    assert border.confirmed() == [quarters(30, {41: 12, 42: 12, 71: 7, 72: 7})] * 2
    assert border.alarms() == {"HU": [], "HR": []}
    border.assert_audits_pass()


def test_the_old_office_keeps_a_limit_for_a_quarter_hour_in_an_auction_that_comes_later(
    configure, cleanup
):
    border = Border(configure, cleanup)
    border.upgrade(HR)
    border.curtail(HR, TUESDAY, "10:15", "10:30", to_mw=12)
    lifted = border.curtail(HR, TUESDAY, "14:15", "14:30", to_mw=12)["result"]["curtailment"]
    border.act(HR, "lift-curtailment", curtailment=lifted)
    cai = border.sell(TUESDAY)
    for zone in HU, HR:
        border.nominate(zone, cai, 30)
    border.at(MONDAY, "15:30")
    assert border.confirmed() == [quarters(30, {41: 12})] * 2
    assert border.alarms() == {"HU": [], "HR": []}


def test_intraday_on_one_side_alone_harms_no_daily_schedule_and_starts_when_both_have_it(
    configure, cleanup
):
    border = Border(configure, cleanup)
    border.upgrade(HU, intraday=True)
    cai = border.sell(TUESDAY)
    border.nominate(HU, cai, 30)
    border.nominate(HR, cai, 25)
    border.at(MONDAY, "15:30")
    assert border.confirmed() == [flat(25)] * 2
    # The neighbour has refused the documents that were under way before its first answer.
    at_first = border.alarms()
    assert (at_first["HU"], len(at_first["HR"]) <= 3) == (["no-intraday/HU-HR"], True)

    border.at(MONDAY, "18:00")
    for hour in 5, 6:
        request = bids(A, (by_hour({hour: 20}), 0), auction=INTRADAY_AUCTION, id=f"R{hour}")
        assert post(border.traders[HU], request).accepted
    # This takes that hour's intraday offer and right, and 5 MW of the daily schedule.
    border.curtail(HU, TUESDAY, "05:00", "06:00", to_mw=20)
    border.at(TUESDAY, "02:00")
    assert border.confirmed() == [[25] * 5 + [20] + [25] * 18] * 2
    assert border.alarms() == at_first

    border.upgrade(HR, intraday=True)
    border.at(TUESDAY, "03:00")
    intraday_cai = mail(border.traders[HU], "allocation_result")[-1].series[0].cai
    series = line("i", A, X, intraday_cai, by_hour({6: 20}), contract="A07")
    for zone, party in (HU, A), (HR, X):
        ack = post(border.traders[zone], nomination(party, series, process="A19", to=zone, id="ID"))
        assert ack.accepted, ack.text
    border.at(TUESDAY, "05:30")
    assert border.confirmed("A19") == [by_hour({6: 20}, 7)] * 2
    assert border.alarms()["HU"] == []
    border.assert_audits_pass()


def intraday_documents(now):
    """Yield the sender and bytes of each kind of document that has an intraday code."""
    trade, daily = Trade(*EXPORT, A, X, "A07", "INTRADAY"), Trade(*EXPORT, A, X, "A01", "DAILY")
    tso = ForeignTso(HR.tso, HR.area, HU.tso, TUESDAY)
    tso.rights = dict.fromkeys((trade.cai, daily.cai), flat(5))
    for process in "A19", "A02", "A18", "A17", "A01":
        for trades in (trade,), (daily, trade), (daily,), ():
            tso.nominated[process] = dict.fromkeys(trades, flat(5))
            yield HR.tso, (body := tso.schedule(process, now))
            tso.theirs["A19"] = read(body)
            tso.nominated["A19"] = tso.nominated[process]
            tso.theirs["A01"], tso.confirmed["A01"] = replace_fields(read(body), series=[]), {}
            yield HR.tso, tso.window_final(now, process=process)
            lines = (line(t.cai, A, X, t.cai, 5, contract=t.contract) for t in trades)
            yield A, nomination(A, *lines, process=process, id=process)
    for sender in OFFICE, HR.tso:
        office, held = ForeignOffice(sender, HU.tso, EXPORT, TUESDAY), {"INTRADAY": (A, flat(5))}
        for contract in "A07", "A11", "A01":
            yield sender, office.rights(now, contract, {contract: (A, flat(5))})
            for auction in INTRADAY_AUCTION, "HU-HR-I2-20270112", f"THEIRS-{contract}":
                yield (
                    sender,
                    office.specification(now, (now, when(TUESDAY)), flat(9), contract, auction),
                )
                yield sender, office.results(now, f"{contract}{auction}", auction, contract, held)
    for auction in INTRADAY_AUCTION, "HU-HR-I1-20270112":
        yield A, bids(A, (5, 0), auction=auction)
    for number, period in enumerate((TUESDAY, hours(TUESDAY, "10:00", "12:00"))):
        yield HU.tso, replace(capacity(50, period, ntc=True), process="A49", id=f"ID{number}")


@pytest.mark.parametrize("matching", ["both", "neighbour"])
def test_what_the_old_release_made_of_intraday_documents_passes_the_audit(
    configure, cleanup, matching
):
    third_party = {"allocates": (), "border": {"allocator": OFFICE, "matching": matching}}
    config = configure(DAILY_RULES, **(third_party if matching == "neighbour" else {}))
    old = cleanup.enter_context(OldDaemon(config))
    clients = {
        party: old.register(party, role, role)
        for party, role in ((A, "trader"), (HR.tso, "tso"), (OFFICE, "allocator"))
    } | {HU.tso: old.operator}
    old.at(now := when(MONDAY, "14:40"))
    verdicts = [post(clients[sender], body).accepted for sender, body in intraday_documents(now)]
    assert verdicts.count(False) > verdicts.count(True) > 0
    cut = hours(TUESDAY, "10:15", "10:30")
    for verb, fields in (
        ("curtail", {"direction": "HU-HR", "start": cut.start, "end": cut.end, "to_mw": 1}),
        ("cancel-auction", {"auction": INTRADAY_AUCTION}),
    ):
        with pytest.raises(click.ClickException, match=r"whole hours|HU-HR-I-"):
            old.operator.call("POST", f"/api/v1/actions/{verb}", fields | {"reason": "Ice."})
    old.stop()
    assert_audit_passes(config)
    add_intraday(config, allocates=False)
    node = Desk(config)
    node.open()
    cleanup.callback(node.__exit__, None)
    node.at(TUESDAY, "02:00")
    assert_all_verifies(node, [TUESDAY])
