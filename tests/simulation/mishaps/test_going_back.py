import pytest

from adapter.service.deciding.restores import LogMemory
from tests.simulation.mishaps import going_back
from tests.simulation.model import Violation

pytestmark = pytest.mark.slow
FAILOVER, SNAPSHOT = 0, 3


@pytest.mark.parametrize("seed", [FAILOVER, SNAPSHOT], ids=["failover", "snapshot"])
def test_a_database_that_goes_back_is_noticed(tmp_path, seed):
    assert going_back.simulate(tmp_path, seed, days=1)["declared losses"]


@pytest.mark.parametrize(
    ("seed", "place", "name"),
    [(FAILOVER, LogMemory, "compare"), (SNAPSHOT, going_back, "compare_with")],
    ids=["without its own memory", "without the neighbour"],
)
def test_a_node_that_does_not_compare_is_caught(tmp_path, monkeypatch, seed, place, name):
    monkeypatch.setattr(place, name, lambda *_: None)
    with pytest.raises(Violation, match="a loss is declared"):
        going_back.simulate(tmp_path, seed, days=1)
