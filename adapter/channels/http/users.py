"""The operator's routes for the user accounts of the web portal."""

from aiohttp import web
from msgspec import Struct

from adapter.channels.http.common import caller, json_reply, node_of, read_json
from adapter.core.engine.actions import Text
from adapter.core.engine.senders import Role
from adapter.service.access import users

routes = web.RouteTableDef()


class NewUser(Struct, forbid_unknown_fields=True):
    name: Text
    password: str
    # Without a party, the user is an operator.
    party: Text = ""


class NewPassword(Struct, forbid_unknown_fields=True):
    password: str


class Disabled(Struct, forbid_unknown_fields=True):
    disabled: bool


@routes.get("/api/v1/users")
async def get_users(request: web.Request) -> web.Response:
    # `users.users` checks the caller's role.
    found = await users.users(node_of(request), caller(request))
    return json_reply({"users": [user.shown() for user in found]})


@routes.post("/api/v1/users")
async def post_user(request: web.Request) -> web.Response:
    node, operator = node_of(request), caller(request, Role.OPERATOR)
    new = await read_json(request, NewUser)
    party = new.party or node.settings.node.eic
    user = await users.add_user(node, operator, new.name, party, new.password)
    return json_reply(user.shown(), 201)


@routes.put("/api/v1/users/{name}/password")
async def put_password(request: web.Request) -> web.Response:
    operator, name = caller(request, Role.OPERATOR), request.match_info["name"]
    password = (await read_json(request, NewPassword)).password
    user = await users.set_password(node_of(request), operator, name, password)
    return json_reply(user.shown())


@routes.put("/api/v1/users/{name}/disabled")
async def put_disabled(request: web.Request) -> web.Response:
    operator, name = caller(request, Role.OPERATOR), request.match_info["name"]
    disabled = (await read_json(request, Disabled)).disabled
    user = await users.set_disabled(node_of(request), operator, name, disabled)
    return json_reply(user.shown())
