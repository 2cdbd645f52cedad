import gzip
import re
from base64 import b64decode, b64encode
from copy import deepcopy
from functools import cache

import pytest
from lxml import etree

from adapter.cli.demo.sandbox import free_port
from adapter.documents.formats.mapping import XLSX, Format
from adapter.documents.limits import MAX_TRADER_BYTES
from adapter.documents.xml.slices import slices
from tests.support.daemons import eventually, post
from tests.support.desk import CODEC, as_bytes
from tests.support.disputed import make_certificate, tool
from tests.support.linked_day import play_a_day, two_nodes
from tests.support.market import DAILY, HR, HU, MONDAY, A, B, bids, capacity, when
from tests.support.reference import REFERENCE, needs_reference

PATH = "/ws/iec62325-504"
MESSAGE, DSIG = "http://iec.ch/TC57/2011/schema/message", "http://www.w3.org/2000/09/xmldsig#"
TEMPLATE = (
    f'<Signature xmlns="{DSIG}"><SignedInfo><CanonicalizationMethod Algorithm="http://www.w3.org/TR/2001/REC-xml-c14n-20010315"/>'
    '<SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"/><Reference URI=""><Transforms>'
    f'<Transform Algorithm="{DSIG}enveloped-signature"/></Transforms><DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/>'
    "<DigestValue/></Reference></SignedInfo><SignatureValue/><KeyInfo><X509Data/></KeyInfo></Signature>"
)


@cache
def schemas():
    folder = REFERENCE / "wire/iec62325-504/xsd"
    return [etree.XMLSchema(file=str(path)) for path in sorted(folder.glob("*.xsd"))]


def in_envelope(message):
    return b'<S:Envelope xmlns:S="http://www.w3.org/2003/05/soap-envelope"><S:Body>%s</S:Body></S:Envelope>' % message  # fmt: skip


def message(verb, noun, rest, header=""):
    head = f"<m:Header><m:Verb>{verb}</m:Verb><m:Noun>{noun}</m:Noun>{header}</m:Header>"
    return f'<m:RequestMessage xmlns:m="{MESSAGE}">{head}{rest}</m:RequestMessage>'.encode()


class Caller:
    """A client that has xmlsec1 sign its requests and verify the replies."""

    def __init__(self, node, party, folder):
        self.client, self.folder, self.party = node.register(party, party), folder, party
        self.certificate = make_certificate(folder, party, "rsa")
        (folder / "node.pem").write_bytes(node.operator.fetch("/api/v1/certificate"))

    def send(self, envelope):
        """The reply's message, or the fault's code and sentence."""
        reply = self.client.request("POST", PATH, envelope)
        envelope = etree.fromstring(reply.body)
        (root,) = envelope.findall(".//{*}Detail/*") or envelope.findall("{*}Body/*")
        root = deepcopy(root)
        if REFERENCE:
            schemas()[0].assertValid(root)
            for own in root.iterfind("{*}Payload/{urn:iec62325.504:messages:1:0}*"):
                schemas()[1].assertValid(own)
        if reply.status != 200:
            return root.findtext(".//{*}code"), root.findtext(".//{*}details")
        if root.findtext(".//{*}Noun") != "MessageList":
            (self.folder / "reply").write_bytes(etree.tostring(root))
            tool(self.folder, "xmlsec1 --verify --trusted-pem node.pem reply")
        return root

    def get(self, noun, times=(), **options):
        stated = "".join(f"<m:{n}>{t}</m:{n}>" for n, t in zip(("StartTime", "EndTime"), times, strict=False))  # fmt: skip
        stated += "".join(f"<m:Option><m:name>{k}</m:name><m:value>{v}</m:value></m:Option>" for k, v in options.items())  # fmt: skip
        return self.send(in_envelope(message("get", noun, f"<m:Request>{stated}</m:Request>")))

    def codes(self, *times, **options):
        return [int(code.text) for code in self.get("MessageList", times, **options).iterfind(".//{*}Code")]  # fmt: skip

    def signed(self, payload, noun="Bid_MarketDocument", header=""):
        whole = message("create", noun, f"<m:Payload>{payload}</m:Payload>", header + TEMPLATE)
        (self.folder / "template").write_bytes(whole)
        key = f"{self.party}.key,{self.party}.pem"
        tool(self.folder, f"xmlsec1 --sign --privkey-pem {key} --output signed template")
        return in_envelope((self.folder / "signed").read_bytes().partition(b"?>")[2])


def plain(document):
    return as_bytes(document).decode().partition("?>")[2]


def packed(body, format_):
    return f"<m:Compressed>{b64encode(body).decode()}</m:Compressed><m:Format>{format_}</m:Format>"


def result(reply):
    return reply.findtext(".//{*}Result"), reply.findtext(".//{*}Noun")


@pytest.fixture
def node(daemon):
    node = daemon("hu-hr-daily")
    post(node.operator, capacity(100))
    node.at(when(MONDAY, "09:00"))
    return node


def test_a_put_is_kept_as_it_was_signed_and_counts_once_however_it_is_wrapped(node, tmp_path):
    a = Caller(node, A, tmp_path)
    first = a.signed(plain(bids(A, (10, 5))))
    accepted = "OK", "Acknowledgement_MarketDocument"
    assert result(answer := a.send(first)) == accepted
    again = a.send(a.signed(packed(gzip.compress(as_bytes(bids(A, (10, 5)))), "XML"), "Compressed"))
    assert again.findtext(".//{*}mRID") == answer.findtext(".//{*}mRID")
    workbook = CODEC.write(bids(A, (20, 5), revision=2), XLSX)
    assert result(a.send(a.signed(packed(workbook, "BINARY"), "Compressed"))) == accepted
    above_the_offer = a.send(a.signed(plain(bids(A, (101, 5), revision=3))))
    assert result(above_the_offer)[0] == "FAILED"
    assert b"the ATC, 100 MW" in etree.tostring(above_the_offer)
    entries = node.entries(direction="in", party=A)
    assert [entry.outcome for entry in entries] == ["accepted", "repeat", "accepted", "rejected"]
    assert {(entry.seal, entry.media_type) for entry in entries} == {((DAILY,), "application/xml")}
    assert a.client.fetch(f"/api/v1/archive/{entries[0].number}") == first
    node.at(when(MONDAY, "10:30"))
    assert b">20<" in etree.tostring(a.get("Any", Code=a.codes(Code=0, MsgType="Allocation*")[0]))
    node.command("archive", "audit")


@pytest.mark.slow
def test_a_put_that_is_not_rightly_signed_is_a_fault_and_changes_nothing(node, tmp_path):
    a, b = Caller(node, A, tmp_path), Caller(node, B, tmp_path)
    offer = plain(bids(A, (10, 5)))
    sound = a.signed(offer)
    other_key = re.sub(rb"(?s)<X509Data>.*</X509Data>", re.search(rb"(?s)<X509Data>.*</X509Data>", b.signed(offer))[0], sound)  # fmt: skip
    second = sound.replace(b"</S:Body>", message("create", "X", f"<m:Payload>{offer}</m:Payload>") + b"</S:Body>")  # fmt: skip
    for envelope, code, words in [
        (sound.replace(b">10<", b">99<"), "HAND-007", "changed after"),
        (other_key, "HAND-007", "does not fit the certificate"),
        (sound.replace(b"rsa-sha256", b"rsa-md5"), "HAND-007", "not supported"),
        (
            in_envelope(message("create", "X", f"<m:Payload>{offer}</m:Payload>")),
            "HAND-007",
            "not signed",
        ),
        (second, "HAND-002", "has 2 elements"),
        (sound[:-30], "HAND-002", "not well-formed"),
        (a.signed(""), "HAND-002", "0 documents"),
        (a.signed(packed(b"x", "XML").replace("eA==", "?")), "HAND-002", "not base64"),
        (sound + bytes(MAX_TRADER_BYTES), "PUT-018", "the limit"),
        (in_envelope(message("delete", "Any", "")), "HAND-005", "no service"),
    ]:
        found, details = a.send(envelope)
        assert (found, words in details) == (code, True), details
    assert b.send(sound)[0] == "PUT-008"
    terms = {"certificates": [a.certificate], "required": True}
    node.operator.call("PUT", f"/api/v1/parties/{A}/signing/certificates", terms)
    assert a.send(b.signed(offer))[0] == "PUT-008"
    assert node.entries(direction="in", channel="504", outcome="accepted") == []
    assert result(a.send(sound))[0] == "OK"
    a.client.token = "wrong"
    assert a.send(sound)[0] == "HAND-001"
    node.command("archive", "audit")


def test_list_get_and_query_show_a_party_its_own_mailbox(node, tmp_path):
    a, b = Caller(node, A, tmp_path), Caller(node, B, tmp_path)
    bid = post(a.client, bids(A, (10, 5))).entry
    a.client.call("PUT", f"/api/v1/parties/{A}/format", {"format": "ess-3.3"})
    legacy = post(a.client, b"<a/>").entry + 1
    node.operator.call("POST", f"/api/v1/parties/{A}/tokens")
    node.at(when(MONDAY, "10:30"))
    mailbox = list(a.client.mailbox())
    numbers = [message["entry"] for message in mailbox]
    assert (a.codes(Code=0), a.codes(Code=numbers[1])) == (numbers, numbers[2:])
    assert a.codes(Code=0, Owner=B) == a.codes("2027-01-13T00:00:00Z", "2027-01-14T00:00:00Z") == []
    (outcome,) = (message for message in mailbox if message["kind"] == "allocation_result")
    assert a.codes("2027-01-12T10:00:00Z", "2027-01-12T11:00:00Z", MsgType="allocation_result") == [outcome["entry"]]  # fmt: skip
    early = a.codes("2027-01-11T07:00:00Z", "2027-01-11T08:00:00Z", IntervalType="Server")
    assert early == [
        message["entry"] for message in mailbox if message["stamp"] < "2027-01-11T08:01"
    ]
    by_name = a.get("Any", MessageIdentification=outcome["id"], MessageVersion=outcome["revision"])
    assert result(by_name) == ("OK", "AllocationResult_MarketDocument")
    memo = next(message["entry"] for message in mailbox if message["kind"] == "memo")
    for number, unpack in (legacy, gzip.decompress), (memo, bytes), (bid, gzip.decompress):
        exact = unpack(b64decode(a.get("Any", Code=number).findtext(".//{*}Compressed")))
        assert exact == a.client.fetch(f"/api/v1/archive/{number}")
    assert CODEC.read(a.client.fetch(f"/api/v1/archive/{legacy}")).format == Format("ess", "3.3")
    assert [result(a.get("Any", Queue="NEXT"))[0] for _ in numbers] == ["OK"] * len(numbers)
    assert "2027-01-11T09:30" in "".join(a.get("QueryData", DataType="serverTimestamp").itertext())
    for name in "listOfDataTypes", "parameterLimits":
        assert len(a.get("QueryData", DataType=name).find(".//{*}ParameterList")) > 2
    day = "2027-01-11T00:00:00Z", "2027-01-12T00:00:00Z"
    faults = {
        "GET-006": [b.get("Any", Code=bid), b.get("Any", Code=bid + 1), a.get("Any", Code=1), a.get("Any", Queue="NEXT")],
        "GET-003": [a.get("Any"), a.get("Any", Code=1, Queue="NEXT")],
        "LST-001": [a.get("MessageList", Code=-1)],
        "LST-002": [a.get("MessageList", Code="x")],
        "LST-003": [a.get("MessageList", day[::-1])],
        "LST-004": [a.get("MessageList", (day[0], "2028-01-01T00:00:00Z"))],
        "LST-005": [a.get("MessageList"), a.get("MessageList", day[:1]), a.get("MessageList", day, Code=1)],
        "QRY-002": [a.get("QueryData", DataType="weather")],
    }  # fmt: skip
    assert {code: {row[0] for row in found} for code, found in faults.items()} == {c: {c} for c in faults}  # fmt: skip


@needs_reference
def test_the_captured_requests_get_their_answers(node, tmp_path):
    a = Caller(node, A, tmp_path)

    def captured(name):
        return (REFERENCE / f"wire/iec62325-504/captured/{name}-request.xml").read_bytes()

    for name in "put", "put-compressed":
        assert result(a.send(captured(name))) == ("OK", "Acknowledgement_MarketDocument")
    assert a.send(captured("put").replace(b">3<", b">9<", 1))[0] == "HAND-007"
    last = a.send(captured("list")).findall(".//{*}Code")[-1].text
    assert result(a.send(captured("get").replace(b">14<", f">{last}<".encode())))[0] == "OK"
    assert result(a.send(captured("query"))) == ("OK", "QueryData")


@pytest.mark.slow
def test_one_node_works_a_day_with_another_by_putting_to_it_and_polling_it(daemon, tmp_path):
    hu, hr, _, as_hu = two_nodes(daemon)
    (tmp_path / "token").write_text(as_hu.token)
    polling = "--their-token-file", tmp_path / "token", "--poll-seconds", "0.1"
    hu.command("party", "504", HR.tso, "--to", f"http://127.0.0.1:{free_port()}/", *polling)
    assert "cannot connect" in eventually(lambda: hu.alarms().get(f"poll/{HR.tso}"))
    hu.command("party", "504", HR.tso, "--to", hr.url + PATH, *polling)

    def kill(node):
        return lambda: (node.kill(), node.restart())

    play_a_day(hu, hr, kill(hu), kill(hr))
    assert {entry.channel for entry in hr.entries(direction="in", party=HU.tso)} == {"504"}


def test_series_beside_the_signed_message_are_never_read_into_it():
    inside = plain(bids(A, (10, 5))).replace("</Bid_TimeSeries>", "</Bid_TimeSeries >")
    smuggled = re.search(
        "(?s)<Bid_TimeSeries>.*</Bid_TimeSeries>", plain(bids(A, (1, 1), (77, 5)))
    )[0]
    closing = "</Bid_MarketDocument></m:Payload></m:RequestMessage></S:Body>"
    second = f'<S:Body xmlns:S="urn:x"><m:RequestMessage xmlns:m="urn:x"><m:Payload><Bid_MarketDocument>{" " * (2 << 20)}{smuggled}{closing}'
    envelope = in_envelope(message("create", "X", f"<m:Payload>{inside}</m:Payload>"))
    envelope = envelope.replace(b"</S:Envelope>", second.encode() + b"</S:Envelope>")
    assert (list(slices(envelope)), CODEC.read(envelope).document) == ([], bids(A, (10, 5)))


def test_a_compressed_payload_may_be_as_large_as_any_message():
    large = as_bytes(bids(A, (10, 5))).replace(b"<mRID>", b" " * (9 << 20) + b"<mRID>", 1)
    envelope = in_envelope(
        message("create", "X", f"<m:Payload>{packed(large, 'BINARY')}</m:Payload>")
    )
    assert CODEC.read(envelope).document == bids(A, (10, 5))


@pytest.mark.slow
def test_polling_goes_on_with_a_service_that_was_restored_and_uses_its_codes_again(
    daemon, tmp_path
):
    hu, hr, _, as_hu = two_nodes(daemon)
    hr.command("backup", tmp_path / "backup")
    target = {"url": hr.url + PATH, "token": as_hu.token, "poll_seconds": 0.1}
    hu.operator.call("PUT", f"/api/v1/parties/{HR.tso}/504", target)

    def has_polled(count):
        return len([e for e in hu.entries(channel="504-poll") if e.direction == "in"]) == count

    for _ in range(6):
        post(as_hu, b"<a/>")
    eventually(lambda: has_polled(6))
    hr.kill()
    for file in hr.settings.data.glob("tieline.db*"):
        file.unlink()
    hr.command("restore", tmp_path / "backup")
    hr.restart()
    hr.at(when(MONDAY, "08:01"))
    post(as_hu, b"<b/>")
    eventually(lambda: has_polled(6 + len(list(as_hu.mailbox()))))
