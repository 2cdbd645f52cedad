from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from proton import Described, Message, symbol

from adapter.channels.endpoint.sections import MAX_SECTIONS, with_one_body

HEAD = Message(durable=True, correlation_id="c", properties={"sender": "ALPHA"}).encode()
FOOTER = b"\x00\x53\x78\xc1\x01\x00"
TEXT = b"\x00\x53\x77\xa1\x01a"
# The three ways to say that a section is data: a short number, a long one, and a name.
DESCRIPTORS = b"\x53\x75", b"\x80" + (0x75).to_bytes(8), b"\xa3\x10amqp:data:binary"


def data(piece, descriptor=DESCRIPTORS[0]):
    size = (
        b"\xa0" + len(piece).to_bytes(1) if len(piece) < 256 else b"\xb0" + len(piece).to_bytes(4)
    )
    return b"\x00" + descriptor + size + piece


@given(st.lists(st.tuples(st.binary(max_size=9) | st.just(b"x" * 300), st.sampled_from(DESCRIPTORS)), min_size=1))  # fmt: skip
def test_the_body_is_all_data_sections_in_their_order(pieces):
    message = Message()
    message.decode(with_one_body(HEAD + b"".join(data(*piece) for piece in pieces) + FOOTER))
    assert bytes(message.body) == b"".join(piece for piece, _ in pieces)
    assert (message.correlation_id, message.properties) == ("c", {"sender": "ALPHA"})


@pytest.mark.parametrize("body", [None, "text", [1, 2], 7, Described(symbol("x"), "y")])
@pytest.mark.parametrize("inferred", [True, False])
def test_a_body_that_is_no_data_is_left_alone(body, inferred):
    encoded = Message(body, inferred=inferred).encode()
    assert with_one_body(encoded) == encoded


@pytest.mark.parametrize(
    ("encoded", "cause"),
    [
        pytest.param(HEAD + data(b"a") + TEXT, "not all data", id="data and a value"),
        pytest.param(HEAD + TEXT + TEXT, "not all data", id="two values"),
        pytest.param(HEAD + data(b"a") + data(b"bc")[:-1], "cut short", id="cut short"),
        pytest.param(data(b"") * (MAX_SECTIONS + 1), "more than 100,000 sections", id="too many"),
        pytest.param(b"<xml/>", "no descriptor", id="bare"),
        pytest.param(b"", "not AMQP", id="empty"),
    ],
)
def test_a_message_that_cannot_be_read_whole_is_refused(encoded, cause):
    with pytest.raises(ValueError, match=cause):
        with_one_body(encoded)


@given(st.binary(max_size=30))
def test_no_bytes_raise_another_error(tail):
    with suppress(ValueError):
        with_one_body(data(b"a") + b"\x00" + tail)
