"""Turning exceptions into JSON error replies, each with an HTTP status and a sentence."""

import math

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler
from sqlalchemy.exc import InterfaceError, InternalError, OperationalError

from adapter.channels.http.common import BadRequest, TooSlow, Unauthenticated, json_reply
from adapter.channels.http.replies.node import ErrorReply
from adapter.core.values.faults import Failure, Refusal, Unknown
from adapter.service.config.storage import cause_of
from adapter.service.errors import Forbidden, Throttled, Unavailable

log = structlog.get_logger()
# The HTTP status and extra headers for each type of exception.
_STATUS: dict[type[Exception], tuple[int, dict[str, str]]] = {
    BadRequest: (400, {}),
    Unauthenticated: (401, {"WWW-Authenticate": "Bearer"}),
    Forbidden: (403, {}),
    Unknown: (404, {}),
    TooSlow: (408, {}),
    Refusal: (422, {}),
    Throttled: (429, {}),
    Failure: (500, {}),
    Unavailable: (503, {"Retry-After": "1"}),
}


def _reply(error: Exception) -> web.Response:
    """Return the reply for an exception, by the most specific of its classes in `_STATUS`."""
    status, headers = next(_STATUS[type_] for type_ in type(error).__mro__ if type_ in _STATUS)
    # The text may quote the request, so lone surrogates, which JSON cannot hold, are replaced.
    body = ErrorReply(str(error).encode("utf-8", "replace").decode())
    if isinstance(error, Refusal):
        body.codes = [reason.code for reason in error.reasons]
    response = json_reply(body, status)
    response.headers.update(headers)
    if isinstance(error, Throttled):
        response.headers["Retry-After"] = str(math.ceil(error.wait_seconds))
    if isinstance(error, TooSlow):
        response.force_close()
    return response


@web.middleware
async def answer_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except tuple(_STATUS) as error:
        return _reply(error)
    except (web.RequestPayloadError, ConnectionError):
        return _reply(BadRequest("The body broke off, or is not encoded as its headers say."))
    except (OperationalError, InterfaceError, InternalError) as error:
        log.error("the database cannot be reached", cause=cause_of(error))
        return _reply(Unavailable("The database cannot be reached just now."))
    except web.HTTPClientError as error:
        # These are aiohttp's own errors, such as 404 and 405. Only the API answers them in JSON.
        if not request.path.startswith("/api/"):
            raise
        response = json_reply(
            ErrorReply(f"{error.reason}: {request.method} on this path."), error.status
        )
        if "Allow" in error.headers:
            response.headers["Allow"] = error.headers["Allow"]
        return response
