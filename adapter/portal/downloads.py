"""Replies that a browser saves as a file."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import IO
from urllib.parse import quote

from aiohttp import web

from adapter.archive.entry import CSV
from adapter.documents.tables.delimited import write_csv


def _disposition(name: str) -> str:
    """Return the header that names a file by RFC 6266: in ASCII, and if need be also in UTF-8."""
    # This also replaces what is invisible, such as the marks that reverse a name's direction.
    safe = re.sub(r"[^\w .,()+-]", "_", unicodedata.normalize("NFC", name))
    plain = re.sub(r"[^A-Za-z0-9._-]", "_", safe)
    header = f'attachment; filename="{plain}"'
    return header if safe.isascii() else f"{header}; filename*=UTF-8''{quote(safe, safe='')}"


def download(body: bytes | IO[bytes], media_type: str, name: str) -> web.Response:
    """Return a file to save under `name`, which may be any text."""
    headers = {
        "Content-Disposition": _disposition(name),
        "Content-Security-Policy": "sandbox; default-src 'none'",
    }
    return web.Response(body=body, content_type=media_type, headers=headers)


def csv_download(
    name: str, heading: Sequence[str], rows: Iterable[Sequence[object]]
) -> web.Response:
    return download(write_csv([heading, *rows]), CSV, f"{name}.csv")
