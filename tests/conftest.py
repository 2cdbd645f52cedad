import gc
import logging
import os
from contextlib import ExitStack

import pytest
import structlog
from hypothesis import HealthCheck, settings

from adapter.cli.demo.sandbox import border_settings, write_settings
from tests.support.daemons import CheckedDaemon, amend
from tests.support.desk import Desk
from tests.support.driver import Link
from tests.support.market import HR, HU, MORNING
from tests.support.postgres import Server
from tests.support.rabbit import Rabbit

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """A node in this process runs like the daemon, and logs only what went wrong."""
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.WARNING))
    gc.freeze()
    gc.set_threshold(20_000, 20, 100)


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture(scope="session")
def postgres():
    with Server() as server:
        yield server


@pytest.fixture(scope="session")
def rabbit():
    with Rabbit() as server:
        yield server


@pytest.fixture
def engine():
    """Where nodes keep their data. The marks in tests.support.postgres override it for a test."""
    return os.environ.get("TIELINE_TEST_ENGINE", "sqlite")


@pytest.fixture
def configure(tmp_path, engine, request):
    """Writes a node's settings. By default it is HU, and the auction office of HU-HR.

    `border` has further settings of the border, and `tables` is TOML for the end of the file.
    """
    server = request.getfixturevalue("postgres") if engine == "postgresql" else None
    databases = {}

    def write(
        *rulebooks, zone=HU, other=HR, allocates=None, start=MORNING, more=(), tables="", border=()
    ):
        office = rulebooks if allocates is None else allocates
        borders = [border_settings(zone, other, rulebooks, office) | dict(border), *more]
        config = write_settings(tmp_path / zone.name, zone, borders, start)
        if server and zone not in databases:
            databases[zone] = server.new_database()
        return amend(config, databases.get(zone), tables)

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

    def both(*rulebooks, abroad=(), matching=("both", "both"), **options):
        here, there = ({"matching": mode, "neighbour_software": "tieline"} for mode in matching)
        home = [name for name in rulebooks if name not in abroad]
        return Link(
            desk(*rulebooks, allocates=home, border=here, **options),
            desk(*rulebooks, zone=HR, other=HU, allocates=abroad, border=there, **options),
        )

    return both


@pytest.fixture
def daemon(configure, cleanup):
    """Starts a real `tieline serve`."""
    return lambda *rulebooks, **options: cleanup.enter_context(
        CheckedDaemon(configure(*rulebooks, **options))
    )
