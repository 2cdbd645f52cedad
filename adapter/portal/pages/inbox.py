"""A trader's inbox, and the counts and banners that every open page asks for."""

from aiohttp import web

from adapter.channels.http.common import whole_number
from adapter.core.engine.senders import Role
from adapter.portal.visit import EVERYONE, Visit, page, redirect
from adapter.service.views import inbox
from adapter.store.search import BEYOND

PAGE = 30
routes = web.RouteTableDef()


@routes.get("/inbox")
@page(Role.TRADER)
async def messages(visit: Visit) -> web.Response:
    assert visit.user is not None
    node, before = visit.node, whole_number("before", visit.typed("before") or "0") or BEYOND
    found, older = await node.read(inbox.messages, node.correspondence, visit.user, before, PAGE)
    return visit.render("inbox", messages=found, older=older)


@routes.post("/inbox")
@page(Role.TRADER)
async def mark_all_read(visit: Visit) -> web.Response:
    """Up to the newest that was shown, so that one which has come since stays unread."""
    assert visit.user is not None
    await visit.node.write(
        inbox.mark_read, visit.user, up_to=whole_number("up_to", visit.typed("up_to"))
    )
    return redirect("/inbox")


@routes.get("/notices")
@page(*EVERYONE)
async def notices(visit: Visit) -> web.Response:
    return visit.render("notices")
