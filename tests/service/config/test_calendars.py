from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from adapter.core.engine.conventions import Conventions
from adapter.core.market.model.sessions import Session
from adapter.service.config import market
from adapter.service.config.calendars import clock_changes, zone_of
from tests.support.disputed import assert_all_verifies
from tests.support.market import MONDAY, TUESDAY, capacity, when


@pytest.mark.parametrize("name", ["Europe/Brussels", "Europe/Istanbul"])
def test_the_journaled_zone_tells_the_same_time_as_the_installed_one(name):
    installed = ZoneInfo(name)
    changes = clock_changes(installed)
    zone = zone_of(changes)
    assert len(changes) > 1
    for change, _ in changes[1:]:
        for instant in (change + timedelta(minutes=minutes) for minutes in (-61, -1, 0, 59, 60)):
            assert instant.astimezone(zone).isoformat() == instant.astimezone(installed).isoformat()
            assert instant.astimezone(zone).astimezone(UTC) == instant


def test_the_clocks_change_on_the_last_sundays_of_march_and_october():
    of_2027 = [change for change in clock_changes() if change[0].year == 2027]
    assert of_2027 == [
        (datetime(2027, 3, 28, 1, tzinfo=UTC), 120),
        (datetime(2027, 10, 31, 1, tzinfo=UTC), 60),
    ]
    assert [when.astimezone(zone_of(clock_changes())).tzname() for when, _ in of_2027] == [
        "CEST",
        "CET",
    ]


def test_a_holiday_that_the_library_learns_of_moves_what_has_not_begun(desk, monkeypatch):
    node, wednesday = desk("hu-hr-daily"), date(2027, 1, 13)
    node.send(capacity(100, wednesday))
    assert node.get(Session, "HU-HR-D-20270113").gate == when(TUESDAY, "14:30")
    with monkeypatch.context() as upgrade:
        known = market.installed_holidays
        upgrade.setattr(market, "installed_holidays", lambda country: known(country) | {TUESDAY})
        node.restart()
    assert TUESDAY in node.get(Conventions, "").holidays["HR"]
    assert node.get(Session, "HU-HR-D-20270113").gate == when(MONDAY, "14:30")
    node.at(wednesday)
    assert_all_verifies(node, [TUESDAY, wednesday])
