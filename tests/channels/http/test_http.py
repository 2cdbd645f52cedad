import json
import stat

import pytest

from adapter.cli.client import Client
from adapter.documents.limits import MAX_TRADER_BYTES
from tests.support.daemons import assert_refused, post
from tests.support.desk import as_bytes
from tests.support.market import DAILY, MONDAY, A, B, C, bids, capacity, when


@pytest.fixture
def node(daemon):
    node = daemon("hu-hr-daily")
    node.a, node.b = node.register(A, "A"), node.register(B, "B")
    post(node.operator, capacity(100))
    node.at(when(MONDAY, "09:00"))
    return node


def status(client, method, path, body=None):
    return client.request(method, f"/api/v1/{path}", body).status


def assert_unauthenticated(client, method="GET", path="mailbox", body=None):
    assert_refused(client.request(method, f"/api/v1/{path}", body), 401, "with a valid token")


def test_bids_are_sealed_to_the_operator_until_the_gate_and_to_rivals_for_good(node):
    good = post(node.a, bids(A, (10, "777.77"))).entry
    faulty = post(node.a, bids(A, (10, "777.771"), revision=2)).entry
    broken = post(node.a, as_bytes(bids(A, (10, "777.77")))[:-20]).entry
    entries = good, faulty, faulty + 1, broken
    readers = node.a, node.operator, node.b
    assert {tuple(status(r, "GET", f"archive/{n}") for r in readers) for n in entries} == {
        (200, 404, 404)
    }
    node.at(when(MONDAY, "10:00"))
    assert {tuple(status(r, "GET", f"archive/{n}") for r in readers) for n in entries} == {
        (200, 200, 404)
    }
    assert node.a.fetch(f"/api/v1/archive/{good}") == as_bytes(bids(A, (10, "777.77")))
    assert {message["party"] for message in node.b.mailbox()} == {B}
    assert "777.77" not in node.log.read_text()


def test_tokens_are_hashed_unlogged_and_revocable(node):
    spare = node.operator.call("POST", f"/api/v1/parties/{A}/tokens")
    second = Client(node.url, spare["token"])
    assert status(second, "GET", "mailbox") == 200
    node.operator.call("DELETE", f"/api/v1/tokens/{spare['token_id']}")
    assert_unauthenticated(second)
    assert status(node.a, "GET", "mailbox") == 200
    node.kill()
    node.restart()
    assert_unauthenticated(second)
    assert status(node.a, "GET", "mailbox") == 200

    assert stat.S_IMODE(node.settings.operator_token_file.stat().st_mode) == 0o600
    stored = b"".join(
        path.read_bytes() for path in (node.log, *node.settings.data.glob("tieline.db*"))
    )
    assert spare["token_id"].encode() in stored, "the files searched are those that hold tokens"
    assert not any(client.token.encode() in stored for client in (node.a, second, node.operator))


def test_a_request_without_a_valid_token_is_logged_and_not_archived(node):
    before = post(node.a, b"one").entry
    for token in "", "wrong":
        assert_unauthenticated(
            Client(node.url, token), "POST", "documents", as_bytes(bids(A, (1, 1)))
        )
    # Between the two lie the first one's acknowledgement and note of traces, and the second's receipt.
    assert post(node.a, b"two").entry == before + 4
    events = [json.loads(line)["event"] for line in node.log.read_text().splitlines()]
    assert events.count("no valid token") == 2


def test_bad_requests_get_a_status_and_a_sentence(node):
    party = {"eic": C, "name": "C", "role": "trader"}
    for client, method, path, body, expected, words in [
        (node.a, "POST", "parties", party, 403, "operator"),
        (node.a, "POST", "clock", {"now": "2027-01-11T12:00:00Z"}, 403, "operator"),
        (node.a, "POST", f"auctions/{DAILY}/fallback", {}, 403, "operator"),
        (node.a, "GET", "tokens", None, 403, "operator"),
        (node.a, "GET", "mailbox?after=x", None, 400, "whole number"),
        (node.a, "GET", "archive/99999", None, 404, "no entry"),
        (node.a, "GET", "archive/" + "9" * 30, None, 404, "Not Found"),
        (node.a, "GET", "timetable?day=9999-12-31", None, 400, "expected a date"),
        (node.operator, "POST", "parties", party | {"eic": A}, 422, "already registered"),
        (node.operator, "POST", "parties", party | {"eic": "C"}, 422, "not an EIC"),
        (node.operator, "POST", "parties", party | {"role": "king"}, 400, "role: expected one of trader"),
        (node.operator, "POST", "parties", party | {"role": "operator"}, 422, "node itself"),
        (node.operator, "POST", "parties", party | {"name": "\x00"}, 400, "name"),
        (node.operator, "POST", "parties", [], 400, "expected a table"),
        (node.operator, "POST", "clock", {"now": "2027-01-01T00:00:00Z"}, 422, "only forward"),
        (node.operator, "POST", "clock", {"now": "9999-12-31T23:59:59-12:00"}, 422, "only forward"),
        (node.operator, "POST", "clock", {"now": "soon"}, 400, "now: expected a time"),
        (node.operator, "POST", f"auctions/{DAILY}/fallback", {}, 422, "not a shadow auction"),
        (node.operator, "POST", "auctions/HU-HR-S-20279999/fallback", {}, 404, "no auction"),
        (node.operator, "POST", "actions/cancel-auction", {"auction": DAILY}, 400, "reason"),
        (node.operator, "PUT", f"parties/{A}/push", {"url": "ftp://127.0.0.1/"}, 400, "url"),
        (node.operator, "PUT", f"parties/{A}/push", {"url": "http://127.0.0.1:x/"}, 400, "url"),
        (node.operator, "PUT", f"parties/{A}/push", {"url": "https://127.0.0.1/", "ca": "?"}, 422, "PEM"),
        (node.operator, "PUT", f"parties/{A}/push", {"url": "https://127.0.0.1/", "client_certificate": True}, 422, "tls.push_certificate"),
        (node.operator, "PUT", f"parties/{A}/folder", {}, 422, "folders.root"),
        (node.operator, "PUT", f"parties/{A}/folder", {"inbound": "../data"}, 400, "below folders.root"),
        (node.operator, "PUT", f"parties/{A}/folder", {"names": "{day.real}"}, 400, "names: expected"),
        (node.operator, "PUT", f"parties/{A}/email", {"addresses": ["a@example.org"]}, 422, "[mail]"),
        (node.operator, "PUT", f"parties/{A}/email", {"addresses": ["a@example.org\nBcc: b"]}, 400, "e-mail address"),
        (node.operator, "POST", f"parties/{A}/certificates", {"certificate": ""}, 422, "tls.client_ca"),
        (node.operator, "POST", f"parties/{A}/resend", {"channel": "push"}, 404, "Nothing is delivered"),
        (node.a, "GET", f"parties/{B}/channels", None, 403, "operator"),
        (node.a, "GET", "deliveries", None, 403, "operator"),
    ]:  # fmt: skip
        reply = client.request(
            method, f"/api/v1/{path}", None if body is None else json.dumps(body).encode()
        )
        assert (reply.status, words in json.loads(reply.body)["error"]) == (expected, True), (
            path,
            reply.body,
        )


def test_a_message_past_the_size_limit_gets_a_negative_acknowledgement(node):
    reply = node.a.request("POST", "/api/v1/documents", b" " * (MAX_TRADER_BYTES + 1))
    assert (reply.status, b"16,777,216 bytes" in reply.body) == (422, True)


def test_a_repeat_is_answered_as_the_first_was(node):
    replies = [
        node.a.request("POST", "/api/v1/documents", as_bytes(bids(A, (10, 5)))) for _ in range(2)
    ]
    assert len({(r.status, r.body, r.headers["Tieline-Entry"]) for r in replies}) == 1
    assert ["Tieline-Repeat" in r.headers for r in replies] == [False, True]
