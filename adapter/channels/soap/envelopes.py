"""What the two SOAP services share: envelopes, authentication, and replies and faults.

The services are IEC 62325-504 and MADES, the interface of an ECP endpoint. A reply uses the
caller's version of SOAP, 1.1 or 1.2.
"""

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
# A request is parsed in the daemon itself, without a worker process's limits on memory and time, so
# its tags are limited. A request needs far fewer, not counting those of a document inside it.
MAX_TAGS = 2000
# Any character outside the ranges that XML 1.0 allows, such as most control characters.
_ILLEGAL_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


class SoapFault(Exception):
    """An error that is answered as a SOAP fault, with the service's own error code."""

    def __init__(self, code: str, text: str) -> None:
        super().__init__(text)
        self.code = code


def xml_text(value: object) -> str:
    """Return the value as escaped XML text, replacing characters that XML does not allow."""
    return escape(_ILLEGAL_IN_XML.sub("\ufffd", str(value)))


def elements(prefix: str = "", /, **values: object) -> str:
    """Return an XML element for each keyword argument that is not None, in the order given."""
    given = ((prefix + name, value) for name, value in values.items() if value is not None)
    return "".join(f"<{name}>{xml_text(value)}</{name}>" for name, value in given)


def enveloped(content: bytes, version: str = SOAP_12) -> bytes:
    """Return the content wrapped in a SOAP Envelope and Body."""
    head = f'<?xml version="1.0" encoding="UTF-8"?>\n<s:Envelope xmlns:s="{version}"><s:Body>'
    return b"%s%s</s:Body></s:Envelope>" % (head.encode(), content)


def read_content(body: bytes, read: Callable[[Element], T], max_tags: int = MAX_TAGS) -> T:
    """Parse a SOAP message, and return what `read` makes of the one element in its Body.

    lxml keeps every name that a thread has parsed, so `leaving_no_names` runs the parsing in a
    thread that is replaced from time to time. The result must hold no lxml element, which would
    keep that thread's names in memory.
    """

    def run() -> T:
        # Every tag has a "<" and every attribute a "=", so both are limited before any parsing.
        require_within(body.count(b"<"), max_tags, "tags")
        require_within(body.count(b"="), max_tags, "attributes")
        # A `faithful` tree keeps white space and comments, and may hold very long texts.
        root = parse(body, faithful=True)
        if not soap_version(root) or root.getroottree().docinfo.doctype:
            raise Refusal(ReasonCode.UNREADABLE, "Expected a SOAP Envelope, without a DOCTYPE.")
        return read(out_of_soap(root))

    return leaving_no_names(run)


class Call:
    """One request to a SOAP service, and the means to answer it."""

    def __init__(self, request: web.Request) -> None:
        self.request, self.node = request, node_of(request)
        self.version = SOAP_12
        # The name of the requested operation, once it is known. MADES faults are named after it.
        self.operation = ""

    def detect_version(self, body: bytes) -> None:
        """Switch to SOAP 1.1 if the start of the request has that namespace and not 1.2's."""
        if SOAP_11.encode() in body[:2000] and SOAP_12.encode() not in body[:2000]:
            self.version = SOAP_11

    async def read(self, body: bytes, read: Callable[[Element], T]) -> T:
        """Run `read_content` off the event loop, within the caller's limit on parallel queries."""
        async with self.node.allowance.query_slot():
            return await asyncio.to_thread(read_content, body, read)

    def reply(self, content: bytes, status: int = 200) -> web.Response:
        media_type, body = MEDIA_TYPES[self.version], enveloped(content, self.version)
        return web.Response(body=body, status=status, content_type=media_type, charset="utf-8")

    def fault(self, cause: str, detail: str, blame_sender: bool, status: int = 0) -> web.Response:
        """Return a SOAP fault that blames the sender or else the node. `detail` is XML.

        With a `status` of 0, the HTTP status is the one that the version of SOAP prescribes.
        """
        if self.version == SOAP_11:
            prescribed_status = 500
            inside = elements(
                faultcode=f"s:{'Client' if blame_sender else 'Server'}", faultstring=cause
            )
            inside += f"<detail>{detail}</detail>" if detail else ""
        else:
            prescribed_status = 400 if blame_sender else 500
            inside = (
                f"<s:Code><s:Value>s:{'Sender' if blame_sender else 'Receiver'}</s:Value></s:Code>"
                f'<s:Reason><s:Text xml:lang="en">{xml_text(cause)}</s:Text></s:Reason>'
            )
            inside += f"<s:Detail>{detail}</s:Detail>" if detail else ""
        return self.reply(f"<s:Fault>{inside}</s:Fault>".encode(), status or prescribed_status)


class Service(NamedTuple):
    """A SOAP service: one function serves a call, and one turns an error into a SOAP fault."""

    serve: Callable[[Call, Principal], Awaitable[web.Response]]
    # The int is the error's HTTP status from `_STATUS`, or 0 if it has none there.
    fault: Callable[[Call, Exception, int], web.Response]

    def handler(self) -> Handler:
        """Return an aiohttp handler that authenticates, serves, and answers errors as faults."""

        async def handle(request: web.Request) -> web.Response:
            call = Call(request)
            try:
                # Against cross-site request forgery: a browser may remember an HTTP Basic login,
                # and would send it with a request that another site's page makes.
                if request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site"):
                    raise Forbidden("This service is not for a page of another site.")
                return await self.serve(call, caller(request))
            except (SoapFault, Refusal, Forbidden, Unauthenticated, TooSlow, Unavailable) as error:
                return self._fault_reply(call, error)
            except DBAPIError:
                return self._fault_reply(
                    call, Unavailable("The database cannot be reached just now.")
                )
            except (web.RequestPayloadError, ConnectionError):
                return self._fault_reply(
                    call, Refusal(ReasonCode.UNREADABLE, "The body broke off.")
                )
            except Exception:
                log.exception("a SOAP service failed")
                return self._fault_reply(
                    call, Failure(ReasonCode.UNREADABLE, "The node failed; see its log.")
                )

        return handle

    def _fault_reply(self, call: Call, error: Exception) -> web.Response:
        """Return the service's fault for an error, with the HTTP headers that the error needs."""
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


# The errors with an HTTP status of their own. The first match counts, so `Throttled` stands before
# its base class `Unavailable`.
_STATUS: dict[type[Exception], int] = {
    Unauthenticated: 401,
    TooSlow: 408,
    Throttled: 429,
    Unavailable: 503,
}
