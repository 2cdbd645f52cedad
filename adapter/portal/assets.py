"""Serving the style sheet, the scripts and the icon."""

from functools import cache
from hashlib import sha256
from importlib.resources import files

from aiohttp import web

_TYPES = {
    "portal.css": "text/css",
    "portal.js": "text/javascript",
    "grid.js": "text/javascript",
    "icon.svg": "image/svg+xml",
}
routes = web.RouteTableDef()


@cache
def _content(name: str) -> bytes:
    return (files("adapter.portal") / "static" / name).read_bytes()


@cache
def asset_url(name: str) -> str:
    """Return a file's URL. It includes a hash of the content, so browsers may cache it for good."""
    return f"/static/{name}?{sha256(_content(name)).hexdigest()[:12]}"


@routes.get("/static/{name}")
async def get_asset(request: web.Request) -> web.Response:
    if (name := request.match_info["name"]) not in _TYPES:
        raise web.HTTPNotFound
    headers = {"Cache-Control": "max-age=31536000, immutable"}
    return web.Response(body=_content(name), content_type=_TYPES[name], headers=headers)
