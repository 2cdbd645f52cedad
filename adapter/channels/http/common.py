"""Helpers for all routes: authenticating the caller, reading the request, and replying."""

import re
from base64 import b64decode
from datetime import date
from decimal import Decimal
from typing import NamedTuple, TypeVar

import msgspec
import structlog
from aiohttp import web

from adapter.core.engine.senders import Role
from adapter.core.values.calendar import YEARS
from adapter.service.callers.allowance import CURRENT_PARTY
from adapter.service.callers.tokens import Principal
from adapter.service.config.toml_files import explain
from adapter.service.node import Node

T = TypeVar("T")
log = structlog.get_logger()
NODE = web.AppKey("node", Node)
# The caller's EIC, once authenticated. The request's body counts against that party's limits.
PARTY = web.RequestKey("party", str)
MAX_JSON_BYTES = 1 << 20
SOAP_PATHS = "/ws/", "/ECP_MODULE/"


class BasicAuth(NamedTuple):
    name: str
    password: str


class BadRequest(Exception):
    """The request itself is malformed."""


class Unauthenticated(Exception):
    """There is no valid token."""


class TooSlow(TimeoutError):
    """The body did not arrive in time.

    After the reply, aiohttp drains the rest of the body and meets this exception again. It logs no
    error for a TimeoutError, hence the base class.
    """


def node_of(request: web.Request) -> Node:
    return request.app[NODE]


def _basic_auth(request: web.Request) -> BasicAuth | None:
    """Return the EIC and token from HTTP Basic authentication, or None.

    Basic is for SOAP clients that cannot send a bearer token, and is accepted only on their paths.
    """
    scheme, _, encoded = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "basic" or not request.path.startswith(SOAP_PATHS):
        return None
    try:
        name, _, password = b64decode(encoded).partition(b":")
        return BasicAuth(name.decode(), password.decode())
    except ValueError:
        return None


def credential(request: web.Request) -> str | bytes | None:
    """Return the request's token or, without an Authorization header, its TLS client certificate.

    The certificate is in DER, and TLS has verified it. None means that there is no credential.
    """
    if (header := request.headers.get("Authorization")) is not None:
        scheme, _, secret = header.partition(" ")
        if login := _basic_auth(request):
            return login.password
        return secret.strip() if scheme.lower() == "bearer" else None
    certificate: bytes | None = request.get_extra_info("certificate")
    return certificate


def caller(request: web.Request, *roles: Role) -> Principal:
    """Authenticate the request, and return who is calling.

    Raise `Unauthenticated` without a valid credential, and `Forbidden` if `roles` are given and the
    caller has none of them.
    """
    presented = credential(request)
    principal = node_of(request).tokens.identify(presented) if presented else None
    # With HTTP Basic, the user name must be the EIC of the party that owns the token.
    if principal and (login := _basic_auth(request)) and login.name != principal.party:
        principal = None
    if principal is None:
        # Log the route's pattern rather than the path, in which a caller may have put a secret.
        resource = request.match_info.route.resource
        log.warning("no valid token", route=resource and resource.canonical, peer=request.remote)
        is_soap = request.path.startswith(SOAP_PATHS)
        raise Unauthenticated(
            "Expected the header Authorization: Bearer <token>, with a valid token; "
            + ("or HTTP Basic with your EIC and that token; " if is_soap else "")
            + "or an enrolled client certificate."
        )
    if roles:
        principal.require(*roles)
    serve_for(request, principal.party)
    return principal


def serve_for(request: web.Request, party: str) -> None:
    """From now on, count the request's body and database queries against this party's limits."""
    request[PARTY] = party  # For uploads and pacing.
    CURRENT_PARTY.set(party)  # For queries, which run in code that has no request at hand.


async def read_body(request: web.Request, limit: int) -> bytes:
    """Return the body, cut off at `limit + 1` bytes so that an oversized body can be detected.

    While they are being read, the bytes count against the party's limit on pending bytes.
    """
    allowance, party = node_of(request).allowance, request.get(PARTY, "")
    chunks, size = [], 0
    try:
        while size <= limit and (chunk := await request.content.readany()):
            allowance.hold(party, len(chunk))
            chunks.append(chunk)
            size += len(chunk)
    finally:
        allowance.release(party, size)
    return b"".join(chunks)[: limit + 1]


async def read_json(request: web.Request, type_: type[T], **given: object) -> T:
    """Decode the JSON body as a `type_`, or raise `BadRequest`.

    `given` holds fields that come from the path or the caller's token. They override the body's.
    """
    body = await read_body(request, MAX_JSON_BYTES)
    if len(body) > MAX_JSON_BYTES:
        raise BadRequest(f"The body has more than {MAX_JSON_BYTES:,} bytes, the limit.")
    try:
        fields = msgspec.json.decode(body or b"{}", type=dict[str, object])
        return msgspec.convert(fields | given, type_)
    except msgspec.ValidationError as error:
        raise BadRequest(explain(error, type_)) from None
    except (ValueError, RecursionError) as error:
        raise BadRequest(f"The body is not JSON: {error}") from None


def json_reply(value: object, status: int = 200) -> web.Response:
    return web.Response(
        body=msgspec.json.encode(value), status=status, content_type="application/json"
    )


def whole_number(name: str, text: str) -> int:
    """Parse the parameter `name` as a whole number of up to 18 digits, or raise `BadRequest`."""
    # Any number of 18 digits fits the database's 64-bit integers.
    if not (text.isascii() and text.isdigit() and len(text) <= 18):
        raise BadRequest(f"{name}: expected a whole number, got {text[:40]!r}")
    return int(text)


def price_cents(text: str) -> int:
    """Parse a price in EUR as cents, or raise `BadRequest`."""
    if not re.fullmatch(r"[0-9]{1,9}(\.[0-9]{1,2}0{0,30})?", text):
        raise BadRequest("price: expected EUR with at most two decimals, such as 12.50")
    return int(Decimal(text) * 100)


def day_parameter(request: web.Request, name: str = "day") -> date:
    text = request.query.get(name, "")
    try:
        if (day := date.fromisoformat(text)).year in YEARS:
            return day
    except ValueError:
        pass
    raise BadRequest(f"{name}: expected a date such as 2027-01-12, got {text[:40]!r}")


def month_parameter(request: web.Request) -> date:
    """Return the first day of the month in the query parameter `month`."""
    text = request.query.get("month", "")
    try:
        if (month := date.fromisoformat(f"{text}-01")).year in YEARS:
            return month
    except ValueError:
        pass
    raise BadRequest(f"month: expected a month such as 2027-01, got {text[:40]!r}")


def idempotency_key(request: web.Request) -> str:
    """Return the Idempotency-Key header, which makes an action safe to send again, or ""."""
    key = request.headers.get("Idempotency-Key")
    if key is not None and not re.fullmatch(r"[!-~]{1,200}", key):
        raise BadRequest("Idempotency-Key: expected 1 to 200 ASCII characters, without spaces.")
    return key or ""
