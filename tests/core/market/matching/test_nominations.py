from datetime import date

import pytest
from msgspec.structs import replace

from adapter.core.market.auctions.actions import AnnounceFallback
from adapter.core.market.matching.actions import ConfirmWithoutNeighbour
from adapter.core.values.calendar import HOUR, Interval
from adapter.core.values.codes import Kind
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from tests.support.market import (
    HR,
    HU,
    IMPORT,
    MONDAY,
    MORNING,
    RO,
    SHADOW,
    TUESDAY,
    A,
    B,
    C,
    D,
    X,
    Y,
    bids,
    cai_for,
    capacity,
    codes,
    line,
    mw,
    neighbour_schedule,
    nomination,
    span,
    when,
)

CAI = {party: cai_for(SHADOW, party) for party in (A, B, C)}


def allocate(office):
    """A, B and C hold 30 MW each."""
    office.send(capacity(100))
    for party in CAI:
        office.send(bids(party, (30, 5), auction=SHADOW))
    office.act(AnnounceFallback(auction=SHADOW))
    return office


@pytest.fixture
def node(desk):
    return allocate(desk("ro-hu-shadow"))


def own(party, values, id="s", buyer=X):
    return line(id, party, buyer, CAI[party], values)


def theirs(node, clock, *lines, revision=1):
    node.at(clock)
    numbered = [replace(trade, id=str(n)) for n, trade in enumerate(lines)]
    node.send(neighbour_schedule(node.now, *numbered, revision=revision))


TUESDAY_IN_UTC = Interval(span(TUESDAY).start + HOUR, span(TUESDAY).end + HOUR)


@pytest.mark.parametrize(
    ("document", "expected", "words"),
    [
        (nomination(A, line("s", A, X, "NO-SUCH", 5)), "A76", "NO-SUCH"),
        (nomination(A, line("s", A, X, CAI[B], 5)), "A76", "holds a right"),
        (nomination(A, line("s", X, A, CAI[A], 5, way=IMPORT)), "A76", "is for HU-HR"),
        (nomination(A, line("s", A, X, CAI[A], 5, contract="A04")), "A76", "has A01"),
        (nomination(A, line("s", A, X, CAI[A], 5, day=date(2027, 1, 13)), day=date(2027, 1, 13)), "A76", "is for 2027-01-12"),
        (nomination(A, line("s", A, X, "", 5)), "A76", "names no CAI"),
        (nomination(A, line("s", X, A, CAI[A], 5)), "A22", "expected the sender"),
        (nomination(A, own(A, 5, buyer=X[:-1] + "0")), "A22", "check character"),
        (nomination(A, line("s", A, X, CAI[A], 5, way=(HU.area, RO.area))), "A23", "on one side"),
        (nomination(A, own(A, [5] * 23 + [-1])), "A46", "2027-01-12 23:00-24:00 CET: -1 MW"),
        (nomination(A, own(A, [5] * 48)), "A41", "PT60M or PT15M"),
        (nomination(A, own(A, 5), own(A, 5, id="t")), "A55", "add them up"),
        (nomination(A, own(A, 5), process="A12"), "A59", "expected A01 or A17"),
        (nomination(A, line("s", A, X, CAI[A], 5, day=MONDAY)), "A04", "expected all of"),
        (replace(nomination(A, own(A, 5)), interval=TUESDAY_IN_UTC), "A04", "expected 2027-01-11T23:00Z/2027-01-12T23:00Z"),
        (replace(nomination(A, own(A, 5)), type="A04"), "A78", "A01"),
    ],
)  # fmt: skip
def test_a_faulty_nomination_is_rejected_with_its_cause(node, document, expected, words):
    assert words in node.refuse(document, expected)


def test_revisions_keep_their_id_and_every_series(node):
    node.send(nomination(A, own(A, 5), own(A, 5, "t", Y), revision=2))
    node.refuse(nomination(A, own(A, 6), own(A, 5, "t", Y), revision=2), "A51")
    node.refuse(nomination(A, own(A, 6), own(A, 5, "t", Y), revision=3, id="OTHER"), "A51")
    assert "Series t" in node.refuse(nomination(A, own(A, 6), revision=3), "A52")
    node.refuse(nomination(A, own(A, 6), process="A17"), "A55")
    node.send(nomination(A, own(A, 6), own(A, 0, "t", Y), revision=3))


def test_the_holder_may_be_the_party_abroad(node):
    node.send(nomination(D, line("s", D, A, CAI[A], 12)))
    theirs(node, "15:30", line("", D, A, CAI[A], 12))
    assert node.confirmed(D) == {"s": [12] * 24}


def test_too_much_is_accepted_with_a_warning_and_cut_in_proportion(node):
    lines = own(A, 25), own(A, 15, "t", Y)
    ack = node.send(nomination(A, *lines))
    assert (ack.codes, "40 MW exceeds the 30 MW" in ack.text) == (["A27"], True)
    theirs(node, "14:30", *lines)
    assert codes(node.mail(A, Kind.ANOMALY)[0].series[0]) == ["A09", "A27"]
    theirs(node, "15:30", *lines, revision=2)
    assert node.confirmed(A) == {"s": [18] * 24, "t": [11] * 24}
    (final,) = node.mail(A, Kind.CONFIRMATION, "A08")
    assert (codes(final), codes(final.series[0])) == (["A07"], ["A63", "A44", "A27"])


def test_the_correction_cycle(node):
    node.send(nomination(A, own(A, 20), own(A, 5, "t", Y)))
    node.send(nomination(B, own(B, 30)))
    abroad = own(A, 25), own(A, 5, buyer=Y), own(B, 18), own(C, 7)
    theirs(node, "14:31", *abroad)

    (report,) = node.mail(A, Kind.ANOMALY)
    assert [(s.source_party, mw(s)[0], codes(s)) for s in report.series] == [
        (A, 20, ["A09", "A29"]),
        (HR.tso, 25, ["A09", "A29"]),
    ]
    assert codes(node.mail(C, Kind.ANOMALY)[0].series[0]) == ["A09", "A28"]
    assert len(node.mail(A, Kind.CONFIRMATION, "A07")) == 1

    frozen = nomination(A, own(A, 25), own(A, 4, "t", Y), revision=2)
    assert "Series t is matched" in node.refuse(frozen, "A57")
    node.refuse(nomination(C, own(C, 7, buyer=Y)), "A57")
    node.send(nomination(C, own(C, 7)))
    node.at("15:29:59.999999")
    node.send(nomination(A, own(A, 25), own(A, 5, "t", Y), revision=2))
    node.at("15:30")
    node.refuse(nomination(B, own(B, 18), revision=2), "A57")

    exchanged = node.mail(HR.tso, Kind.SCHEDULE, "A04")
    assert [(d.revision, d.created >= node.now) for d in exchanged] == [
        (1, False),
        (2, False),
        (3, False),
        (4, True),
    ]
    assert len(node.mail(B, Kind.ANOMALY)) == 1, "others' corrections are no news to B"
    assert node.confirmed(A) is None
    theirs(node, "15:30:05", *abroad, revision=2)
    assert [node.confirmed(p)["s"][0] for p in (A, B, C)] == [25, 18, 7]
    assert codes(node.mail(A, Kind.CONFIRMATION, "A08")[0]) == ["A06"]


def test_a_series_of_zeros_is_no_way_to_nominate_after_the_gate(node):
    node.send(nomination(A, own(A, 0)))
    theirs(node, "14:31")
    node.refuse(nomination(A, own(A, 20), revision=2), "A57")


def test_series_are_compared_at_the_finer_resolution(node):
    node.send(nomination(A, own(A, 20)))
    node.send(nomination(B, own(B, 20)))
    theirs(node, "15:30", own(A, [20, 20, 10, 25] * 24), own(B, [15] * 96))
    assert node.confirmed(A) == {"s": [20, 20, 10, 20] * 24}
    assert node.confirmed(B) == {"s": [15] * 24}


def test_a_closing_schedule_that_comes_early_waits_for_our_cut_off(node):
    node.send(nomination(A, own(A, 20)))
    node.at("15:29:58")
    node.send(neighbour_schedule(when(MONDAY, "15:30"), own(A, 25)))
    node.send(nomination(A, own(A, 25), revision=2))
    assert node.confirmed(A) is None
    node.at("15:30")
    assert node.confirmed(A) == {"s": [25] * 24}


def test_a_closing_schedule_stands(node):
    node.send(nomination(A, own(A, 20)))
    theirs(node, "15:30", own(A, 20))
    theirs(node, "15:31", own(A, 20), revision=2)
    node.refuse(neighbour_schedule(node.now, own(A, 5), revision=3), "A57")
    assert len(node.mail(A, Kind.CONFIRMATION, "A08")) == 1


def test_after_ten_minutes_the_operator_may_confirm_on_the_last_values(node):
    force = ConfirmWithoutNeighbour(border="HU-HR", day=TUESDAY, reason="agreed by telephone")
    node.send(nomination(A, own(A, 20)))
    theirs(node, "14:30", own(A, 15))
    node.at("15:39:59")
    assert node.alarms() == []
    with pytest.raises(Refusal, match="until 2027-01-11 15:40"):
        node.act(force)
    node.at("15:40")
    assert node.alarms() == ["neighbour/HU-HR-D-20270112"]
    node.act(force)
    assert (node.confirmed(A), node.alarms()) == ({"s": [15] * 24}, [])

    theirs(node, "16:00", own(A, 20), revision=2)
    assert (node.confirmed(A), node.alarms()) == ({"s": [20] * 24}, ["revised/HU-HR-D-20270112"])


def test_both_tsos_confirm_the_same_though_the_link_is_down_across_the_cut_off(link):
    both = link("ro-hu-shadow")
    allocate(both.home)
    both.deliver()
    both.home.send(nomination(A, own(A, 20, buyer=B)))
    both.abroad.send(nomination(B, own(A, 28, buyer=B), to=HR))
    both.at("14:45")
    both.up = False
    both.home.send(nomination(A, own(A, 26, buyer=B), revision=2))
    both.abroad.send(nomination(B, own(A, 24, buyer=B), revision=2, to=HR))
    both.at("17:00")
    assert both.home.confirmed(A) is both.abroad.confirmed(B) is None
    both.up = True
    both.deliver()
    assert both.home.confirmed(A) == both.abroad.confirmed(B) == {"s": [24] * 24}


def status_request(party, number):
    attribute = {"name": "schedule_Time_Period.timeInterval", "value": str(span(TUESDAY))}
    return Document(
        kind=Kind.STATUS_REQUEST, id=str(number), type="A59", sender=party, sender_role="A08",
        receiver=HU.tso, receiver_role="A04", created=MORNING, extra={"attributes": (attribute,)},
    )  # fmt: skip


def test_a_status_request_is_answered_with_the_current_state(node):
    assert "nominated nothing" in node.send(status_request(A, 1)).text
    node.send(nomination(A, own(A, 20)))
    assert "not matched yet" in node.send(status_request(A, 2)).text
    theirs(node, "14:30", own(A, 15))
    node.send(status_request(A, 3))
    assert [mw(d.series[0])[0] for d in node.mail(A, Kind.CONFIRMATION, "A07")] == [20, 15, 15]
    assert len(node.mail(A, Kind.ANOMALY)) == 2


def thirty_of_fifty(desk):
    node = desk("ro-hu-shadow")
    node.send(capacity(100))
    node.send(bids(A, (50, 2), auction=SHADOW))
    node.act(AnnounceFallback(auction=SHADOW))
    node.send(nomination(A, line("s", A, X, CAI[A], 30)))
    node.at("14:31")
    return node


def test_too_much_in_one_series_does_not_unfreeze_another(desk):
    node = thirty_of_fifty(desk)

    def two(first, second):
        return line("s", A, X, CAI[A], first), line("t", A, Y, CAI[A], second)

    node.send(neighbour_schedule(node.now, *two(30, 10)))
    node.send(nomination(A, *two(30, 40), revision=2))
    assert "s is matched" in node.refuse(nomination(A, *two(0, 10), revision=3), "A57")


def test_once_confirmed_only_a_closing_schedule_changes_anything(desk):
    node = thirty_of_fifty(desk)
    node.send(neighbour_schedule(node.now, line("1", A, X, CAI[A], 20)))
    node.at("15:41")
    node.act(ConfirmWithoutNeighbour(border="HU-HR", day=TUESDAY, reason="the link is down"))
    for revision, created, value in (2, "14:50", 5), (3, "15:30", 20):
        late = line("1", A, X, CAI[A], value)
        node.send(neighbour_schedule(when(MONDAY, created), late, revision=revision))
    assert [mw(final.series[0])[0] for final in node.mail(A, "confirmation", "A08")] == [20]


def test_a_schedule_goes_by_hours_or_quarter_hours(desk):
    node = thirty_of_fifty(desk)
    node.refuse(nomination(A, line("s", A, X, CAI[A], [30] * 12), revision=2), "A41")
    node.send(nomination(A, line("s", A, X, CAI[A], [30]), revision=2))
