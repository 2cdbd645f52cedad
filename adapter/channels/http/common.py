"""What every route needs: the node, the caller, and reading and writing JSON."""

import re
from base64 import b64decode
from datetime import date
from typing import NamedTuple, TypeVar

import msgspec
import structlog
from aiohttp import web

from adapter.core.engine.senders import Role
from adapter.core.values.calendar import YEARS
from adapter.service.callers.allowance import ASKING
from adapter.service.callers.tokens import Principal
from adapter.service.config.toml_files import explain
from adapter.service.node import Node

T = TypeVar("T")
log = structlog.get_logger()
NODE = web.AppKey("node", Node)
# Set once a request is known to be a party's, whose allowance its body then counts against.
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
    """The body did not arrive in time. As a timeout, it ends aiohttp's own reading quietly."""


def node_of(request: web.Request) -> Node:
    return request.app[NODE]


def _login(request: web.Request) -> BasicAuth | None:
    """The party's EIC and its token. Only SOAP clients have no other way to give them."""
    scheme, _, encoded = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "basic" or not request.path.startswith(SOAP_PATHS):
        return None
    try:
        name, _, password = b64decode(encoded).partition(b":")
        return BasicAuth(name.decode(), password.decode())
    except ValueError:
        return None


def credential(request: web.Request) -> str | bytes | None:
    """The request's token; or, if it names none, the client certificate that TLS has verified."""
    if (header := request.headers.get("Authorization")) is not None:
        scheme, _, secret = header.partition(" ")
        if login := _login(request):
            return login.password
        return secret.strip() if scheme.lower() == "bearer" else None
    tls = request.get_extra_info("ssl_object")
    return tls.getpeercert(binary_form=True) if tls else None


def caller(request: web.Request, *roles: Role) -> Principal:
    """Who holds the request's credential. If roles are given, it must have one of them."""
    presented = credential(request)
    principal = node_of(request).tokens.identify(presented) if presented else None
    if principal and (login := _login(request)) and login.name != principal.party:
        principal = None
    if principal is None:
        # The route's pattern, and not the path: a caller may have put a secret in the address.
        resource = request.match_info.route.resource
        log.warning("no valid token", route=resource and resource.canonical, peer=request.remote)
        raise Unauthenticated(
            "Expected the header Authorization: Bearer <token>, with a valid token; "
            + "or HTTP Basic with your EIC and that token; " * request.path.startswith(SOAP_PATHS)
            + "or an enrolled client certificate."
        )
    if roles:
        principal.require(*roles)
    serve_for(request, principal.party)
    return principal


def serve_for(request: web.Request, party: str) -> None:
    """From here on, what the request costs counts against this party's allowance."""
    request[PARTY] = party
    ASKING.set(party)


async def read_body(request: web.Request, limit: int) -> bytes:
    """The body, or its first `limit` bytes and one more."""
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
    """`given` holds the fields that the address supplies."""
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
    if not (text.isascii() and text.isdigit() and len(text) <= 18):
        raise BadRequest(f"{name}: expected a whole number, got {text[:40]!r}")
    return int(text)


def day_parameter(request: web.Request, name: str = "day") -> date:
    text = request.query.get(name, "")
    try:
        if (day := date.fromisoformat(text)).year in YEARS:
            return day
    except ValueError:
        pass
    raise BadRequest(f"{name}: expected a date such as 2027-01-12, got {text[:40]!r}")


def idempotency_key(request: web.Request) -> str:
    key = request.headers.get("Idempotency-Key")
    if key is not None and not re.fullmatch(r"[!-~]{1,200}", key):
        raise BadRequest("Idempotency-Key: expected 1 to 200 ASCII characters, without spaces.")
    return key or ""
