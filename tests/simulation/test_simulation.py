import pytest

from adapter.core.engine.turn import Turn
from adapter.core.market.matching import comparison, match_view
from adapter.service.deciding.backlog import Backlog
from adapter.service.deciding.pipeline import Pipeline
from adapter.service.errors import Throttled
from adapter.store import journal
from tests.simulation.model import Violation
from tests.simulation.run import BORDERS, HARMONISED, simulate

# A seed in which tied bids are read in another order than they came.
RUSHED = 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 12, 3, 4], ids=lambda seed: BORDERS[seed % 5][0])
def test_the_promises_hold_under_faults(tmp_path, seed):
    tally = simulate(tmp_path, seed, days=1 if len(BORDERS[seed % 5]) == 2 else 2)
    assert min(tally[name] for name in ("confirmed trades", "dropped", "delayed", "repeated")) > 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2], ids=lambda seed: HARMONISED[seed][0])
def test_they_hold_under_the_harmonised_rulebooks(tmp_path, seed):
    tally = simulate(tmp_path, seed, days=1, borders=HARMONISED)
    assert tally["confirmed trades"] and tally["default nominations"]
    assert bool(tally["remunerated quarter-hours"]) == (len(HARMONISED[seed]) == 2)
    assert bool(tally["bids cut for credit"]) == ("harmonised-daily" in HARMONISED[seed])


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "matching"), [(1, "here"), (4, "neighbour")])
def test_they_hold_with_one_matching_tso(tmp_path, seed, matching):
    assert simulate(tmp_path, seed, days=1, matching=matching)["confirmed trades"]


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "matching"), [(18, "both"), (2, "here"), (0, "neighbour")])
def test_restores_refusals_and_wrong_dates_end_in_agreement_or_an_alarm(tmp_path, seed, matching):
    tally = simulate(tmp_path, seed, days=2, rough=True, matching=matching)
    assert tally["restored"] and tally["confirmed trades"]


@pytest.mark.slow
def test_a_seed_always_plays_the_same(tmp_path):
    assert simulate(tmp_path / "one", 0, days=1) == simulate(tmp_path / "two", 0, days=1)


def share_rounded_up(mw, total, right):
    return mw if total <= right else -(-mw * right // total)


@pytest.mark.parametrize(
    ("seed", "place", "name", "bug", "caught"),
    [
        (
            0,
            match_view.MatchView,
            "neighbour_has_closed",
            True,
            "neighbour's documents are accepted|both TSOs confirm the same",
        ),
        (0, comparison, "share_of_right", share_rounded_up, "no right is overspent"),
        (0, journal, "first_accepted", lambda *_: None, "neighbour's documents are accepted"),
    ],
    ids=["confirming without the closing schedule", "rounding a share up", "forgetting repeats"],
)
@pytest.mark.slow
def test_a_planted_bug_is_caught(tmp_path, monkeypatch, seed, place, name, bug, caught):
    monkeypatch.setattr(place, name, bug)
    with pytest.raises(Violation, match=caught):
        simulate(tmp_path, seed, days=2)


@pytest.mark.slow
def test_rushes_behind_slow_readers_are_played(tmp_path):
    tally = simulate(tmp_path, RUSHED, days=2)
    assert min(tally[name] for name in ("rush of bids", "messages that were passed", "ties")) > 0


def tied_by_entry(turn, *arguments, init=Turn.__init__, **options):
    init(turn, *arguments, **options)
    turn.receipt = turn.entry


def in_time_but_sent_back(pipeline, arrivals, horizon, record=Pipeline._record):
    """As release 0.2 did with a sender's backlog, once another party was waiting."""
    waiting = [sender for sender in pipeline._senders.values() if not sender.done()]
    if len(waiting) > 3 and arrivals:
        pipeline._senders.pop(arrivals.pop().ticket).set_exception(Throttled("Send it again.", 1))
    return record(pipeline, arrivals, horizon)


@pytest.mark.parametrize(
    ("place", "name", "bug", "caught"),
    [
        (Turn, "__init__", tied_by_entry, "ties go by receipt"),
        (Pipeline, "_record", in_time_but_sent_back, "a stamped message is always decided"),
        (Backlog, "holding_gate", lambda *_: None, "nothing crosses a gate"),
    ],
    ids=["ties by the order of deciding", "sending back", "a gate that does not wait"],
)
@pytest.mark.slow
def test_a_planted_bug_in_the_order_is_caught(tmp_path, monkeypatch, place, name, bug, caught):
    monkeypatch.setattr(place, name, bug)
    with pytest.raises(Violation, match=caught):
        simulate(tmp_path, RUSHED, days=2)
