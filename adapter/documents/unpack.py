"""What kind of file some bytes are, whatever its name, and what is inside a packed one."""

import codecs
import gzip
import io
import zlib

from adapter.core.ground.codes import Why
from adapter.core.ground.faults import Refusal
from adapter.documents.limits import require_within

GZIP_MARK, ZIP_MARK, OLD_EXCEL_MARK = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# UTF-32's marks begin like UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def unpacked(data: bytes, max_bytes: int) -> bytes:
    require_within(len(data), max_bytes, "bytes")
    if not data.startswith(GZIP_MARK):
        return data
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            data = file.read(max_bytes + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise Refusal(Why.UNREADABLE, f"The gzip file is damaged or cut short: {error}.") from None
    require_within(len(data), max_bytes, "bytes once it is unpacked")
    if data.startswith(GZIP_MARK):
        raise Refusal(Why.UNREADABLE, "The file is packed twice; expected gzip once at most.")
    return data


def unicode_encoding(data: bytes) -> str:
    """The encoding that the first bytes give away, if they do."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    zeros = tuple(byte == 0 for byte in data[:4])
    if zeros == (False, True, False, True):
        return "utf-16-le"
    return "utf-16-be" if zeros == (True, False, True, False) else ""


def decoded(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise Refusal(
            Why.UNREADABLE,
            f"Line {line}: the file begins as {error.encoding.upper()}, but these bytes are not; "
            "save it again as UTF-8.",
        ) from None


def is_xml(data: bytes) -> bool:
    return data.lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n").startswith(b"<")
