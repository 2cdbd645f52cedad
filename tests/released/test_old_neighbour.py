"""Each real earlier release on the other side of the border."""

import pytest

from adapter.cli.demo.sandbox import link, wait_until_delivered
from tests.support.daemons import CheckedDaemon, mail, post
from tests.support.market import (
    HR,
    HU,
    MONDAY,
    SHADOW,
    TUESDAY,
    A,
    bids,
    capacity,
    hours,
    line,
    mw,
    nomination,
    when,
)
from tests.support.releases import COMMITS, OldDaemon


@pytest.mark.parametrize(
    "kinds",
    [(OldDaemon, CheckedDaemon), (CheckedDaemon, OldDaemon)],
    ids=["old office", "new office"],
)
@pytest.mark.slow
@pytest.mark.parametrize("release", COMMITS)
def test_they_share_a_border_through_a_correction_and_a_curtailment(
    configure, cleanup, monkeypatch, kinds, release
):
    monkeypatch.setattr(OldDaemon, "release", release)
    settings = configure("ro-hu-shadow"), configure("ro-hu-shadow", zone=HR, other=HU, allocates=())
    nodes = hu, hr = [
        cleanup.enter_context(kind(config)) for kind, config in zip(kinds, settings, strict=True)
    ]
    traders = {HU: hu.register(A, "A"), HR: hr.register(A, "A")}
    link(hu, hr)

    def at(clock):
        for node in nodes:
            node.at(when(MONDAY, clock))
        wait_until_delivered(*nodes)

    def nominate(zone, values, revision=1):
        document = nomination(A, line("s", A, A, cai, values), revision=revision, to=zone)
        assert post(traders[zone], document).accepted

    post(hu.operator, capacity(100))
    at("12:00")
    post(traders[HU], bids(A, (40, 9), auction=SHADOW))
    hu.operator.call("POST", "/api/v1/actions/announce-fallback", {"auction": SHADOW})
    at("14:00")
    cai = mail(traders[HU], "rights")[0].series[0].cai
    nominate(HU, 30)
    nominate(HR, 3)
    at("14:30")
    nominate(HR, 28, revision=2)
    at("15:30")
    for node, start, end in (hu, "00:00", "01:00"), (hr, "01:00", "02:00"):
        cut = hours(TUESDAY, start, end)
        order = {
            "direction": "HU-HR",
            "start": cut.start,
            "end": cut.end,
            "to_mw": 10,
            "reason": "Ice.",
        }
        node.operator.call("POST", "/api/v1/actions/curtail", order)
    at("16:00")
    # The old node has accepted the new one's statements of what it confirmed, and ignored them.
    new, old = nodes if kinds[0] is CheckedDaemon else nodes[::-1]
    sent = new.entries(subject="rights", party=old.settings.node.eic, direction="out")
    bodies = (new.operator.fetch(f"/api/v1/archive/{entry.number}") for entry in sent)
    assert sum(b"confirmed daily" in body for body in bodies) == 3
    for node, trader in zip(nodes, traders.values(), strict=True):
        assert mw(mail(trader, "confirmation", "A08")[-1].series[0]) == [10, 10] + [28] * 22
        standing = node.operator.call("GET", "/api/v1/alarms")["alarms"]
        assert [alarm for alarm in standing if not alarm["id"].startswith("capacity/")] == []
