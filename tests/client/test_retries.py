"""Whatever happens to the replies, a document counts once, and the caller is told the truth."""

import pytest

import tieline
from adapter.cli.client import Reply
from adapter.cli.demo.sandbox import free_port
from tests.support.daemons import mail, post
from tests.support.faulty_proxy import cut_off, lost, replaced_by, turned_away
from tests.support.intraday import CONTINUOUS, stated
from tests.support.market import DAILY, MONDAY, TUESDAY, A, capacity, hours, mw, when

slow = pytest.mark.slow


@pytest.fixture
def bidding(daemon, connect, proxy_for):
    """A node with an open auction, a proxy before it, and a trader that calls through the proxy."""
    node = daemon("hu-hr-daily")
    post(node.operator, capacity(100))
    node.at(when(MONDAY, "09:00"))
    proxy, node.a = proxy_for(node), node.register(A, "A")
    return node, proxy, connect(node, node.a.token, proxy.url)


def outcomes(node, kind):
    return [entry.outcome for entry in node.entries(subject=kind, direction="in")]


def test_a_bid_and_a_nomination_count_once_although_the_gate_passes_between_attempts(
    bidding, pauses
):
    node, proxy, trader = bidding

    def lost_until(clock):
        return lambda forward: lost(forward) or node.at(when(MONDAY, clock))

    proxy.plan(turned_away(429), lost_until("10:30"), replaced_by(503), cut_off, replaced_by(504))
    accepted = trader.bid(DAILY, 40, "12.50")
    assert (len(proxy.bodies), set(proxy.bodies)) == (6, {accepted.document})
    assert pauses == [1, 0.25, 1, 1, 2]
    assert outcomes(node, "bid") == ["accepted", *["repeat"] * 4]
    (first,) = node.entries(subject="bid", outcome="accepted")
    assert (accepted.entry, accepted.repeated) == (first.number, True)
    (result,) = mail(node.a, "allocation_result")
    assert [mw(series) for series in result.series] == [[40] * 24]

    proxy.plan(lost_until("16:00"))
    assert trader.nominate(TUESDAY, 35).repeated
    assert outcomes(node, "schedule") == ["accepted", "repeat"]

    # A rejection whose reply was lost is still a rejection, and a query is simply made again.
    proxy.plan(lost)
    with pytest.raises(tieline.Rejected, match="A57"):
        trader.bid(DAILY, 41, "12.50")
    proxy.plan(lost, turned_away(502), path="/api/v1/position")
    assert trader.position(TUESDAY).trades[0].steps[0].nominated_mw == 35


@slow
def test_a_doubt_is_never_reported_as_a_failure_nor_a_failure_as_a_doubt(bidding, pauses):
    node, proxy, trader = bidding
    for price, (faults, attempts) in enumerate(
        (
            ([lost] * 9, 5),
            ([lost, turned_away(401)], 2),
            ([replaced_by(500)], 1),
            ([replaced_by(200)], 1),
            ([lost, *[turned_away(429)] * 99], 31),
        ),
        1,
    ):
        proxy.plan(*faults)
        with pytest.raises(tieline.OutcomeUnknown, match="again is safe") as doubt:
            trader.bid(DAILY, 10, price)
        assert len(proxy.bodies) == attempts
        proxy.plan()
        assert trader.send(doubt.value.document).repeated
    assert outcomes(node, "bid").count("accepted") == 5

    pauses.clear()
    proxy.plan(*[turned_away(429)] * 99)
    with pytest.raises(tieline.RequestFailed, match="HTTP 429"):
        trader.bid(DAILY, 10, 9)
    assert sum(pauses) == 30
    proxy.plan(lambda _: Reply(429, b"", {"Retry-After": "3600"}))
    with pytest.raises(tieline.RequestFailed, match="HTTP 429"):
        trader.bid(DAILY, 10, 9)
    assert (len(proxy.bodies), outcomes(node, "bid").count("accepted")) == (1, 5)


@slow
def test_a_table_without_a_revision_is_not_repeated_once_it_may_have_arrived(bidding):
    node, proxy, trader = bidding
    table = node.a.fetch(f"/api/v1/templates/bids?auction={DAILY}&mw=5&price=1&format=csv")
    assert not tieline.read(table).revision
    proxy.plan(turned_away(429), lost)
    with pytest.raises(tieline.OutcomeUnknown, match="states no revision") as doubt:
        trader.send(table)
    assert not doubt.value.safe_to_repeat
    assert (len(proxy.bodies), outcomes(node, "bid")) == (2, ["accepted"])


@slow
def test_intraday_capacity_is_requested_once(daemon, connect, proxy_for):
    node = daemon(CONTINUOUS, start=when(TUESDAY, "09:00"))
    post(node.operator, stated(100))
    proxy, token = proxy_for(node), node.register(A, "A").token
    trader, noon = connect(node, token, proxy.url), hours(TUESDAY, "12:00", "14:00")
    proxy.plan(lost, replaced_by(503))
    grant = trader.request_capacity("HU-HR", noon, 30, id="one")
    assert grant.granted == (tieline.Band(noon.start, noon.end, 30),)
    proxy.plan()
    assert (trader.request_capacity("HU-HR", noon, 30, id="one"), proxy.bodies) == (grant, [])
    with pytest.raises(ValueError, match="was for other hours or MW"):
        trader.request_capacity("HU-HR", noon, 31, id="one")

    def overtaken(forward):
        """The same call from another process gets there first, with a draft of a later date."""
        node.at(when(TUESDAY, "09:01"))
        connect(node, token).request_capacity("HU-HR", noon, 20, id="two")
        return forward()

    proxy.plan(overtaken)
    assert trader.request_capacity("HU-HR", noon, 20, id="two").granted[0].mw == 20
    assert outcomes(node, "bid") == ["accepted", "repeat", "repeat", "accepted", "rejected"]

    proxy.plan(lambda forward: forward(), turned_away(401), path="/api/v1/intraday/requests?")
    with pytest.raises(tieline.OutcomeUnknown, match="HTTP 401"):
        trader.request_capacity("HU-HR", noon, 10, id="three")
    proxy.plan(lost)
    trader.nominate_intraday("HU-HR", noon, 60)
    (trade,) = trader.position(TUESDAY).trades
    assert [(step.right_mw, step.nominated_mw) for step in trade.shown] == [(60, 60)] * 2


def test_a_node_that_is_down_is_tried_only_so_often(pauses):
    retries = tieline.Retries(attempts=4, pause=lambda seconds, _: pauses.append(seconds))
    with pytest.raises(tieline.Unreachable, match="refused"):
        tieline.Client(f"http://127.0.0.1:{free_port()}", "t", retries=retries).send(b"<bid/>")
    assert pauses == [0.25, 0.5, 1]
