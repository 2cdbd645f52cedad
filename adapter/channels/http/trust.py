"""Routes for checkpoints, the node's certificates, and each party's terms for signing.

A checkpoint is a node's signed statement of the size and Merkle root hash of its journal.
"""

from aiohttp import web

from adapter.channels.http.common import caller, json_reply, node_of, read_json, whole_number
from adapter.core.engine.senders import Role
from adapter.core.market.signing import SetCertificates, SetEnvelope
from adapter.service.disputes import certificates, receipts, witness

routes = web.RouteTableDef()


@routes.get("/api/v1/checkpoint")
async def get_checkpoint(request: web.Request) -> web.Response:
    """Return the latest checkpoint, with proof that it extends the first `since` entries."""
    caller(request)  # Any authenticated caller may ask.
    since = whole_number("since", request.query.get("since", "0"))
    return json_reply(await receipts.head(node_of(request), since))


@routes.get("/api/v1/parties/{eic}/checkpoint")
@routes.delete("/api/v1/parties/{eic}/checkpoint")
async def get_witnessed(request: web.Request) -> web.Response:
    """Return the last checkpoint seen from a neighbour. DELETE also forgets it."""
    operation = witness.forget if request.method == "DELETE" else witness.witnessed
    return json_reply(await operation(node_of(request), caller(request), request.match_info["eic"]))


@routes.get("/api/v1/certificates")
async def get_certificates(request: web.Request) -> web.Response:
    """List every certificate that the node has signed under."""
    return json_reply({"certificates": await node_of(request).read(certificates.node_certificates)})


@routes.get("/api/v1/parties/{eic}/signing")
async def get_signing(request: web.Request) -> web.StreamResponse:
    """Return what is agreed with a party about signatures, in both directions."""
    eic = request.match_info["eic"]
    return json_reply(await certificates.signing_terms(node_of(request), caller(request), eic))


@routes.put("/api/v1/parties/{eic}/signing/certificates")
async def put_certificates(request: web.Request) -> web.StreamResponse:
    """Set the certificates with which a party must sign what it sends."""
    operator = caller(request, Role.OPERATOR)
    action = await read_json(request, SetCertificates, eic=request.match_info["eic"])
    await certificates.set_certificates(node_of(request), operator, action)
    return await get_signing(request)


@routes.put("/api/v1/parties/{eic}/signing/envelope")
async def put_envelope(request: web.Request) -> web.StreamResponse:
    """Set whether the XML that a party is sent carries an enveloped signature."""
    who = caller(request)  # `set_envelope` allows only the party itself and the operator.
    action = await read_json(request, SetEnvelope, eic=request.match_info["eic"])
    await certificates.set_envelope(node_of(request), who, action)
    return await get_signing(request)
