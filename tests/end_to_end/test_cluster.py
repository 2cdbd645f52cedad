import signal
from datetime import UTC, datetime, timedelta

import pytest

from adapter.cli.client import Client
from adapter.core.values.calendar import DAY, day_of
from adapter.core.values.codes import Kind
from adapter.service.bootstrap import open_database
from adapter.service.config.rulebooks import shipped_rulebooks
from adapter.service.disputes.archive import verify_archive
from adapter.store import journal
from adapter.store.tables import entry
from tests.support.daemons import (
    CheckedDaemon,
    eventually,
    mail,
    move_deadline_to_soon,
    post,
    second_machine_config,
)
from tests.support.load import Bidding, assert_all_kept
from tests.support.market import DAILY, MONDAY, A, B, C, D, bids, capacity, mw, when
from tests.support.postgres import PASSWORD, on_postgres

pytestmark = [on_postgres, pytest.mark.slow]


@pytest.fixture
def pair(daemon, cleanup):
    def start(rulebook="hu-hr-daily", **options):
        leader = daemon(rulebook, **options)
        follower = cleanup.enter_context(
            CheckedDaemon(second_machine_config(leader.config, "second"))
        )
        assert (leader.health()["leader"], follower.health()["leader"]) == (True, False)
        return leader, follower, {party: leader.register(party, party) for party in (A, B, C, D)}

    return start


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_the_leader_fails_just_before_a_gate_under_load(pair, how, tmp_path):
    rules = shipped_rulebooks()["hu-hr-daily"].read_text()
    open_early = tmp_path / "open-early.toml"
    open_early.write_text(rules.replace("[auction]", "[auction]\nbids_days_ahead = 20"))
    leader, follower, traders = pair(
        str(open_early), start=None, tables=f'[folders]\nroot = "{tmp_path}"\n'
    )
    follower.operator.call("PUT", f"/api/v1/parties/{A}/folder", {})
    day = day_of(datetime.now(UTC)) + DAY * 9
    auction = f"HU-HR-D-{day:%Y%m%d}"
    assert post(follower.operator, capacity(5000, period=day)).accepted
    move_deadline_to_soon(follower, auction, "offer")
    eventually(lambda: traders[A].call("GET", f"/api/v1/auctions/{auction}")["phase"] == "offered")

    with Bidding([leader, follower], traders, auction=auction, period=day) as bidding:
        eventually(lambda: {bid.party for bid in bidding.acknowledged} == traders.keys())
        closes = move_deadline_to_soon(follower, auction, "closes")
        eventually(lambda: datetime.now(UTC) > closes - timedelta(seconds=0.3))
        leader.process.send_signal(how)
        eventually(lambda: follower.health()["leader"])
        # Any answer shows that decisions are made again.
        assert post(follower.operator, b"<probe/>").codes == ["A94"]
        eventually(lambda: mail(follower.as_(traders[A]), Kind.ALLOCATION_RESULT))
        if how == signal.SIGSTOP:
            leader.process.send_signal(signal.SIGCONT)
            eventually(lambda: leader.health() == {"ready": True, "leader": False})
            assert post(traders[A], bids(A, (1, 5), auction=auction, period=day, revision=999)).codes == ["A57"]  # fmt: skip

    with open_database(follower.settings) as database, database.read() as connection:
        assert_all_kept(database, bidding.acknowledged)
        verify_archive(database)
        closing = journal.ENTRIES.where(entry.c.subject == "bids_close")
        (gate,) = journal.entries(connection, closing.where(entry.c.document_id == auction))
        offered = journal.entries(connection, journal.ENTRIES.where(entry.c.subject == Kind.BID))
    assert all((entry.stamp < closes) == (entry.number < gate.number) for entry in offered)
    accepted = [entry for entry in offered if entry.outcome == "accepted"]
    assert {bid.entry for bid in bidding.acknowledged} <= {entry.number for entry in accepted}
    for party, trader in traders.items():
        (result,) = mail(follower.as_(trader), Kind.ALLOCATION_RESULT)
        last = max(entry.revision for entry in accepted if entry.party == party)
        assert set(mw(result.series[0])) == {last}
    # The channels have moved to the new leader.
    assert len(eventually(lambda: list(tmp_path.glob(f"{A}/out/*_ALLOCATION_RESULT*")))) == 1


def test_a_day_goes_on_through_a_frozen_follower_and_a_restart_of_postgres(pair, postgres):
    leader, follower, traders = pair()
    post(follower.operator, capacity(5000))
    follower.at(when(MONDAY, "09:00"))
    assert leader.operator.call("GET", "/api/v1/clock")["now"] == "2027-01-11T08:00:00Z"
    spare = leader.operator.call("POST", f"/api/v1/parties/{A}/tokens")
    elsewhere = Client(follower.url, spare["token"])
    assert elsewhere.request("GET", "/api/v1/mailbox").status == 200
    leader.operator.call("DELETE", f"/api/v1/tokens/{spare['token_id']}")
    eventually(lambda: elsewhere.request("GET", "/api/v1/mailbox").status == 401)

    with Bidding([leader, follower], traders) as bidding:
        bidding.until_more(12)
        follower.process.send_signal(signal.SIGSTOP)
        leader.at(when(MONDAY, "09:10"))
        assert leader.metrics()["tieline_daemons"] == 1
        follower.process.send_signal(signal.SIGCONT)
        eventually(lambda: leader.metrics()["tieline_daemons"] == 2)

        postgres.crash()
        try:
            for daemon in leader, follower:
                eventually(lambda d=daemon: not d.health()["ready"])
                trader = daemon.as_(traders[A])
                assert trader.request("POST", "/api/v1/documents", b"<a/>").status == 503
                assert trader.request("GET", "/api/v1/mailbox").status == 503
                assert trader.request("GET", "/livez").status == 200
                assert daemon.metrics()["tieline_database_up"] == 0
        finally:
            postgres.start()
        eventually(lambda: leader.health()["ready"] and follower.health()["ready"])
        bidding.until_more(12)

    follower.at(when(MONDAY, "11:00"))
    assert bidding.unavailable
    assert sorted(daemon.health()["leader"] for daemon in (leader, follower)) == [False, True]
    for party, trader in traders.items():
        (result,) = mail(trader, Kind.ALLOCATION_RESULT)
        last = max(bid.mw for bid in bidding.acknowledged if bid.party == party)
        assert (result.series[0].auction, set(mw(result.series[0]))) == (DAILY, {last})
    with open_database(leader.settings) as database:
        assert_all_kept(database, bidding.acknowledged)
        verify_archive(database)
    assert PASSWORD not in leader.log.read_text() + follower.log.read_text()
