"""Options and argument types that several commands share, and the client that they select."""

import os
import re
import ssl
from collections.abc import Callable
from datetime import UTC, date, datetime
from functools import wraps
from pathlib import Path
from typing import Any

import click

from adapter.cli.client import Client, reporting_errors
from adapter.core.values.calendar import YEARS, from_iso, market_zone
from adapter.service.config.settings import BorderSection, Settings, load_settings
from adapter.service.config.tls import load_certificate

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
    """A date such as 2027-01-12, or a month such as 2027-01, which stands for its first day."""

    name = "date"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> date:
        text = str(value)
        try:
            day = date.fromisoformat(f"{text}-01" if len(text) == len("2027-01") else text)
        except ValueError:
            day = date.min  # not in YEARS, so it fails below
        if day.year not in YEARS:
            self.fail(f"expected a date such as 2027-01-12, got {text!r}", param, ctx)
        return day


class _Time(click.ParamType[datetime]):
    """An ISO date and time, converted to UTC. Without an offset it is in market time (CET/CEST)."""

    name = "time"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> datetime:
        try:
            when = from_iso(str(value))
        except ValueError:
            when = datetime.min  # not in YEARS, so it fails below
        if when.year not in YEARS:
            self.fail(f"expected a time such as 2027-01-11T14:30, got {value!r}", param, ctx)
        if when.tzinfo is None:
            when = when.replace(tzinfo=market_zone())
            # `fold=1` asks for the offset after a clock change, in place of the one before it. The
            # two differ only for a time that the change skips or repeats.
            if when.utcoffset() != when.replace(fold=1).utcoffset():
                self.fail(f"the clocks change at {value}; add +01:00 or +02:00", param, ctx)
        return when.astimezone(UTC)


DAY, TIME = _Day(), _Time()


def chosen_border(settings: Settings, name: str | None) -> BorderSection:
    """Return the border that `--border` names, or the node's only border if none is named."""
    borders = {border.name: border for border in settings.file.borders}
    if name is None and len(borders) == 1:
        return settings.file.borders[0]
    if (name or "").upper() not in borders:
        raise click.UsageError(f"Give --border with one of {', '.join(borders)}.")
    return borders[(name or "").upper()]


def own_client(settings: Settings, token: str = "") -> Client:
    """Return a client for the node that these settings describe.

    Under TLS it trusts exactly the node's own certificate and checks no host name, because that
    certificate need not name the loopback address.
    """
    if not (name := settings.file.tls.certificate):
        return Client(settings.own_url, token)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    tls.check_hostname = False
    tls.verify_flags |= (
        ssl.VERIFY_X509_PARTIAL_CHAIN
    )  # The certificate is trusted without its issuer.
    try:
        own_certificate, *_issuers = read_pem_certificates(settings.resolve(name))
        tls.load_verify_locations(cadata=own_certificate)
    except ssl.SSLError:
        raise settings.fault("tls.certificate", "expected a PEM certificate") from None
    return Client(settings.own_url, token, tls)


def operator_client(settings: Settings) -> Client:
    """Return a client for the node that these settings describe, with the operator's token."""
    return own_client(settings, settings.operator_token_file.read_text().strip())


def read_pem_certificates(path: Path) -> list[str]:
    """Return the certificates in a PEM or DER file, as PEM. Any private key is left out."""
    content = path.read_bytes()
    if content.startswith(b"\x30\x82"):  # how a certificate begins in DER
        return [ssl.DER_cert_to_PEM_cert(content)]
    if not (found := _CERTIFICATE.findall(content)):
        raise click.ClickException(f"{path}: expected an X.509 certificate, in PEM or DER")
    return [pem.decode() + "\n" for pem in found]


def _tls_context(
    ca_file: Path | None, certificate: Path | None, key: Path | None
) -> ssl.SSLContext | None:
    """Return the TLS context for a given CA or client certificate, or None if neither is given."""
    if key and not certificate:
        raise click.UsageError("Give --client-certificate together with --client-key.")
    if not (ca_file or certificate):
        return None
    try:
        trusted = "".join(read_pem_certificates(ca_file)) if ca_file else None
        tls = ssl.create_default_context(cadata=trusted)
        if certificate:
            load_certificate(tls, certificate, key)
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
    *,
    needs_token: bool = True,
) -> Client:
    """Return a client for the node at `url`, or else for the node that `config` describes.

    The token comes from `token_file` or TIELINE_TOKEN. If neither gives one and there is no `url`,
    the operator's token is used. Without `needs_token`, none is looked for.
    """
    if not needs_token:
        token = ""
    elif token_file:
        token = token_file.read_text(encoding="utf-8-sig", errors="replace")
    else:
        token = os.environ.get("TIELINE_TOKEN", "")
    tls, settings = _tls_context(ca_file, certificate, key), None
    if url is None:
        if tls:
            raise click.UsageError("Give --url together with certificates.")
        if not config.exists():
            raise click.UsageError(f"There is no {config}. Give --config, or --url and a token.")
        settings = load_settings(config)
        if needs_token:
            token = token or settings.operator_token_file.read_text()
    uses_certificate_alone = certificate and not token
    token = token.strip()
    looks_like_token = token.isascii() and len(token.split()) == 1
    if needs_token and not (uses_certificate_alone or looks_like_token):
        raise click.UsageError("Give a token with --token-file, or in TIELINE_TOKEN.")
    return own_client(settings, token) if settings else Client(url or "", token, tls)


def with_client(command: Callable[..., None], needs_token: bool = True) -> Callable[..., None]:
    """Add the options that select a node, and pass the command a `Client` as its first argument."""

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
        client_options = (
            "config",
            "url",
            "token_file",
            "ca_file",
            "client_certificate",
            "client_key",
        )
        client = connect(*(arguments.pop(name) for name in client_options), needs_token=needs_token)
        with reporting_errors():
            command(client, **arguments)

    return connected


def with_public_client(command: Callable[..., None]) -> Callable[..., None]:
    """Like `with_client`, for a command that calls only public routes and so needs no token."""
    return with_client(command, needs_token=False)
