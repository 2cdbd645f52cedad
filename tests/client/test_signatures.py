"""The client believes only what the pinned node has signed, also across a change of its keys."""

from base64 import b64encode

import pytest

import tieline
from adapter.archive.keys import load_keys
from adapter.cli.client import Reply
from adapter.cli.demo.sandbox import Daemon
from tests.support.daemons import post
from tests.support.market import DAILY, HU, MONDAY, A, capacity, when

pytestmark = pytest.mark.slow


@pytest.fixture
def node(daemon):
    node = daemon("hu-hr-daily")
    node.token = node.register(A, "A").token
    post(node.operator, capacity(100))
    node.at(when(MONDAY, "09:00"))
    return node


def test_what_the_pinned_node_has_not_signed_is_not_believed(node, connect, proxy_for, tmp_path):
    proxy, stranger = proxy_for(node), load_keys(tmp_path / "stranger", HU.tso)
    with pytest.raises(tieline.Untrusted, match="does not vouch"):
        connect(node, node.token, proxy.url, certificate=stranger.certificate_pem).bid(DAILY, 5, 1)
    assert proxy.bodies == []

    trader, replies = connect(node, node.token, proxy.url), []
    proxy.plan(lambda forward: replies.append(forward()) or replies[0])
    accepted = trader.bid(DAILY, 5, 1)

    def signed_by_a_stranger(forward):
        reply = forward()
        signature = b64encode(stranger.sign(reply.body)).decode()
        reply.headers.replace_header("Tieline-Signature", signature)
        return reply

    for fault, cause in (
        (signed_by_a_stranger, "not the node's"),
        (lambda _: replies[0], "another document"),
    ):
        proxy.plan(fault)
        with pytest.raises(tieline.OutcomeUnknown, match=cause):
            trader.bid(DAILY, 6, 1)
    proxy.plan(lambda forward: forward()._replace(status=200))
    with pytest.raises(tieline.Rejected, match="at most the ATC"):
        trader.bid(DAILY, 500, 1)

    mail = next(trader.mailbox(accepted.entry))
    signed = trader.fetch(mail)
    assert signed == accepted.acknowledgement
    with pytest.raises(tieline.Untrusted, match="not the node's signature"):
        trader.verify(signed.body + b" ", signed.signature, mail.entry)
    proxy.plan(lambda _: Reply(200, b"<other/>", {}), path=f"/api/v1/archive/{mail.entry}")
    with pytest.raises(tieline.Untrusted, match="not the message that the mailbox lists"):
        trader.fetch(mail)


def test_a_pin_outlives_a_rotation_and_a_retired_key_signs_nothing_new(node, connect):
    old_keys = load_keys(node.settings.data / "keys", HU.tso)
    running, first_use = connect(node, node.token), connect(node, node.token, certificate=None)
    before = running.bid(DAILY, 5, 1)
    assert first_use.certificate() == old_keys.certificate_pem
    node.stop()
    node.command("archive", "rotate-keys")
    node.restart()

    pinned_before = connect(node, node.token, certificate=old_keys.certificate_pem)
    for trader in running, first_use, pinned_before, connect(node, node.token):
        after = trader.bid(DAILY, 6, 1)
        assert trader.certificate() != old_keys.certificate_pem
        assert trader.send(before.document).acknowledgement == before.acknowledgement
        for entry in before.entry + 1, after.entry + 1:
            with pytest.raises(tieline.Untrusted, match="not the node's signature"):
                trader.verify(b"<forged/>", old_keys.sign(b"<forged/>"), entry)


def test_a_party_that_must_sign_gives_the_client_its_signer(node, connect, tmp_path):
    own = load_keys(tmp_path / "own", A)
    terms = {"certificates": [own.certificate_pem.decode()], "required": True}
    node.operator.call("PUT", f"/api/v1/parties/{A}/signing/certificates", terms)
    with pytest.raises(tieline.Rejected, match="A78"):
        connect(node, node.token).bid(DAILY, 5, 1)
    assert not connect(node, node.token, sign=own.sign).bid(DAILY, 5, 1).repeated


def test_an_acknowledgement_with_an_enveloped_signature_is_read(configure, cleanup, connect):
    # The checks of the fixture `daemon` would take the envelope for a fault.
    node = Daemon(configure("hu-hr-daily"))
    node.start()
    cleanup.callback(node.stop)
    node.wait_until_ready()
    trader = connect(node, node.register(A, "A").token)
    node.operator.call("PUT", f"/api/v1/parties/{A}/signing/envelope", {"enveloped": True})
    node.operator.call("POST", "/api/v1/clock", {"now": when(MONDAY, "09:00")})
    post(node.operator, capacity(100))
    assert b"SignatureValue" in trader.bid(DAILY, 7, 1).acknowledgement.body
