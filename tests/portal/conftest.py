import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from adapter.service.bootstrap import open_database
from tests.portal import afternoon
from tests.support.daemons import CheckedDaemon, amend

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="session")
def site(tmp_path_factory, request):
    """Shared, and its clock stands still. No test may depend on what another changes."""
    config = afternoon.configure(tmp_path_factory.mktemp("portal"))
    if os.environ.get("TIELINE_TEST_ENGINE") == "postgresql":
        amend(config, request.getfixturevalue("postgres").new_database())
    with CheckedDaemon(config) as daemon, open_database(daemon.settings) as database:
        yield afternoon.play(daemon, database)
        assert "Traceback" not in daemon.log.read_text()


# Not for the session: while Playwright is open, no other test could run an event loop.
@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def tab(site, browser):
    """Opens a page, as a user if one is named. A script error or a breach of the policy fails."""
    context, errors = browser.new_context(base_url=site.daemon.url), []

    def open_(path, user=""):
        if user:
            name, _, value = site.surfer(user).cookie.partition("=")
            context.add_cookies([{"name": name, "value": value, "url": site.daemon.url}])
        page = context.new_page()
        page.on("pageerror", errors.append)
        page.on("console", lambda line: "Security Policy" in line.text and errors.append(line.text))
        page.goto(path)
        return page

    yield open_
    context.close()
    assert errors == []
