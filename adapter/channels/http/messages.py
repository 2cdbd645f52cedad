"""Routes for sending a document to the node, and for fetching messages and their signatures."""

from base64 import b64decode

from aiohttp import web

from adapter.archive.entry import XML, Outcome, exact_time
from adapter.channels.http.arrival import arrival_time
from adapter.channels.http.common import (
    BadRequest,
    caller,
    node_of,
    read_body,
)
from adapter.channels.http.signature_header import MAX_IN_REPLY, SIGNATURE, signature_header
from adapter.core.engine.senders import Role
from adapter.core.values.faults import Failure, Unknown
from adapter.service.deciding.results import Answer
from adapter.service.disputes import archive
from adapter.service.disputes.certificates import take_back
from adapter.service.node import SENDERS, size_limit

CHANNEL = "http"
routes = web.RouteTableDef()


def _signature(request: web.Request) -> bytes:
    """Return the detached signature from the request's header, or b"" if there is none."""
    try:
        return b64decode(request.headers.get(SIGNATURE, ""), validate=True)
    except ValueError:
        raise BadRequest(f"{SIGNATURE}: expected a CMS signature (DER) in base64.") from None


@routes.post("/api/v1/documents")
async def post_document(request: web.Request) -> web.Response:
    sender = caller(request, *SENDERS)
    body = await read_body(request, size_limit(sender))
    node, arrived_at = node_of(request), arrival_time(request)
    return _acknowledgement(
        await node.receive(sender, body, CHANNEL, _signature(request), arrived_at)
    )


@routes.post("/api/v1/take-back")
async def post_take_back(request: web.Request) -> web.Response:
    """Let the operator hand back a document that this node once sent, but lost in a restore."""
    operator = caller(request, Role.OPERATOR)
    body = await read_body(request, size_limit(operator))
    return _acknowledgement(await take_back(node_of(request), operator, body, _signature(request)))


def _acknowledgement(answer: Answer) -> web.Response:
    """Return the HTTP reply that carries the acknowledgement of a received document."""
    entry = answer.entry
    headers = {"Tieline-Entry": str(entry.number), "Tieline-Stamp": exact_time(entry.stamp)}
    if entry.outcome is Outcome.REPEAT:
        # The document was sent before. The reply names the original entry, which is this one's
        # `cause`, and links to the original's receipt.
        headers.update({"Tieline-Entry": str(entry.cause), "Tieline-Repeat": str(entry.number)})
    headers["Tieline-Receipt"] = f"/api/v1/archive/{headers['Tieline-Entry']}/receipt"
    if answer.signature:
        headers |= signature_header(answer.signature, MAX_IN_REPLY)
    node_at_fault = isinstance(answer.refusal, Failure)
    status = 200 if answer.accepted else (500 if node_at_fault else 422)
    return web.Response(
        body=answer.acknowledgement, status=status, headers=headers, content_type=XML
    )


@routes.get(r"/api/v1/archive/{entry:[0-9]{1,18}}")
async def get_entry(request: web.Request) -> web.Response:
    """Return the exact bytes of a journal entry."""
    entry, body, _ = await archive.fetch(
        node_of(request), caller(request), int(request.match_info["entry"])
    )
    headers = {
        "Tieline-Stamp": exact_time(entry.stamp),
        # The bytes may come from a party, so a browser must never run scripts in them.
        "Content-Security-Policy": "sandbox; default-src 'none'",
    }
    return web.Response(body=body, content_type=entry.media_type, headers=headers)


@routes.get(r"/api/v1/archive/{entry:[0-9]{1,18}}/signature")
async def get_signature(request: web.Request) -> web.Response:
    entry, _, signature = await archive.fetch(
        node_of(request), caller(request), int(request.match_info["entry"])
    )
    if not signature:
        raise Unknown(f"Entry {entry.number} has no signature.")
    return web.Response(body=signature, content_type="application/pkcs7-signature")


@routes.get("/api/v1/certificate")
async def get_certificate(request: web.Request) -> web.Response:
    """Return the certificate with which the node signs its documents."""
    return web.Response(
        body=node_of(request).keys.certificate_pem, content_type="application/x-pem-file"
    )
