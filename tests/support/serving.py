"""A node as the daemon opens it, on which a test decides when the work is done."""

from adapter.service.bootstrap import open_node
from adapter.service.config.settings import load_settings
from tests.support.market import capacity


def serving_bids(office, cleanup):
    """It takes over from the desk, once bidding for 100 MW has opened."""
    office.send(capacity(100))
    office.at("09:00")
    office.close()
    office.expect_failures = True  # a closed desk cannot check what was written
    return cleanup.enter_context(open_node(load_settings(office.config), serving=True))
