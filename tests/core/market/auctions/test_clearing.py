import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapter.core.market.auctions.clearing import _TIE_RULES, clear, merit_order, trim_to_cap
from adapter.core.market.model.bids import Request
from adapter.core.values.rulebook import Cap, Ties


def requests(text):
    """`a:10@5` is trader a asking 10 MW at 5. They are stamped in the order given."""
    parts = [word.replace("@", ":").split(":") for word in text.split()]
    return [Request(party, int(mw), int(price), n) for n, (party, mw, price) in enumerate(parts)]


@pytest.mark.parametrize(
    ("asked", "offer", "ties", "price", "won"),
    [
        (
            "c:50@250 b:30@200 d:30@150 a:10@1000 b:20@300 a:50@200",
            100,
            "time",
            200,
            [50, 20, 0, 10, 20, 0],
        ),
        ("a:60@9 b:40@5", 100, "time", 0, [60, 40]),  # exactly the offer is no congestion
        ("a:60@9 b:40@5 c:1@2", 100, "time", 5, [60, 40, 0]),  # the lowest accepted sets the price
        ("a:60@9", 0, "time", 0, [0]),
        ("a:0@99 b:60@5 c:60@4", 100, "time", 4, [0, 60, 40]),
        ("a:40@9 b:30@5 c:60@5 d:5@1", 100, "pro_rata", 5, [40, 20, 40, 0]),
        ("a:10@5 b:10@5 c:10@5 d:1@4", 10, "pro_rata", 5, [3, 3, 3, 0]),  # 1 MW stays unsold
        ("a:9@7 b:5@5 c:5@5", 10, "pro_rata", 7, [9, 0, 0]),  # nothing at 5 is accepted
        ("a:10@5 b:80@5 c:80@5", 100, "equal_split", 5, [10, 45, 45]),
        ("a:30@5 a:30@5 b:80@5", 100, "equal_split", 5, [30, 20, 50]),  # by trader, not by bid
        ("a:5@5 b:30@5 c:90@5 d:90@5", 100, "equal_split", 5, [5, 30, 32, 32]),
    ],
)
def test_clearing(asked, offer, ties, price, won):
    assert clear(requests(asked), offer, Ties(ties)) == (price, won)


@pytest.mark.parametrize(
    ("asked", "offer", "related", "kept"),
    [
        ("a:70@9 b:30@5 c:30@4", 100, "", [40, 30, 30]),
        ("a:70@9 b:70@5", 100, "", [60, 60]),
        ("a:70@9 a:70@5", 100, "", [70, 70]),  # one bidder
        ("a:70@9 b:30@5", 100, "", [70, 30]),  # no congestion
        ("a:30@9 b:30@5 c:30@4", 30, "", [30, 30, 30]),  # the offer is not above 30 MW
        ("a:31@9 b:5@5 c:5@4", 31, "", [12, 5, 5]),  # 12.4, rounded down
        ("a:30@3 a:30@9 b:30@5 c:30@4", 100, "", [10, 30, 30, 30]),  # from the lowest price up
        ("a:30@9 b:30@5 c:50@4", 100, "ab", [30, 10, 40]),
    ],
)
def test_the_cap_on_related_companies(asked, offer, related, kept):
    cap = Cap(above_mw=30, two_bidders_percent=60, more_bidders_percent=40)
    groups = {party: related if party in related else party for party in "abc"}
    assert [request.mw for request in trim_to_cap(requests(asked), offer, cap, groups)] == kept


any_requests = st.lists(
    st.builds(
        Request, st.sampled_from("abcd"), st.integers(0, 60), st.integers(1, 6), st.integers(1, 9)
    ),
    max_size=12,
)


@given(any_requests, st.integers(0, 150), st.sampled_from(Ties))
def test_allocation_never_exceeds_the_offer_or_a_bid(asked, offer, ties):
    won = clear(asked, offer, ties).mw
    assert sum(won) <= offer
    assert all(0 <= mw <= request.mw for mw, request in zip(won, asked, strict=True))
    if ties is Ties.TIME:
        assert sum(won) == min(offer, sum(request.mw for request in asked))


@given(any_requests, st.integers(0, 150), st.sampled_from(Ties))
def test_no_lower_bid_wins_over_a_higher_one(asked, offer, ties):
    price, won = clear(asked, offer, ties)
    winners = [request for request, mw in zip(asked, won, strict=True) if mw]
    short = [request for request, mw in zip(asked, won, strict=True) if mw < request.mw]
    for winner in winners:
        assert winner.price_cents >= price
        for loser in short:
            assert winner.price_cents >= loser.price_cents
            if ties is Ties.TIME and winner.price_cents == loser.price_cents:
                assert winner.entry <= loser.entry


def clear_price_by_price(asked, offer, ties, unserved_tie_sets_price):
    """The plain rule: go down the merit order, one price at a time, until the offer is used up."""
    if sum(request.mw for request in asked) <= offer:
        return 0, [request.mw for request in asked]
    price, won, left = 0, [0] * len(asked), offer
    for level in sorted({request.price_cents for request in asked if request.mw}, reverse=True):
        tied = [n for n in merit_order(asked) if asked[n].price_cents == level]
        wanted = [asked[n].mw for n in tied]
        shares = _TIE_RULES[ties]([asked[n] for n in tied], left) if sum(wanted) > left else wanted
        for n, mw in zip(tied, shares, strict=True):
            won[n] = mw
        if any(shares) or (unserved_tie_sets_price and left):
            price = level
        if (left := left - sum(wanted)) <= 0:
            break
    return price, won


def test_finding_the_marginal_price_at_once_equals_going_down_the_merit_order():
    dice = random.Random(1)
    for _ in range(3000):
        asked = [
            Request(dice.choice("abc"), dice.randrange(6), dice.randrange(4), dice.randrange(3))
            for _ in range(dice.randrange(9))
        ]
        terms = dice.randrange(15), dice.choice(list(Ties)), dice.random() < 0.5
        assert clear(asked, *terms) == clear_price_by_price(asked, *terms)
