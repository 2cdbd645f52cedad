"""Options and argument types that several commands share."""

import os
import re
import ssl
from collections.abc import Callable
from datetime import UTC, date, datetime
from functools import wraps
from pathlib import Path
from typing import Any

import click

from adapter.cli.client import Client
from adapter.core.values.calendar import YEARS, from_iso, market_zone
from adapter.service.config.settings import BorderSection, Settings, load_settings
from adapter.service.config.tls import present

_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----[\w\s+/=]+-----END CERTIFICATE-----")
FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
config_option = click.option(
    "--config",
    type=click.Path(dir_okay=False, path_type=Path),
    default="tieline.toml",
    envvar="TIELINE_CONFIG",
    show_default=True,
    help="The node's settings file.",
)

border_option = click.option("--border", help="Such as HU-HR, if the node has several.")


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
            when = from_iso(str(value))
        except ValueError:
            when = datetime.min
        if when.year not in YEARS:
            self.fail(f"expected a time such as 2027-01-11T14:30, got {value!r}", param, ctx)
        if when.tzinfo is None:
            when = when.replace(tzinfo=market_zone())
            if when.utcoffset() != when.replace(fold=1).utcoffset():
                self.fail(f"the clocks change at {value}; add +01:00 or +02:00", param, ctx)
        return when.astimezone(UTC)


DAY, TIME = _Day(), _Time()


def chosen_border(settings: Settings, name: str | None) -> BorderSection:
    borders = {one.name: one for one in settings.file.borders}
    if name is None and len(borders) == 1:
        return settings.file.borders[0]
    if (name or "").upper() not in borders:
        raise click.UsageError(f"Give --border with one of {', '.join(borders)}.")
    return borders[(name or "").upper()]


def own_client(settings: Settings, token: str = "") -> Client:
    """The node is known by its very certificate, which need not name the loopback address."""
    if not (name := settings.file.tls.certificate):
        return Client(settings.own_url, token)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    tls.check_hostname = False
    tls.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    try:
        tls.load_verify_locations(cadata=certificates_in(settings.resolve(name))[0])
    except ssl.SSLError:
        raise settings.fault("tls.certificate", "expected a PEM certificate") from None
    return Client(settings.own_url, token, tls)


def own_operator(settings: Settings) -> Client:
    return own_client(settings, settings.operator_token_file.read_text().strip())


def certificates_in(path: Path) -> list[str]:
    """In PEM, from PEM or DER. A private key in the same file is left behind."""
    content = path.read_bytes()
    if content.startswith(b"\x30\x82"):
        return [ssl.DER_cert_to_PEM_cert(content)]
    if not (found := _CERTIFICATE.findall(content)):
        raise click.ClickException(f"{path}: expected an X.509 certificate, in PEM or DER")
    return [one.decode() + "\n" for one in found]


def _tls(ca_file: Path | None, certificate: Path | None, key: Path | None) -> ssl.SSLContext | None:
    if key and not certificate:
        raise click.UsageError("Give --client-certificate together with --client-key.")
    if not (ca_file or certificate):
        return None
    try:
        trusted = "".join(certificates_in(ca_file)) if ca_file else None
        tls = ssl.create_default_context(cadata=trusted)
        if certificate:
            present(tls, certificate, key)
    except ssl.SSLError:
        raise click.UsageError(
            "Expected sound certificates, and the client's in PEM with its unencrypted key."
        ) from None
    return tls


def connect(
    config: Path,
    url: str | None,
    token_file: Path | None,
    ca_file: Path | None = None,
    certificate: Path | None = None,
    key: Path | None = None,
) -> Client:
    """What is not given comes from the settings: the node's address, its operator's token."""
    token = (
        token_file.read_text("utf-8-sig", "replace")
        if token_file
        else os.environ.get("TIELINE_TOKEN", "")
    )
    tls, settings = _tls(ca_file, certificate, key), None
    if url is None:
        if tls:
            raise click.UsageError("Give --url together with certificates.")
        if not config.exists():
            raise click.UsageError(f"There is no {config}. Give --config, or --url and a token.")
        settings = load_settings(config)
        token = token or settings.operator_token_file.read_text()
    if (token or not certificate) and (not token.strip().isascii() or len(token.split()) != 1):
        raise click.UsageError("Give a token with --token-file, or in TIELINE_TOKEN.")
    return (
        own_client(settings, token.strip()) if settings else Client(url or "", token.strip(), tls)
    )


def with_client(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options that name a node, and passes the command a client for it."""

    @config_option
    @click.option("--url", envvar="TIELINE_URL", help="The node's address, in place of --config.")
    @click.option("--token-file", type=FILE, help="Holds your token; or set TIELINE_TOKEN.")
    @click.option(
        "--ca-file", type=FILE, envvar="TIELINE_CA_FILE", help="Who vouches for the node at --url."
    )
    @click.option("--client-certificate", type=FILE, help="Yours, in place of a token.")
    @click.option("--client-key", type=FILE, help="Its key, unless that is in the same file.")
    @wraps(command)
    def connected(**arguments: Any) -> None:
        own = "config", "url", "token_file", "ca_file", "client_certificate", "client_key"
        client = connect(*(arguments.pop(name) for name in own))
        command(client, **arguments)

    return connected
