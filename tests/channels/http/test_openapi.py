import re

from openapi_spec_validator import validate

from adapter.channels.http.app import create_app
from adapter.channels.http.openapi import all_operations, description
from adapter.cli.client import Client
from tests.support.market import DAILY, HR, A, Y


def test_the_description_is_valid_and_names_exactly_the_routes(desk):
    validate(description())
    routes = create_app(desk("hu-hr-daily").node).router.routes()
    served = {
        (route.method.lower(), route.resource.canonical)
        for route in routes
        if route.method != "HEAD"
    }
    described = {
        (method, re.sub("actions/.*", "actions/{action}", path))
        for path, methods in description()["paths"].items()
        for method in methods
    }
    assert described == served


def test_each_route_admits_the_roles_that_it_names_and_survives_nonsense(daemon):
    node = daemon("hu-hr-daily")
    assert Client(node.url).call("GET", "/api/v1/openapi.json") == description()
    callers = {
        "": (Client(node.url), A),
        "trader": (node.register(A, "A"), A),
        "tso": (node.register(HR.tso, "HR", "tso"), HR.tso),
        "auditor": (node.register(Y, "Y", "auditor"), Y),
        "operator": (node.operator, A),
    }
    wrong = []
    for operation in all_operations():
        for role, (client, own) in callers.items():
            admitted = not operation.roles or role in operation.roles
            for query, body in (
                ("", b"{}"),
                ("?day=2027-01-12&month=2027-01&x=%00%ff", b'{"\\ud800": [1e999'),
            ):
                path = (
                    operation.path.format(
                        eic=own, entry=1, id=DAILY, cai="%00", name="x", direction="%00", number=1
                    )
                    + query
                )
                status = client.request(
                    operation.method, path, body if operation.body else None
                ).status
                # A malformed request may be turned down before its caller is.
                if status >= 500 or (
                    status in (401, 403) if admitted else status not in (400, 401, 403)
                ):
                    wrong.append((role, operation.method, path, status))
    assert not wrong, "\n".join(map(str, wrong))
