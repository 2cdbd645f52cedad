"""The steps of a shadow auction's day on a `Link`: A wins 40 MW at HU, and trades with X at HR."""

from adapter.core.engine.senders import Role
from adapter.core.market.auctions.actions import AnnounceFallback
from adapter.core.market.parties import RegisterParty
from tests.support.market import HR, SHADOW, A, X, bids, cai_for, capacity, line, nomination


def bidding(both):
    both.abroad.act(RegisterParty(eic=X, name="Trader X", role=Role.TRADER))
    both.home.send(capacity(100))
    both.at("12:00")
    both.home.send(bids(A, (40, 9), auction=SHADOW))
    return both


def fall_back(both):
    both.at("12:30")
    both.home.act(AnnounceFallback(auction=SHADOW))
    both.at("13:30")
    return both


def sold(both):
    return fall_back(bidding(both))


def nominate(both, here=None, there=None, revision=1):
    if here is not None:
        both.home.send(nomination(A, line("s", A, X, cai_for(SHADOW, A), here), revision=revision))
    if there is not None:
        trade = line("s", A, X, cai_for(SHADOW, A), there)
        both.abroad.send(nomination(X, trade, revision=revision, to=HR))
