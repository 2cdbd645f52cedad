import os

import pytest

from tests.support.bare_core import BareCore
from tests.support.disputed import assert_all_verifies


@pytest.fixture
def desk(desk, configure, request):
    """The core alone, unless the test is marked `whole_node` or TIELINE_TEST_DESK is `node`.

    Whatever a test does to a whole node must then pass the audit, and verify as evidence.
    """
    whole = os.environ.get("TIELINE_TEST_DESK") == "node" or "whole_node" in request.keywords
    nodes = []

    def open_(*rulebooks, **options):
        if not whole:
            return BareCore(configure(*rulebooks, **options))
        nodes.append(desk(*rulebooks, **options))
        return nodes[-1]

    yield open_
    for node in nodes:
        assert_all_verifies(node)
