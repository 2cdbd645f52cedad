import subprocess
from datetime import UTC, datetime

import pytest

from adapter.archive import cms
from adapter.archive.certificates import is_valid_at
from adapter.archive.keys import load_keys
from adapter.archive.verifier import Damage
from adapter.service.disputes.archive import verify_archive
from adapter.store import journal
from tests.support.market import A, B, bids, capacity


@pytest.fixture
def node(desk):
    node = desk("hu-hr-daily")
    node.expect_failures = True
    node.send(capacity(100))
    node.at("09:00")
    node.bid = node.send(bids(A, (10, 5))).entry
    node.send(bids(B, (10, 5)))
    return node


@pytest.mark.parametrize(
    ("change", "offset", "words"),
    [
        # The bid's bytes are stored under its receipt, which is the entry before it.
        ("UPDATE content SET body = (SELECT body FROM content WHERE number = :n + 3) WHERE number = :n - 1", -1, "other bytes"),
        ("UPDATE content SET body = substr(body, 1, 99) WHERE number = :n - 1", -1, "cannot be read"),
        ("DELETE FROM content WHERE number = :n - 1", -1, "cannot be read"),
        ("UPDATE reading SET body = (SELECT body FROM reading WHERE number = :n + 4) WHERE number = :n", 0, "another reading"),
        ("DELETE FROM reading WHERE number = :n", 0, "another reading"),
        ("UPDATE entry SET receipt = :n + 3 WHERE number = :n", 0, "other bytes"),
        ("UPDATE entry SET dated = dated + 1 WHERE number = :n", 0, "Merkle"),
        ("UPDATE entry SET dated = 1 WHERE number = :n + 1", 1, "Merkle"),
        ("UPDATE content SET signature = x'' WHERE number = :n + 1", 1, "another signature"),
        ("UPDATE entry SET stamp = stamp + 1 WHERE number = :n", 0, "Merkle"),
        ("UPDATE entry SET stamp = stamp - 1 WHERE number = :n", 0, "Merkle"),
        ("UPDATE entry SET stamp = stamp - 1 WHERE number = :n - 1", -1, "stamped before"),
        ("UPDATE entry SET party = 'other' WHERE number = :n", 0, "Merkle"),
        ("UPDATE entry SET outcome = 'rejected' WHERE number = :n", 0, "Merkle"),
        ("UPDATE entry SET seal = '' WHERE number = :n", 0, "Merkle"),
        ("UPDATE entry SET direction = 'sideways' WHERE number = :n", 0, "cannot be read"),
        ("DELETE FROM entry WHERE number = :n", 0, "missing"),
        ("DELETE FROM entry WHERE number >= :n", 0, "missing"),
        ("DELETE FROM checkpoint WHERE size > :n", 0, "not covered"),
        ("UPDATE checkpoint SET at = at + 1 WHERE size = :n + 2", 0, "not signed"),
    ],
)  # fmt: skip
def test_any_change_names_the_first_bad_entry(node, change, offset, words):
    assert verify_archive(node.node.database).size == node.bid + 6
    with node.node.database.write() as connection:
        connection.exec_driver_sql(change.replace(":n", str(node.bid)))
    with pytest.raises(Damage, match=words) as found:
        verify_archive(node.node.database)
    assert found.value.number == node.bid + offset


def test_openssl_verifies_our_signatures(node, tmp_path):
    body, signature = node.read(journal.content_of, node.bid + 1)
    (tmp_path / "signature").write_bytes(signature)
    (tmp_path / "certificate").write_bytes(node.node.keys.certificate_pem)
    command = (
        "openssl cms -verify -binary -inform DER -in signature -content body -CAfile certificate"
    )
    for content, verifies in (body, True), (body + b"\n", False):
        (tmp_path / "body").write_bytes(content)
        done = subprocess.run(command.split(), cwd=tmp_path, capture_output=True)
        assert (done.returncode == 0) is verifies
        assert cms.is_signed_by(content, signature, node.node.keys.certificate) is verifies
    assert not cms.is_signed_by(body, signature, load_keys(tmp_path / "other", "other").certificate)


def test_a_self_signed_certificate_holds_in_a_sandbox_of_the_past(tmp_path):
    certificate = load_keys(tmp_path, "node").certificate
    assert is_valid_at(certificate, datetime(2020, 1, 1, tzinfo=UTC))
