"""Whatever makes a document slow to read, the others wait only for as long as the settings say."""

import time
from datetime import UTC, datetime, timedelta
from functools import partial

import msgspec
import pytest

from adapter.archive import cms
from adapter.archive.entry import EntryKind
from adapter.archive.keys import read_signer
from adapter.archive.senders import Signer
from adapter.core.ground.calendar import local
from adapter.core.machinery.senders import Role
from adapter.core.market.signing import SetCertificates
from adapter.documents.formats.mapping import CSV
from adapter.service.deciding import kept_readings, signatures
from adapter.service.errors import Throttled
from adapter.service.replay.audit import Audit
from adapter.service.workers.process import apart
from adapter.store import inbox, journal
from tests.support.daemons import eventually
from tests.support.desk import CODEC, as_bytes
from tests.support.disputed import make_certificate
from tests.support.market import HR, MONDAY, A, B, bids, when
from tests.support.postgres import on_both_engines
from tests.support.serving import serving_bids
from tests.support.slow_work import load, sleep, spin, spin_and_die, wait_for

LIMITS = "[limits]\nreading_seconds = 0.05\n"
SLOW = as_bytes(bids(A, (10, 5)))
SLOW_TABLE = CODEC.write(bids(A, (10, 5)), CSV)


@pytest.fixture
def slow(desk, cleanup, monkeypatch):
    """A serving node whose workers first do `work`, if they are to read one of the slow bodies."""

    def start(work=spin, tables=LIMITS):
        office = desk("hu-hr-daily", tables=tables)
        node = serving_bids(office, cleanup)
        read, readings = node.correspondence.read_undated, []

        def slowly(arrival):
            if arrival.body in (SLOW, SLOW_TABLE):
                readings.append(arrival)
                apart(work)
            return read(arrival)

        def queue(party, body=None, channel="", signature=b""):
            body = body or as_bytes(bids(party, (1, 5)))
            who = office.principal(party)
            return node.submit(who, EntryKind.DOCUMENT, body, "", channel, signature)

        monkeypatch.setattr(node.correspondence, "read_undated", slowly)
        return node, queue, readings

    return start


def taken(node, send):
    """As a client does that is told to send again."""
    for _ in range(600):
        try:
            return node.pipeline.settle(send())
        except Throttled:
            time.sleep(0.1)
    pytest.fail("it is never taken")


@on_both_engines
@pytest.mark.parametrize("behind", ["nobody", "a rival", "a gate"])
def test_a_slow_document_is_sent_back_only_if_another_waits(slow, behind):
    node, queue, _ = slow()
    own, stamp = queue(A, SLOW), node.clock.now()
    rival = queue(B) if behind == "a rival" else None
    if behind == "a gate":
        node.clock.move(when(MONDAY, "10:00"))
    node.pipeline.work()
    with node.database.read() as connection:
        assert inbox.depth(connection) == 0
        note = journal.last(connection, journal.entry.c.subject == "sent-back")
        facts = note and journal.content_of(connection, note.number)[0]
    if behind == "nobody":
        assert (own.result().accepted, own.result().entry.stamp, note) == (True, stamp, None)
        return
    with pytest.raises(Throttled, match=r"limits\.reading_seconds"):
        own.result()
    assert (note.party, note.stamp, b'"limit":"reading_seconds"' in facts) == (A, stamp, True)
    assert rival is None or rival.result().accepted


@pytest.mark.parametrize("body", [SLOW, SLOW_TABLE], ids=["xml", "table"])
def test_a_rival_cannot_keep_it_out_and_it_counts_as_of_the_try_that_is_taken(slow, body):
    node, queue, readings = slow()

    def with_a_rival_behind():
        node.clock.move(node.clock.now() + timedelta(seconds=5))
        own = queue(A, body)
        queue(B)
        return own

    answer = taken(node, with_a_rival_behind)
    assert (answer.accepted, len(readings)) == (True, 1)
    assert readings[0].stamp < answer.entry.stamp == node.clock.now()
    with node.database.read() as connection:
        assert Audit(connection, node.correspondence).run().differences == []


@pytest.mark.slow
def test_other_bytes_never_get_the_reading_that_was_kept(slow):
    node, queue, _ = slow()
    first, _ = queue(A, SLOW), queue(B)
    node.pipeline.work()
    assert isinstance(first.exception(), Throttled)
    faulty = SLOW.replace(b">10<", b">xx<")
    assert not taken(node, partial(queue, A, faulty)).accepted


@pytest.mark.slow
@pytest.mark.parametrize("work", [load, sleep])
def test_time_that_is_not_the_senders_doing_is_not_held_against_it(slow, work):
    node, queue, _ = slow(work, "[limits]\nreading_seconds = 0.25\nshare_seconds = 0.25\n")
    answers = queue(A, SLOW), queue(A, as_bytes(bids(A, (1, 5), revision=2))), queue(B)
    node.pipeline.work()
    assert all(one.result().accepted for one in answers)


@pytest.mark.slow
@pytest.mark.parametrize("own_limit", [False, True])
def test_the_neighbour_is_held_to_a_limit_of_its_own(slow, own_limit):
    node, queue, _ = slow(tables=LIMITS + "long_reading_seconds = 0.05\n" * own_limit)
    neighbours, _ = queue(HR.tso, SLOW), queue(B)
    node.pipeline.work()
    if own_limit:
        assert "limits.long_reading_seconds" in str(neighbours.exception())
    else:
        assert neighbours.result().entry.role == Role.TSO


@pytest.mark.slow
def test_a_client_that_signs_each_try_anew_is_waited_for(slow):
    node, queue, _ = slow()
    own, _ = queue(A, SLOW, inbox.IEC_504), queue(B)
    node.pipeline.work()
    assert "no message of IEC 61968-100" in str(own.result().refusal)


@pytest.mark.slow
def test_a_document_that_ends_its_worker_is_answered_in_the_end(slow):
    node, queue, readings = slow(spin_and_die)
    answer = taken(node, lambda: (queue(A, SLOW), queue(B))[0])
    assert (answer.entry.kind, len(readings)) == (EntryKind.UNREAD, 1)


@pytest.fixture
def signing(slow, tmp_path):
    """The same node, at which A has a certificate; and how A signs."""
    # Time enough for a new worker to import what checks a signature.
    node, queue, _ = slow(partial(spin, 1), "[limits]\nreading_seconds = 0.5\n")
    pem = make_certificate(tmp_path, "a")
    certificate, key = read_signer(pem.encode(), (tmp_path / "a.key").read_bytes())

    def register(*pems):
        action = SetCertificates(eic=A, certificates=pems)
        decided = node.submit(
            node.itself, EntryKind.ACTION, msgspec.json.encode(action), action.verb
        )
        assert node.pipeline.settle(decided).accepted

    register(pem)
    return node, queue, partial(cms.sign, certificate=certificate, key=key), register


@pytest.mark.slow
def test_a_signers_document_is_not_sent_back_for_its_later_one(signing):
    node, queue, sign, _ = signing
    small = as_bytes(bids(A, (1, 5), revision=2))
    first, later, _ = queue(A, small, signature=sign(small)), queue(A, SLOW), queue(B)
    node.pipeline.work()
    assert first.result().accepted
    assert isinstance(later.exception(), Throttled)


@pytest.mark.slow
@pytest.mark.parametrize("since", ["nothing", "another signature", "another certificate"])
def test_a_slow_signature_is_checked_once_unless_its_verdict_may_differ(
    signing, since, monkeypatch, tmp_path
):
    node, queue, sign, register = signing
    check, checks, body = signatures.check, [], as_bytes(bids(A, (1, 5)))

    def slowly(signer, arrival):
        checks.append(arrival)
        apart(spin, 1)
        return check(signer, arrival)

    monkeypatch.setattr(signatures, "check", slowly)
    signature = sign(body)
    first, _ = queue(A, body, signature=signature), queue(B)
    node.pipeline.work()
    assert isinstance(first.exception(), Throttled)
    if since == "another signature":
        signature = sign(b"something else")
    elif since == "another certificate":
        register(make_certificate(tmp_path, "other"))
    answer = taken(node, lambda: (queue(A, body, signature=signature), queue(B))[0])
    assert answer.accepted == (since == "nothing")
    assert len(checks) == (1 if since == "nothing" else 2)


def test_a_kept_verdict_does_not_outlive_the_certificate(tmp_path, monkeypatch):
    monkeypatch.setattr(kept_readings, "WORTH_SECONDS", 0)
    pem = make_certificate(tmp_path, "a", days=1)
    signature = cms.sign(SLOW, *read_signer(pem.encode(), (tmp_path / "a.key").read_bytes()))
    kept, signer = kept_readings.KeptReadings(None), Signer(A, (pem,), True, ())
    kept.keep_for(A)

    def verdict(days):
        stamp = datetime.now(UTC) + timedelta(days=days)
        sent = {"kind": EntryKind.DOCUMENT, "body": SLOW, "signature": signature, "subject": ""}
        arrival = inbox.Arrival(ticket="", stamp=stamp, party=A, role=Role.TRADER, actor="", **sent)
        return kept.check(signer, arrival), stamp

    assert verdict(0)[0] is None
    for refusal, stamp in verdict(2), verdict(3):
        assert f"is valid at {local(stamp)}" in str(refusal)


def test_what_comes_meanwhile_is_made_durable_before_the_reading_ends(slow, tmp_path):
    go_on = tmp_path / "go on"
    node, queue, readings = slow(partial(wait_for, go_on), "")
    node.pipeline.start()
    own = queue(A, SLOW)
    eventually(lambda: readings)
    rival = queue(B)

    def depth():
        with node.database.write() as connection:
            return inbox.depth(connection)

    eventually(lambda: depth() == 2)
    assert not own.done()
    go_on.touch()
    assert own.result(60).entry.number < rival.result(60).entry.number
