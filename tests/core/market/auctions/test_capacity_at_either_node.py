"""HR states its capacity at its own node, although HU holds the auction."""

from datetime import date

import pytest
from msgspec.structs import replace

from adapter.core.decide import Moment, decide_document
from adapter.core.engine.amendments import NTC_AT_EITHER_NODE
from adapter.core.engine.conventions import conventions_of
from adapter.core.engine.records import Draft
from adapter.core.engine.senders import Role, Sender
from adapter.core.engine.setup import setup_of
from adapter.core.engine.turn import Alarm, Turn
from adapter.core.market.auctions.forwarding import RESTATED_PREFIX, restated_capacity
from adapter.core.market.curtailment.orders import Curtail
from adapter.core.market.explanation.flows import BorderDay
from adapter.core.market.model.auctions import Auction
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Kind
from tests.support import long_term as lt
from tests.support.intraday import AUCTION, CONTINUOUS, stated
from tests.support.market import (
    DAILY,
    HR,
    HU,
    IMPORT,
    MONDAY,
    RO,
    SHADOW,
    TUESDAY,
    A,
    B,
    bids,
    capacity,
    hours,
    mw,
    span,
)

JUNE = Interval.of_month(date(2027, 6, 1))
WEDNESDAY, NEXT_DAILY = lt.jan(13), "HU-HR-D-20270113"


def ntc_of(zone, values, period=TUESDAY, **options):
    """Return the document by which a TSO's operator states an NTC at its own node."""
    return capacity(values, period, **{"sender": zone, "to": zone, "ntc": True} | options)


def offer(node, auction):
    return {value for _, value in node.get(Auction, auction).offer.runs()}


def known_ntc(node, day=TUESDAY):
    def query(records):
        border, direction = setup_of(records).direction_named("HU-HR")
        return BorderDay(records, border, day).figures()[direction].ntc

    return (found := node.view(query)) and found.peak


def troubles(node):
    return [name for name in node.alarms() if not name.startswith("capacity/")]


@pytest.mark.parametrize(("at_office", "abroad"), [(100, 60), (60, 100)])
@pytest.mark.parametrize(
    ("rulebook", "auction", "clock"),
    [("hu-hr-daily", DAILY, "09:00"), ("ro-hu-shadow", SHADOW, "12:00")],
)
def test_a_day_is_offered_on_the_lower_ntc(link, rulebook, auction, clock, at_office, abroad):
    both = link(rulebook)
    both.home.send(ntc_of(HU, at_office))
    assert f"passed on to the auction office, {HU.tso}" in both.abroad.send(ntc_of(HR, abroad)).text
    both.at(clock)
    assert offer(both.home, auction) == offer(both.abroad, auction) == {60}
    assert (known_ntc(both.home), known_ntc(both.abroad)) == (60, abroad)


@pytest.mark.parametrize("before_scheduling", [False, True])
@pytest.mark.parametrize(
    ("schedule", "period", "auction", "day"),
    [
        (lt.schedule_yearly, lt.YEAR, lt.YEARLY, date(2026, 12, 16)),
        (lt.schedule_february, lt.FEBRUARY, lt.MONTHLY, lt.jan(8)),
    ],
)
def test_a_year_or_month_is_offered_on_the_lower_ntc_even_if_that_came_before_the_dates(
    link, schedule, period, auction, day, before_scheduling
):
    both = link(lt.AUSTRIAN, start=lt.DECEMBER)
    steps = [lambda: schedule(both.home), lambda: both.abroad.send(ntc_of(HR, 60, period))]
    for step in reversed(steps) if before_scheduling else steps:
        step()
        both.deliver()
    both.home.send(ntc_of(HU, 100, period))
    both.at(day, "09:00")
    assert offer(both.home, auction) == {60}
    assert known_ntc(both.abroad, period.first_day) == 60


def test_a_revision_changes_an_offer_that_is_already_published(link):
    both = link("hu-hr-daily")
    both.home.send(ntc_of(HU, 100))
    both.at("09:10")
    for revision, (value, offered) in enumerate([(60, 60), (80, 80), (120, 100)], 1):
        both.abroad.send(ntc_of(HR, value, revision=revision))
        both.deliver()
        assert offer(both.home, DAILY) == {offered}
    both.abroad.refuse(ntc_of(HR, 5, revision=3), "A51")


def test_a_final_offer_is_passed_on_like_an_ntc(link):
    both = link("hu-hr-daily")
    both.home.send(ntc_of(HU, 100))
    both.abroad.send(ntc_of(HR, 30, ntc=False))
    both.at("09:00")
    assert offer(both.home, DAILY) == {30}


def test_each_tso_passes_on_only_what_the_other_sells(link):
    both = link(lt.AUSTRIAN, "hu-hr-daily", abroad=["hu-hr-daily"], start=lt.DECEMBER)
    lt.schedule_february(both.home)
    for node, zone, month, day in (both.home, HU, 100, 40), (both.abroad, HR, 70, 90):
        document = ntc_of(zone, month, lt.FEBRUARY)
        daily = replace(ntc_of(zone, day).series[0], id="day")
        whole = Interval(span(TUESDAY).start, lt.FEBRUARY.end)
        node.send(replace(document, interval=whole, series=(*document.series, daily)))
    (to_hr,), (to_hu,) = both.home.mail(HR.tso, "capacity"), both.abroad.mail(HU.tso, "capacity")
    assert (to_hr.interval, to_hu.interval) == (span(TUESDAY), lt.FEBRUARY)
    both.at(lt.jan(8), "09:00")
    assert offer(both.home, lt.MONTHLY) == {70}
    both.at(MONDAY, "09:30")
    assert offer(both.abroad, DAILY) == {40}


@pytest.mark.parametrize("abroad", [[], [CONTINUOUS], ["hu-hr-daily"]])
def test_intraday_is_offered_on_the_lower_ntc_whoever_sells_which_timeframe(link, abroad):
    both = link("hu-hr-daily", CONTINUOUS, abroad=abroad)
    both.home.send(ntc_of(HU, 100))
    both.abroad.send(ntc_of(HR, 60))
    both.at("19:00")
    assert offer(both.abroad if CONTINUOUS in abroad else both.home, AUCTION) == {60}
    assert len(both.abroad.mail(HU.tso, Kind.CAPACITY)) == 1


def sold_80_of_100(both):
    both.strict = False
    both.home.send(ntc_of(HU, 100, lt.days(TUESDAY, WEDNESDAY)))
    both.at("09:30")
    both.home.send(bids(A, (80, 5)))
    return both


@pytest.mark.whole_node
def test_a_figure_after_the_closure_is_kept_with_a_warning_and_its_rejection_is_an_alarm(link):
    both = sold_80_of_100(link("hu-hr-daily"))
    both.at("11:00")
    assert f"Bidding has closed in {DAILY}" in both.abroad.send(ntc_of(HR, 60)).text
    both.deliver()
    assert known_ntc(both.abroad) == 60
    ((here,), (there,)) = troubles(both.abroad), troubles(both.home)
    assert "already closed" in both.abroad.get(Alarm, here).text and there.startswith("refused/")


def test_a_closed_day_travels_apart_and_only_if_its_figure_has_changed(link):
    both, days = sold_80_of_100(link("hu-hr-daily")), lt.days(TUESDAY, WEDNESDAY)
    both.abroad.send(ntc_of(HR, 90, days))
    both.at("11:00")
    both.abroad.send(ntc_of(HR, [90] * 24 + [50] * 24, days, revision=2))
    both.deliver()
    assert troubles(both.abroad) == []
    both.abroad.send(ntc_of(HR, 40, days, revision=3))
    sent = [(d.interval, d.revision) for d in both.abroad.mail(HU.tso, Kind.CAPACITY)]
    assert sent == [(days, 1), (span(WEDNESDAY), 2), (span(WEDNESDAY), 3), (span(TUESDAY), 1)]
    both.at(TUESDAY, "09:00")
    assert offer(both.home, NEXT_DAILY) == {40}


def test_a_document_that_is_delayed_past_one_closure_still_counts_for_its_other_days(link):
    both = sold_80_of_100(link("hu-hr-daily"))
    both.up = False
    both.abroad.send(ntc_of(HR, 60, lt.days(TUESDAY, WEDNESDAY)))
    both.at("11:00")
    both.up = True
    both.at(TUESDAY, "09:00")
    assert offer(both.home, NEXT_DAILY) == {60}
    assert "by up to 20 MW" in both.home.get(Alarm, f"late-capacity/{DAILY}").text


@pytest.mark.parametrize(("late", "alarms"), [(60, [f"late-capacity/{DAILY}"]), (85, [])])
def test_an_ntc_that_is_too_late_for_the_daily_auction_still_limits_intraday(link, late, alarms):
    both = sold_80_of_100(link("hu-hr-daily", CONTINUOUS))
    both.at("19:00")
    both.abroad.send(ntc_of(HR, late))
    both.deliver()
    assert (offer(both.home, AUCTION), troubles(both.home)) == ({late}, alarms)


@pytest.mark.parametrize("day", [16, 17], ids=["cleared", "published"])
@pytest.mark.parametrize(("late", "excess"), [(60, 20), (85, 0)])
def test_a_late_yearly_ntc_is_compared_with_what_was_won(link, day, late, excess):
    both = link(lt.AUSTRIAN, start=lt.DECEMBER)
    lt.open_yearly(both.home)
    both.home.send(lt.band(A, (80, 1)))
    both.at(date(2026, 12, day), "20:00")
    both.home.send(replace(ntc_of(HR, late, lt.YEAR, to=HU), id=f"{RESTATED_PREFIX}1"))
    alarm = both.home.get(Alarm, f"late-capacity/{lt.YEARLY}")
    assert f"by up to {excess} MW" in alarm.text if excess else alarm is None


def test_a_late_ntc_is_compared_with_every_subperiod(link):
    both = link(lt.ROMANIAN, start=lt.DECEMBER)
    lt.open_yearly(both.home, lt.by_day(100, JUNE, 60))
    both.home.send(lt.band(A, (50, 1), auction="HU-HR-Y-20270601", period=JUNE))
    both.at(date(2026, 12, 17), "20:00")
    both.home.send(replace(ntc_of(HR, 40, lt.YEAR, to=HU), id=f"{RESTATED_PREFIX}1"))
    alarm = both.home.get(Alarm, f"late-capacity/{lt.YEARLY}")
    assert f"by up to 10 MW for {JUNE.local()}" in alarm.text


def test_a_late_ntc_is_compared_with_rights_as_a_reduction_period_leaves_them(link):
    both = link("harmonised-long-term", start=lt.DECEMBER)
    lt.open_yearly(both.home, lt.by_day(100, JUNE, 60))
    both.home.send(lt.band(A, (50, 1)))
    both.at(date(2026, 12, 17), "20:00")
    late = ntc_of(HR, lt.by_day(100, JUNE, 25), lt.YEAR, to=HU)
    both.home.send(replace(late, id=f"{RESTATED_PREFIX}1"))
    excess = 50 * 60 // 100 - 25
    assert f"by up to {excess} MW" in both.home.get(Alarm, f"late-capacity/{lt.YEARLY}").text


def test_what_the_office_would_refuse_for_its_form_is_refused_at_once(link):
    abroad = link("hu-hr-daily").abroad
    good = ntc_of(HR, 60)
    (series,) = good.series
    abroad.refuse(ntc_of(HR, 60, hours(TUESDAY, "00:00", "12:00")), "A04")
    abroad.refuse(ntc_of(HR, 60, lt.YEAR), "A04")
    abroad.refuse(replace(good, series=(series, replace(series, id="again"))), "A55")
    abroad.refuse(replace(good, series=(replace(series, auction=NEXT_DAILY),)), "A04")
    assert abroad.mail(HU.tso, Kind.CAPACITY) == []


def test_the_office_cannot_state_capacity_at_the_other_node(link):
    link("hu-hr-daily").abroad.refuse(capacity(60, sender=HU, to=HR), "A53")


def test_other_software_gets_a_standard_document_with_its_own_auction_id(desk):
    ro = {"name": "HU-RO", "neighbour": RO.tso, "neighbour_area": RO.area}
    node = desk(
        "hu-hr-daily",
        allocates=(),
        border={"matching": "neighbour", "neighbour_software": "other"},
        more=[ro | {"rulebooks": ["hu-hr-daily"]}],
    )
    document = ntc_of(HU, 60, revision=4)
    named = replace(document.series[0], auction="THEIRS-17")
    node.send(replace(document, domain=RO.area, series=(named,)))
    (sent,) = node.mail(HR.tso, Kind.CAPACITY)
    assert (sent.id, sent.revision, sent.domain) == (document.id, 4, HU.area)
    assert [(s.business, s.auction, mw(s)) for s in sent.series] == [
        ("A27", "THEIRS-17", [60] * 24)
    ]


def test_a_curtailment_at_the_stating_node_is_checked_against_its_ntc(link):
    both = link(lt.ROMANIAN, "hu-hr-daily", start=lt.DECEMBER)
    for node in both.home, both.abroad:
        lt.partner_up(node, A, B)
    lt.open_yearly(both.home)
    both.home.send(lt.band(A, (80, 1)))
    both.at(MONDAY, "07:00")
    lt.on_both_sides(both, lt.long_term, A, 80)
    both.abroad.send(ntc_of(HR, 30, way=IMPORT))
    both.at("09:30")
    # The 80 MW against it make room for 110 MW over an NTC of 30.
    both.home.send(bids(B, (110, 1), auction="HR-HU-D-20270112", way=IMPORT))
    both.at("11:00")
    cut = hours(TUESDAY, "00:00", "01:00")
    order = Curtail(direction="HU-HR", start=cut.start, end=cut.end, to_mw=20, reason="Ice.")
    (warning,) = both.abroad.act(order)["warnings"]
    assert "a net 90 MW may flow HR-HU over an NTC of 30 MW" in warning


def restated(node):
    def query(records):
        turn = Turn(records, node.now, entry=7)
        for document in restated_capacity(turn, turn.setup.borders[0], span(TUESDAY)):
            turn.send(document, HU.tso, "A04")
        return turn.outgoing

    return node.view(query)


def test_an_office_that_has_lost_the_figures_gets_those_in_force_again(link):
    both = link(lt.AUSTRIAN, "hu-hr-daily", start=lt.DECEMBER)
    both.at(MONDAY, "08:00")
    march = Interval.of_month(date(2027, 3, 1))
    both.home.send(ntc_of(HU, 100, lt.days(TUESDAY, WEDNESDAY)))
    both.at("09:30")
    both.home.send(bids(A, (80, 5)))
    both.up = False
    both.abroad.send(ntc_of(HR, 60))
    both.abroad.send(ntc_of(HR, 10, WEDNESDAY, ntc=False))
    both.abroad.send(ntc_of(HR, 50, WEDNESDAY, revision=2))
    both.abroad.send(ntc_of(HR, 70, march))
    both.at("11:00")
    documents = restated(both.abroad)
    assert len({document.id for document in documents}) == 3
    for document in documents:
        both.home.send(document)
    both.at(TUESDAY, "09:00")
    assert offer(both.home, NEXT_DAILY) == {50}
    assert (known_ntc(both.home), known_ntc(both.home, march.first_day)) == (60, 70)
    assert f"late-capacity/{DAILY}" in both.home.alarms()


def test_an_office_restates_none_of_the_figures_that_it_uses_itself(link):
    both = link("hu-hr-daily", CONTINUOUS)
    both.home.send(ntc_of(HU, 100))
    both.home.send(stated(50))
    assert restated(both.home) == []


def test_before_the_amendment_the_operator_was_refused(link):
    abroad = link("hu-hr-daily").abroad

    def decide(stored):
        records, conventions = Draft(stored), conventions_of(stored)
        names = tuple(name for name in conventions.amendments if name != NTC_AT_EITHER_NODE.name)
        records.put(replace(conventions, amendments=names))
        sender = Sender(HR.tso, Role.OPERATOR)
        return decide_document(Moment(records, abroad.now, 99), sender, ntc_of(HR, 60))

    assert [reason.code for reason in abroad.view(decide).refusal.reasons] == ["A53"]
