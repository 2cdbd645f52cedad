import uuid
from hashlib import sha256

import pytest
from proton import Message

from tests.support.daemons import eventually, post, second_machine_config, tieline
from tests.support.desk import CODEC, as_bytes
from tests.support.linked_day import play_a_day, two_nodes
from tests.support.market import HR, HU, MONDAY, A, B, bids, capacity, when
from tests.support.postgres import on_postgres
from tests.support.rabbit import PASSWORD
from tests.support.reference import REFERENCE, needs_reference

pytestmark = pytest.mark.slow


@pytest.fixture
def site():
    """A prefix for queues that no other test has."""
    return f"E{uuid.uuid4().hex[:8]}"


@pytest.fixture
def office(daemon, rabbit, site):
    def start(code="ALPHA", *options, **settings):
        node = daemon("hu-hr-daily", tables=rabbit.settings(site, **settings))
        post(node.operator, capacity(100))
        node.register(A, "A")
        node.command("party", "endpoint", A, "--code", code, *options)
        (node.note,) = rabbit.take(f"{site}.outbox")
        return node

    return start


def delivery(node):
    (only,) = node.operator.call("GET", "/api/v1/deliveries")["deliveries"]
    return only


def test_two_nodes_work_a_day_though_the_broker_and_a_node_are_killed(daemon, rabbit, site):
    codes = f"{site}-HU", f"{site}-HR"
    hu, hr, *_ = two_nodes(daemon, rabbit.settings(codes[0], tls=True), rabbit.settings(codes[1]))
    hu.command("party", "endpoint", HR.tso, "--code", codes[1])
    hr.command("party", "endpoint", HU.tso, "--code", codes[0])

    def kill_the_broker():
        rabbit.kill()
        rabbit.start()

    def kill_a_node():
        hr.kill()
        hr.restart()

    with rabbit.network(*codes):
        play_a_day(hu, hr, kill_the_broker, kill_a_node)
        sent = {entry.number for entry in hu.entries(direction="out", party=HR.tso)}

        def proved():
            notes = (hu.operator.call("GET", f"/api/v1/archive/{e.number}") for e in hu.entries(subject="delivery-status"))  # fmt: skip
            return {note["entry"] for note in notes if note["receipt"]["status"] == "DELIVERED"}

        eventually(lambda: proved() == sent)
    assert PASSWORD not in hu.log.read_text()
    assert hu.metrics()["tieline_amqp_connected"] == 1


def test_a_flood_is_decided_once_and_in_order_though_the_node_is_killed_in_it(office, rabbit, site):
    node = office()
    node.at(when(MONDAY, "09:00"))
    node.kill()
    for n in range(1, 61):
        # Every third is rejected, which no repeat of bytes would keep from being decided again.
        body = as_bytes(bids(A, (n if n % 3 else 999, 5), revision=n))
        for _ in range(1 + (n % 10 == 0)):
            rabbit.put(f"{site}.inbox", body, senderCode="ALPHA", messageID=f"m{n}")
    node.start()
    eventually(lambda: node.entries(direction="in", party=A))
    node.kill()
    node.restart()
    rabbit.put(f"{site}.inbox", b"<last/>", sender="ALPHA")
    eventually(lambda: node.entries(direction="in", party=A, actor="amqp"))
    taken = [
        (entry.actor.partition("#")[0], entry.outcome)
        for entry in node.entries(direction="in", party=A)
    ][:-1]
    assert taken == [(f"message:m{n}", "accepted" if n % 3 else "rejected") for n in range(1, 61)]
    node.command("archive", "audit")


def test_each_form_of_body_is_taken_and_acknowledged_under_the_agreed_type(office, rabbit, site):
    node = office("ALPHA", "--type", "acknowledgement=ACK", "--default-type", "OTHER")
    assert node.note.properties["messageType"] == "OTHER" and b"ALPHA" in bytes(node.note.body)
    first, second = (as_bytes(bids(A, (10, 5), revision=n, id="Győr")) for n in (1, 2))
    as_text = second.decode().replace("UTF-8", "ISO-8859-2")
    for body, inferred in (first, True), (first, False), (as_text, False):
        rabbit.put(f"{site}.inbox", body, inferred=inferred, senderCode="alpha")
        (answer,) = rabbit.take(f"{site}.outbox")
        assert CODEC.read(bytes(answer.body)).document.source_document == "Győr"
        assert (answer.durable, answer.inferred, answer.creation_time > 0) == (True, True, True)
        assert answer.properties == {"receiverCode": "ALPHA", "messageType": "ACK", "senderApplication": "Tieline", "baMessageID": answer.correlation_id}  # fmt: skip


def test_no_data_section_is_lost_on_its_way_through_the_broker(office, rabbit, site):
    # The pieces read the same in either order, since RabbitMQ 3.10 reverses them.
    node, pieces = office(), (b"end", b"middle", b"end")
    head = Message(durable=True, properties={"senderCode": "ALPHA"}).encode()
    rabbit.put_encoded(f"{site}.inbox", head + b"".join(b"\x00\x53\x75\xa0" + bytes([len(piece)]) + piece for piece in pieces))  # fmt: skip
    (entry,) = eventually(lambda: node.entries(direction="in", party=A))
    assert entry.digest == sha256(b"endmiddleend").digest()


def test_another_applications_reply_is_put_back_with_an_alarm(office, rabbit, site):
    node = office()
    rabbit.put(f"{site}.reply", None, "theirs-1", messageID="id-9")
    rabbit.put(f"{site}.reply", None, node.note.correlation_id, messageID="id-1")
    assert f"{site}.reply" in eventually(lambda: node.alarms().get("amqp/foreign-reply"))
    eventually(lambda: node.entries(subject="delivery-status"))
    (theirs,) = rabbit.take(f"{site}.reply")
    assert (theirs.correlation_id, theirs.properties) == ("theirs-1", {"messageID": "id-9"})
    assert [event["correlation_id"] for event in node.events("a status of no known message")] == ["theirs-1"]  # fmt: skip


def test_another_applications_status_event_is_put_back_too(office, rabbit, site):
    node = office()
    rabbit.put(f"{site}.status", "DELIVERED", messageID="id-9")
    assert f"{site}.status" in eventually(lambda: node.alarms().get("amqp/foreign-reply"), 120)
    assert rabbit.take(f"{site}.status")[0].body == "DELIVERED"


def test_an_unknown_sender_raises_an_alarm_and_holds_up_nobody(office, rabbit, site):
    node = office()
    rabbit.put(f"{site}.inbox", b"<a/>", senderCode="STRANGER")
    rabbit.put(f"{site}.inbox", b"<b/>", senderCode="ALPHA")
    assert len(eventually(lambda: node.entries(direction="in", channel="amqp"))) == 1
    assert "'STRANGER'" in eventually(lambda: node.alarms().get("stranger/amqp"))
    assert node.events("unknown sender")[0]["sender"] == "STRANGER"
    node.register(B, "B")
    taken = tieline("party", "endpoint", B, "--code", "alpha@X", "--config", node.config)
    assert f"already stands for {A}" in taken.stderr


def test_a_failed_message_raises_an_alarm_until_it_is_sent_again(office, rabbit, site):
    node, alarm = office(), f"undelivered/amqp/{A}"
    reference = node.note.correlation_id
    rabbit.put(f"{site}.status", "FAILED", messageID="id-1", errorMessage="It has expired.")
    rabbit.put(f"{site}.reply", None, reference, messageID="id-1")
    assert "It has expired." in eventually(lambda: node.alarms().get(alarm))
    assert len(delivery(node)["set_aside"]) == 1
    node.command("resend", A, "--channel", "amqp")
    assert rabbit.take(f"{site}.outbox")[0].correlation_id == reference
    eventually(lambda: alarm not in node.alarms())
    rabbit.put(f"{site}.reply", None, reference, errorCode="VALIDATION_ERROR", errorID="7")
    assert "VALIDATION_ERROR 7" in eventually(lambda: node.alarms().get(alarm))


def test_an_endpoint_that_says_nothing_raises_an_alarm_until_it_does(office, rabbit, site):
    node = office(reply_seconds=0.5)
    assert "has not answered" in eventually(lambda: node.alarms().get(f"undelivered/amqp/{A}"))
    rabbit.put(f"{site}.reply", None, node.note.correlation_id, messageID="id-1")
    eventually(lambda: not node.alarms())


@needs_reference
def test_edx_is_addressed_its_way_and_its_status_documents_are_read(office, rabbit, site):
    node = office("ALPHA@SERVICE-X", network="edx", status="")
    stated = node.note.properties
    assert (stated["receiver"], stated["receiverCode"], stated["businessType"]) == ("ALPHA@SERVICE-X", "ALPHA@SERVICE-X", "MEMO")  # fmt: skip
    for name, stands in ("failed", True), ("received", False):
        status = (REFERENCE / f"wire/edx/StatusDocument-{name}.xml").read_bytes()
        rabbit.put(f"{site}.reply", status, node.note.correlation_id)
        eventually(lambda stands=stands: ("no relation to the service" in str(node.alarms())) == stands)  # fmt: skip


def test_a_broker_that_cannot_be_trusted_or_refuses_the_login_is_named(daemon, rabbit, site, tmp_path):  # fmt: skip
    (tmp_path / "wrong").write_text("wrong")
    without_ca = rabbit.settings(site, url=f"amqps://127.0.0.1:{rabbit.tls_port}")
    wrong_login = rabbit.settings(site, password_file=str(tmp_path / "wrong"))
    for zone, other, table, words in (HU, HR, without_ca, "certificate verify failed"), (HR, HU, wrong_login, "Authentication failed"):  # fmt: skip
        node = daemon("hu-hr-daily", zone=zone, other=other, tables=table)
        assert words in eventually(lambda node=node: node.events("no broker"))[0]["cause"]
    assert "Authentication failed" in eventually(lambda: node.alarms().get("amqp"))


@on_postgres
def test_the_connection_follows_the_leader(office, rabbit, site, cleanup):
    leader = office()
    follower = cleanup.enter_context(type(leader)(second_machine_config(leader.config, "second")))
    assert follower.as_(leader.operator).fetch("/metrics").count(b"tieline_amqp_connected 0.0") == 1
    leader.kill()
    rabbit.put(f"{site}.inbox", b"<a/>", senderCode="ALPHA", messageID="1")
    assert b"Acknowledgement" in bytes(rabbit.take(f"{site}.outbox")[0].body)
