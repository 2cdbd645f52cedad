import pytest

from adapter.core.market.matching import reconciling
from tests.simulation.mishaps.one_sided_office import BORDERS, simulate
from tests.simulation.model import Violation

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", [9, 4, 2], ids=lambda seed: BORDERS[seed % len(BORDERS)][0])
def test_an_alarm_stands_exactly_where_the_two_tsos_differ(tmp_path, seed):
    assert simulate(tmp_path, seed, days=1)["differences under an alarm"]


def test_none_stands_after_a_restore_that_leaves_them_agreed(tmp_path):
    tally = simulate(tmp_path, 0, days=1)
    assert tally["restored"] and tally["agreements"]


def test_without_statements_the_difference_goes_unnoticed(tmp_path, monkeypatch):
    monkeypatch.setattr(reconciling, "send_statement", lambda *_: None)
    with pytest.raises(Violation, match="confirm the same values, or an alarm stands"):
        simulate(tmp_path, 9, days=1)


def test_an_alarm_that_never_ends_is_caught(tmp_path, monkeypatch):
    monkeypatch.setattr(reconciling.Turn, "clear_alarm", lambda *_: None)
    with pytest.raises(Violation, match="no alarm stands falsely"):
        simulate(tmp_path, 12, days=1)
