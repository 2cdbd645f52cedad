import pytest

import tieline
from tests.support.faulty_proxy import FaultyProxy


@pytest.fixture
def pauses():
    """The seconds that the clients of `connect` would have waited between their attempts."""
    return []


@pytest.fixture
def connect(pauses):
    """Makes a client that has pinned the node's certificate, and retries without waiting."""

    def client(node, token, url=None, **options):
        retries = tieline.Retries(attempts=5, pause=lambda seconds, _: pauses.append(seconds))
        options = {"certificate": node.operator.fetch("/api/v1/certificate")} | options
        return tieline.Client(url or node.url, token, retries=retries, **options)

    return client


@pytest.fixture
def proxy_for(cleanup):
    return lambda node: cleanup.enter_context(FaultyProxy(node.url))
