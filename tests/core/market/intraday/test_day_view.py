"""A day's confirmed MW are read as tables, which must say what each window says."""

import random
from datetime import date

from adapter.core.market.matching.intraday.day import DayView
from adapter.core.market.model.flows import Flow, Trade
from adapter.core.market.model.sessions import IntradayDay, Session
from adapter.core.values.calendar import Interval
from adapter.core.values.series import stretch

DAY = Interval.of_day(date(2027, 1, 12))
TERMS = {"border": "HU-HR", "day": DAY.first_day, "long_term": False, "edition": ""}
TERMS |= {"id": "", "gate": DAY.start, "cut_off": DAY.start}
TRADES = [Trade("HU", "HR", "a", buyer, "A07", "CAI") for buyer in "xyz"]


def test_the_day_has_the_flows_of_its_windows():
    dice = random.Random(1)
    for _ in range(40):
        view = DayView(None, IntradayDay(**TERMS))
        view.windows, steps = [], []
        for hour in DAY.split(60):
            trades = dice.choice([[], TRADES[:1], TRADES[:1], TRADES[1:], TRADES])
            mw = {trade: tuple(dice.choices(range(3), k=dice.choice([1, 4]))) for trade in trades}
            flows = tuple(Flow(trade, values, values) for trade, values in mw.items())
            view.windows.append(Session(window=hour, **TERMS).with_confirmed(flows))
            steps += [{trade: stretch(mw[trade], 4)[n] for trade in mw} for n in range(4)]
        assert view.confirmed_trades == set().union(*steps)
        for trade in TRADES:
            assert view.confirmed(trade) == tuple(step.get(trade, 0) for step in steps)
            first, end = sorted(dice.choices(range(20), k=2))
            last = max((n for n in range(first, end) if trade in steps[n]), default=None)
            assert view.last_step_of([trade], slice(first, end)) == last
