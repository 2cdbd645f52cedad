"""The OpenAPI description. Request bodies are described by the very types that read them."""

import re
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from typing import Any

import msgspec
from aiohttp import web

from adapter.archive.entry import JSON
from adapter.channels.http.catalogue import OPERATIONS, OPERATOR, Operation
from adapter.channels.http.common import json_reply
from adapter.service.actions import operator_actions

Json = dict[str, Any]
routes = web.RouteTableDef()
_FAILURES = (
    "400 malformed, 401 no valid token, 403 wrong role, 404 no such thing, 408 upload too slow, "
    "422 refused by the rules, 429 too many messages, 503 try again"
)


def all_operations() -> Iterator[Operation]:
    actions = (
        Operation(
            "POST", f"actions/{verb}", OPERATOR, str(one.__doc__).splitlines()[0], "preview", one
        )
        for verb, one in operator_actions().items()
    )
    for one in (*OPERATIONS, *actions):
        yield one if one.path.startswith("/") else one._replace(path=f"/api/v1/{one.path}")


def _parameters(operation: Operation, schemas: dict[type, Json]) -> Iterator[Json]:
    text = {"type": "string"}
    for name in re.findall(r"{(\w+)}", operation.path):
        yield {"name": name, "in": "path", "required": True, "schema": text}
    if isinstance(operation.query, str):
        for name in operation.query.split():
            yield {"name": name.rstrip("!"), "in": "query", "required": "!" in name, "schema": text}
    else:
        for name, schema in schemas[operation.query]["properties"].items():
            yield {"name": name, "in": "query", "schema": schema}


def _body(operation: Operation, schemas: dict[type, Json]) -> Json:
    if not isinstance(operation.body, type):
        return {"content": {operation.body: {}}}
    schema = schemas[operation.body]
    fields = {
        name: one for name, one in schema["properties"].items() if name not in operation.supplied
    }
    needed = [*schema["required"], *["reason"] * getattr(operation.body, "needs_reason", False)]
    own = {"properties": fields, "required": [name for name in needed if name in fields]}
    return {"content": {JSON: {"schema": schema | own}}}


def _described(operation: Operation, schemas: dict[type, Json]) -> Json:
    success = {"description": "Done", "content": {media: {} for media in operation.reply}}
    return {
        "summary": operation.summary,
        "description": f"For {', '.join(operation.roles) or 'anyone'}.",
        "security": [{"token": []}, {"certificate": []}] if operation.roles else [],
        "parameters": list(_parameters(operation, schemas)),
        **({"requestBody": _body(operation, schemas)} if operation.body else {}),
        "responses": {
            str(operation.status): success,
            "default": {"$ref": "#/components/responses/failure"},
        },
    }


@cache
def description() -> Json:
    operations = list(all_operations())
    types = list(
        dict.fromkeys(t for one in operations for t in (one.query, one.body) if isinstance(t, type))
    )
    references, named = msgspec.json.schema_components(
        types, ref_template="#/components/schemas/{name}"
    )
    schemas = {
        t: named[ref["$ref"].rpartition("/")[2]] for t, ref in zip(types, references, strict=True)
    }
    paths: dict[str, Json] = {}
    for one in operations:
        paths.setdefault(one.path, {})[one.method.lower()] = _described(one, schemas)
    failure = {
        "type": "object",
        "required": ["error"],
        "properties": {
            "error": {"type": "string"},
            "codes": {"type": "array", "items": {"type": "string"}},
        },
    }
    whole = {
        "openapi": "3.1.0",
        "info": {"title": "Tieline", "version": version("tieline")},
        "paths": paths,
        "components": {
            "schemas": named,
            "responses": {
                "failure": {"description": _FAILURES, "content": {JSON: {"schema": failure}}}
            },
            "securitySchemes": {
                "token": {"type": "http", "scheme": "bearer"},
                "certificate": {"type": "mutualTLS"},
            },
        },
    }
    # Python's \A and \Z are no part of JSON Schema's patterns.
    portable = msgspec.json.encode(whole).replace(rb"\\A", b"^").replace(rb"\\Z", b"$")
    return msgspec.json.decode(portable, type=dict[str, Any])


@routes.get("/api/v1/openapi.json")
async def get_description(_: web.Request) -> web.Response:
    return json_reply(description())
