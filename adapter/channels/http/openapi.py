"""The API's OpenAPI description, made from `catalogue.py` and the operator's action classes.

The schema of a request body comes from the same struct that decodes the body. That of a reply comes
from the shape that the catalogue gives it.
"""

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
from adapter.channels.http.replies.actions import reply_to
from adapter.channels.http.replies.node import ErrorReply
from adapter.channels.http.schemas import Json, Schemas, Shape
from adapter.service.actions import operator_actions

routes = web.RouteTableDef()
_FAILURES = (
    "400 malformed, 401 no valid token, 403 wrong role, 404 no such thing, 408 upload too slow, "
    "422 refused by the rules, 429 over a limit, 500 the node's own fault, 503 try again"
)


def all_operations() -> Iterator[Operation]:
    """Yield the catalogue's operations and one for each action of the operator, with full paths."""
    actions = (
        Operation(
            "POST",
            f"actions/{verb}",
            OPERATOR,
            summary=str(action_type.__doc__).splitlines()[0],
            query="preview",  # The name of its one query parameter, which asks for a dry run.
            body=action_type,
            reply=reply_to(action_type),
        )
        for verb, action_type in operator_actions().items()
    )
    for operation in (*OPERATIONS, *actions):
        if operation.path.startswith("/"):  # It is a full path already, such as /healthz.
            yield operation
        else:
            yield operation._replace(path=f"/api/v1/{operation.path}")


def _parameters(operation: Operation, schemas: Schemas) -> Iterator[Json]:
    """Yield the OpenAPI objects for the operation's path and query parameters."""
    text = {"type": "string"}
    for name in re.findall(r"{(\w+)}", operation.path):
        yield {"name": name, "in": "path", "required": True, "schema": text}
    if isinstance(operation.query, str):
        # The names are separated by spaces, and "!" marks a required one, as in "day! border".
        for name in operation.query.split():
            yield {"name": name.rstrip("!"), "in": "query", "required": "!" in name, "schema": text}
    else:
        # `operation.query` is a struct, with a field for each parameter.
        for name, schema in schemas.definition(operation.query)["properties"].items():
            yield {"name": name, "in": "query", "schema": schema}


def _body(operation: Operation, schemas: Schemas) -> Json:
    """Return the OpenAPI request body, without the fields that the path or the token supplies."""
    if not isinstance(operation.body, type):
        # The body is a file, and `operation.body` is its media type instead of a struct.
        return {"content": {operation.body: {}}}
    schema = schemas.definition(operation.body)
    fields = {
        name: field
        for name, field in schema["properties"].items()
        if name not in operation.supplied
    }
    required = list(schema["required"])
    # Every action's field `reason` defaults to "", which makes it optional in the schema. But an
    # action with `needs_reason` refuses an empty one.
    if getattr(operation.body, "needs_reason", False):
        required.append("reason")
    overrides = {"properties": fields, "required": [name for name in required if name in fields]}
    return {"content": {JSON: {"schema": schema | overrides}}}


def _bodies(reply: Shape) -> tuple[Shape, ...]:
    """Return each body that a reply may have: a media type for a file, or a shape for JSON."""
    return reply if isinstance(reply, tuple) else (reply,)


def _response(reply: Shape, meaning: str, schemas: Schemas) -> Json:
    content = {}
    for body in _bodies(reply):
        if isinstance(body, str):
            content[body] = {"schema": {"type": "string", "contentMediaType": body}}
        else:
            content[JSON] = {"schema": schemas.of(body)}
    return {"description": meaning, "content": content}


def _shapes(operation: Operation) -> Iterator[Shape]:
    """Yield the shapes of all JSON that goes into the operation or comes out of it."""
    yield from (type_ for type_ in (operation.query, operation.body) if isinstance(type_, type))
    for reply in operation.reply, *(failure.reply for failure in operation.failures):
        yield from (body for body in _bodies(reply) if not isinstance(body, str))


def _operation_object(operation: Operation, schemas: Schemas) -> Json:
    return {
        "summary": operation.summary,
        "description": f"For {', '.join(operation.roles) or 'anyone'}.",
        "security": [{"token": []}, {"certificate": []}] if operation.roles else [],
        "parameters": list(_parameters(operation, schemas)),
        **({"requestBody": _body(operation, schemas)} if operation.body else {}),
        "responses": {
            str(operation.status): _response(operation.reply, "Done", schemas),
            **{
                str(failure.status): _response(failure.reply, failure.meaning, schemas)
                for failure in operation.failures
            },
            "default": {"$ref": "#/components/responses/failure"},
        },
    }


@cache
def description() -> Json:
    """Return the whole OpenAPI document."""
    operations = list(all_operations())
    schemas = Schemas(
        [ErrorReply, *(shape for operation in operations for shape in _shapes(operation))]
    )
    paths: dict[str, Json] = {}
    for operation in operations:
        paths.setdefault(operation.path, {})[operation.method.lower()] = _operation_object(
            operation, schemas
        )
    document = {
        "openapi": "3.1.0",
        "info": {"title": "Tieline", "version": version("tieline")},
        "paths": paths,
        "components": {
            "schemas": schemas.components,
            "responses": {"failure": _response(ErrorReply, _FAILURES, schemas)},
            "securitySchemes": {
                "token": {"type": "http", "scheme": "bearer"},
                "certificate": {"type": "mutualTLS"},
            },
        },
    }
    # JSON Schema's regular expressions lack Python's \A and \Z, so ^ and $ replace them. In the
    # encoded JSON each backslash is doubled.
    portable = msgspec.json.encode(document).replace(rb"\\A", b"^").replace(rb"\\Z", b"$")
    return msgspec.json.decode(portable, type=dict[str, Any])


@routes.get("/api/v1/openapi.json")
async def get_description(_: web.Request) -> web.Response:
    return json_reply(description())
