import asyncio
import os
import re
import sys

import click
import pytest

from adapter.channels.file_intake import Intake, Source, own_threads
from adapter.cli.demo.sandbox import wait_until_delivered
from adapter.service.delivery.folders import Folder
from adapter.store import journal
from tests.support.daemons import eventually, post
from tests.support.desk import CODEC, as_bytes
from tests.support.disputed import settled
from tests.support.market import HU, MONDAY, A, B, bids, capacity, when


def test_a_trader_bids_and_gets_its_answers_through_folders(daemon, tmp_path):
    root = tmp_path / "exchange"
    root.mkdir()
    node = daemon("hu-hr-daily", tables=f'[folders]\nroot = "{root}"\nsettle_seconds = 0.1\n')
    trader, _ = node.register(A, "A"), node.register(B, "B")
    node.operator.call("PUT", f"/api/v1/parties/{A}/folder", {"signatures": True})
    with pytest.raises(click.ClickException, match="overlaps"):
        node.operator.call("PUT", f"/api/v1/parties/{B}/folder", {"inbound": f"{A}/out/b"})
    node.operator.call("PUT", f"/api/v1/parties/{B}/folder", {"names": "{entry}-{kind}.{ending}"})
    inbound, outbound = root / A / "in", root / A / "out"
    post(node.operator, capacity(100))
    node.at(when(MONDAY, "09:00"))

    body, elsewhere = as_bytes(bids(A, (10, 5))), tmp_path / "elsewhere.xml"
    elsewhere.write_bytes(body)
    (inbound / "link.xml").symlink_to(elsewhere)
    (inbound / "bids.xml.part").write_bytes(body[:100])
    os.mkfifo(inbound / "pipe.xml")
    (inbound / "bids.xml").write_bytes(body)
    answer = outbound / f"20270112_TPS_{A}_{HU.tso}_001_ACK.xml"
    eventually(lambda: answer.exists() and not (inbound / "bids.xml").exists())
    first = answer.read_bytes()
    assert CODEC.read(first).document.has_reason("A01")
    (sent,) = (m for m in trader.mailbox() if m["kind"] == "acknowledgement")
    signature = trader.fetch(f"/api/v1/archive/{sent['entry']}/signature")
    assert answer.with_suffix(".xml.p7s").read_bytes() == signature

    answer.unlink()
    (inbound / "again.xml").write_bytes(body)
    eventually(answer.exists)
    assert answer.read_bytes() == first
    post(trader, bids(A, (20, 5), revision=2))
    node.at(when(MONDAY, "10:00"))
    wait_until_delivered(node)
    assert {path.name for path in inbound.iterdir()} == {"link.xml", "bids.xml.part", "pipe.xml"}
    owed = [m["entry"] for m in trader.mailbox() if m["kind"] != "acknowledgement"]
    expected = [first, *(trader.fetch(f"/api/v1/archive/{entry}") for entry in owed)]
    written = [path.read_bytes() for path in outbound.iterdir() if path.suffix != ".p7s"]
    assert sorted(written) == sorted(expected)
    assert b"take files from a folder in your name" in expected[1]
    names = [path.name for path in (root / B / "out").iterdir()]
    assert names and all(re.fullmatch(r"\d{6}-[a-z_]+\.(xml|html)", name) for name in names)

    inbound.rename(root / "moved")
    inbound.symlink_to(tmp_path)
    (alarm,) = eventually(lambda: node.operator.call("GET", "/api/v1/alarms")["alarms"])
    assert (alarm["id"], elsewhere.exists()) == (f"folder/{A}", True)
    inbound.unlink()
    inbound.mkdir()
    eventually(lambda: not node.operator.call("GET", "/api/v1/alarms")["alarms"])


@pytest.fixture
def folder(tmp_path):
    folder = Folder(tmp_path, "in")
    folder.make()
    return folder


def test_a_file_that_a_crash_left_behind_is_not_stamped_again(desk, folder, tmp_path, monkeypatch):
    office, path = desk("hu-hr-daily"), tmp_path / "in/a.csv"

    async def take():
        with own_threads("test") as threads:
            intake = Intake(office.node, A, Source("folder", folder, "in", None), threads)
            intake.take_settled(folder.list_files(), settle_seconds=-1)
            while not intake.is_finished:
                await asyncio.sleep(0.001)

    def upload():
        path.write_bytes(b"no bid")
        os.utime(path, (0, 0))

    def receipts():
        log = office.read(lambda connection: list(journal.whole_log(connection)))
        return sum(row.entry.kind == "receipt" and row.entry.party == A for row in log)

    upload()
    with monkeypatch.context() as crash:
        crash.setattr(Folder, "remove", lambda *_: None)
        settled(office, take())
    office.restart()
    settled(office, take())
    assert (receipts(), path.exists()) == (1, False)
    upload()
    settled(office, take())
    assert receipts() == 2, "the same name, time and bytes, sent anew, are another message"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells that a file is open")
def test_a_file_is_not_read_while_its_writer_has_it_open(folder, tmp_path):
    with (tmp_path / "in/a.xml").open("wb", buffering=0) as file:
        file.write(b"<half")
        (seen,) = folder.list_files()
        assert folder.read(seen, 100) is None
    assert folder.read(seen, 100) == b"<half"


def test_a_file_that_changed_since_it_was_seen_is_neither_read_nor_removed(folder, tmp_path):
    path = tmp_path / "in/a.xml"
    path.write_bytes(b"<one/>")
    (seen,) = folder.list_files()
    path.write_bytes(b"<another/>")
    folder.remove(seen)
    assert (folder.read(seen, 100), path.exists()) == (None, True)


def test_output_replaces_no_other_message_and_follows_no_link(folder, tmp_path):
    (tmp_path / "in/b.xml").symlink_to(tmp_path / "outside")
    for name, number, body in ("a", 1, b"1"), ("a", 1, b"1"), ("a", 2, b"2"), ("b", 3, b"3"):
        folder.publish(f"{name}.xml", number, body, b"")
    written = {p.name: p.read_bytes() for p in (tmp_path / "in").iterdir() if not p.is_symlink()}
    assert written == {"a.xml": b"1", "a_2.xml": b"2", "b_3.xml": b"3"}
    assert not (tmp_path / "outside").exists()
