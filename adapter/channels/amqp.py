"""The channel to ENTSO-E's ECP and EDX networks over AMQP 1.0. The work is done in `endpoint/`.

The AMQP library, Qpid Proton, is an optional dependency, so it is imported only when needed.
"""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.util import find_spec

from adapter.service.config.settings import Settings
from adapter.service.config.tls import amqp_context
from adapter.service.config.toml_files import read_text
from adapter.service.delivery.dispatch import Dispatcher, in_background
from adapter.service.delivery.endpoint_targets import AMQP
from adapter.service.node import Node


def _login(settings: Settings) -> tuple[str, str] | None:
    """Return the broker's user name and password, or None if the settings give none."""
    section = settings.file.amqp
    if not (section and section.username and section.password_file):
        return None
    return section.username, read_text(settings.resolve(section.password_file)).rstrip("\n")


def check(settings: Settings) -> None:
    """Refuse to start if AMQP is configured but its library, password or TLS files are missing."""
    if settings.file.amqp and not find_spec("proton"):
        raise settings.fault("amqp", "its library is missing; install Tieline as '.[amqp]'")
    # These two are called only because they raise if a file cannot be read.
    _login(settings)
    amqp_context(settings)


@asynccontextmanager
async def running(node: Node) -> AsyncIterator[None]:
    """Exchange messages with the broker while the context is open, if AMQP is configured."""
    if not (section := node.settings.file.amqp):
        yield
        return
    from adapter.channels.endpoint.session import Session

    # This `Session` is the connection to the broker, and not a market session. The dispatcher hands
    # it each outgoing message.
    session = Session(node, section, _login(node.settings))
    try:
        async with (
            in_background(session.run()),
            in_background(session.watch()),
            Dispatcher(node, AMQP, session.send).running(),
        ):
            yield
    finally:
        node.metrics.broker.set(0)  # This gauge is 1 while the broker is connected.
