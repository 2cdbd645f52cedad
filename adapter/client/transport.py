"""Making one HTTP request to a node."""

import json
import socket
import ssl
from email.message import Message
from http.client import HTTPException, InvalidURL
from typing import Any, NamedTuple
from urllib.error import HTTPError, URLError
from urllib.request import HTTPRedirectHandler, HTTPSHandler, ProxyHandler, Request, build_opener

from adapter.client.errors import RequestFailed, Unreachable
from adapter.tls_failures import explain_failure

# What it means if a proxy in front of the node answers with one of these statuses.
_PROXY_CAUSES = {
    413: "a proxy in front of the node refuses a request of this size",
    502: "a proxy got no usable answer from the node; the request may have been carried out",
    504: "a proxy did not wait for the node's answer; the request may have been carried out",
}
# These failures come before anything is sent. The first are faults of the settings, among them a
# certificate that does not verify, which is a ValueError too.
_LASTING = (ValueError, InvalidURL, str)
_NOT_CONNECTED = (ConnectionRefusedError, socket.gaierror)


class Reply(NamedTuple):
    """An HTTP response, of any status."""

    status: int
    body: bytes
    headers: Message

    @property
    def succeeded(self) -> bool:
        return 200 <= self.status < 300

    def failure(self) -> RequestFailed:
        """Return the error that this reply reports, in the node's own words if it has any."""
        try:
            stated = json.loads(self.body)
            return RequestFailed(stated["error"], self.status, tuple(stated.get("codes", ())))
        except (ValueError, KeyError, TypeError):
            cause = _PROXY_CAUSES.get(self.status, "the reply is not Tieline's")
            return RequestFailed(cause, self.status)


class _NoRedirects(HTTPRedirectHandler):
    """A handler that follows no redirect, since that would carry the token to another address."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class Transport:
    """A caller of one node, known by its token or by the client certificate in `tls`.

    It ignores the environment's proxy settings. Threads may share it.
    """

    def __init__(
        self, url: str, token: str, tls: ssl.SSLContext | None, timeout_seconds: float
    ) -> None:
        self.url = url.rstrip("/")
        self.token, self.tls, self.timeout_seconds = token, tls, timeout_seconds
        self._opener = build_opener(ProxyHandler({}), _NoRedirects, HTTPSHandler(context=tls))

    def request(
        self,
        method: str,
        path: str,
        body: bytes | None = None,
        headers: dict[str, str] | None = None,
    ) -> Reply:
        """Send a request once, and return the reply whatever its status; or raise Unreachable."""
        headers = {"Content-Type": "application/octet-stream", **(headers or {})}
        if self.token:
            headers["Authorization"] = f"Bearer {self.token}"
        try:
            request = Request(self.url + path, body, headers, method=method)
            try:
                response = self._opener.open(request, timeout=self.timeout_seconds)
            except HTTPError as error:
                response = error
            with response:
                return Reply(response.status, response.read(), response.headers)
        except (OSError, HTTPException, ValueError) as error:
            # urllib wraps an error of connecting, or gives a text for an address that it refuses.
            cause = error.reason if isinstance(error, URLError) else error
            raise Unreachable(
                f"cannot reach the node at {self.url}: {explain_failure(cause)}",
                may_have_arrived=not isinstance(cause, _LASTING + _NOT_CONNECTED),
                lasting=isinstance(cause, _LASTING),
            ) from None
