"""Building TLS contexts from the settings. None of them accepts an unverified certificate."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from adapter.network.relay import ServerFiles
from adapter.service.config.settings import Settings


def load_certificate(context: ssl.SSLContext, certificate: Path, key: Path | None) -> None:
    """Load the certificate and the unencrypted key that the context shows to its peers."""
    # With no password given, OpenSSL would ask for one on the terminal.
    context.load_cert_chain(certificate, key, password="")


@contextmanager
def _loading(settings: Settings, key: str, name: str, expected: str) -> Iterator[Path]:
    """Yield the path of the file `name`, and report a failure to load it under the setting `key`.

    `expected` says what the file should hold.
    """
    path = settings.resolve(name)
    try:
        yield path
    except ssl.SSLError:
        raise settings.fault(key, f"expected {expected} in {path}") from None
    except OSError as error:
        raise settings.fault(key, f"cannot read {path}: {error.strerror}") from None


def _load_configured_certificate(
    settings: Settings, context: ssl.SSLContext, prefix: str, table: str = "tls"
) -> None:
    """Load the settings `<table>.<prefix>certificate` and `<table>.<prefix>key` into a context."""
    section = getattr(settings.file, table)
    certificate, key = getattr(section, f"{prefix}certificate"), getattr(section, f"{prefix}key")
    if key:
        # The key is opened on its own first, so that an unreadable file is blamed on its setting.
        with _loading(settings, f"{table}.{prefix}key", key, "a key") as path:
            path.open("rb").close()
    expected = f"a PEM certificate that fits the unencrypted {table}.{prefix}key"
    with _loading(settings, f"{table}.{prefix}certificate", certificate, expected) as path:
        load_certificate(context, path, settings.resolve(key) if key else None)


def server_files(settings: Settings) -> ServerFiles | None:
    """Return the files for serving HTTPS, once they have been tried; None without a certificate."""
    section = settings.file.tls
    if not section.certificate:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    _load_configured_certificate(settings, context, prefix="")
    if section.client_ca:
        with _loading(settings, "tls.client_ca", section.client_ca, "PEM certificates") as path:
            context.load_verify_locations(path)
    names = section.certificate, section.key, section.client_ca
    return ServerFiles(*(str(settings.resolve(name)) if name else "" for name in names))


def push_context(settings: Settings, ca: str, client_certificate: bool) -> ssl.SSLContext:
    """Return the context for pushing documents to a recipient's server.

    `ca` is the PEM text of the authorities to trust; if it is empty, the system's are trusted.
    """
    context = ssl.create_default_context(cadata=ca or None)
    if client_certificate:
        if not settings.file.tls.push_certificate:
            raise settings.fault("tls.push_certificate", "missing, and a push target needs it")
        _load_configured_certificate(settings, context, prefix="push_")
    return context


def client_context(settings: Settings, table: str, ca: str | None) -> ssl.SSLContext:
    """Return the context for connecting to the server that the settings' `table` names.

    It trusts the authorities in the file `ca`, or else the system's.
    """
    if not ca:
        return ssl.create_default_context()
    with _loading(settings, f"{table}.ca", ca, "PEM certificates") as path:
        return ssl.create_default_context(cafile=path)


def amqp_context(settings: Settings) -> ssl.SSLContext | None:
    """Return the context for the AMQP broker; None if there is no broker or it has no TLS."""
    if not ((section := settings.file.amqp) and section.has_tls):
        return None
    context = client_context(settings, "amqp", section.ca)
    if section.certificate:
        _load_configured_certificate(settings, context, prefix="", table="amqp")
    return context
