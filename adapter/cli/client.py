"""Talking to a running node."""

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

TIMEOUT_SECONDS, DELIVERY_SECONDS = 300, 60


class Reply(NamedTuple):
    status: int
    body: bytes
    headers: Message


class _NoRedirects(HTTPRedirectHandler):
    """A redirect would carry the token to another address."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class Client:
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
        """Any status is returned; only a failure to get one raises."""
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
        return succeeded(self.request("GET", path)).body

    def call(self, method: str, path: str, arguments: object = None) -> Any:
        body = None if arguments is None else msgspec.json.encode(arguments)
        reply = self.request(method, path, body, {"Content-Type": "application/json"})
        return json.loads(succeeded(reply).body)

    def mailbox(self, after: int = 0) -> Iterator[dict[str, Any]]:
        while page := self.call("GET", f"/api/v1/mailbox?after={after}")["messages"]:
            yield from page
            after = page[-1]["entry"]


def succeeded(reply: Reply) -> Reply:
    if 200 <= reply.status < 300:
        return reply
    try:
        cause = json.loads(reply.body)["error"]
    except (ValueError, KeyError, TypeError):
        cause = "the reply is not Tieline's"
    raise click.ClickException(f"{cause} (HTTP {reply.status})")


def all_delivered(*operators: Client) -> None:
    """Wait for it. A delivery can cause another, so the nodes must be found idle twice in a row."""
    deadline, idle = time.monotonic() + DELIVERY_SECONDS, 0
    while idle < 2:
        found = (one.call("GET", "/api/v1/deliveries")["deliveries"] for one in operators)
        owed = [one for own in found for one in own if one["waiting"] and not one.get("fetched")]
        idle = 0 if owed else idle + 1
        if owed and time.monotonic() > deadline:
            raise click.ClickException(f"nothing reaches {owed[0]['to']}: {owed[0]['error']}")
        time.sleep(0 if idle else 0.02)
