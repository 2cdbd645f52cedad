"""Real daemons whose database goes back."""

import shutil

import pytest

from adapter.cli.demo.sandbox import link, wait_until_delivered
from adapter.core.values.codes import Kind
from tests.support.daemons import (
    CheckedDaemon,
    eventually,
    mail,
    post,
    second_machine_config,
)
from tests.support.market import DAILY, HR, HU, MONDAY, A, B, bids, capacity, when
from tests.support.postgres import Server, on_postgres, on_sqlite
from tests.support.releases import OldDaemon

pytestmark = pytest.mark.slow


@pytest.fixture
def postgres():
    """A server for one test, since a failover takes all its databases back."""
    with Server() as server:
        yield server


@on_postgres
@pytest.mark.parametrize("leader_survives", [True, False])
def test_postgresql_fails_over_to_a_standby_that_lacks_a_bid(
    postgres, daemon, cleanup, leader_survives
):
    leader = daemon("hu-hr-daily")
    follower = cleanup.enter_context(CheckedDaemon(second_machine_config(leader.config, "second")))
    a, b = leader.register(A, "A"), leader.register(B, "B")
    post(leader.operator, capacity(100))
    leader.at(when(MONDAY, "09:30"))
    post(b, bids(B, (100, 1)))
    postgres.take_standby()
    lost = post(follower.as_(a), bids(A, (100, 9))).entry
    if not leader_survives:
        leader.kill()
    postgres.fail_over()
    eventually(lambda: follower.health()["ready"] and follower.entries(subject="fork"))
    survivor = leader if leader_survives else follower
    assert "restored" in survivor.alarms()
    assert post(survivor.as_(a), bids(A, (100, 9))).entry > lost
    if not leader_survives:
        leader.restart()
    leader.at(when(MONDAY, "10:30"))
    assert len(leader.entries(subject="fork")) == 1
    assert mail(a, Kind.ALLOCATION_RESULT)[0].series[0].periods[0].kw[0] == 100_000


@on_sqlite
@pytest.mark.parametrize("neighbour", [CheckedDaemon, OldDaemon], ids=["this release", "0.2.1"])
def test_the_neighbour_shows_that_a_snapshot_of_the_data_folder_is_old(
    daemon, configure, cleanup, tmp_path, neighbour
):
    hu = daemon("hu-hr-daily")
    hr = cleanup.enter_context(neighbour(configure("hu-hr-daily", zone=HR, other=HU, allocates=[])))
    a, b = hu.register(A, "A"), hu.register(B, "B")
    link(hu, hr)
    post(hu.operator, capacity(100))
    hu.at(when(MONDAY, "09:30"))
    post(b, bids(B, (100, 1)))
    wait_until_delivered(hu, hr)
    hu.stop()
    shutil.copytree(hu.settings.data, tmp_path / "snapshot")
    hu.restart()
    assert hu.alarms() == {}
    post(a, bids(A, (100, 9)))
    hu.at(when(MONDAY, "10:30"))
    wait_until_delivered(hu, hr)
    hu.stop()
    shutil.rmtree(hu.settings.data)
    shutil.copytree(tmp_path / "snapshot", hu.settings.data)
    hu.restart()
    eventually(lambda: "restored" in hu.alarms())
    hu.at(when(MONDAY, "10:30"))
    assert f"held/bids_close/{DAILY}" in hu.alarms()
    assert mail(b, Kind.ALLOCATION_RESULT) == []
