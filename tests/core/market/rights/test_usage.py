"""What became of a right: the four parts add up to it."""

from adapter.core.market.matching.match_view import may_use
from adapter.core.market.model.flows import Trade
from adapter.core.market.model.rights import Right
from adapter.core.market.model.sessions import Session
from adapter.core.market.rights.register import flows_by_cai, usage_of, uses
from adapter.core.values.bands import Bands
from tests.support.accounts import curtail
from tests.support.harmonised import LONG_TERM_RULES, sell_the_year
from tests.support.long_term import DECEMBER, YEARLY_CAI, long_term, on_both_sides
from tests.support.market import EXPORT, IMPORT, MONDAY, TUESDAY, A, B, X, span


def test_mw_that_were_curtailed_after_the_cut_off_are_not_unused(link):
    both = link(LONG_TERM_RULES, start=DECEMBER)
    office, day = sell_the_year(both.home), span(TUESDAY)
    both.at(MONDAY, "07:00")
    on_both_sides(both, long_term, A, 30)
    both.at("09:00")
    curtail(office, day, to_mw=23)
    curtail(office, day, to_mw=20, force_majeure=True)
    right, session = office.get(Right, YEARLY_CAI[A]), office.get(Session, "HU-HR-L-20270112")
    usage = usage_of(right, session, flows_by_cai(session)[right.cai])
    assert usage == tuple(Bands.flat(day, mw) for mw in (20, 7, 3, 10))
    shown = office.view(lambda records: [use.mw.peak for use in uses(records, right, day)])
    assert shown == [20, 7 + 3, 10]


def test_a_trade_may_use_a_right_only_in_its_direction_under_its_contract_and_by_its_holder(desk):
    right = sell_the_year(desk(LONG_TERM_RULES, start=DECEMBER)).get(Right, YEARLY_CAI[A])
    trades = {
        (*EXPORT, A, X, "A04"): True,
        (*EXPORT, X, A, "A04"): True,
        (*IMPORT, A, X, "A04"): False,
        (*EXPORT, A, X, "A03"): False,
        (*EXPORT, B, X, "A04"): False,
    }
    assert {trade: may_use(Trade(*trade, right.cai), right) for trade in trades} == trades
