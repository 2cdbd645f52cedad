import io
import json
import random
import zipfile
from base64 import b64encode
from datetime import date, timedelta

import msgspec
import pytest
from msgspec.structs import replace

from adapter.archive.bundle import MAX_BUNDLE_BYTES, Bundle
from adapter.archive.keys import load_keys
from adapter.archive.proofs import Unproven
from adapter.core.market.auctions.actions import AnnounceFallback, MoveAuction
from adapter.core.market.curtailment.orders import Curtail
from adapter.core.market.parties import ExcludeTrader
from adapter.service.disputes.receipts import receipt
from adapter.store import journal
from tests.support import long_term as lt
from tests.support.desk import as_bytes
from tests.support.disputed import (
    AUDITOR,
    ask,
    audit,
    checked,
    export,
    files_of,
    place_bids,
    tool,
    verify,
    with_auditor,
    zip_of,
)
from tests.support.market import (
    DAILY,
    HU,
    IMPORT,
    MONDAY,
    SHADOW,
    TUESDAY,
    A,
    B,
    C,
    D,
    bids,
    capacity,
    hours,
    when,
)

WEDNESDAY = TUESDAY + timedelta(days=1)


def test_an_auditors_bundle_is_cleared_and_matched_again(day):
    done = verify(day, export(day, AUDITOR))
    assert done.exit_code == 0, done.output
    assert f"Cleared again: {DAILY}." in done.output
    assert "Matched again: daily nominations on HU-HR for 2027-01-12." in done.output


def test_a_traders_bundle_has_its_exact_messages_the_gate_and_the_rules(day):
    day.offer(b"not XML", B)
    bundle = export(day, B)
    files = files_of(bundle)
    assert files[f"messages/{day.late:06}-in-bid.xml"] == as_bytes(bids(B, (22, 50), revision=2))
    assert b"not XML" in files.values()
    gates = [json.loads(body) for name, body in files.items() if "bids_close" in name]
    assert {"step": "bids_close", "subject": DAILY, "due": "2027-01-11T09:00:00Z"} in gates
    assert [b'"hu-hr-daily"' in body for name, body in files.items() if "rulebooks/" in name] == [
        True
    ]
    assert f"1 h before the gate of {DAILY}".encode() in files["timeline.html"]
    assert verify(day, bundle).exit_code == 0


def test_a_traders_bundle_names_no_rival(desk):
    node = with_auditor(desk(lt.ROMANIAN, "ro-hu-shadow", start=lt.DECEMBER))
    lt.sell_the_year(node)
    node.send(lt.offer(A, D, 5))
    node.at(MONDAY, "08:40")
    node.send(capacity(50))
    for party in A, C:
        node.send(bids(party, (30, 5), auction=SHADOW))
    node.act(ExcludeTrader(eic=B, reason="unpaid"))
    node.act(AnnounceFallback(auction=SHADOW))
    evening = hours(TUESDAY, "17:00", "19:00")
    node.act(
        Curtail(direction="HU-HR", start=evening.start, end=evening.end, to_mw=10, reason="storm")
    )
    everything = b"".join(files_of(export(node, AUDITOR)).values())
    rivals = [A.encode(), B.encode(), D.encode(), b"Trader A", b"Trader B"]
    assert all(name in everything for name in rivals)
    bundle = export(node, C)
    assert not [name for name in rivals if name in b"".join(files_of(bundle).values())]
    subjects = {e.subject for e, part in Bundle(io.BytesIO(bundle)).entries() if part == "withheld"}
    assert subjects == {"publication", "announce-fallback", "curtail", "schedule-auction"}
    assert checked(node, bundle).withheld


def with_manifest(files, change):
    manifest = json.loads(files["manifest.json"])
    change(manifest)
    return files | {"manifest.json": json.dumps(manifest).encode()}


def test_any_change_to_a_bundle_is_named(day):
    files, bid = files_of(export(day, AUDITOR)), f"messages/{day.bid[C]:06}-in-bid.xml"
    answer = f"messages/{day.bid[C] + 1:06}-out-acknowledgement.xml.p7s"

    def backdate(manifest):
        for item in manifest["entries"]:
            item["leaf"] = item["leaf"].replace("T08:58:30.", "T08:00:00.")

    def shift_zone(manifest):
        manifest["checkpoint"]["at"] = manifest["checkpoint"]["at"].replace("Z", "+01:00")

    for changed, words in [
        (files | {bid: files[bid].replace(b">30<", b">31<", 1)}, f"entry {day.bid[C]} has other bytes"),
        (files | {answer: files[answer][:-1]}, "another signature"),
        ({name: body for name, body in files.items() if name != bid}, f"{bid} is missing"),
        (files | {"messages/extra.xml": b""}, "extra.xml does not belong"),
        (files | {"timeline.html": b"All was well."}, "timeline.html is not the file"),
        (with_manifest(files, backdate), f"entry {day.bid[C]} is not in the log"),
        (with_manifest(files, shift_zone), "checkpoint is not signed"),
        (with_manifest(files, lambda m: m["entries"].reverse()), "out of order"),
        (with_manifest(files, lambda m: m["entries"].pop()), "manifest.json is not the one"),
        (with_manifest(files, lambda m: m["entries"][0].update(leaf="[]")), "leaf cannot be read"),
        (with_manifest(files, lambda m: m["checkpoint"].update(size=-1)), "checkpoint.size"),
        (with_manifest(files, lambda m: m.update(format="tieline-bundle-9")), "format"),
        (files | {"manifest.json": b"[" * 100_000}, "manifest.json cannot be read"),
    ]:  # fmt: skip
        done = verify(day, zip_of(changed))
        assert (done.exit_code, words in done.output) == (1, True), done.output


def test_what_is_no_bundle_is_refused_with_its_cause(day):
    bundle = export(day, C)
    middle, huge = len(bundle) // 2, io.BytesIO()
    with zipfile.ZipFile(huge, "w") as zipped:
        zipped.writestr("manifest.json", b"{}")
        zipped.getinfo("manifest.json").file_size = MAX_BUNDLE_BYTES + 1
    with pytest.raises(Unproven, match="more than 99 bytes"):
        Bundle(io.BytesIO(bundle)).read("timeline.html", 99)
    for content, words in [
        (b"", "no readable zip"),
        (bundle[:middle], "no readable zip"),
        (bundle[:60] + bytes(99) + bundle[159:], "cannot be unpacked"),
        (zip_of({"a": b""}), "manifest.json is missing"),
        (huge.getvalue(), "the limits"),
        (b'{"entry": 1}', "cannot be read"),
    ]:
        done = verify(day, content)
        assert (done.exit_code, words in done.output) == (1, True), done.output


def test_trust_starts_from_the_given_certificate(day, tmp_path):
    namesake = load_keys(tmp_path / "namesake", HU.tso)
    with pytest.raises(Unproven, match="does not vouch"):
        checked(day, export(day, C), namesake.certificate)


def test_a_rejection_that_rests_on_another_day_brings_one_record_of_that_day(desk):
    node = place_bids(desk("hu-hr-daily"))
    node.send(capacity(100, WEDNESDAY))
    node.at(TUESDAY, "09:00")
    again = bids(A, (5, 5), auction="HU-HR-D-20270113", period=WEDNESDAY, id=DAILY)
    refused = node.offer(again).entry
    node.at("10:00")
    bundle = export(node, AUDITOR, WEDNESDAY)
    state = json.loads(files_of(bundle)[f"state/{refused:06}.json"])
    assert ("submission", node.bid[A]) in [(held["kind"], held["entry"]) for held in state["met"]]
    assert not any(f"{node.bid[A]:06}" in name for name in files_of(bundle))
    assert checked(node, bundle).replayed.differences == []


def test_a_document_that_also_bids_in_an_open_auction_stays_sealed(desk):
    node = with_auditor(desk("hu-hr-daily"))
    node.entropy = random.Random(1).randbytes
    node.restart()
    node.send(capacity(100))
    node.send(capacity(100, way=IMPORT))
    node.at("09:00")
    other = "HR-HU-D-20270112"
    node.act(MoveAuction(auction=other, deadline="closes", to=when(MONDAY, "11:00"), reason="x"))
    first, second = bids(A, (5, "111.11")), bids(A, (5, "777.77"), auction=other, way=IMPORT)
    sent = node.send(replace(first, series=(*first.series, replace(second.series[0], id="2"))))
    node.at("10:00")
    bundle = export(node, AUDITOR)
    everything, salt = b"".join(files_of(bundle).values()), node.read(journal.get, sent.entry).salt
    secrets_ = b"777.77", b"77777", salt.hex().encode(), b64encode(salt), f"{other}/{A}".encode()
    assert [secret for secret in secrets_ if secret in everything] == []
    done = verify(node, bundle)
    assert done.exit_code == 0 and f"Cleared again: {DAILY}." in done.output
    assert "Not checked" not in done.output
    node.at("11:00")
    assert checked(node, export(node, AUDITOR)).replayed.cleared == {DAILY, other}


@pytest.mark.slow
def test_long_term_rights_and_curtailments_are_decided_again_on_both_nodes(link):
    both = link(lt.AUSTRIAN, start=lt.DECEMBER)
    office = lt.sell_the_year(both.home)
    for node in both.home, both.abroad:
        lt.partner_up(with_auditor(node), A)
    for day in date(2027, 1, 20), TUESDAY:
        office.send(lt.offer(A, D, 15, day))
        office.send(lt.confirm(A, D, 15, day))
    both.at(MONDAY, "07:00")
    lt.on_both_sides(both, lt.long_term, A, 25)
    both.at("08:00")
    evening = hours(TUESDAY, "17:00", "19:00")
    office.act(
        Curtail(direction="HU-HR", start=evening.start, end=evening.end, to_mw=10, reason="storm")
    )
    both.deliver()
    assert both.abroad.confirmed(A)["s"][16:20] == [25, 10, 10, 25]
    for node, cleared in (office, {lt.YEARLY}), (both.abroad, set()):
        replayed = checked(node, export(node, AUDITOR)).replayed
        assert (replayed.differences, replayed.cleared, len(replayed.matched)) == ([], cleared, 1)
        assert audit(node) == []


def test_a_receipt_proves_hash_stamp_and_number(day, tmp_path):
    body, signature = ask(day, receipt, C, day.bid[C])
    (tmp_path / "bid").write_bytes(as_bytes(bids(C, (30, 5))))
    done = verify(day, body, "--message", tmp_path / "bid")
    assert done.exit_code == 0
    assert f"entry {day.bid[C]} " in done.output and "09:58:30.000000 CET" in done.output
    done = verify(day, body, "--message", day.config)
    assert (done.exit_code, "has other bytes than" in done.output) == (1, True), done.output
    backdated = msgspec.json.encode(json.loads(body) | {"stamp": "2027-01-11T08:00:00Z"})
    assert "not what the receipt says" in verify(day, backdated).output
    for name, content in ("r", body), ("r.p7s", signature), ("ca", day.node.keys.certificate_pem):
        (tmp_path / name).write_bytes(content)
    assert tool(tmp_path, "openssl cms -verify -binary -inform DER -in r.p7s -content r -CAfile ca")
