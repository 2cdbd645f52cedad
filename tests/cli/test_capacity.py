"""HR's operator states capacity at its own node, and HU is the auction office."""

import csv

import pytest

from adapter.cli.demo.sandbox import link as join
from adapter.cli.demo.sandbox import wait_until_delivered
from tests.cli.test_intraday import User, command
from tests.support.daemons import CheckedDaemon, post
from tests.support.market import HR, HU, MONDAY, capacity, when
from tests.support.releases import COMMITS, OldDaemon

TABLE = "Day,2027-01-12\nDirection,HU-HR\nTime,NTC\n" + "".join(
    f"{hour:02}:00-{hour + 1:02}:00,45\n" for hour in range(24)
)


def test_the_written_capacity_can_be_handed_in_at_either_node(link):
    both = link("hu-hr-daily")
    written = command("capacity", "HU-HR", "2027-01-12", "60", "--config", both.abroad.config)
    assert "passed on" in both.abroad.send(written.output.encode(), HR.tso).text
    assert both.home.offer(written.output.encode(), HR.tso).accepted


@pytest.mark.slow
@pytest.mark.parametrize("release", ["this", *COMMITS])
def test_an_office_of_any_release_offers_on_what_the_command_or_a_table_states(
    configure, daemon, cleanup, monkeypatch, tmp_path, release
):
    monkeypatch.setattr(OldDaemon, "release", release)
    kind = OldDaemon if release in COMMITS else CheckedDaemon
    office = cleanup.enter_context(kind(configure("hu-hr-daily")))
    other = daemon("hu-hr-daily", zone=HR, other=HU, allocates=())
    join(office, other)
    operator = User(other)

    def ntc_and_offer_at(clock):
        wait_until_delivered(office, other)
        for node in office, other:
            node.at(when(MONDAY, clock))
        wait_until_delivered(office, other)
        rows = csv.DictReader(operator("flows HU-HR 2027-01-12 --format csv").splitlines())
        return {(row["ntc"], row["offer"]) for row in rows if row["direction"] == "HU-HR"}

    post(office.operator, capacity(100, ntc=True))
    assert "passed on" in operator("capacity HU-HR 2027-01-12 60 --ntc --send")
    assert ntc_and_offer_at("09:00") == {("60", "60")}
    (table := tmp_path / "ntc.csv").write_text(TABLE)
    assert "passed on" in operator(f"send {table} --dry-run")
    assert ntc_and_offer_at("09:10") == {("60", "60")}
    operator(f"send {table}")
    assert ntc_and_offer_at("10:30") == {("45", "45")}
    assert other.alarms() == {}
    assert "too late" in operator("capacity HU-HR 2027-01-12 30 --ntc --send")
    assert ntc_and_offer_at("11:00") == {("30", "45")}
    (alarm,) = other.alarms().values()
    assert "rejected CAP-HU-HR-2027-01-12, revision 2" in alarm and "already closed" in alarm
