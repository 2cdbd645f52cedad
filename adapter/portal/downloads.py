"""Replies that a browser saves as a file."""

from collections.abc import Iterable, Sequence
from typing import IO

from aiohttp import web

from adapter.archive.entry import CSV
from adapter.documents.tables.delimited import write_csv


def download(body: bytes | IO[bytes], media_type: str, name: str) -> web.Response:
    """Return a file to save. `name` is not escaped, so it must not be a user's raw text."""
    headers = {
        "Content-Disposition": f'attachment; filename="{name}"',
        "Content-Security-Policy": "sandbox; default-src 'none'",
    }
    return web.Response(body=body, content_type=media_type, headers=headers)


def csv_download(
    name: str, heading: Sequence[str], rows: Iterable[Sequence[object]]
) -> web.Response:
    return download(write_csv([heading, *rows]), CSV, f"{name}.csv")
