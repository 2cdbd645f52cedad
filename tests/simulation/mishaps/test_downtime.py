import pytest

from adapter.core.engine.turn import Turn
from adapter.core.market.auctions import closing
from adapter.core.market.matching import default_nominations
from tests.simulation.mishaps.downtime import BORDERS, simulate
from tests.simulation.model import Violation

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", [9, 8, 7], ids=lambda seed: BORDERS[seed % len(BORDERS)][0])
def test_nothing_is_sold_too_late_to_be_nominated(tmp_path, seed):
    assert simulate(tmp_path, seed, days=1)["auctions that were too late"]


def test_a_downtime_that_is_short_enough_costs_no_auction(tmp_path):
    tally = simulate(tmp_path, 15, days=1)
    assert tally["auctions sold"] and tally["invoices"] and not tally["auctions that were too late"]


@pytest.mark.parametrize(
    ("seed", "place", "name", "bug", "caught"),
    [
        (9, closing, "_cancel_if_too_late", lambda *_: False, "only what can be nominated is sold"),
        (9, closing, "note_loss", lambda *_: None, "an alarm says"),
        (15, Turn, "actual_time", property(lambda turn: turn.now), "an invoice leaves time to pay"),
        (17, default_nominations, "_hours_begun", lambda *_: None, "nothing past is nominated"),
    ],
    ids=["selling late", "no alarm", "backdating", "nominating the past"],
)
def test_without_the_mend_the_scenario_fails(tmp_path, monkeypatch, seed, place, name, bug, caught):
    monkeypatch.setattr(place, name, bug)
    with pytest.raises(Violation, match=caught):
        simulate(tmp_path, seed, days=1)
