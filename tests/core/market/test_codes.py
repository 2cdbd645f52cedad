"""Reading generously, answering in kind, and each party's own codes."""

import pytest
from msgspec.structs import replace

from adapter.core.market.code_tables import SetCodes
from adapter.core.values.faults import Refusal
from tests.support.market import (
    DAILY,
    HR,
    HU,
    A,
    B,
    X,
    bids,
    cai_for,
    capacity,
    line,
    neighbour_schedule,
    nomination,
)


@pytest.fixture
def office(desk):
    return desk("hu-hr-daily")


def sell(office):
    office.send(capacity(100))
    office.at("09:00")
    for party in A, B:
        office.send(bids(party, (40, 9)))
    office.at("12:00")
    return line("s", A, X, cai_for(DAILY, A), 30)


def test_the_atc_is_taken_from_a_capacity_coordinator_and_answered_in_swapped_roles(office):
    offer = capacity(70)
    atc = replace(offer.series[0], business="A26")
    office.send(replace(offer, sender_role="A36", receiver_role="A07", series=(atc,)))
    ack = office.mail(HU.tso, "acknowledgement")[-1]
    assert (ack.sender_role, ack.receiver_role) == ("A07", "A36")
    office.at("09:00")
    assert "the ATC, 70 MW" in office.refuse(bids(A, (71, 5)), "A42", "A27")


@pytest.mark.parametrize("role", ["A14", "A15", "A28"])
def test_a_tso_may_write_under_its_other_roles(office, role):
    trade = sell(office)
    office.send(nomination(A, trade))
    office.at("14:30")
    office.send(replace(neighbour_schedule(office.now, trade), sender_role=role))
    assert office.confirmed(A) == {"s": [30] * 24}


def test_other_business_is_left_out_and_the_aggregation_is_repeated(office):
    trade = replace(sell(office), aggregation="A03")
    produced = replace(
        trade, id="plant", business="A01", out_area="", out_party="", cai="", contract=""
    )
    assert (
        "Series plant (A01) crosses no border" in office.send(nomination(A, trade, produced)).text
    )
    office.at("14:30")
    office.send(neighbour_schedule(office.now, trade))
    (confirmed,) = office.mail(A, "confirmation", "A08")[-1].series
    assert (confirmed.id, confirmed.aggregation) == ("s", "A03")


def test_a_party_may_keep_the_codes_of_the_first_release(office):
    office.act(SetCodes(eic=B, usual="0.1.0"))
    sell(office)
    new, old = (office.mail(party, "rights")[-1] for party in (A, B))
    assert (new.sender_role, new.series[0].business) == ("A07", "A33")
    assert (old.sender_role, old.series[0].business) == ("A04", "A34")


def test_a_partys_own_codes_hold_both_ways_and_for_it_alone(office):
    office.act(SetCodes(eic=A, own=("rights.type:A23=A27", "schedule.business:A03=A06")))
    trade = sell(office)
    assert [office.mail(party, "rights")[-1].type for party in (A, B)] == ["A27", "A23"]
    office.send(nomination(A, replace(trade, business="A06")))
    from_another_party = neighbour_schedule(office.now, replace(trade, business="A06"))
    assert "business type A06" in office.refuse(from_another_party, "A59", sender=HR.tso)


@pytest.mark.parametrize(
    "own", [("rights.colour:A01=A02",), ("rights.type:A23=A27", "rights.type:A20=A27")]
)
def test_a_table_that_cannot_be_read_back_is_refused(office, own):
    with pytest.raises(Refusal, match=r"expected KIND|only one other"):
        office.act(SetCodes(eic=A, own=own))
