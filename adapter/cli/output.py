"""Printing. Text from parties is shown as text: never as markup, never as terminal codes."""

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

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def plain(value: object) -> str:
    return _CONTROL.sub("\ufffd", "" if value is None else str(value))


def market_time(iso: str) -> str:
    return local(datetime.fromisoformat(iso))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], empty: str = "") -> None:
    table = Table(*(map(plain, headings)), box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    # Piped output is for scripts, where a folded code would be useless.
    console = Console(markup=False, highlight=False, width=None if sys.stdout.isatty() else 1000)
    console.print(table if table.row_count or not empty else empty)


def print_json(value: object) -> None:
    click.echo(msgspec.json.format(msgspec.json.encode(value)))
