"""HR's operator states capacity at its own node, and HU is the auction office."""

import csv

import pytest

from adapter.cli.demo.sandbox import link, wait_until_delivered
from tests.cli.test_intraday import User, command
from tests.support.daemons import CheckedDaemon, post
from tests.support.desk import CODEC
from tests.support.market import HR, HU, MONDAY, capacity, when
from tests.support.releases import COMMITS, OldDaemon

TABLE = "Day,2027-01-12\nDirection,HU-HR\nTime,NTC\n" + "".join(
    f"{hour:02}:00-{hour + 1:02}:00,45\n" for hour in range(24)
)


@pytest.mark.parametrize(("options", "receiver"), [((), HR), (("--for-neighbour",), HU)])
def test_capacity_is_addressed_to_the_own_node_unless_it_is_for_the_neighbour(
    configure, options, receiver
):
    config = configure("hu-hr-daily", zone=HR, other=HU, allocates=())
    written = command("capacity", "HU-HR", "2027-01-12", "60", *options, "--config", config)
    assert CODEC.read(written.output.encode()).document.receiver == receiver.tso


@pytest.mark.slow
@pytest.mark.parametrize("release", ["this", *COMMITS])
def test_an_office_of_any_release_offers_on_what_the_command_or_a_table_states(
    configure, daemon, cleanup, monkeypatch, tmp_path, release
):
    monkeypatch.setattr(OldDaemon, "release", release)
    kind = OldDaemon if release in COMMITS else CheckedDaemon
    office = cleanup.enter_context(kind(configure("hu-hr-daily")))
    other = daemon("hu-hr-daily", zone=HR, other=HU, allocates=())
    link(office, other)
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
