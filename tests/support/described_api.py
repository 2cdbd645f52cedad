"""Calling the API of a `Desk` over loopback, and holding each reply to the OpenAPI description."""

import asyncio
import json
import re

import msgspec
from aiohttp.test_utils import TestClient, TestServer
from jsonschema import Draft202012Validator, ValidationError, validators
from jsonschema.exceptions import best_match
from lxml import etree

from adapter.channels.http.app import create_app
from adapter.channels.http.openapi import description

_KEYWORDS = Draft202012Validator.VALIDATORS


class Description:
    """The description, with what real replies have shown of it so far.

    It is read strictly: a field that a schema does not name is a fault. The published schemas allow
    such fields, so that a later release may add some.
    """

    def __init__(self):
        self.document = description()
        # The operations with each status that was seen, and the names of the schemas that were met.
        self.seen, self.met = set(), set()
        keywords = {"properties": self._properties, "$ref": self._reference}
        self._validator = validators.extend(Draft202012Validator, keywords)

    @staticmethod
    def _properties(validator, properties, instance, schema):
        yield from _KEYWORDS["properties"](validator, properties, instance, schema)
        if isinstance(instance, dict) and (unnamed := instance.keys() - properties.keys()):
            yield ValidationError(f"the description lacks {sorted(unnamed)}")

    def _reference(self, validator, reference, instance, schema):
        faults = list(_KEYWORDS["$ref"](validator, reference, instance, schema))
        if not faults:
            self.met.add(reference.rpartition("/")[2])
        yield from faults

    def operations(self):
        paths = self.document["paths"]
        return {
            (method.upper(), path): paths[path][method] for path in paths for method in paths[path]
        }

    def check(self, method, url, status, media_type, body):
        path = url.partition("?")[0]
        ((key, operation),) = (
            (key, operation)
            for key, operation in self.operations().items()
            if key[0] == method and re.fullmatch(re.sub(r"{\w+}", "[^/]+", key[1]), path)
        )
        where = f"{method} {url} gave {status} {media_type}"
        response = operation["responses"].get(str(status))
        if response is None:
            assert status >= 400, where
            assert operation["responses"]["default"]["$ref"].endswith("/failure")
            response = self.document["components"]["responses"]["failure"]
        content = response["content"]
        assert media_type in content or "*/*" in content, where
        if media_type == "application/json" and media_type in content:
            schema = content[media_type]["schema"] | {"components": self.document["components"]}
            validator = self._validator(schema, format_checker=Draft202012Validator.FORMAT_CHECKER)
            fault = best_match(validator.iter_errors(json.loads(body)))
            assert fault is None, (
                f"{where}: {fault.json_path}: {[f.message[-200:] for f in (fault, *fault.context)]}"
            )
        elif media_type == "application/xml":
            etree.fromstring(body)
        self.seen.add((*key, status))


class DescribedApi:
    """The API of a desk. No channel runs, so nothing is delivered to any address."""

    def __init__(self, desk, described):
        self.desk, self._described, self._tokens = desk, described, {}

    def __enter__(self):
        async def start():
            await (client := TestClient(TestServer(create_app(self.desk.node)))).start_server()
            return client

        self._runner = asyncio.Runner()
        self._client = self._runner.run(start())
        return self

    def __exit__(self, *_):
        self._runner.run(self._client.close())
        self._runner.close()

    def _token(self, party):
        if party not in self._tokens:
            role = self.desk.principal(party).role
            _, self._tokens[party] = self.desk.node.tokens.issue(party, role, self.desk.now)
        return self._tokens[party]

    async def _exchange(self, *request, **options):
        async def fetch():
            async with self._client.request(*request, **options) as reply:
                return reply.status, reply.content_type, await reply.read()

        # A desk has no thread that decides.
        fetching = asyncio.create_task(fetch())
        while not (await asyncio.wait([fetching], timeout=0.005))[0]:
            self.desk.node.pipeline.work()
        return fetching.result()

    def __call__(self, line, body=None, by=None, status=(200, 201), headers=()):
        """Make a request such as "GET rights", by default as the operator; `by=""` has no token."""
        method, path = line.split()
        url = path if path.startswith("/") else f"/api/v1/{path}"
        data = body if body is None or isinstance(body, bytes) else msgspec.json.encode(body)
        token = {} if by == "" else {"Authorization": f"Bearer {self._token(by or self.desk.eic)}"}
        got, media_type, reply = self._runner.run(
            self._exchange(method, url, data=data, headers=token | dict(headers))
        )
        assert got in (status if isinstance(status, tuple) else (status,)), (line, got, reply)
        self._described.check(method, url, got, media_type, reply)
        return json.loads(reply) if media_type == "application/json" else reply

    def act(self, verb, only_preview=False, **fields):
        """Preview an action, then carry it out, and return its result."""
        fields = {"reason": "A test."} | fields
        reply = self(f"POST actions/{verb}?preview=true", fields)
        return (reply if only_preview else self(f"POST actions/{verb}", fields))["result"]
