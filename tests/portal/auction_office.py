"""A node that sells both directions of HU-HR under the harmonised daily rulebook."""

from contextlib import contextmanager

from adapter.cli.demo.sandbox import border_settings, write_settings
from adapter.service.bootstrap import open_database
from tests.portal.afternoon import TRADERS, Site
from tests.support.daemons import CheckedDaemon
from tests.support.harmonised import DAILY_RULES
from tests.support.market import EXPORT, HR, HU, IMPORT, MONDAY, capacity, when

BACK = "HR-HU-D-20270112"


@contextmanager
def open_for_bids(folder):
    """At 09:10 on Monday, 100 MW are on offer, and each trader has a guarantee of EUR 10,000."""
    border = border_settings(HU, HR, [DAILY_RULES], [DAILY_RULES])
    config = write_settings(folder, HU, [border], when(MONDAY, "09:10"))
    with CheckedDaemon(config) as daemon, open_database(daemon.settings) as database:
        site = Site(daemon, database, {HU.tso: daemon.operator})
        for name, party in TRADERS.items():
            site.clients[party] = daemon.register(party, name)
            site.act("record-guarantee", party=party, amount=10_000)
        for way in EXPORT, IMPORT:
            site.send(HU.tso, capacity(100, way=way))
        yield site
        assert "Traceback" not in daemon.log.read_text()


def set_default_bid(site, party, direction, mw, price):
    offer = {"mw": mw if isinstance(mw, list) else [mw], "price": [price]}
    return site.clients[party].call("PUT", f"/api/v1/default-bids/{direction}", {"bids": [offer]})


def submit(page):
    with page.expect_navigation():
        page.get_by_role("button", name="Submit").click()
