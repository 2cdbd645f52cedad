"""Telling the type and encoding of a file from its bytes, and unpacking gzip and zip safely."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.documents.limits import BYTES_PER_TAG, MAX_WORKBOOK_PARTS, require_within

# The bytes with which each type of file begins.
GZIP_MARK, ZIP_MARK, OLD_EXCEL_MARK = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# The bytes that begin each file's entry in a zip file's directory.
_ZIP_ENTRY_MARK = b"PK\x01\x02"
# A zip file with any of these in it is a workbook. The first two are Excel's, and the third is
# OpenDocument's.
_WORKBOOK_FILES = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
# Folders, and the files that macOS and Windows add by themselves.
_IGNORED_NAME = re.compile(r"/$|^__MACOSX/|(^|/)(\.DS_Store|Thumbs\.db|desktop\.ini)$")
# The first match counts. UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def unpacked(data: bytes, max_bytes: int) -> bytes:
    """Return a gzip file's content, or any other file as it is. Refuse more than `max_bytes`."""
    require_within(len(data), max_bytes, "bytes")
    if not data.startswith(GZIP_MARK):
        return data
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            data = file.read(max_bytes + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise Refusal(
            ReasonCode.UNREADABLE, f"The gzip file is damaged or cut short: {error}."
        ) from None
    require_within(len(data), max_bytes, "bytes once it is unpacked")
    if data.startswith(GZIP_MARK):
        raise Refusal(
            ReasonCode.UNREADABLE, "The file is packed twice; expected gzip once at most."
        )
    return data


def damaged(cause: object) -> Refusal:
    """Return the refusal for a damaged workbook."""
    return Refusal(
        ReasonCode.UNREADABLE, f"The workbook is damaged or cut short: {str(cause)[:200]}."
    )


@contextmanager
def _zip(data: bytes) -> Iterator[zipfile.ZipFile]:
    """Open a zip file, and turn any failure to read it into a refusal."""
    # Limit the number of files before opening, since zipfile builds an object for each of them.
    require_within(data.count(_ZIP_ENTRY_MARK), MAX_WORKBOOK_PARTS, "parts")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            usual = zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED
            if any(info.compress_type not in usual for info in archive.infolist()):
                raise zipfile.BadZipFile("it is not packed as Excel packs it")
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise damaged(error) from None


def zipped_names(data: bytes) -> list[str]:
    with _zip(data) as archive:
        return archive.namelist()


def zipped_parts(data: bytes, max_bytes: int, endings: tuple[str, ...]) -> dict[str, bytes]:
    """Return by name the files in a zip file whose names have one of the endings.

    The limits on bytes and on XML tags apply to these files together.
    """
    parts, size = {}, 0
    with _zip(data) as archive:
        for info in (member for member in archive.infolist() if member.filename.endswith(endings)):
            with archive.open(info) as part:
                # One byte more than is still allowed is enough to show that the limit is exceeded.
                parts[info.filename] = part.read(max_bytes - size + 1)
            size += len(parts[info.filename])
            require_within(size, max_bytes, "bytes once it is unpacked")
    # Each tag has a "<" and each attribute a "=", so their number is estimated without parsing.
    tags = sum(part.count(b"<") + part.count(b"=") for part in parts.values())
    require_within(tags, max_bytes // BYTES_PER_TAG, "tags and attributes")
    return parts


def one_file_in(data: bytes, max_bytes: int) -> bytes | None:
    """Return the only file in a zip file. Return None if this is no zip file, or is a workbook."""
    names = zipped_names(data) if data.startswith(ZIP_MARK) else []
    if not names or not _WORKBOOK_FILES.isdisjoint(names):
        return None
    files = [name for name in names if not _IGNORED_NAME.search(name)]
    if len(files) != 1:
        raise Refusal(
            ReasonCode.UNREADABLE, f"The zip file holds {len(files)} files; expected one."
        )
    name = files[0]
    return zipped_parts(data, max_bytes, endings=(name,))[name]


def unicode_encoding(data: bytes) -> str:
    """Return the encoding that a byte-order mark or UTF-16's zero bytes show, or else ""."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16, an ASCII character has a zero byte after it (little-endian) or before it.
    zeros = tuple(byte == 0 for byte in data[:4])
    if zeros == (False, True, False, True):
        return "utf-16-le"
    return "utf-16-be" if zeros == (True, False, True, False) else ""


def decoded(data: bytes, encoding: str) -> str:
    """Return the text without a byte-order mark, or refuse it and name the undecodable line."""
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise Refusal(
            ReasonCode.UNREADABLE,
            f"Line {line}: the file begins as {error.encoding.upper()}, but these bytes are not; "
            "save it again as UTF-8.",
        ) from None


def is_xml(data: bytes) -> bool:
    """Whether the first character, after any byte-order mark and white space, is `<`."""
    # These are the bytes of all byte-order marks, the zeros of UTF-16 and UTF-32, and white space.
    return data.lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n").startswith(b"<")
