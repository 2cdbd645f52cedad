"""TLS contexts from the settings. None of them accepts a peer that it has not verified."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from adapter.service.config.settings import Settings

_STRICT = {
    "does not include key usage": "the CA's certificate to have keyUsage = keyCertSign",
    "basic constraints of ca cert not marked critical": (
        "the CA's certificate to have basicConstraints = critical, CA:TRUE"
    ),
    "missing authority key identifier": "the server's certificate to have authorityKeyIdentifier",
    "missing subject key identifier": "the CA's certificate to have subjectKeyIdentifier",
}


def explain_failure(error: object) -> str:
    """With advice where Python, from 3.13 on, is stricter than the tools that make certificates."""
    text = str(error)
    for words, lack in _STRICT.items():
        if words in text.lower():
            return f"{text}. Python 3.13 and later need {lack}; have it issued again with that"
    return text


def present(context: ssl.SSLContext, certificate: Path, key: Path | None) -> None:
    # With no password given, OpenSSL would ask for one on the terminal.
    context.load_cert_chain(certificate, key, password="")


@contextmanager
def _loading(settings: Settings, key: str, name: str, expected: str) -> Iterator[Path]:
    path = settings.resolve(name)
    try:
        yield path
    except ssl.SSLError:
        raise settings.fault(key, f"expected {expected} in {path}") from None
    except OSError as error:
        raise settings.fault(key, f"cannot read {path}: {error.strerror}") from None


def _present_own(
    settings: Settings, context: ssl.SSLContext, prefix: str, table: str = "tls"
) -> None:
    section = getattr(settings.file, table)
    certificate, key = getattr(section, f"{prefix}certificate"), getattr(section, f"{prefix}key")
    if key:
        with _loading(settings, f"{table}.{prefix}key", key, "a key") as path:
            path.open("rb").close()
    expected = f"a PEM certificate that fits the unencrypted {table}.{prefix}key"
    with _loading(settings, f"{table}.{prefix}certificate", certificate, expected) as path:
        present(context, path, settings.resolve(key) if key else None)


def server_context(settings: Settings) -> ssl.SSLContext | None:
    section = settings.file.tls
    if not section.certificate:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    _present_own(settings, context, "")
    if section.client_ca:
        with _loading(settings, "tls.client_ca", section.client_ca, "PEM certificates") as path:
            context.load_verify_locations(path)
        # Optional, since a token does as well. One that is presented must be valid.
        context.verify_mode = ssl.CERT_OPTIONAL
    return context


def push_context(settings: Settings, ca: str, client_certificate: bool) -> ssl.SSLContext:
    context = ssl.create_default_context(cadata=ca or None)
    if client_certificate:
        if not settings.file.tls.push_certificate:
            raise settings.fault("tls.push_certificate", "missing, and a push target needs it")
        _present_own(settings, context, "push_")
    return context


def client_context(settings: Settings, table: str, ca: str | None) -> ssl.SSLContext:
    """For the server that this table of the settings names."""
    if not ca:
        return ssl.create_default_context()
    with _loading(settings, f"{table}.ca", ca, "PEM certificates") as path:
        return ssl.create_default_context(cafile=path)


def amqp_context(settings: Settings) -> ssl.SSLContext | None:
    if not ((section := settings.file.amqp) and section.has_tls):
        return None
    context = client_context(settings, "amqp", section.ca)
    if section.certificate:
        _present_own(settings, context, "", "amqp")
    return context
