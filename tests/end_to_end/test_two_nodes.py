import pytest

from adapter.cli.demo.sandbox import free_port, link, wait_until_delivered
from adapter.core.values.codes import Kind
from tests.support.daemons import eventually, mail, post
from tests.support.market import (
    HR,
    HU,
    MONDAY,
    SHADOW,
    A,
    B,
    bids,
    capacity,
    line,
    mw,
    nomination,
    when,
)


@pytest.mark.slow
def test_two_daemons_confirm_the_same_after_the_link_was_down_across_the_cut_off(daemon):
    hu, hr = daemon("ro-hu-shadow"), daemon("ro-hu-shadow", zone=HR, other=HU, allocates=[])
    seller, buyer = hu.register(A, "A"), hr.register(B, "B")
    link(hu, hr)

    def at(clock):
        hu.at(when(MONDAY, clock))
        hr.at(when(MONDAY, clock))

    post(hu.operator, capacity(100))
    post(seller, bids(A, (30, 5), auction=SHADOW))
    hu.operator.call("POST", f"/api/v1/auctions/{SHADOW}/fallback")
    cai = mail(seller, Kind.ALLOCATION_RESULT)[0].series[0].cai
    wait_until_delivered(hu, hr)
    assert post(seller, nomination(A, line("out", A, B, cai, 20))).accepted
    assert post(buyer, nomination(B, line("in", A, B, cai, [40] * 96), to=HR)).codes == ["A27"]
    at("14:30")
    eventually(lambda: mail(seller, Kind.ANOMALY) and mail(buyer, Kind.ANOMALY))

    nowhere = {"url": f"http://127.0.0.1:{free_port()}/"}
    hu.operator.call("PUT", f"/api/v1/parties/{HR.tso}/push", nowhere)
    hr.operator.call("PUT", f"/api/v1/parties/{HU.tso}/push", nowhere)
    assert post(seller, nomination(A, line("out", A, B, cai, 35), revision=2)).accepted
    at("16:00")
    eventually(
        lambda: hu.operator.call("GET", "/api/v1/deliveries")["deliveries"][0]["attempts"] > 1
    )
    assert mail(seller, Kind.CONFIRMATION, "A08") == mail(buyer, Kind.CONFIRMATION, "A08") == []
    assert len(hu.operator.call("GET", "/api/v1/alarms")["alarms"]) == 1

    hu.kill()
    hu.restart()
    hu.push_to(hr)
    hr.push_to(hu)
    (here,) = eventually(lambda: mail(seller, Kind.CONFIRMATION, "A08"))
    (there,) = eventually(lambda: mail(buyer, Kind.CONFIRMATION, "A08"))
    assert (mw(here.series[0]), mw(there.series[0])) == ([30] * 24, [30] * 96)
    assert hu.operator.call("GET", "/api/v1/alarms")["alarms"] == []
