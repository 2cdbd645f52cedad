"""Reading a browser's form within size limits, and parsing the values in it.

A fault is refused as "name: sentence", with the field's name. The page that shows it puts the
field's label there: see `formatting.with_field_labels`.
"""

import re
from base64 import b64decode
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time
from typing import Any, NamedTuple, TypeVar
from urllib.parse import parse_qsl

import msgspec
from aiohttp import BodyPartReader, web
from aiohttp.http import HttpProcessingError
from msgspec import inspect

from adapter.channels.http.common import PARTY, BadRequest, node_of, read_body
from adapter.core.values.calendar import DAY, YEARS, at, day_of, from_iso, market_zone
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Faults, Refusal
from adapter.portal.field_faults import MISSING, faults_in, plain_type, quoted

T = TypeVar("T")
MAX_FORM_BYTES = 1 << 20
# The limits on the fields of a URL-encoded form (such as a grid), and on a multipart form's parts.
MAX_FIELDS, MAX_PARTS = 45_000, 40
_CHUNK_BYTES = 1 << 16
# A time without a date, such as 9:30 or 14:30+01:00. The groups are the hour and all the rest.
_TIME_OF_DAY = re.compile(r"([0-9]{1,2})(:[0-9]{2}.*)")
_ZONES = {"CEST": "+02:00", "CET": "+01:00", "UTC": "+00:00"}
# The fields that end a period, each with the field that begins it.
_START_OF = {"end": "start", "until": "since"}
_MIDNIGHT = "00:00 is the beginning of a day. For the end of that day, type 24:00."


class Upload(NamedTuple):
    name: str
    content: bytes


@dataclass
class Form:
    fields: dict[str, str] = field(default_factory=dict)
    files: list[Upload] = field(default_factory=list)


def clean_text(text: str) -> str:
    """Replace the characters that a database or a page cannot hold, and turn CRLF into LF."""
    return re.sub(r"[\x00\ud800-\udfff]", "\ufffd", text).replace("\r\n", "\n")


def _too_large(limit: int) -> BadRequest:
    return BadRequest(f"That is more than {limit:,} bytes, the limit here. Nothing was submitted.")


async def read_form(request: web.Request, limit: int) -> Form:
    """Read a URL-encoded or multipart form, or raise `BadRequest` if it exceeds `limit` bytes.

    Only a multipart form can carry files, so any other is also limited to `MAX_FORM_BYTES`.
    """
    try:
        if request.content_type == "multipart/form-data":
            return await _read_parts(request, limit)
        limit = min(limit, MAX_FORM_BYTES)
        if len(body := await read_body(request, limit)) > limit:
            raise _too_large(limit)
        text = body.decode("utf-8", "replace")
        pairs = parse_qsl(text, keep_blank_values=True, max_num_fields=MAX_FIELDS)
    except (ValueError, RuntimeError, AssertionError, HttpProcessingError):
        # aiohttp's multipart reader raises any of these for a malformed body.
        raise BadRequest("The form is not encoded as its headers say, or is too long.") from None
    return Form({name: clean_text(value) for name, value in pairs})


async def _read_parts(request: web.Request, limit: int) -> Form:
    """Read a multipart form.

    While it is being read, its bytes count against the party's *allowance*, which limits how much
    of the node's memory one party's uploads may take.
    """
    allowance, party = node_of(request).allowance, request.get(PARTY, "")
    form, size, parts = Form(), 0, await request.multipart()
    try:
        for _ in range(MAX_PARTS):
            if not isinstance(part := await parts.next(), BodyPartReader):
                return form  # There are no more parts. This is the usual way out.
            chunks = []
            while chunk := await part.read_chunk(_CHUNK_BYTES):
                allowance.hold(party, len(chunk))
                chunks.append(chunk)
                size += len(chunk)
                if size > limit:
                    raise _too_large(limit)
            if part.filename:
                form.files.append(Upload(clean_text(part.filename)[:200], b"".join(chunks)))
            elif part.name:
                form.fields[part.name] = clean_text(b"".join(chunks).decode("utf-8", "replace"))
    finally:
        allowance.release(party, size)
    raise BadRequest(f"The form has {MAX_PARTS} parts or more, the limit.")


def read_day(name: str, text: str) -> date:
    """Parse an ISO date, or refuse with a message that names the field `name`."""
    try:
        if (day := date.fromisoformat(text.strip())).year in YEARS:
            return day
    except ValueError:
        pass
    raise Refusal(ReasonCode.INTERVAL, f"{name}: {quoted(text)} is not a date such as 2027-01-12.")


def read_time(name: str, text: str, day: date) -> datetime:
    """Parse a time and return it in UTC, or refuse with a message that names the field `name`.

    The text is in market time unless it names a zone, and on `day` unless it has a date. "24:00" is
    the end of a day. A time that a clock change repeats or skips must name its zone. An end at
    00:00 must have its date, since whoever types that mostly means 24:00.
    """
    try:
        # Rewrite the text as ISO 8601: give the zone as an offset, add the date, and replace 24:00.
        iso = re.sub(r" ?(CES?T|UTC)$", lambda zone: _ZONES[zone[1]], text.strip().upper())
        if clock := _TIME_OF_DAY.fullmatch(iso):
            iso = f"{day} {int(clock[1]):02}{clock[2]}"
        if midnight := re.fullmatch(r"(?P<date>.{10})[ T]24:00(?P<rest>.*)", iso):
            iso = f"{date.fromisoformat(midnight['date']) + DAY} 00:00{midnight['rest']}"
        when = from_iso(iso)
    except (ValueError, OverflowError):
        when = datetime.min  # Its year is refused below.
    if when.year not in YEARS:
        raise Refusal(
            ReasonCode.INTERVAL,
            f"{name}: {quoted(text)} is not a time such as 14:30 or 2027-01-11 14:30.",
        )
    if name in _START_OF and clock and when.time() == time.min and int(clock[1]) == 0:
        raise Refusal(ReasonCode.INTERVAL, f"{name}: {_MIDNIGHT}")
    if when.tzinfo is None:
        when = when.replace(tzinfo=market_zone())
        # `fold` changes the offset only of a time that is repeated or skipped.
        if when.utcoffset() != when.replace(fold=1).utcoffset():
            raise Refusal(
                ReasonCode.INTERVAL, f"{name}: the clocks change at {text}; add CEST or CET."
            )
    return when.astimezone(UTC)


def value_or_refusal(read: Callable[[], T]) -> T | Refusal:
    """Return what `read` returns or else its refusal, which `read_as` lists with the others."""
    try:
        return read()
    except Refusal as refusal:
        return refusal


def read_as(type_: type[T], values: dict[str, Any]) -> T:
    """Convert a form's values to the struct `type_`, or refuse with the faults of all its fields.

    An empty field counts as not given. A value may be a `Refusal`: see `value_or_refusal`.
    """
    info = inspect.type_info(type_)
    assert isinstance(info, inspect.StructType)
    faults, sound = Faults(), {name: value for name, value in values.items() if value != ""}
    expected = [spec for spec in info.fields if spec.required or spec.name in sound]
    for spec in expected:
        with faults.collecting():
            sound[spec.name] = _read_field(spec.name, spec.type, sound.pop(spec.name, ""), values)
    faulty = {spec.name for spec in expected} - set(sound)
    try:
        struct = msgspec.convert(sound, type_, strict=False)
    except msgspec.ValidationError as error:
        # The struct's own checks are worded "name: ...". They may also object merely because a
        # faulty field is left out.
        own_check = re.fullmatch(r"([a-z_.-]+): [^`]*", str(error))
        if own_check and own_check[1] not in faulty:
            faults.add(ReasonCode.UNREADABLE, f"{own_check[0]}.")
        faults.refuse_if_any()
        raise Refusal(ReasonCode.UNREADABLE, "The form is incomplete. Fill it in again.") from None
    faults.refuse_if_any()
    return struct


def _read_field(name: str, info: inspect.Type, value: object, form: Mapping[str, Any]) -> object:
    """Return a field's value in a shape that msgspec converts as it was meant, or refuse."""
    if isinstance(value, Refusal):
        raise value
    info, faults = plain_type(info), Faults()
    for sentence in [MISSING] if value == "" else faults_in(info, value):
        faults.add(ReasonCode.UNREADABLE, f"{name}: {sentence}")
    faults.refuse_if_any()
    start = form.get(_START_OF.get(name, ""))
    if isinstance(start, datetime) and value == at(day_of(start)):
        raise Refusal(ReasonCode.INTERVAL, f"{name}: {_MIDNIGHT}")
    if isinstance(value, str) and isinstance(info, inspect.DateType):
        return read_day(name, value)
    return _without_leading_zeros(info, value)


def _without_leading_zeros(info: inspect.Type, value: object) -> object:
    """Parse any numbers in a sound value, since msgspec would refuse "08" as JSON does."""
    if isinstance(info, inspect.CollectionType) and isinstance(value, list):
        return [_without_leading_zeros(info.item_type, item) for item in value]
    if isinstance(value, str) and isinstance(info, inspect.IntType | inspect.FloatType):
        return int(value) if isinstance(info, inspect.IntType) else float(value)
    return value


def decode_hidden_file(text: str) -> bytes:
    """Return an uploaded file that its preview page has sent back, as base64 in a hidden field."""
    try:
        if body := b64decode(text, validate=True):
            return body
    except ValueError:
        pass
    raise Refusal(ReasonCode.UNREADABLE, "No file came with the form; choose one.")
