import os

import pytest

from tests.support.bare_core import BareCore


@pytest.fixture
def desk(desk, configure, request):
    """The core alone, unless the test is marked `whole_node` or TIELINE_TEST_DESK is `node`."""
    if os.environ.get("TIELINE_TEST_DESK") == "node" or "whole_node" in request.keywords:
        return desk
    return lambda *rulebooks, **options: BareCore(configure(*rulebooks, **options))
