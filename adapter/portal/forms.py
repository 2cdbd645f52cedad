"""Reading a browser's form within size limits, and parsing the dates and times in it."""

import re
from base64 import b64decode
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from typing import Any, NamedTuple, TypeVar
from urllib.parse import parse_qsl

import msgspec
from aiohttp import BodyPartReader, web
from aiohttp.http import HttpProcessingError

from adapter.channels.http.common import PARTY, BadRequest, node_of, read_body
from adapter.core.values.calendar import DAY, YEARS, from_iso, market_zone
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.service.config.toml_files import explain

T = TypeVar("T")
MAX_FORM_BYTES = 1 << 20
# The limits on the fields of a URL-encoded form (such as a grid), and on a multipart form's parts.
MAX_FIELDS, MAX_PARTS = 45_000, 40
_CHUNK_BYTES = 1 << 16
# A time without a date, such as 9:30 or 14:30+01:00. The groups are the hour and all the rest.
_TIME_OF_DAY = re.compile(r"([0-9]{1,2})(:[0-9]{2}.*)")
_ZONES = {"CEST": "+02:00", "CET": "+01:00", "UTC": "+00:00"}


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
    raise Refusal(
        ReasonCode.INTERVAL, f"{name}: expected a date such as 2027-01-12, got {text[:40]!r}."
    )


def read_time(name: str, text: str, day: date) -> datetime:
    """Parse a time and return it in UTC, or refuse with a message that names the field `name`.

    The text is in market time unless it names a zone, and on `day` unless it has a date. "24:00" is
    the end of a day. A time that a clock change repeats or skips must name its zone.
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
            f"{name}: expected a time such as 14:30 or 2027-01-11 14:30, got {text[:40]!r}.",
        )
    if when.tzinfo is None:
        when = when.replace(tzinfo=market_zone())
        # `fold` changes the offset only of a time that is repeated or skipped.
        if when.utcoffset() != when.replace(fold=1).utcoffset():
            raise Refusal(
                ReasonCode.INTERVAL, f"{name}: the clocks change at {text}; add CEST or CET."
            )
    return when.astimezone(UTC)


def read_as(type_: type[T], values: dict[str, Any]) -> T:
    """Convert a form's values to `type_`, or refuse. An empty field counts as not given."""
    given = {name: value for name, value in values.items() if value != ""}
    try:
        return msgspec.convert(given, type_, strict=False)
    except msgspec.ValidationError as error:
        raise Refusal(ReasonCode.UNREADABLE, explain(error, type_)) from None


def decode_hidden_file(text: str) -> bytes:
    """Return an uploaded file that its preview page has sent back, as base64 in a hidden field."""
    try:
        if body := b64decode(text, validate=True):
            return body
    except ValueError:
        pass
    raise Refusal(ReasonCode.UNREADABLE, "No file came with the form; choose one.")
