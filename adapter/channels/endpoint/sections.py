"""Joining the data sections of an encoded AMQP message, of which Proton would keep only the last.

A message is a row of *sections*. Each is a zero byte, a descriptor that says what it is, and a
value. The body is one or more data sections, one or more sequences, or a single value.
"""

from collections.abc import Iterator
from typing import NamedTuple

# This bounds the time for one message, and is enough for the largest in pieces of 1 kB.
MAX_SECTIONS = 100_000
_DATA, _SEQUENCE, _VALUE = 0x75, 0x76, 0x77
# A descriptor is a number, or else a name.
_NUMBERS = {
    b"amqp:data:binary": _DATA,
    b"amqp:amqp-sequence:list": _SEQUENCE,
    b"amqp:amqp-value:*": _VALUE,
}
# A value begins with a format code. Its upper four bits give either the size of the content, or
# that of the field which states this size.
_FIXED_SIZES = {0x4: 0, 0x5: 1, 0x6: 2, 0x7: 4, 0x8: 8, 0x9: 16}
_SIZE_FIELDS = {0xA: 1, 0xB: 4, 0xC: 1, 0xD: 4, 0xE: 1, 0xF: 4}
_SYMBOLS, _BINARIES = (0xA3, 0xB3), (0xA0, 0xB0)
# The start of a data section whose size follows in four bytes.
_DATA_HEAD = bytes((0x00, 0x53, _DATA, 0xB0))


class _Value(NamedTuple):
    code: int
    content: memoryview
    # The offset of the first byte after it.
    end: int


class _Section(NamedTuple):
    kind: int
    value: _Value
    encoded: memoryview


def _value_at(message: memoryview, offset: int) -> _Value:
    """Return the value that begins at `offset`. Raise LookupError if there is none."""
    code, start = message[offset], offset + 1
    if (size := _FIXED_SIZES.get(code >> 4)) is None:
        start += _SIZE_FIELDS[code >> 4]
        size = int.from_bytes(message[offset + 1 : start])
    if start + size > len(message):
        raise ValueError("a section is cut short")
    return _Value(code, message[start : start + size], start + size)


def _sections(message: memoryview) -> Iterator[_Section]:
    start = 0
    for _ in range(MAX_SECTIONS):
        if message[start] != 0:
            raise ValueError("a section has no descriptor")
        descriptor = _value_at(message, start + 1)
        if descriptor.code in _SYMBOLS:
            kind = _NUMBERS.get(bytes(descriptor.content), 0)
        else:
            kind = int.from_bytes(descriptor.content)
        offset = descriptor.end
        if message[offset] == 0:  # The value has a descriptor of its own.
            offset = _value_at(message, offset + 1).end
        value = _value_at(message, offset)
        yield _Section(kind, value, message[start : value.end])
        if (start := value.end) == len(message):
            return
    raise ValueError(f"it has more than {MAX_SECTIONS:,} sections")


def with_one_body(encoded: bytes) -> bytes:
    """Return the message with all its data in one section.

    Raise ValueError if it is malformed, or if its body has several sections of another kind.
    """
    try:
        sections = list(_sections(memoryview(encoded)))
    except LookupError:
        raise ValueError("it is not AMQP") from None
    body = [section for section in sections if section.kind in (_DATA, _SEQUENCE, _VALUE)]
    if not body or not all(part.kind == _DATA and part.value.code in _BINARIES for part in body):
        if len(body) > 1:
            raise ValueError("its body has several sections that are not all data")
        return encoded
    # Even a single section is written anew, since Proton skips one whose descriptor is a name.
    pieces = [section.value.content for section in body]
    others = [section.encoded for section in sections if section.kind != _DATA]
    place = [section.kind for section in sections].index(_DATA)
    head = _DATA_HEAD + sum(map(len, pieces)).to_bytes(4)
    return b"".join([*others[:place], head, *pieces, *others[place:]])
