import pytest

from adapter.core.engine.amendments import AMENDMENTS, SETTINGS_CHECKED
from tests.simulation.mishaps import changed_settings
from tests.simulation.model import Violation

pytestmark = pytest.mark.slow
SEED = 1


def test_the_promises_hold_through_changes_of_settings(tmp_path):
    tally = changed_settings.simulate(tmp_path, SEED, days=2)
    assert tally["confirmed trades"] and tally["announced gates"]


def test_a_node_that_takes_any_settings_is_caught(tmp_path, monkeypatch):
    monkeypatch.delitem(AMENDMENTS, SETTINGS_CHECKED.name)
    with pytest.raises(Violation, match=r"keep their gate|no gate is missed"):
        changed_settings.simulate(tmp_path, SEED, days=2)
