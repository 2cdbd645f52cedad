"""Routes for setting up a party's channels, watching and resending deliveries, and invitations."""

from typing import Annotated

from aiohttp import web
from msgspec import Meta, Struct

from adapter.channels.http.common import caller, json_reply, node_of, read_json
from adapter.core.engine.actions import Text
from adapter.core.engine.senders import Role
from adapter.service.delivery import deliveries, invitations
from adapter.service.delivery.push_targets import PushTarget

routes = web.RouteTableDef()


class Resending(Struct, forbid_unknown_fields=True):
    channel: Text
    # The entry at which delivery starts again. With None, what has failed is retried at once.
    first: Annotated[int, Meta(ge=1, le=10**18)] | None = None


@routes.get("/api/v1/parties/{eic}/channels")
async def get_channels(request: web.Request) -> web.Response:
    eic = request.match_info["eic"]
    channels = await deliveries.channels_of(node_of(request), caller(request), eic)
    return json_reply({"party": eic, **channels})


def _add_target_routes(choice: deliveries.Choice) -> None:
    """Add the routes that set (PUT) and remove (DELETE) a party's target on one channel."""

    @routes.put(f"/api/v1/parties/{{eic}}/{choice.channel.name}")
    @routes.delete(f"/api/v1/parties/{{eic}}/{choice.channel.name}")
    async def put_target(request: web.Request) -> web.Response:
        operator, eic = caller(request, Role.OPERATOR), request.match_info["eic"]
        target: object = (
            await read_json(request, choice.target) if request.method == "PUT" else None
        )
        return json_reply(
            {"party": eic} | await choice.set_target(node_of(request), operator, eic, target)
        )


for _choice in deliveries.CHOICES:
    _add_target_routes(_choice)


@routes.get("/api/v1/deliveries")
async def get_deliveries(request: web.Request) -> web.Response:
    found = await deliveries.list_deliveries(node_of(request), caller(request))
    return json_reply({"deliveries": found})


@routes.post("/api/v1/parties/{eic}/resend")
async def post_resend(request: web.Request) -> web.Response:
    operator, eic = caller(request, Role.OPERATOR), request.match_info["eic"]
    resending = await read_json(request, Resending)
    return json_reply(
        await deliveries.resend(node_of(request), operator, eic, resending.channel, resending.first)
    )


@routes.post("/api/v1/parties/{eic}/invitation")
async def post_invitation(request: web.Request) -> web.Response:
    """Invite a neighbouring TSO to connect its node to this one."""
    operator, eic = caller(request, Role.OPERATOR), request.match_info["eic"]
    target = await read_json(request, PushTarget)
    return json_reply(
        {"expires": await invitations.invite(node_of(request), operator, eic, target)}
    )


@routes.post("/api/v1/join")
async def post_join(request: web.Request) -> web.Response:
    """Accept an invitation. The invited TSO calls this."""
    neighbour = caller(request, Role.TSO)
    acceptance = await read_json(request, invitations.Acceptance)
    return json_reply(await invitations.accept(node_of(request), neighbour, acceptance))
