"""A border's figures with intraday windows, and the public answers that share them."""

from adapter.core.engine.setup import setup_of
from adapter.core.market.model.auctions import Auction, Horizon
from adapter.core.values.codes import Business
from adapter.service.public import jao, results, transparency
from adapter.service.views.flows import flows, right_cuts, series_flows
from tests.support.desk import CODEC
from tests.support.disputed import CAI, play_the_day
from tests.support.intraday_queries import (
    CONTINUOUS,
    FREE,
    ROUNDS,
    SECOND,
    SECOND_HOURS,
    by_hour,
    curtail,
    intraday_capacity,
    morning,
    neighbour_sends,
    nominate,
    opened,
    request,
    trade,
)
from tests.support.market import EXPORT, TUESDAY, A, B, C, bids, hours, mw, span, when
from tests.support.reference import assert_officially_valid


def column(node, name):
    rows = node.view(flows, node.principal(node.eic), "HU-HR", TUESDAY)["flows"]
    return [row[name] for row in rows if row["direction"] == "HU-HR"]


def series_of(node):
    border = node.view(setup_of).borders[0]
    return node.view(lambda records: list(series_flows(records, border, TUESDAY)))


def published(node, type_, business, contract, **more):
    query = transparency.TransparencyQuery(
        type_, business, *EXPORT, span(TUESDAY), contract, **more
    )
    body = CODEC.write(node.view(transparency.answer_query, query, node.now))
    assert_officially_valid(body)
    return CODEC.read(body).document.series


def test_open_windows_are_not_shown_as_confirmed(desk):
    node = morning(opened(desk))
    assert column(node, "nominated") == column(node, "rights") == by_hour({8: 30, 9: 30, 10: 30})
    assert column(node, "confirmed") == column(node, "net") == [0] * 8 + [20] + [None] * 15
    assert column(node, "offer") == [None] * 24
    (series,) = series_of(node)
    assert [series.confirmed_at(when(TUESDAY, clock)) for clock in ("08:00", "09:00")] == [20, None]
    (total,) = published(node, "A09", Business.EXTERNAL_TRADE, "A05")
    assert mw(total) == [0] * 8 + [20]


def test_one_curtailment_counts_by_the_schedule_in_a_closed_window_and_else_by_the_right(desk):
    node = morning(opened(desk))
    curtail(node, "08:00", "10:00", to_mw=5)
    # From 08:00 the 20 MW that were confirmed lose 15. From 09:00 the right's 30 MW lose 25.
    assert column(node, "curtailed") == by_hour({8: 15, 9: 25})
    node.at("12:00")
    assert column(node, "curtailed") == by_hour({8: 15, 9: 25})
    assert column(node, "confirmed")[8:11] == [5, 5, 30]
    (series,) = series_of(node)
    assert list(series.curtailed.runs()) == [(hours(TUESDAY, "08:00", "09:00"), 15)]
    cuts = node.view(right_cuts, node.view(setup_of).borders[0], TUESDAY)
    assert list(cuts[A, "HU-HR"].runs()) == [(hours(TUESDAY, "09:00", "10:00"), 25)]


def test_intraday_adds_to_the_total_and_leaves_the_day_ahead_figures_alone(desk):
    node = play_the_day(desk("hu-hr-daily", CONTINUOUS))
    node.send(intraday_capacity(80))
    node.at("18:00")
    node.send(request(A, "R1", {8: 30}))
    nominate(node, trade({8: 30}))
    node.at(TUESDAY, "07:30")
    neighbour_sends(node, trade({8: 30}))
    # In the daily session C has nominated 25 MW, on a right of 18.
    assert column(node, "offer") == [100] * 24
    assert column(node, "nominated") == by_hour({8: 55}, elsewhere=25)
    assert column(node, "confirmed") == by_hour({8: 48}, elsewhere=18)
    assert [(flow.party, flow.cai == CAI[C]) for flow in series_of(node)] == [(C, True), (A, False)]
    exchanges = (published(node, "A09", Business.EXTERNAL_TRADE, kind) for kind in ("A01", "A05"))
    assert [mw(series) for (series,) in exchanges] == [[18] * 24, by_hour({8: 48}, elsewhere=18)]
    (daily,) = published(node, "A31", Business.OFFERED, "A01")
    assert mw(daily) == [100] * 24


def test_continuous_allocation_publishes_what_is_left_and_no_price(desk):
    node = morning(opened(desk))
    granted, left = by_hour({8: 30, 9: 30, 10: 30}), by_hour({8: 70, 9: 70, 10: 70}, elsewhere=100)
    for moment in node.now, when(TUESDAY, "23:30"):
        node.at(moment)
        (offer,) = published(node, "A31", Business.OFFERED, "A07")
        assert (mw(offer), offer.extra["auction_type"]) == (left, "A08")
        (allocated,) = published(node, "A25", Business.ALLOCATED, "A07")
        assert (mw(allocated), allocated.currency) == (granted, "")
        assert published(node, "A25", Business.REVENUE, "A07") == ()
        assert node.view(results.public_auction, node.get(Auction, FREE)).columns == {
            results.OFFERED: (100,) * 24,
            results.ALLOCATED: tuple(granted),
            results.UNALLOCATED: tuple(left),
        }
    assert node.view(jao.auctions, "HU-HR", Horizon.INTRADAY, span(TUESDAY), node.now) == []
    assert node.view(jao.bids, FREE) == []
    assert node.view(jao.horizons) == ["Yearly", "Monthly", "Daily"]


def test_a_round_is_published_under_its_number_and_for_its_hours(desk):
    node = opened(desk, ROUNDS)
    node.at(TUESDAY, "06:00")
    for party in A, B:
        node.send(bids(party, (70, 0), auction=SECOND, period=SECOND_HOURS))
    assert published(node, "A25", Business.REQUESTED, "A07", sequence=2) == ()
    assert node.view(jao.bids, SECOND) == []
    node.at("06:20")
    (requested,) = published(node, "A25", Business.REQUESTED, "A07", sequence=2)
    assert (mw(requested), requested.periods[0].interval) == ([140] * 4, SECOND_HOURS)
    offers = published(node, "A31", Business.OFFERED, "A07")
    assert [(s.extra["sequence"], s.extra["auction_type"]) for s in offers] == [
        (1, "A02"),
        (2, "A02"),
    ]
    _, second = node.view(jao.auctions, "HU-HR", Horizon.INTRADAY, span(TUESDAY), node.now)
    assert (second["identification"], second["horizonName"]) == (SECOND, "Intraday")
    assert [(row["productHour"][:2], row["allocatedCapacity"]) for row in second["results"]] == [
        (hour, 100) for hour in ("08", "09", "10", "11")
    ]
    assert [row["awardedQuantity"] for row in node.view(jao.bids, SECOND)] == [50] * 8
    assert "Intraday" in node.view(jao.horizons)
