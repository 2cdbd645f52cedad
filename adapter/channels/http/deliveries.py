"""Each party's channels, and the deliveries on them. For the operator."""

from typing import Annotated

from aiohttp import web
from msgspec import Meta, Struct

from adapter.channels.http.common import caller, json_reply, node_of, read_json
from adapter.core.actions import Text
from adapter.core.parties import Role
from adapter.service.delivery import deliveries
from adapter.service.delivery.folder_targets import FolderTarget, set_folder_target
from adapter.service.delivery.mail_targets import MailTarget, set_mail_target
from adapter.service.delivery.push_targets import PushTarget, set_push_target

routes = web.RouteTableDef()


class Resending(Struct, forbid_unknown_fields=True):
    channel: Text
    first: Annotated[int, Meta(ge=1, le=10**18)] | None = None


@routes.get("/api/v1/parties/{eic}/channels")
async def get_channels(request: web.Request) -> web.Response:
    eic = request.match_info["eic"]
    channels = await deliveries.channels_of(node_of(request), caller(request), eic)
    return json_reply({"party": eic, **channels})


@routes.put("/api/v1/parties/{eic}/push")
@routes.delete("/api/v1/parties/{eic}/push")
async def put_push_target(request: web.Request) -> web.Response:
    operator, eic = caller(request, Role.OPERATOR), request.match_info["eic"]
    target = await read_json(request, PushTarget) if request.method == "PUT" else None
    await set_push_target(node_of(request), operator, eic, target)
    return json_reply({"party": eic, "url": target.address if target else None})


@routes.put("/api/v1/parties/{eic}/folder")
@routes.delete("/api/v1/parties/{eic}/folder")
async def put_folder_target(request: web.Request) -> web.Response:
    operator, eic = caller(request, Role.OPERATOR), request.match_info["eic"]
    target = await read_json(request, FolderTarget) if request.method == "PUT" else None
    target = await set_folder_target(node_of(request), operator, eic, target)
    return json_reply({"party": eic, "folder": target})


@routes.put("/api/v1/parties/{eic}/email")
@routes.delete("/api/v1/parties/{eic}/email")
async def put_mail_target(request: web.Request) -> web.Response:
    operator, eic = caller(request, Role.OPERATOR), request.match_info["eic"]
    target = await read_json(request, MailTarget) if request.method == "PUT" else None
    await set_mail_target(node_of(request), operator, eic, target)
    return json_reply({"party": eic, "email": target})


@routes.get("/api/v1/deliveries")
async def get_deliveries(request: web.Request) -> web.Response:
    found = await deliveries.deliveries(node_of(request), caller(request))
    return json_reply({"deliveries": found})


@routes.post("/api/v1/parties/{eic}/resend")
async def post_resend(request: web.Request) -> web.Response:
    operator, eic = caller(request, Role.OPERATOR), request.match_info["eic"]
    asked = await read_json(request, Resending)
    return json_reply(
        await deliveries.resend(node_of(request), operator, eic, asked.channel, asked.first)
    )
