from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings

from adapter.cli.demo.sandbox import border_settings, write_settings
from tests.support.daemons import CheckedDaemon
from tests.support.desk import Desk, Link
from tests.support.market import HR, HU, MORNING

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def configure(tmp_path):
    """Writes a node's settings. By default it is HU, and the auction office of HU-HR."""

    def write(*rulebooks, zone=HU, other=HR, allocates=None, start=MORNING, more=()):
        office = rulebooks if allocates is None else allocates
        borders = [border_settings(zone, other, rulebooks, office), *more]
        return write_settings(tmp_path / zone.name, zone, borders, start)

    return write


@pytest.fixture
def desk(configure, cleanup):
    """Opens a node in this process, with traders a to e registered."""
    return lambda *rulebooks, **options: cleanup.enter_context(
        Desk(configure(*rulebooks, **options))
    )


@pytest.fixture
def link(desk):
    """Opens both nodes of HU-HR. HU is the auction office, except for the rulebooks in `abroad`."""

    def both(*rulebooks, abroad=(), **options):
        home = [name for name in rulebooks if name not in abroad]
        return Link(
            desk(*rulebooks, allocates=home, **options),
            desk(*rulebooks, zone=HR, other=HU, allocates=abroad, **options),
        )

    return both


@pytest.fixture
def daemon(configure, cleanup):
    """Starts a real `tieline serve`."""
    return lambda *rulebooks, **options: cleanup.enter_context(
        CheckedDaemon(configure(*rulebooks, **options))
    )
