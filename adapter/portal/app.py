"""Adding the portal to the API's aiohttp application: routes, error pages and security headers.

A `Visit` is one request for a page, with its user. A page's handler stores it in the request under
`VISIT`, so a request without that key is one for the API.
"""

import math

from aiohttp import web
from aiohttp.typedefs import Handler
from sqlalchemy.exc import InterfaceError, InternalError, OperationalError

from adapter.channels.http.common import BadRequest, TooSlow
from adapter.core.values.faults import Failure, Refusal, Unknown
from adapter.discovery import find_in_modules
from adapter.portal import assets
from adapter.portal.visit import VISIT, LoginEnded, Visit, reason_texts, redirect
from adapter.service.errors import Forbidden, Throttled, Unavailable

CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
# By an address that only takes a form, the page of that form. Any other's is the first page.
_PAGE_OF_FORM = {"/submit": "/upload", "/transfers": "/rights"}
# The HTTP status and the title of the page for each kind of error.
_ERROR_PAGES: dict[type[Exception], tuple[int, str]] = {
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


def _error_page(request: web.Request, error: Exception) -> web.Response:
    """Return the page for the most specific class of the error that `_ERROR_PAGES` lists."""
    status, title = next(
        _ERROR_PAGES[type_] for type_ in type(error).__mro__ if type_ in _ERROR_PAGES
    )
    visit = request.get(VISIT) or Visit(request)
    problems = reason_texts(error) if isinstance(error, Refusal) else [str(error)]
    response = visit.render(
        "failure", status, title=title, problems=problems, ended=isinstance(error, LoginEnded)
    )
    if isinstance(error, Throttled):
        response.headers["Retry-After"] = str(math.ceil(error.wait_seconds))
    if isinstance(error, TooSlow):
        response.force_close()  # The rest of the request's body may still be on its way.
    return response


@web.middleware
async def _errors_as_pages(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Show the errors of portal requests as pages, and leave all others to the API."""
    try:
        return await handler(request)
    except (web.HTTPNotFound, web.HTTPMethodNotAllowed) as error:
        if request.path.startswith("/api/") or request.method != "GET":
            raise
        problems = ["There is no page at this address."]
        return Visit(request).render("failure", error.status, title="Not found", problems=problems)
    except tuple(_ERROR_PAGES) as error:
        if VISIT not in request:
            raise
        return _error_page(request, error)
    except (OperationalError, InterfaceError, InternalError):
        if VISIT not in request:
            raise
        return _error_page(request, Unavailable("The database cannot be reached. Try again."))


async def _add_security_headers(request: web.Request, response: web.StreamResponse) -> None:
    if not request.path.startswith("/api/"):
        response.headers.setdefault("Content-Security-Policy", CONTENT_SECURITY_POLICY)
        response.headers["Referrer-Policy"] = "same-origin"


async def _leave_form_address(request: web.Request) -> web.Response:
    return redirect(_PAGE_OF_FORM.get(request.path, "/"))


def add_portal(app: web.Application) -> None:
    app.middlewares.append(_errors_as_pages)
    app.on_response_prepare.append(_add_security_headers)
    app.add_routes(assets.routes)
    routes = [
        route for table in find_in_modules("adapter.portal.pages", "routes") for route in table
    ]
    app.add_routes(routes)
    # Back or a reload fetches the address to which a form was posted, even if no page is there.
    pages = {route.path for route in routes if route.method == "GET"}
    for path in {route.path for route in routes} - pages:
        app.router.add_get(path, _leave_form_address)
