import pytest

from adapter.core.engine.turn import Turn
from adapter.core.market.auctions import continuous
from adapter.core.market.matching import comparison, cycle, finalised
from adapter.core.market.matching.intraday import outage
from adapter.core.values.bands import NOTHING
from tests.simulation.intraday.run import simulate_intraday
from tests.simulation.intraday.scenario import (
    LONG_DAY,
    MIXES,
    ROUNDS,
    SHORT_DAY,
    Scenario,
)
from tests.simulation.model import Violation

CALM = Scenario(
    seed=1, matching="here", office="HR", window_minutes=240, first_day=SHORT_DAY, busy_windows=3
)
DEAD_LINK = Scenario(
    seed=1, rulebook=ROUNDS, window_minutes=240, first_day=LONG_DAY, bad_link=True, busy_windows=3
)


def test_the_rules_fix_every_value_on_a_day_without_faults(tmp_path):
    tally = simulate_intraday(tmp_path, CALM)
    played = "requests granted", "requests refused", "mismatched steps", "confirmed steps"
    assert min(tally[name] for name in played) > 0


def test_a_dead_link_ends_in_agreement_or_an_alarm(tmp_path):
    tally = simulate_intraday(tmp_path, DEAD_LINK)
    assert min(tally[name] for name in ("rounds", "dead link", "confirmed steps")) > 0


def test_seeds_in_a_row_play_every_mix():
    scenarios = map(Scenario.of_seed, range(100, 100 + len(MIXES)))
    played = {(s.rulebook, s.matching, s.step_minutes, s.bad_link, s.restore) for s in scenarios}
    assert played == set(MIXES)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(seed=2, matching="neighbour", step_minutes=15, window_minutes=15, busy_windows=4),
        Scenario(seed=4, day_ahead=("harmonised-daily",), restore=True, busy_windows=6),
        Scenario(seed=2, window_minutes=240, restore=True, busy_windows=3),
    ],
    ids=["quarter-hours", "a restore on top of daily rights", "taken back after a cut-off"],
)
def test_the_promises_hold(tmp_path, scenario):
    tally = simulate_intraday(tmp_path, scenario)
    assert tally["confirmed steps"] and bool(tally["taken back"]) == scenario.restore


def forgetting_grants(records, auction, now):
    return auction.offer


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "place", "name", "bug", "caught"),
    [
        (CALM, continuous, "left_to_allocate", forgetting_grants, "granted beyond the capacity"),
        (CALM, comparison, "share_of_right", lambda mw, *_: mw, "no right is overspent"),
        (CALM, Turn, "wait_for_role", lambda *_: None, "first come, first served"),
        (CALM, finalised, "total_flow", lambda *_: NOTHING, "the finalised schedule agrees"),
        (DEAD_LINK, outage, "note_confirmed_alone", lambda *_: None, "or an alarm stands"),
        (DEAD_LINK, cycle, "confirm_alone", lambda _, view: view.session, "by its last moment"),
    ],
    ids=lambda value: value if isinstance(value, str) and " " in value else "",
)
def test_a_planted_bug_is_caught(tmp_path, monkeypatch, scenario, place, name, bug, caught):
    monkeypatch.setattr(place, name, bug)
    with pytest.raises(Violation, match=caught):
        simulate_intraday(tmp_path, scenario)
