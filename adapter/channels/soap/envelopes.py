"""SOAP itself: who calls, what is in the Body, and replies and faults in the caller's version."""

import asyncio
import math
import re
from collections.abc import Awaitable, Callable
from typing import NamedTuple, TypeVar
from xml.sax.saxutils import escape

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler
from sqlalchemy.exc import DBAPIError

from adapter.channels.http.common import TooSlow, Unauthenticated, caller, node_of
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Failure, Refusal
from adapter.documents.limits import require_within
from adapter.documents.xml.names import leaving_no_names
from adapter.documents.xml.parse import Element, parse
from adapter.documents.xml.wrappings import SOAP_11, SOAP_12, out_of_soap, soap_version
from adapter.service.callers.tokens import Principal
from adapter.service.errors import Forbidden, Throttled, Unavailable

T = TypeVar("T")
log = structlog.get_logger()
MEDIA_TYPES = {SOAP_12: "application/soap+xml", SOAP_11: "text/xml"}
# Far more than a request has around its document. The daemon itself parses these.
MAX_TAGS = 2000
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


class Fault(Exception):
    """With the service's own error code."""

    def __init__(self, code: str, text: str) -> None:
        super().__init__(text)
        self.code = code


def text(value: object) -> str:
    return escape(_NOT_XML.sub("\ufffd", str(value)))


def elements(prefix: str = "", /, **values: object) -> str:
    """In the order given, without those that are None."""
    given = ((prefix + name, value) for name, value in values.items() if value is not None)
    return "".join(f"<{name}>{text(value)}</{name}>" for name, value in given)


def enveloped(content: bytes, version: str = SOAP_12) -> bytes:
    head = f'<?xml version="1.0" encoding="UTF-8"?>\n<s:Envelope xmlns:s="{version}"><s:Body>'
    return b"%s%s</s:Body></s:Envelope>" % (head.encode(), content)


def read_content(body: bytes, read: Callable[[Element], T], max_tags: int = MAX_TAGS) -> T:
    """What `read` makes of the one element in the Body. It must keep no element."""

    def run() -> T:
        require_within(body.count(b"<"), max_tags, "tags")
        require_within(body.count(b"="), max_tags, "attributes")
        root = parse(body, faithful=True)
        if not soap_version(root) or root.getroottree().docinfo.doctype:
            raise Refusal(ReasonCode.UNREADABLE, "Expected a SOAP Envelope, without a DOCTYPE.")
        return read(out_of_soap(root))

    return leaving_no_names(run)


class Call:
    """One request to a service."""

    def __init__(self, request: web.Request) -> None:
        self.request, self.node = request, node_of(request)
        self.version = SOAP_12
        # What the service is about, as far as that is known yet.
        self.operation = ""

    def notice_version(self, body: bytes) -> None:
        if SOAP_11.encode() in body[:2000] and SOAP_12.encode() not in body[:2000]:
            self.version = SOAP_11

    async def read(self, body: bytes, read: Callable[[Element], T]) -> T:
        async with self.node.allowance.turn_to_ask():
            return await asyncio.to_thread(read_content, body, read)

    def reply(self, content: bytes, status: int = 200) -> web.Response:
        media_type, body = MEDIA_TYPES[self.version], enveloped(content, self.version)
        return web.Response(body=body, status=status, content_type=media_type, charset="utf-8")

    def fault(self, cause: str, detail: str, senders: bool, status: int = 0) -> web.Response:
        if self.version == SOAP_11:
            inside = elements(faultcode=f"s:{'Client' if senders else 'Server'}", faultstring=cause)
            inside += f"<detail>{detail}</detail>" * bool(detail)
        else:
            status = status or (400 if senders else 500)
            inside = (
                f"<s:Code><s:Value>s:{'Sender' if senders else 'Receiver'}</s:Value></s:Code>"
                f'<s:Reason><s:Text xml:lang="en">{text(cause)}</s:Text></s:Reason>'
            ) + f"<s:Detail>{detail}</s:Detail>" * bool(detail)
        return self.reply(f"<s:Fault>{inside}</s:Fault>".encode(), status or 500)


class Service(NamedTuple):
    serve: Callable[[Call, Principal], Awaitable[web.Response]]
    # The fault for an error, with an HTTP status if the error has one of its own.
    fault: Callable[[Call, Exception, int], web.Response]

    def handler(self) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            call = Call(request)
            try:
                # A browser may have kept a login by HTTP Basic, and another site could use it.
                if request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site"):
                    raise Forbidden("This service is not for a page of another site.")
                return await self.serve(call, caller(request))
            except (Fault, Refusal, Forbidden, Unauthenticated, TooSlow, Unavailable) as error:
                return self._answer(call, error)
            except DBAPIError:
                return self._answer(call, Unavailable("The database cannot be reached just now."))
            except (web.RequestPayloadError, ConnectionError):
                return self._answer(call, Refusal(ReasonCode.UNREADABLE, "The body broke off."))
            except Exception:
                log.exception("a SOAP service failed")
                return self._answer(
                    call, Failure(ReasonCode.UNREADABLE, "The node failed; see its log.")
                )

        return handle

    def _answer(self, call: Call, error: Exception) -> web.Response:
        status = next((code for kind, code in _STATUS.items() if isinstance(error, kind)), 0)
        response = self.fault(call, error, status)
        if isinstance(error, Unauthenticated):
            response.headers["WWW-Authenticate"] = 'Basic realm="Tieline", charset="UTF-8"'
        if isinstance(error, Unavailable):
            seconds = error.wait_seconds if isinstance(error, Throttled) else 1
            response.headers["Retry-After"] = str(math.ceil(seconds))
        if isinstance(error, TooSlow):
            response.force_close()
        return response


_STATUS: dict[type[Exception], int] = {
    Unauthenticated: 401,
    TooSlow: 408,
    Throttled: 429,
    Unavailable: 503,
}
