"""What even the holder of the keys cannot do unnoticed."""

import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import msgspec
import pytest

from adapter.archive import timestamps
from adapter.archive.certificates import read_certificate
from adapter.archive.proofs import Unproven
from adapter.channels.watch import timestamp_checkpoint
from adapter.core.engine.turn import Alarm
from adapter.core.market.signing import SetCertificates
from adapter.service.disputes.anchors import anchor_covering
from adapter.service.disputes.receipts import head
from adapter.service.disputes.witness import forget, witness, witnessed
from adapter.store import journal
from tests.support.disputed import (
    ask,
    command,
    edit,
    export,
    files_of,
    make_certificate,
    place_bids,
    rewrite_history,
    settled,
    tool,
)
from tests.support.market import HR, HU, MONDAY, A, B, C, bids, when


def rows_of_bid(node, party):
    """Its receipt, its entry and its acknowledgement."""
    return slice(node.bid[party] - 2, node.bid[party] + 1)


def swap_the_tied_bids(node):
    def change(log):
        b, c = rows_of_bid(node, B), rows_of_bid(node, C)
        log[b], log[c] = log[c], log[b]

    return change


def drop_the_last_bid(node):
    def change(log):
        del log[rows_of_bid(node, C)]

    return change


FORGERIES = {
    "byte": (lambda node: edit(node.bid[C] - 1, b">30<", b">31<"), "rewritten", "forked"),
    "stamp": (
        lambda node: edit(node.bid[C] - 1, stamp=when(MONDAY, "10:00")),
        "rewritten",
        "forked",
    ),
    "order": (swap_the_tied_bids, "rewritten", "forked"),
    "removed": (drop_the_last_bid, "missing", "truncated"),
    "truncated": (lambda node: lambda log: log.pop(), "missing", "truncated"),
}


@pytest.fixture
def both(link):
    both = link("hu-hr-daily")
    place_bids(both.home)
    return both


def look(both):
    """The node abroad witnesses the one at home. Returns its alarms' texts."""

    async def fetch(since):
        return msgspec.json.encode(await head(both.home.node, since)) if both.up else None

    settled(both.abroad, witness(both.abroad.node, HU.tso, fetch))
    return " ".join(alarm.text for alarm in both.abroad.find(Alarm))


@pytest.mark.parametrize(("forgery", "offline", "abroad"), FORGERIES.values(), ids=FORGERIES)
def test_a_history_signed_again_with_the_real_key_is_caught(
    both, tmp_path, forgery, offline, abroad
):
    node, kept = both.home, tmp_path / "kept.json"
    assert look(both) == ""
    kept.write_bytes(msgspec.json.encode(ask(both.abroad, witnessed, HR.tso, HU.tso)))
    verify = "archive", "verify", "--config", node.config
    assert command(*verify, "--checkpoint", kept).exit_code == 0
    rewrite_history(node, forgery(node))
    assert command(*verify).exit_code == 0, "by itself, the forgery is flawless"
    done = command(*verify, "--checkpoint", kept)
    assert (done.exit_code, offline in done.output) == (1, True), done.output
    assert abroad in look(both)
    last = both.abroad.read(journal.last)
    assert last.subject == "witness-conflict"
    look(both)
    assert both.abroad.read(journal.last) == last, "the same conflict is journaled once"


def test_a_log_that_grows_and_hands_its_keys_over_raises_no_alarm(both):
    assert look(both) == ""
    both.home.send(bids(A, (1, 1), revision=2))
    for _ in range(2):
        assert command("archive", "rotate-keys", "--config", both.home.config).exit_code == 0
    both.home.restart()
    assert look(both) == ""
    seen = ask(both.abroad, witnessed, HR.tso, HU.tso).checkpoint
    assert seen == both.home.read(journal.latest_checkpoint)


def test_a_new_key_needs_a_handover_or_the_operators_word(both):
    look(both)
    (both.home.node.settings.data / "keys/checkpoint.pem").unlink()
    both.home.restart()
    assert "without a handover" in look(both)
    ask(both.abroad, forget, HR.tso, HU.tso)
    look(both)
    seen = ask(both.abroad, witnessed, HR.tso, HU.tso).checkpoint
    assert seen == both.home.read(journal.latest_checkpoint)


def test_a_registered_certificate_must_vouch_for_the_neighbours_log(both, tmp_path):
    both.abroad.act(
        SetCertificates(eic=HU.tso, certificates=(both.home.node.keys.certificate_pem.decode(),))
    )
    assert look(both) == ""
    both.abroad.act(SetCertificates(eic=HU.tso, certificates=(make_certificate(tmp_path, "x"),)))
    assert "does not vouch" in look(both)


def test_a_neighbour_that_stops_answering_is_reported_after_a_day(both):
    look(both)
    both.up = False
    assert look(both) == ""
    both.abroad.at(both.abroad.now + timedelta(hours=25))
    assert "no checkpoint for more than a day" in look(both)
    both.up = True
    assert look(both) == ""


@pytest.fixture
def authority(tmp_path):
    """`openssl ts` on loopback, under a root of its own. Yields its address."""
    make_certificate(tmp_path, "root")
    usage = "-addext extendedKeyUsage=critical,timeStamping"
    make_certificate(tmp_path, "tsa", more=f"-nodes -CA root.pem -CAkey root.key {usage}")
    (tmp_path / "tsa.cnf").write_text(
        "[tsa]\ndefault_tsa=t\n[t]\nserial=serial\nsigner_cert=tsa.pem\nsigner_key=tsa.key\n"
        "signer_digest=sha256\ndefault_policy=1.2.3.4\ndigests=sha256\ness_cert_id_alg=sha256\n"
    )

    class Stamper(BaseHTTPRequestHandler):
        def do_POST(self):
            (tmp_path / "query").write_bytes(self.rfile.read(int(self.headers["Content-Length"])))
            tool(tmp_path, "openssl ts -reply -config tsa.cnf -queryfile query -out reply")
            self.send_response(200)
            self.end_headers()
            self.wfile.write((tmp_path / "reply").read_bytes())

    with HTTPServer(("127.0.0.1", 0), Stamper) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def test_an_authoritys_rejection_is_given_in_its_own_words(day, authority, tmp_path):
    config = tmp_path / "tsa.cnf"
    config.write_text(config.read_text().replace("digests=sha256", "digests=sha512"))
    settled(
        day,
        timestamp_checkpoint(
            day.node, authority, read_certificate((tmp_path / "root.pem").read_bytes())
        ),
    )
    text = day.view(lambda records: records.get(Alarm, "timestamp")).text
    assert "answered rejection (Message digest algorithm is not supported; bad_alg)" in text


def test_an_authority_dates_the_log_and_openssl_agrees(day, authority, tmp_path):
    root = read_certificate((tmp_path / "root.pem").read_bytes())
    stranger = read_certificate(make_certificate(tmp_path, "stranger").encode())
    settled(day, timestamp_checkpoint(day.node, authority, stranger))
    assert "timestamp" in day.alarms() and day.read(anchor_covering, 1) is None
    began = datetime.now(UTC).replace(microsecond=0)
    settled(day, timestamp_checkpoint(day.node, authority, root))
    assert "timestamp" not in day.alarms()
    dated = day.read(anchor_covering, day.closing)
    assert began <= timestamps.verified_time(dated, root) <= datetime.now(UTC)
    with pytest.raises(Unproven, match="another request"):
        timestamps.verified_time(
            timestamps.Anchor(day.read(journal.latest_checkpoint), dated.reply), root
        )
    with pytest.raises(Unproven, match="cannot be read"):
        timestamps.verified_time(timestamps.Anchor(dated.checkpoint, b"<html>"), root)

    settled(day, timestamp_checkpoint(day.node, authority, root))
    last = day.read(journal.last)
    settled(day, timestamp_checkpoint(day.node, authority, root))
    assert day.read(journal.last) == last, "a log that stands still needs no further stamp"

    bundle = export(day, C)
    files = files_of(bundle)
    saved = {"b.zip": bundle, "node.pem": day.node.keys.certificate_pem}
    for name, content in (
        saved | {"data": files["anchor/checkpoint.txt"], "tsr": files["anchor/reply.tsr"]}
    ).items():
        (tmp_path / name).write_bytes(content)
    assert tool(tmp_path, "openssl ts -verify -data data -in tsr -CAfile root.pem")
    verify = "verify", tmp_path / "b.zip", "--certificate", tmp_path / "node.pem"
    for name, code in ("root", 0), ("tsa", 0), ("stranger", 1):
        done = command(*verify, "--timestamp-certificate", tmp_path / f"{name}.pem")
        assert done.exit_code == code, done.output
        assert ("not signed under the authority's certificate" in done.output) == bool(code)
