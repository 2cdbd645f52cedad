"""An entry is decided again from its journaled reading, and its bytes are read anew beside that."""

import dataclasses

import pytest
from msgspec.structs import replace

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.documents.codec import Codec
from adapter.documents.context import Reading
from adapter.documents.formats.mapping import CIM, CSV
from adapter.service.config import market
from adapter.service.drafting.dry_run import entry_as_table
from adapter.service.replay.reading_check import Agreement, compare
from tests.support.desk import CODEC
from tests.support.disputed import AUDITOR, ask, command, export, verify, with_auditor
from tests.support.market import A, bids, capacity

TEN, MORE = bids(A, (10, 5)), bids(A, (11, 5))
REFUSAL, UNSIGNED = (
    Refusal(ReasonCode.UNREADABLE, "No."),
    Refusal(ReasonCode.SENDER, "It must be signed."),
)
FORGERIES = {
    "other values": lambda reading: dataclasses.replace(reading, document=replace(reading.document, series=MORE.series)),
    "a table": lambda reading: Reading(replace(reading.document, series=MORE.series), CSV),
    "unreadable": lambda reading: Reading(reading.document, reading.format, REFUSAL),
}  # fmt: skip


def misread(desk, monkeypatch, body, change, release=None):
    with monkeypatch.context() as earlier:
        if release:
            earlier.setattr(market, "release", lambda: release)
        office = with_auditor(desk("hu-hr-daily"))
    office.send(capacity(100))
    office.at("09:00")
    honest = Codec.read
    with monkeypatch.context() as crooked:
        crooked.setattr(Codec, "read", lambda c, data, *more: (change if data == body else lambda r: r)(honest(c, data, *more)))  # fmt: skip
        entry = office.offer(body, A).entry
    office.at("10:00")
    checks = (
        command("archive", "audit", "--config", office.config),
        verify(office, export(office, AUDITOR)),
    )
    return office, entry, checks


@pytest.mark.parametrize("forgery", FORGERIES)
@pytest.mark.parametrize("format_", [CIM, CSV], ids=str)
def test_a_node_that_journals_other_values_than_a_document_has_is_caught(
    desk, monkeypatch, format_, forgery
):
    _, entry, checks = misread(desk, monkeypatch, CODEC.write(TEN, format_), FORGERIES[forgery])
    for done in checks:
        assert (done.exit_code, f"entry {entry} was not read as its bytes say" in done.output) == (
            1,
            True,
        ), done.output


def test_a_table_that_another_release_read_differently_is_named_and_shown_as_it_was_decided(
    desk, monkeypatch
):
    office, entry, checks = misread(
        desk, monkeypatch, CODEC.write(TEN, CSV), FORGERIES["other values"], release="0.2.9"
    )
    for done in checks:
        assert done.exit_code == 0, done.output
        assert f"Not checked: Release 0.2.9 read entry {entry} differently" in done.output
    assert ask(office, entry_as_table, A, entry).rows[0].cells[0] == "11"


def further(document):
    return replace(document, extra={"new": "A01"})


@pytest.mark.parametrize(
    ("journaled", "anew", "in_the_same_release", "in_a_later_one"),
    [
        (Reading(TEN, CIM), Reading(TEN, CIM), "SAME", "SAME"),
        (Reading(None, None, REFUSAL), Reading(TEN, CIM, UNSIGNED), "SAME", "SAME"),
        (Reading(MORE, CIM), Reading(TEN, CIM), "WRONG", "WRONG"),
        (Reading(replace(TEN, series=()), CIM), Reading(TEN, CIM), "WRONG", "WRONG"),
        (Reading(further(TEN), CIM), Reading(TEN, CIM), "WRONG", "WRONG"),
        (Reading(TEN, CIM), Reading(further(TEN), CIM), "WRONG", "DIFFERENT"),
        (Reading(TEN, CIM), Reading(None, None, REFUSAL), "WRONG", "DIFFERENT"),
        (Reading(None, None, REFUSAL), Reading(TEN, CIM), "WRONG", "DIFFERENT"),
        (Reading(TEN, CSV), Reading(TEN, CSV, UNSIGNED), "WRONG", "DIFFERENT"),
        (Reading(MORE, CSV), Reading(TEN, CSV), "WRONG", "DIFFERENT"),
        (Reading(TEN, CSV), Reading(None, None, REFUSAL), "WRONG", "DIFFERENT"),
    ],
)
def test_what_a_corrected_reader_can_explain(journaled, anew, in_the_same_release, in_a_later_one):
    assert compare(journaled, anew, same_release=True) is Agreement[in_the_same_release]
    assert compare(journaled, anew, same_release=False) is Agreement[in_a_later_one]
