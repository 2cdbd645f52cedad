"""Routes for spreadsheet templates, dry runs, documents as tables, and a party's formats."""

from aiohttp import web

from adapter.channels.http.common import (
    BadRequest,
    caller,
    day_parameter,
    json_reply,
    node_of,
    price_cents,
    read_body,
    read_json,
    whole_number,
)
from adapter.core.values.series import MAX_MW
from adapter.service.deciding.reply_formats import Profile
from adapter.service.delivery import formats as profiles
from adapter.service.drafting import dry_run
from adapter.service.drafting.bid_template import bid_template
from adapter.service.drafting.schedule_template import schedule_template
from adapter.service.drafting.templates import Template
from adapter.service.node import SENDERS, size_limit

routes = web.RouteTableDef()


def _download(template: Template) -> web.Response:
    headers = {"Content-Disposition": f'attachment; filename="{template.file_name}"'}
    return web.Response(body=template.body, content_type=template.media_type, headers=headers)


@routes.get("/api/v1/templates/schedule")
async def get_schedule_template(request: web.Request) -> web.Response:
    """Download a schedule to fill in. `step` is in minutes, and `mw` fills in a quantity."""
    who, query = caller(request), request.query
    template = await schedule_template(
        node_of(request),
        who,
        day_parameter(request),
        query.get("format", "xlsx"),
        whole_number("step", query.get("step", "60")),
        query.get("process", ""),
        _id_parameter(request, "party"),
        _mw_parameter(request) if "mw" in query else None,
    )
    return _download(template)


@routes.get("/api/v1/templates/bids")
async def get_bid_template(request: web.Request) -> web.Response:
    """Download a sheet for bids or for a request. `mw` and `price` fill in a bid."""
    who, auction = caller(request), _id_parameter(request, "auction")
    fills_first_bid = "mw" in request.query or "price" in request.query
    template = await bid_template(
        node_of(request),
        who,
        day=None if auction else day_parameter(request),
        format_=request.query.get("format", "xlsx"),
        auction=auction,
        party=_id_parameter(request, "party"),
        first=(_mw_parameter(request), price_cents(request.query.get("price", "")))
        if fills_first_bid
        else None,
        step_minutes=whole_number("step", request.query.get("step", "60")),
    )
    return _download(template)


def _mw_parameter(request: web.Request) -> int:
    if (mw := whole_number("mw", request.query.get("mw", ""))) > MAX_MW:
        raise BadRequest(f"mw: expected at most {MAX_MW}")
    return mw


def _id_parameter(request: web.Request, key: str) -> str:
    """Return a query parameter that holds an EIC or an auction's id, or "" if it is absent."""
    text = request.query.get(key, "")
    if len(text) > 60 or not (text.isascii() and text.isprintable()):
        raise BadRequest(f"{key}: expected at most 60 letters, digits and hyphens")
    return text


@routes.post("/api/v1/dry-run")
async def post_dry_run(request: web.Request) -> web.Response:
    """Check a document as if it were submitted, without journaling it."""
    sender = caller(request, *SENDERS)
    body = await read_body(request, size_limit(sender))
    with_table = request.query.get("table") == "true"
    return json_reply(await dry_run.dry_run(node_of(request), sender, body, with_table))


@routes.get(r"/api/v1/archive/{entry:[0-9]{1,18}}/table")
async def get_entry_table(request: web.Request) -> web.Response:
    number = int(request.match_info["entry"])
    return json_reply(await dry_run.entry_as_table(node_of(request), caller(request), number))


@routes.get("/api/v1/parties/{eic}/format")
@routes.put("/api/v1/parties/{eic}/format")
@routes.delete("/api/v1/parties/{eic}/format")
async def party_format(request: web.Request) -> web.Response:
    """Return the formats in which a party is answered, after setting (PUT) or resetting them."""
    node, who, eic = node_of(request), caller(request), request.match_info["eic"]
    if request.method in ("PUT", "DELETE"):
        profile = await read_json(request, Profile) if request.method == "PUT" else None
        await profiles.set_profile(node, who, eic, profile)
    return json_reply(await profiles.formats_of_party(node, who, eic))
