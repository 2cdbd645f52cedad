"""The library's transport as the commands use it: with plain JSON, and with click's errors."""

import json
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click
import msgspec

from adapter.client.errors import ClientError, Unreachable
from adapter.client.transport import Reply as Reply
from adapter.client.transport import Transport

# It is longer than the longest wait for mail.
TIMEOUT_SECONDS = 330
# How long `wait_for_deliveries` waits before it gives up.
DELIVERY_SECONDS = 60


class _Unreachable(Unreachable, click.ClickException):
    """A failure that the library's retries understand, and that click prints as one line."""


@contextmanager
def reporting_errors() -> Iterator[None]:
    """Turn the library's errors into ones that click prints without a traceback."""
    try:
        yield
    except ClientError as error:
        raise click.ClickException(str(error)) from None


class Client(Transport):
    """A caller of any route of one node. It makes each request once."""

    def __init__(self, url: str, token: str = "", tls: ssl.SSLContext | None = None) -> None:
        super().__init__(url, token, tls, TIMEOUT_SECONDS)

    def request(
        self,
        method: str,
        path: str,
        body: bytes | None = None,
        headers: dict[str, str] | None = None,
    ) -> Reply:
        try:
            return super().request(method, path, body, headers)
        except Unreachable as error:
            raise _Unreachable(
                str(error), may_have_arrived=error.may_have_arrived, lasting=error.lasting
            ) from None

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
    if reply.succeeded:
        return reply
    raise click.ClickException(str(reply.failure()))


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
