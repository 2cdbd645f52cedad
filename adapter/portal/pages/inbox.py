"""A trader's inbox, and the page from which open tabs refresh the menu's count and the banners.

The count is of a trader's unread messages, or else of the alarms that are not yet acknowledged.
"""

from aiohttp import web

from adapter.channels.http.common import whole_number
from adapter.core.engine.senders import Role
from adapter.portal.visit import EVERYONE, Visit, page, redirect
from adapter.service.views import inbox
from adapter.store.search import PAST_LAST_ENTRY

PAGE_SIZE = 30
routes = web.RouteTableDef()


@routes.get("/inbox")
@page(Role.TRADER)
async def messages(visit: Visit) -> web.Response:
    assert visit.user is not None
    node = visit.node
    # The first page starts beyond the newest entry.
    before = whole_number("before", visit.param("before") or "0") or PAST_LAST_ENTRY
    found, older = await node.read(
        inbox.messages, node.message_io, visit.user, before, PAGE_SIZE, visit.now
    )
    return visit.render("inbox", messages=found, older=older)


@routes.post("/inbox")
@page(Role.TRADER)
async def mark_all_read(visit: Visit) -> web.Response:
    """Mark messages as read up to the newest that was shown, so that later ones stay unread."""
    assert visit.user is not None
    await visit.node.write(
        inbox.mark_read, visit.user, up_to=whole_number("up_to", visit.param("up_to"))
    )
    return redirect("/inbox")


@routes.get("/notices")
@page(*EVERYONE)
async def notices(visit: Visit) -> web.Response:
    """Render a page without content. portal.js polls it for the count and the banners."""
    return visit.render("notices")
