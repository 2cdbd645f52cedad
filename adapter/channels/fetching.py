"""Fetching evidence over HTTP, from a neighbouring Tieline or a time-stamp authority."""

from ssl import SSLContext

import aiohttp

from adapter.archive.proofs import MAX_PROOF_BYTES
from adapter.channels.push import TlsContexts, cause_of_failure
from adapter.service.config.settings import Settings
from adapter.service.delivery.progress import Undelivered
from adapter.service.delivery.push_targets import PushTarget
from adapter.tls_failures import explain_failure

TIMEOUT = aiohttp.ClientTimeout(total=30)
_API = "/api/v1/"
_DOCUMENTS_PATH = f"{_API}documents"


class NoAnswer(Exception):
    """The other side cannot be reached, or does not answer with 200."""

    def __init__(self, cause: str, status: int | None = None) -> None:
        super().__init__(cause)
        self.status = status


async def fetch(
    url: str,
    headers: dict[str, str],
    body: bytes | None = None,
    tls: SSLContext | bool = True,
    limit: int = MAX_PROOF_BYTES,
) -> bytes:
    """GET the URL, or POST `body` to it. Return the reply's body, or raise `NoAnswer`."""
    method = "GET" if body is None else "POST"
    try:
        async with aiohttp.request(
            method, url, data=body, headers=headers, timeout=TIMEOUT, allow_redirects=False, ssl=tls
        ) as response:
            if response.status != 200:
                raise NoAnswer(f"HTTP {response.status}", response.status)
            reply = bytearray()
            # Reading stops just past the limit, so that an endless reply cannot fill the memory.
            while len(reply) <= limit and (chunk := await response.content.readany()):
                reply += chunk
            return bytes(reply)
    except aiohttp.ClientConnectorCertificateError as error:
        raise NoAnswer(explain_failure(error.certificate_error)) from None
    except (aiohttp.ClientError, TimeoutError) as error:
        raise NoAnswer(cause_of_failure(error)) from None


def is_tieline(target: PushTarget) -> bool:
    """Whether the server to which this node posts a party's messages is another Tieline node."""
    return target.url.endswith(_DOCUMENTS_PATH)


async def fetch_from_tieline(
    settings: Settings, target: PushTarget, route: str, limit: int = MAX_PROOF_BYTES
) -> bytes:
    """GET a route of that node's API, such as "checkpoint", or raise `NoAnswer`."""
    try:
        tls = await TlsContexts(settings).of(target)
    except Undelivered as error:
        raise NoAnswer(str(error)) from None
    headers = {"Authorization": f"Bearer {target.token}"} if target.token else {}
    url = f"{target.url.removesuffix(_DOCUMENTS_PATH)}{_API}{route}"
    return await fetch(url, headers, tls=tls, limit=limit)
