"""Printing tables, JSON and text, so that a party's text is never markup or terminal codes."""

import re
import sys
from collections.abc import Iterable, Sequence
from datetime import datetime

import click
import msgspec
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from adapter.core.values.calendar import local

# The control characters, except for tab and line feed.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(value: object) -> str:
    """Return the value as text with its control characters replaced. None gives an empty text."""
    return _CONTROL.sub("\ufffd", "" if value is None else str(value))


def market_time(iso: str) -> str:
    """Format an ISO time from the API in market time (CET/CEST)."""
    return local(datetime.fromisoformat(iso))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], empty: str = "") -> None:
    """Print a table, or the sentence `empty` if one is given and there are no rows."""
    table = Table(*(map(printable, headings)), box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    # Piped output is read by scripts, so it is made wide enough not to wrap an EIC or a CAI.
    console = Console(markup=False, highlight=False, width=None if sys.stdout.isatty() else 1000)
    console.print(table if table.row_count or not empty else empty)


def print_json(value: object) -> None:
    click.echo(msgspec.json.format(msgspec.json.encode(value)))
