"""The portal, added to the API's application."""

import math

from aiohttp import web
from aiohttp.typedefs import Handler
from sqlalchemy.exc import InterfaceError, InternalError, OperationalError

from adapter.channels.http.common import BadRequest, TooSlow
from adapter.core.values.faults import Failure, Refusal, Unknown
from adapter.discovery import offered_in
from adapter.portal import assets
from adapter.portal.visit import VISIT, LoginEnded, Visit
from adapter.service.errors import Forbidden, Throttled, Unavailable

POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_FAILURES: dict[type[Exception], tuple[int, str]] = {
    BadRequest: (400, "That cannot be read"),
    LoginEnded: (403, "Nothing was submitted"),
    Forbidden: (403, "Not allowed"),
    Unknown: (404, "Not found"),
    TooSlow: (408, "That took too long"),
    Refusal: (422, "Refused"),
    Throttled: (429, "Too much at once"),
    Failure: (500, "The node failed"),
    Unavailable: (503, "Not available just now"),
}


def _failure(request: web.Request, error: Exception) -> web.Response:
    status, title = next(_FAILURES[type_] for type_ in type(error).__mro__ if type_ in _FAILURES)
    visit = request.get(VISIT) or Visit(request)
    response = visit.render(
        "failure", status, title=title, cause=str(error), ended=isinstance(error, LoginEnded)
    )
    if isinstance(error, Throttled):
        response.headers["Retry-After"] = str(math.ceil(error.wait_seconds))
    if isinstance(error, TooSlow):
        response.force_close()
    return response


@web.middleware
async def _failures_as_pages(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Whatever is not the portal's is left to the API's own handling."""
    try:
        return await handler(request)
    except (web.HTTPNotFound, web.HTTPMethodNotAllowed) as error:
        if request.path.startswith("/api/") or request.method != "GET":
            raise
        cause = "There is no page at this address."
        return Visit(request).render("failure", error.status, title="Not found", cause=cause)
    except tuple(_FAILURES) as error:
        if VISIT not in request:
            raise
        return _failure(request, error)
    except (OperationalError, InterfaceError, InternalError):
        if VISIT not in request:
            raise
        return _failure(request, Unavailable("The database cannot be reached. Try again."))


async def _safe_headers(request: web.Request, response: web.StreamResponse) -> None:
    if not request.path.startswith("/api/"):
        response.headers.setdefault("Content-Security-Policy", POLICY)
        response.headers["Referrer-Policy"] = "same-origin"


def add_portal(app: web.Application) -> None:
    app.middlewares.append(_failures_as_pages)
    app.on_response_prepare.append(_safe_headers)
    app.add_routes(assets.routes)
    for routes in offered_in("adapter.portal.pages", "routes"):
        app.add_routes(routes)
