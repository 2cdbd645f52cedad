"""A reading comes out of the journal's form exactly as it went in."""

import pytest

from adapter.archive.reading import decode_reading, encode_reading
from adapter.core.values.faults import BadSignature
from adapter.documents.context import Reading
from adapter.store import journal
from tests.support.desk import CODEC
from tests.support.disputed import play_the_day
from tests.support.examples import CONTEXT, FILES
from tests.support.reference import REFERENCE, needs_reference


def assert_kept(data):
    reading = CODEC.read(data, CONTEXT)
    kept = decode_reading(encode_reading(reading))
    for name in "document", "format", "warnings", "salvaged", "gzipped", "wrapping":
        assert getattr(kept, name) == getattr(reading, name)
    assert (str(kept.refusal), bool(kept.layout)) == (str(reading.refusal), bool(reading.layout))


@pytest.mark.parametrize("path", sorted(FILES.iterdir()), ids=lambda path: path.name)
def test_each_file_of_the_tests(path):
    assert_kept(path.read_bytes())


def test_each_kind_of_document_that_a_node_sends(desk):
    with play_the_day(desk("hu-hr-daily")).node.database.read() as connection:
        sent = {stored.entry.subject: stored.body for stored in journal.whole_log(connection) if stored.entry.direction == "out"}  # fmt: skip
    assert {"auction_specification", "publication", "total_result"} <= sent.keys()
    for body in sent.values():
        assert_kept(body)


@needs_reference
def test_other_peoples_files():
    samples = list((REFERENCE / "entsoe").glob("[sp]*/**/*.xml"))
    assert len(samples) > 40
    for path in samples:
        assert_kept(path.read_bytes())


def test_the_kind_of_a_refusal_is_kept():
    reading = Reading(None, None, BadSignature("A78", "It does not fit."))
    assert type(decode_reading(encode_reading(reading)).refusal) is BadSignature


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (b"[]", "Expected `object`"),
        (b'{"format": "tieline-reading-1"}', "neither a document nor a refusal"),
        (b'{"format": "tieline-reading-1", "document": {"kind": "bid", "extra": {"a": {"b": 1}}}}', "no known type"),
        (b'{"format": "tieline-reading-1", "document": {"kind": "bid", "extra": {"a": {"fields": 1}}}}', "no known type"),
    ],
)  # fmt: skip
def test_anything_else_is_no_reading(text, cause):
    with pytest.raises(ValueError, match=cause):
        decode_reading(text)
