"""Every page fits a desktop's and a phone's screen, also with long company names.

With TIELINE_SCREENSHOTS set to a folder, a picture of each page is saved there to be looked at.
"""

import os
import re
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest

from adapter.service.bootstrap import open_database
from tests.portal import afternoon, evening, intraday_morning
from tests.support.daemons import CheckedDaemon
from tests.support.market import MONDAY, when

pytestmark = pytest.mark.slow
SURNAME = " Villamosenergia-kereskedelmi és Szolgáltató Zártkörűen Működő Részvénytársaság"
WIDTHS = 1280, 390
DOWNLOADS = re.compile(
    r"\.csv$|/(file|signature|paper|receipt|template|evidence|certificate)$|^/(papers|api)/"
)
# The parts of a path that name one of many things that are shown alike.
VARIABLE = re.compile(
    r"(?<=/)(99X[^/]+|\d+|[A-Z]{2}-[A-Z]{2}|(?<=actions/)(?!curtail$).+)|\d?-\d{8}.*"
)
# What sticks out of the screen, apart from tables and grids that scroll within their box.
STICKING_OUT = """() => [...document.querySelectorAll("header *, main *, #banners *")]
  .filter((e) => !e.closest(".scroll > *") && e.getBoundingClientRect().right > innerWidth + 1)
  .map((e) => e.outerHTML.slice(0, 120))"""
# The tables that are cut off at the side. A grid may have any number of columns.
CUT_OFF = """() => [...document.querySelectorAll(".scroll:not(.tall)")]
  .filter((box) => box.scrollWidth > box.clientWidth + 1).map((box) => box.innerText.slice(0, 120))"""


@contextmanager
def day_ahead(folder, surname):
    with (
        CheckedDaemon(afternoon.configure(folder)) as daemon,
        open_database(daemon.settings) as database,
    ):
        site = afternoon.play(daemon, database, surname)
        evening.curtail_early(site)
        yield site


@contextmanager
def curtailed(folder, surname):
    with day_ahead(folder, surname) as site:
        site.daemon.at(when(MONDAY, "15:31"))
        evening.close(site)
        evening.curtail(site)
        yield site


def crawl(page, starts):
    """Open one page of each kind that links lead to from the `starts`, and yield its kind."""
    waiting, seen = list(starts), set()
    while waiting:
        address = waiting.pop(0)
        path = urlsplit(address).path
        if (kind := VARIABLE.sub("x", path)) not in seen and not DOWNLOADS.search(path):
            seen.add(kind)
            assert page.goto(address).status == 200, address
            waiting += page.locator("a[href^='/']").evaluate_all(
                "links => links.map(link => link.getAttribute('href'))"
            )
            yield kind


@pytest.mark.parametrize(
    ("scene", "users"),
    [
        (day_ahead, ["trader-d"]),
        (curtailed, ["trader-b", "operator", ""]),
        (intraday_morning.running, ["trader-a", "operator"]),
    ],
)
def test_no_page_is_wider_than_the_screen(tmp_path, browser, scene, users):
    with scene(tmp_path, SURNAME) as site:
        for user in users:
            context = browser.new_context(base_url=site.daemon.url)
            if user:
                name, _, value = site.surfer(user).cookie.partition("=")
                context.add_cookies([{"name": name, "value": value, "url": site.daemon.url}])
            page, kinds = context.new_page(), []
            for kind in crawl(page, ["/"]):
                kinds.append(kind)
                for width in WIDTHS:
                    page.set_viewport_size({"width": width, "height": 800})
                    assert page.evaluate(STICKING_OUT) == [], (page.url, width)
                    assert width == 390 or page.evaluate(CUT_OFF) == [], page.url
                    if folder := os.environ.get("TIELINE_SCREENSHOTS"):
                        name = "-".join(
                            [scene.__name__, user, *re.findall(r"\w+", kind), str(width)]
                        )
                        page.screenshot(path=f"{folder}/{name}.png", full_page=True)
            assert len(kinds) >= (15 if user else 4), kinds
            context.close()
