"""Options and argument types that several commands share."""

import os
from collections.abc import Callable
from datetime import UTC, date, datetime
from functools import wraps
from pathlib import Path
from typing import Any

import click

from adapter.cli.client import Client
from adapter.core.calendar import MARKET_ZONE, YEARS
from adapter.service.settings import load_settings

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
config_option = click.option(
    "--config",
    type=click.Path(dir_okay=False, path_type=Path),
    default="tieline.toml",
    envvar="TIELINE_CONFIG",
    show_default=True,
    help="The node's settings file.",
)


class _Day(click.ParamType[date]):
    name = "date"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> date:
        text = str(value)
        try:
            day = date.fromisoformat(f"{text}-01" if len(text) == 7 else text)
        except ValueError:
            day = date.min
        if day.year not in YEARS:
            self.fail(f"expected a date such as 2027-01-12, got {text!r}", param, ctx)
        return day


class _Time(click.ParamType[datetime]):
    """With a zone, or else in market time."""

    name = "time"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> datetime:
        try:
            when = datetime.fromisoformat(str(value))
        except ValueError:
            when = datetime.min
        if when.year not in YEARS:
            self.fail(f"expected a time such as 2027-01-11T14:30, got {value!r}", param, ctx)
        if when.tzinfo is None:
            when = when.replace(tzinfo=MARKET_ZONE)
            if when.utcoffset() != when.replace(fold=1).utcoffset():
                self.fail(f"the clocks change at {value}; add +01:00 or +02:00", param, ctx)
        return when.astimezone(UTC)


DAY, TIME = _Day(), _Time()


def connect(config: Path, url: str | None, token_file: Path | None) -> Client:
    """What is not given comes from the settings: the node's address, its operator's token."""
    token = (
        token_file.read_text("utf-8-sig", "replace")
        if token_file
        else os.environ.get("TIELINE_TOKEN")
    )
    if url is None:
        if not config.exists():
            raise click.UsageError(f"There is no {config}. Give --config, or --url and a token.")
        settings = load_settings(config)
        url = settings.own_url
        token = token or settings.operator_token_file.read_text()
    if not token or not token.strip().isascii() or len(token.split()) != 1:
        raise click.UsageError("Give a token with --token-file, or in TIELINE_TOKEN.")
    return Client(url, token.strip())


def with_client(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options that name a node, and passes the command a client for it."""

    @config_option
    @click.option("--url", envvar="TIELINE_URL", help="The node's address, in place of --config.")
    @click.option("--token-file", type=FILE, help="Holds your token; or set TIELINE_TOKEN.")
    @wraps(command)
    def connected(config: Path, url: str | None, token_file: Path | None, **arguments: Any) -> None:
        command(connect(config, url, token_file), **arguments)

    return connected
