"""Where parties share state, the order of reading changes nothing for the earlier message."""

import pytest

from adapter.cli.demo.sandbox import invented_eic
from adapter.core.engine.senders import Role
from adapter.core.market.auctions.actions import AnnounceFallback
from adapter.core.market.matching import series_limit
from adapter.core.market.parties import NotifyParty, RegisterParty
from tests.support.desk import refusal_codes
from tests.support.disputed import CAI, assert_all_verifies, place_bids
from tests.support.long_term import (
    AUSTRIAN,
    DECEMBER,
    YEARLY_CAI,
    confirm,
    held,
    offer,
    sell_the_year,
    variant,
)
from tests.support.market import (
    HR,
    SHADOW,
    TUESDAY,
    A,
    B,
    C,
    D,
    bids,
    cai_for,
    capacity,
    line,
    neighbour_schedule,
    nomination,
)
from tests.support.readers import Rush

RIGHT = cai_for(SHADOW, C)


def own(party, mw, revision=1):
    """A and B both deliver to C abroad, on C's right."""
    return nomination(party, line("s", party, C, RIGHT, mw), revision=revision)


def theirs(office, revision, **mw):
    parties = {"a": A, "b": B, "d": D}
    lines = (line(name, parties[name], C, RIGHT, value) for name, value in mw.items())
    return neighbour_schedule(office.now, *lines, revision=revision)


@pytest.fixture
def correcting(desk):
    """Both sides have 30 MW from A and 30 MW from B, on a right of 50 MW."""
    office = desk("ro-hu-shadow")
    office.send(capacity(100))
    office.send(bids(C, (50, 5), auction=SHADOW))
    office.at("12:30")
    office.act(AnnounceFallback(auction=SHADOW))
    office.send(own(A, 30))
    office.send(own(B, 30))
    office.at("14:40")
    office.send(theirs(office, 1, a=30, b=30))
    yield office
    assert_all_verifies(office, [TUESDAY])


def test_a_correction_is_not_frozen_by_a_later_one_on_the_same_right(correcting):
    rush = Rush(correcting)
    first, second = rush.send(own(A, 25, 2)), rush.send(own(B, 20, 2))
    rush.read(B, A)
    assert first.result(0).accepted and second.result(0).accepted


def test_a_correction_is_not_frozen_by_the_neighbours_later_schedule(correcting):
    correcting.send(own(A, 20, 2))
    rush = Rush(correcting)
    correction, schedule = rush.send(own(A, 15, 3)), rush.send(theirs(correcting, 2, a=20, b=30))
    rush.read(HR.tso, A)
    assert correction.result(0).accepted and schedule.result(0).accepted


def test_neither_waits_for_a_party_that_has_nothing_to_correct(correcting):
    rush = Rush(correcting)
    rush.send(b"slow", D)
    answers = rush.send(own(A, 20, 2)), rush.send(theirs(correcting, 2, a=20, b=30))
    rush.read(A, HR.tso)
    assert all(answer.result(0).accepted for answer in answers)


def test_a_correction_waits_for_the_neighbour_only_if_it_would_be_refused(correcting):
    rush = Rush(correcting)
    rush.send(theirs(correcting, 2, a=30, b=30, d=5))
    sound, counterpart = rush.send(own(A, 15, 2)), rush.send(own(D, 5))
    rush.read(A, D)
    assert (sound.result(0).accepted, counterpart.done()) == (True, False)
    rush.read(HR.tso)
    assert counterpart.result(0).accepted


@pytest.mark.parametrize(("limit", "waits"), [(5, True), (6, False)])
def test_the_last_room_on_a_border_goes_by_receipt(monkeypatch, desk, tmp_path, limit, waits):
    monkeypatch.setattr(series_limit, "MAX_ON_A_BORDER", limit)
    rules = variant(tmp_path, "hu-hr-daily", "[nomination]", "[nomination]\nmax_series = 3")
    office = place_bids(desk(rules))
    office.at("11:00")
    rush = Rush(office)
    first, second = (
        rush.send(nomination(p, *(line(n, p, invented_eic(n), CAI[p], 0) for n in "xyz")))
        for p in (A, B)
    )
    rush.read(B)
    assert second.done() != waits
    rush.read(A)
    assert (first.result(0).accepted, second.result(0).accepted) == (True, not waits)
    assert (f"more than {limit} series" in str(second.result(0).refusal)) == waits
    assert_all_verifies(office, [TUESDAY])


def test_a_transfer_is_not_confirmed_after_its_withdrawal_has_come(desk):
    office = sell_the_year(desk(AUSTRIAN, start=DECEMBER))
    office.send(offer(A, D, 10))
    rush = Rush(office)
    withdrawal, confirmation = (
        rush.send(offer(A, D, 10, status="A13")),
        rush.send(confirm(A, D, 10)),
    )
    rush.read(D, A)
    assert (withdrawal.result(0).accepted, refusal_codes(confirmation.result(0))) == (True, ["A76"])
    assert held(office, YEARLY_CAI[A]) == [40] * 24


def test_a_confirmation_waits_for_its_offer(desk):
    rush = Rush(sell_the_year(desk(AUSTRIAN, start=DECEMBER)))
    answers = rush.send(offer(A, D, 10)), rush.send(confirm(A, D, 10))
    rush.read(D, A)
    assert all(answer.result(0).accepted for answer in answers)


def test_a_transfer_waits_for_the_registration_of_its_transferee(desk):
    rush, newcomer = Rush(sell_the_year(desk(AUSTRIAN, start=DECEMBER))), invented_eic("new")
    rush.send(b"slow", C)
    rush.act(NotifyParty(eic=C, title="This waits for C", text="And so does the next action."))
    rush.act(RegisterParty(eic=newcomer, name="New", role=Role.TRADER))
    transfer = rush.send(offer(A, newcomer, 10))
    rush.read(A, C)
    assert transfer.result(0).accepted


def test_mw_can_be_offered_again_as_soon_as_they_were_declined(desk):
    office = sell_the_year(desk(AUSTRIAN, start=DECEMBER))
    office.send(offer(A, D, 40))
    rush = Rush(office)
    answers = rush.send(confirm(A, D, 40, status="A09")), rush.send(offer(A, B, 40))
    rush.read(A, D)
    assert all(answer.result(0).accepted for answer in answers)


def test_naming_a_rival_in_a_transfer_does_not_show_that_it_has_a_message_waiting(desk):
    rush = Rush(sell_the_year(desk(AUSTRIAN, start=DECEMBER)))
    rush.send(b"slow", D)
    probe = rush.send(offer(A, D, 10))
    rush.read(A)
    assert probe.done()
