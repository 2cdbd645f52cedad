"""The operator's routes for parties, their API tokens and their TLS client certificates."""

from aiohttp import web
from msgspec import Struct

from adapter.channels.http.common import caller, json_reply, node_of, read_json
from adapter.channels.http.replies.node import EnrolledCertificate, IssuedToken
from adapter.core.engine.senders import Role
from adapter.core.market.parties import Party, RegisterParty
from adapter.service.access import administration
from adapter.service.callers.tokens import Token

routes = web.RouteTableDef()


class Enrolment(Struct, forbid_unknown_fields=True):
    # A TLS client certificate in PEM, which is to authenticate the party in place of a token.
    certificate: str


def _token_reply(token: Token, secret: str) -> web.Response:
    """Return the reply for a new token. This is the only time that its secret is shown."""
    return json_reply(IssuedToken(token.party, secret, token.id), 201)


@routes.post("/api/v1/parties")
async def post_party(request: web.Request) -> web.Response:
    """Register a party, and issue its first token."""
    operator = caller(request, Role.OPERATOR)
    action = await read_json(request, RegisterParty)
    return _token_reply(*await administration.register_party(node_of(request), operator, action))


@routes.get("/api/v1/parties")
async def get_parties(request: web.Request) -> web.Response:
    caller(request, Role.OPERATOR, Role.AUDITOR)  # Refuses any other role.
    return json_reply({"parties": await node_of(request).view(lambda records: records.find(Party))})


@routes.post("/api/v1/parties/{eic}/tokens")
async def post_token(request: web.Request) -> web.Response:
    eic = request.match_info["eic"]
    # `issue_token` checks the caller's role, as `revoke_token` does below.
    return _token_reply(*await administration.issue_token(node_of(request), caller(request), eic))


@routes.post("/api/v1/parties/{eic}/certificates")
async def post_certificate(request: web.Request) -> web.Response:
    operator, eic = caller(request, Role.OPERATOR), request.match_info["eic"]
    pem = (await read_json(request, Enrolment)).certificate
    token = await administration.enrol_certificate(node_of(request), operator, eic, pem)
    return json_reply(EnrolledCertificate(token.party, token.id), 201)


@routes.get("/api/v1/tokens")
async def get_tokens(request: web.Request) -> web.Response:
    caller(request, Role.OPERATOR)
    return json_reply({"tokens": node_of(request).tokens.all()})


@routes.delete("/api/v1/tokens/{id}")
async def delete_token(request: web.Request) -> web.Response:
    token_id = request.match_info["id"]
    return json_reply(
        await administration.revoke_token(node_of(request), caller(request), token_id)
    )
