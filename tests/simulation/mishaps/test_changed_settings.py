import pytest

from adapter.core.engine.amendments import AMENDMENTS, SETTINGS_CHECKED
from tests.simulation.mishaps import changed_settings
from tests.simulation.model import Violation

pytestmark = pytest.mark.slow
SEED = 4


def test_the_promises_hold_through_changes_of_settings(tmp_path):
    tally = changed_settings.simulate(tmp_path, SEED, days=2)
    assert tally["confirmed trades"] and tally["announced gates"]


@pytest.mark.parametrize("slips", [changed_settings.SLIPS, ()], ids=["slips", "moved gates alone"])
def test_a_node_that_takes_any_settings_is_caught(tmp_path, monkeypatch, slips):
    monkeypatch.delitem(AMENDMENTS, SETTINGS_CHECKED.name)
    monkeypatch.setattr(changed_settings, "SLIPS", slips)
    caught = "no gate is missed|documents are accepted" if slips else "gate is announced"
    with pytest.raises(Violation, match=caught):
        changed_settings.simulate(tmp_path, SEED, days=2)
