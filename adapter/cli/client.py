"""The HTTP client with which the commands call a running node."""

import json
import ssl
import time
from collections.abc import Iterator
from email.message import Message
from http.client import HTTPException
from typing import Any, NamedTuple
from urllib.error import HTTPError
from urllib.request import HTTPRedirectHandler, HTTPSHandler, ProxyHandler, Request, build_opener

import click
import msgspec

# It is longer than the longest wait for mail.
TIMEOUT_SECONDS = 330
# How long `wait_for_deliveries` waits before it gives up.
DELIVERY_SECONDS = 60
# What it means if a proxy in front of the node answers with one of these statuses.
_PROXY_CAUSES = {
    413: "a proxy in front of the node refuses a request of this size",
    502: "a proxy got no usable answer from the node; the request may have been carried out",
    504: "a proxy did not wait for the node's answer; the request may have been carried out",
}


class Reply(NamedTuple):
    """An HTTP response, of any status."""

    status: int
    body: bytes
    headers: Message


class _NoRedirects(HTTPRedirectHandler):
    """A handler that follows no redirect, since that would carry the token to another address."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class Client:
    """A caller of one node, known by its token or by the client certificate in `tls`.

    It ignores the environment's proxy settings.
    """

    def __init__(self, url: str, token: str = "", tls: ssl.SSLContext | None = None) -> None:
        self.url = url.rstrip("/")
        self.token, self.tls = token, tls
        self._opener = build_opener(ProxyHandler({}), _NoRedirects, HTTPSHandler(context=tls))

    def request(
        self,
        method: str,
        path: str,
        body: bytes | None = None,
        headers: dict[str, str] | None = None,
    ) -> Reply:
        """Send a request, and return the reply whatever its status. Raise only if there is none."""
        headers = {"Content-Type": "application/octet-stream", **(headers or {})}
        if self.token:
            headers["Authorization"] = f"Bearer {self.token}"
        try:
            request = Request(self.url + path, body, headers, method=method)
            try:
                response = self._opener.open(request, timeout=TIMEOUT_SECONDS)
            except HTTPError as error:
                response = error
            with response:
                return Reply(response.status, response.read(), response.headers)
        except (OSError, HTTPException, ValueError) as error:
            from adapter.service.config.tls import explain_failure  # slow to import

            cause = explain_failure(getattr(error, "reason", error))
            raise click.ClickException(f"cannot reach the node at {self.url}: {cause}") from None

    def fetch(self, path: str) -> bytes:
        """Return the body of a GET request. Raise unless it succeeds."""
        return require_success(self.request("GET", path)).body

    def call(self, method: str, path: str, arguments: object = None) -> Any:
        """Send `arguments` as JSON, and return the decoded reply. Raise unless it succeeds."""
        body = None if arguments is None else msgspec.json.encode(arguments)
        reply = self.request(method, path, body, {"Content-Type": "application/json"})
        return json.loads(require_success(reply).body)

    def mailbox(self, after: int = 0, wait_seconds: int = 0) -> Iterator[dict[str, Any]]:
        """Yield the listing of each message for the caller whose entry number is above `after`.

        If there is none, wait up to `wait_seconds` for one.
        """
        path = "/api/v1/mailbox?after={}&wait={}"
        while page := self.call("GET", path.format(after, wait_seconds))["messages"]:
            yield from page
            after, wait_seconds = page[-1]["entry"], 0


def require_success(reply: Reply) -> Reply:
    """Return the reply if its status is 2xx, and otherwise raise with the node's error text."""
    if 200 <= reply.status < 300:
        return reply
    try:
        cause = json.loads(reply.body)["error"]
    except (ValueError, KeyError, TypeError):
        cause = _PROXY_CAUSES.get(reply.status, "the reply is not Tieline's")
    raise click.ClickException(f"{cause} (HTTP {reply.status})")


def wait_for_deliveries(*operators: Client) -> None:
    """Wait until the nodes of these operators have delivered all that they owe.

    One delivery can cause another, so the nodes must be found idle twice in a row. Messages that a
    party fetches by itself are not waited for.
    """
    deadline, idle_rounds = time.monotonic() + DELIVERY_SECONDS, 0
    while idle_rounds < 2:
        # `fetched` marks a channel on which the party fetches its messages by itself.
        owed = [
            delivery
            for operator in operators
            for delivery in operator.call("GET", "/api/v1/deliveries")["deliveries"]
            if delivery["waiting"] and not delivery.get("fetched")
        ]
        idle_rounds = 0 if owed else idle_rounds + 1
        if owed and time.monotonic() > deadline:
            raise click.ClickException(f"nothing reaches {owed[0]['to']}: {owed[0]['error']}")
        time.sleep(0 if idle_rounds else 0.02)
