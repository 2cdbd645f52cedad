"""One day on a border between two daemons, which the tests of each channel play."""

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


def two_nodes(daemon, here="", there=""):
    hu = daemon("ro-hu-shadow", tables=here)
    hr = daemon("ro-hu-shadow", zone=HR, other=HU, allocates=[], tables=there)
    return hu, hr, hu.register(HR.tso, "HR", "tso"), hr.register(HU.tso, "HU", "tso")


def play_a_day(hu, hr, at_the_gate=lambda: None, at_the_cut_off=lambda: None):
    """The seller corrects 20 MW to the buyer's 25. Each message between the TSOs counts once."""
    seller, buyer = hu.register(A, "A"), hr.register(B, "B")

    def at(clock):
        hu.at(when(MONDAY, clock))
        hr.at(when(MONDAY, clock))

    post(hu.operator, capacity(100))
    post(seller, bids(A, (30, 5), auction=SHADOW))
    hu.operator.call("POST", f"/api/v1/auctions/{SHADOW}/fallback")
    cai = mail(seller, Kind.ALLOCATION_RESULT)[0].series[0].cai
    eventually(lambda: hr.operator.call("GET", "/api/v1/rights?day=2027-01-12")["rights"])
    assert post(seller, nomination(A, line("out", A, B, cai, 20))).accepted
    assert post(buyer, nomination(B, line("in", A, B, cai, 25), to=HR)).accepted
    at("14:30")
    at_the_gate()
    eventually(lambda: mail(seller, Kind.ANOMALY) and mail(buyer, Kind.ANOMALY))
    assert post(seller, nomination(A, line("out", A, B, cai, 25), revision=2)).accepted
    at("16:00")
    at_the_cut_off()
    for trader in seller, buyer:
        (final,) = eventually(lambda trader=trader: mail(trader, Kind.CONFIRMATION, "A08"))
        assert mw(final.series[0]) == [25] * 24

    def decided(node, way, other):
        entries = node.entries(direction=way, party=other.settings.node.eic)
        # An acknowledgement has no revision for its receiver to read.
        return sorted(
            (e.subject, e.document_id, e.revision or 1) for e in entries if e.outcome != "repeat"
        )

    for node, other in (hu, hr), (hr, hu):
        eventually(lambda n=node, o=other: decided(n, "out", o) == decided(o, "in", n))
        assert node.entries(direction="in", outcome="rejected") == []
        eventually(lambda node=node: not node.alarms())
        node.command("archive", "audit")
