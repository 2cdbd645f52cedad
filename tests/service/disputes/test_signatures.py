from datetime import UTC, datetime, timedelta

import pytest

from adapter.archive import enveloped
from adapter.archive.certificates import read_certificate
from adapter.archive.entry import EntryKind
from adapter.core.market.signing import SetCertificates, SetEnvelope
from adapter.core.values.faults import Refusal
from adapter.service.config.node_keys import node_keys
from adapter.service.config.settings import load_settings
from adapter.service.disputes import certificates
from adapter.service.disputes.archive import verify_archive
from adapter.service.errors import CannotStart, Forbidden
from adapter.store import journal
from tests.support.desk import Ack, as_bytes
from tests.support.disputed import (
    AUDITOR,
    ask,
    audit,
    checked,
    command,
    configure_archive,
    export,
    make_certificate,
    place_bids,
    settled,
    tool,
)
from tests.support.market import DAILY, HU, A, C, D, bids

BID = as_bytes(bids(D, (7, 99)))
DSIG = "http://www.w3.org/2000/09/xmldsig#"
EXCLUSIVE, INCLUSIVE = enveloped.EXCLUSIVE, "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"


@pytest.fixture
def node(desk):
    return place_bids(desk("hu-hr-daily"))


def must_sign(node, *pems, required=True):
    action = SetCertificates(eic=D, certificates=pems, required=required)
    ask(node, certificates.set_certificates, HU.tso, action)


def send(node, body, signature=b""):
    decided = node.node.submit(node.principal(D), EntryKind.DOCUMENT, body, "", "", signature)
    node.node.pipeline.work()
    answer = decided.result()
    return Ack.of(answer.accepted, answer.entry.number, answer.acknowledgement)


def by_openssl(folder, name, body, more=""):
    (folder / "body").write_bytes(body)
    files = f"-signer {name}.pem -inkey {name}.key -in body -out p7s"
    tool(folder, f"openssl cms -sign -binary -outform DER {files} {more}")
    return (folder / "p7s").read_bytes()


def by_xmlsec(folder, name, body, kind="ec", canonical=EXCLUSIVE):
    method = f"http://www.w3.org/2001/04/xmldsig-more#{'rsa' if kind == 'rsa' else 'ecdsa'}-sha256"
    template = (
        f'<Signature xmlns="{DSIG}"><SignedInfo><CanonicalizationMethod Algorithm="{canonical}"/>'
        f'<SignatureMethod Algorithm="{method}"/><Reference URI=""><Transforms>'
        f'<Transform Algorithm="{DSIG}enveloped-signature"/><Transform Algorithm="{canonical}"/>'
        '</Transforms><DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/>'
        "<DigestValue/></Reference></SignedInfo><SignatureValue/></Signature></Bid_MarketDocument>"
    )
    (folder / "template").write_bytes(body.replace(b"</Bid_MarketDocument>", template.encode()))
    tool(folder, f"xmlsec1 --sign --privkey-pem {name}.key --output signed template")
    return (folder / "signed").read_bytes()


@pytest.mark.parametrize("kind", ["ec", "rsa"])
def test_we_verify_what_openssl_and_xmlsec_sign(node, tmp_path, kind):
    must_sign(node, make_certificate(tmp_path, "next"), make_certificate(tmp_path, "d", kind))
    pss = ["-keyopt rsa_padding_mode:pss", "-keyopt rsa_padding_mode:pss -keyopt rsa_mgf1_md:sha1"]
    options = ["", "-noattr", "-md sha512", *pss * (kind == "rsa")]
    for revision, more in enumerate(options, 1):
        body = as_bytes(bids(D, (1, 99), revision=revision))
        assert send(node, body, by_openssl(tmp_path, "d", body, more)).accepted, more
    assert send(
        node, by_xmlsec(tmp_path, "d", as_bytes(bids(D, (7, 99), revision=9)), kind)
    ).accepted
    unsigned = send(node, as_bytes(bids(D, (50, 99), revision=10)))
    assert (unsigned.codes, "must be signed" in unsigned.text) == (["A78"], True)
    node.at("10:00")
    assert node.won(D, DAILY) == [7] * 24
    assert audit(node) == checked(node, export(node, AUDITOR)).replayed.differences == []


def test_what_is_not_rightly_signed_is_rejected_with_its_cause(node, tmp_path):
    must_sign(node, make_certificate(tmp_path, "d"))
    make_certificate(tmp_path, "other")
    signed, before = by_xmlsec(tmp_path, "d", BID), node.state()
    for body, signature, words in [
        (BID, b"", "must be signed"),
        (BID, b"\x30\x03junk", "detached signature does not fit"),
        (BID + b"\n", by_openssl(tmp_path, "d", BID), "detached signature does not fit"),
        (BID, by_openssl(tmp_path, "other", BID), "detached signature does not fit"),
        (BID, by_openssl(tmp_path, "d", BID, "-md sha1"), "detached signature does not fit"),
        (signed.replace(b">7<", b">8<", 1), b"", "enveloped signature does not fit"),
        (by_xmlsec(tmp_path, "other", BID), b"", "enveloped signature does not fit"),
        (signed.replace(b'URI=""', b'URI="#part"'), b"", "one Reference"),
        (signed.replace(b"</Signature>", b"<Object><Signature/></Object></Signature>"), b"", "one Signature"),
    ]:  # fmt: skip
        ack = send(node, body, signature)
        assert (ack.codes, words in ack.text) == (["A78"], True), ack.text
    assert node.state() == before


def test_inclusive_canonicalisation_will_do(node, tmp_path):
    must_sign(node, make_certificate(tmp_path, "d"))
    assert send(node, by_xmlsec(tmp_path, "d", BID, canonical=INCLUSIVE), b"").accepted


def test_only_the_signed_content_is_read(node, tmp_path):
    must_sign(node, make_certificate(tmp_path, "d"))
    rival = as_bytes(bids(D, (90, 99)))
    series = rival[rival.index(b"<Bid_TimeSeries>") : rival.index(b"</Bid_MarketDocument>")]
    smuggled = b"<Object>" + series + b"</Object></Signature>"
    assert send(node, by_xmlsec(tmp_path, "d", BID).replace(b"</Signature>", smuggled)).accepted
    node.at("10:00")
    assert node.won(D, DAILY) == [7] * 24


def test_an_optional_signature_must_still_hold_and_at_the_stamp(desk, tmp_path):
    node = desk("hu-hr-daily", start=datetime.now(UTC) + timedelta(days=3))
    must_sign(node, make_certificate(tmp_path, "d", days=1), required=False)
    # Without a signature the bid gets as far as the market's rules, which find its auction closed.
    assert send(node, BID).codes == ["A57"]
    assert "is valid at" in send(node, BID, by_openssl(tmp_path, "d", BID)).text
    settled(node, certificates.warn_of_expiry(node.node))
    assert node.alarms() == [f"certificate/{D}"]


def test_terms_are_checked_and_are_the_operators_or_the_partys_own(node):
    with pytest.raises(Refusal, match=r"X\.509"):
        must_sign(node, "not a certificate")
    with pytest.raises(Refusal, match="at least one certificate"):
        must_sign(node)
    for service, who, action in [
        (certificates.set_certificates, D, SetCertificates(eic=D, certificates=())),
        (certificates.set_envelope, A, SetEnvelope(eic=D, enveloped=True)),
        (certificates.set_envelope, AUDITOR, SetEnvelope(eic=AUDITOR, enveloped=True)),
    ]:
        with pytest.raises(Forbidden, match=f"yours is {node.principal(who).role}"):
            ask(node, service, who, action)


@pytest.mark.parametrize("kind", ["ec", "rsa"])
def test_xmlsec_and_openssl_verify_what_a_configured_key_signs(node, kind):
    folder, old = node.config.parent, node.node.keys.certificate
    (folder / "secret").write_text("open-sesame\n")
    make_certificate(folder, "node", kind, more="-passout file:secret")
    configure_archive(node.config, certificate="node.pem", key="node.key", passphrase_file="secret")
    node.restart()
    node.expect_failures = True  # a signature inside makes a document invalid against its schema
    ask(node, certificates.set_envelope, C, SetEnvelope(eic=C, enveloped=True))
    node.at("10:00")
    assert not enveloped.has_signature(node.sent(A)[-1][1])
    entry, body = next(sent for sent in node.sent(C) if sent[0].subject == "allocation_result")
    (folder / "p7s").write_bytes(node.read(journal.content_of, entry.number)[1])
    for content, holds in (body, True), (body.replace(b">18<", b">30<"), False):
        (folder / "xml").write_bytes(content)
        assert tool(folder, "xmlsec1 --verify --trusted-pem node.pem xml", False) is holds
        cms = "openssl cms -verify -binary -inform DER -in p7s -content xml -CAfile node.pem"
        assert tool(folder, cms, False) is holds
    bundle = export(node, AUDITOR)
    for certificate in old, read_certificate((folder / "node.pem").read_bytes()):
        assert checked(node, bundle, certificate).replayed.differences == []


def test_old_signatures_stay_verifiable_after_a_rotation(day):
    old, before = day.node.keys, export(day, C)
    assert command("archive", "rotate-keys", "--config", day.config).exit_code == 0
    day.restart()
    new = day.node.keys
    assert new.certificate != old.certificate
    assert new.statement.checkpoint_key != old.statement.checkpoint_key
    assert checked(day, before, old.certificate).entries
    for certificate in old.certificate, new.certificate:
        assert checked(day, export(day, C), certificate).entries
        assert verify_archive(day.node.database, (), certificate)
    listed = [
        certificate["pem"].encode() for certificate in day.read(certificates.node_certificates)
    ]
    assert listed == [old.certificate_pem, new.certificate_pem]


def test_an_alarm_warns_before_the_certificate_expires(desk):
    node = desk("hu-hr-daily", start=datetime.now(UTC))
    make_certificate(node.config.parent, "node", days=10)
    for days, alarms in (9, []), (11, ["certificate"]), (9, []):
        configure_archive(
            node.config, certificate="node.pem", key="node.key", expiry_warning_days=days
        )
        node.restart()
        settled(node, certificates.warn_of_expiry(node.node))
        assert node.alarms() == alarms


def test_a_faulty_key_setting_is_named(configure):
    config = configure("hu-hr-daily")
    (config.parent / "wrong").write_text("wrong")
    make_certificate(config.parent, "locked", more="-passout pass:right")
    make_certificate(config.parent, "other")
    locked = {"certificate": "locked.pem", "key": "locked.key"}
    for values, words in [
        ({"certificate": "locked.pem"}, "key: expected it"),
        (locked, "needs a passphrase"),
        (locked | {"passphrase_file": "wrong"}, "the right passphrase"),
        (locked | {"key": "other.key"}, "does not belong"),
        (locked | {"key": "absent"}, r"archive\.key: cannot read"),
        (locked | {"certificate": "wrong"}, r"X\.509"),
        ({"timestamp_url": "ftp://x", "timestamp_certificate": "other.pem"}, "http or https"),
    ]:
        configure_archive(config, **values)
        with pytest.raises(CannotStart, match=words):
            node_keys(load_settings(config))
