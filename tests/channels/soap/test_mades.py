import re
from base64 import b64encode

import ECP
import EDX
import pytest
from lxml import etree
from zeep.exceptions import Fault

from adapter.cli.client import Client, wait_for_deliveries
from adapter.core.values.codes import Kind
from adapter.documents.limits import MAX_TRADER_BYTES
from tests.support.daemons import assert_refused, post
from tests.support.desk import CODEC, as_bytes
from tests.support.market import MONDAY, A, B, bids, capacity, mw, when
from tests.support.reference import REFERENCE, needs_reference

PATH = "/ws/madesInWSInterface"


@pytest.fixture
def node(daemon):
    node = daemon("hu-hr-daily")
    node.tokens = {party: node.register(party, party).token for party in (A, B)}
    post(node.operator, capacity(100))
    node.at(when(MONDAY, "09:00"))
    return node


def fetch_all(client, type_="*"):
    while (found := client.receive_message(type_)).receivedMessage:
        assert client.receive_message(type_).receivedMessage == found.receivedMessage
        client.confirm_received_message(found.receivedMessage.messageID)
        yield found


def test_both_public_clients_bid_and_fetch_their_results(node):
    clients = {A: EDX.create_client, B: ECP.Client}
    clients = {party: make(node.url, party, node.tokens[party]) for party, make in clients.items()}
    a, b = clients.values()
    assert a.check_message_status(a.connectivity_test("TSO", "BID")).state == "RECEIVED"
    body = as_bytes(bids(A, (70, 5)))
    sent = a.send_message("TSO", "BID", body, conversation_id="first")
    assert a.send_message("TSO", "BID", b"<again/>", conversation_id="first") == sent
    assert a.send_message("TSO", "BID", body) == sent
    b.send_message("TSO", "BID", as_bytes(bids(B, (70, 4))), conversation_id="first")
    assert Client(node.url, node.tokens[A]).fetch(f"/api/v1/archive/{sent}") == body
    assert_refused(
        node.operator.request("GET", f"/api/v1/archive/{sent}"), 404, f"no entry {sent} for you"
    )
    assert "is accepted" in a.check_message_status(sent).trace.trace[0].details
    for ask in b.check_message_status, b.confirm_received_message:
        with pytest.raises(Fault, match="There is no message"):
            ask(str(int(sent) + 1))

    node.command("party", "mades", B, "--type", "allocation_result=RESULT")
    node.at(when(MONDAY, "10:30"))
    wait_for_deliveries(node.operator)  # a sandbox's clock does not wait for B to fetch
    for party, type_, won in (A, "ALLOCATION-RESULT", 70), (B, "RESULT", 30):
        (result,) = fetch_all(clients[party], type_)
        document = CODEC.read(result.receivedMessage.content).document
        assert (document.kind, mw(document.series[0])) == (Kind.ALLOCATION_RESULT, [won] * 24)
    looked = a.receive_message("*", download_message=False)
    rest = list(fetch_all(a))
    assert (looked.receivedMessage.content or b"", looked.remainingMessagesCount) == (
        b"",
        len(rest),
    )
    assert [reply.remainingMessagesCount for reply in rest] == list(range(len(rest)))[::-1]
    mailbox = Client(node.url, node.tokens[A]).mailbox()
    assert [int(reply.receivedMessage.messageID) for reply in rest] == [m["entry"] for m in mailbox if m["kind"] != "allocation_result"]  # fmt: skip
    waiting = {delivery["party"]: bool(delivery["waiting"]) for delivery in node.operator.call("GET", "/api/v1/deliveries")["deliveries"]}  # fmt: skip
    assert waiting == {A: False, B: True}


def call(node, body, name=A, path=PATH, **headers):
    login = b64encode(f"{name}:{node.tokens[A]}".encode()).decode()
    return Client(node.url).request("POST", path, body, {"Authorization": f"Basic {login}", **headers})  # fmt: skip


def request(operation, inside, soap="http://www.w3.org/2003/05/soap-envelope"):
    root = (
        f'<m:{operation}Request xmlns:m="http://mades.entsoe.eu/">{inside}</m:{operation}Request>'
    )
    return f'<e:Envelope xmlns:e="{soap}"><e:Body>{root}</e:Body></e:Envelope>'.encode()


def test_bad_input_gets_a_fault_with_a_sentence(node):
    test = request("ConnectivityTest", "<receiverCode>X</receiverCode>")
    large = b64encode(bytes(MAX_TRADER_BYTES + 1)).decode()
    for reply, status, words in [
        (call(node, test, name=B), 401, "HTTP Basic with your EIC"),
        (call(node, test, **{"Sec-Fetch-Site": "cross-site"}), 400, "another site"),
        (call(node, b"<a"), 400, "not well-formed"),
        (call(node, b"<a/>"), 400, "Expected a SOAP Envelope"),
        (call(node, b'<!DOCTYPE e [<!ENTITY x "y">]>' + test), 400, "entities"),
        (call(node, request("Fly", "")), 400, "expected one of SendMessageRequest"),
        (call(node, request("SendMessage", "<content>?</content>")), 400, "not base64"),
        (call(node, request("SendMessage", "")), 400, "no message/content"),
        (call(node, request("SendMessage", "<a/>" * 3000)), 400, "2,000 tags"),
        (call(node, request("CheckMessageStatus", "<messageID>&lt;</messageID>")), 400, "'<'"),
        (
            call(node, request("Fly", "", "http://schemas.xmlsoap.org/soap/envelope/")),
            500,
            "s:Client",
        ),
    ]:
        assert (reply.status, words in "".join(etree.fromstring(reply.body).itertext())) == (status, True), reply.body  # fmt: skip
    assert_refused(call(node, b"", path="/api/v1/documents"), 401, "Authorization: Bearer")
    assert call(node, request("SendMessage", f"<message><content>{large}</content></message>")).status == 200  # fmt: skip
    assert [entry.kind for entry in node.entries(direction="in", party=A)] == ["oversize"]
    assert "Traceback" not in node.log.read_text()


@needs_reference
def test_the_captured_requests_get_replies_that_fit_the_reconstructed_contract(node):
    contract = etree.parse(REFERENCE / "wire/mades/madesInWSInterface.reconstructed.wsdl")
    schema = etree.XMLSchema(etree.fromstring(etree.tostring(contract.find(".//{*}schema"))))

    def answer(name, message_id=""):
        body = (REFERENCE / f"wire/mades/captured/{name}-request.xml").read_text()
        body = re.sub("(?<=<messageID>)[^<]*", message_id, body) if message_id else body
        envelope = etree.fromstring(call(node, body.encode()).body)
        (root,) = envelope.findall(".//{*}Detail/*") or envelope.findall("{*}Body/*")
        schema.assertValid(root)
        return root

    sent = answer("SendMessage").findtext("messageID")
    assert answer("CheckMessageStatus", sent).findtext(".//state") == "RECEIVED"
    assert answer("CheckMessageStatus").findtext("errorCode") == "UNKNOWN_MESSAGE"
    first = answer("ReceiveMessage").findtext(".//messageID")
    assert answer("ConfirmReceiveMessage", first).findtext("messageID") == first
    assert answer("ConnectivityTest").findtext("messageID")
