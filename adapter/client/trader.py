"""`Client`, with which a trader's program bids, nominates and reads its mail at one node."""

import re
import ssl
import time
from base64 import b64decode
from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime
from decimal import Decimal
from hashlib import sha256
from math import inf
from typing import TypeVar
from urllib.parse import quote, urlencode

import msgspec

from adapter.archive.certificates import as_pem, read_certificate
from adapter.client.errors import (
    ClientError,
    OutcomeUnknown,
    Rejected,
    RequestFailed,
    Untrusted,
)
from adapter.client.results import Accepted, Signed
from adapter.client.retries import Retries, keep_trying
from adapter.client.submitting import is_safe_to_repeat, submit
from adapter.client.transport import Reply, Transport
from adapter.client.trust import Trust
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Kind, ReasonCode
from adapter.core.values.faults import Refusal
from adapter.core.values.messages import Document
from adapter.core.values.position import Position
from adapter.documents.api import Source, read_source, write
from adapter.documents.codec import Codec
from adapter.documents.drafts import Megawatts, Price
from adapter.payloads import Band, Draft, Grant, Grants, Mail, MailPage

T = TypeVar("T")
# How long one request waits for mail. Proxies commonly end a silent request after 30 or 60 seconds.
POLL_SECONDS = 25


class Client:
    """A trader's connection to one node. Threads may share it.

    `certificate` is the node's signing certificate, as bytes or a path. Without it, the one that
    the node shows first is trusted. `tls` has the authorities for HTTPS, and any client
    certificate. `sign` returns your detached CMS signature of a document, if the node needs one.
    """

    def __init__(
        self,
        url: str,
        token: str = "",
        *,
        certificate: Source | None = None,
        tls: ssl.SSLContext | None = None,
        sign: Callable[[bytes], bytes] | None = None,
        retries: Retries = Retries(),  # noqa: B008 (It is immutable.)
        timeout_seconds: float = 60,
    ) -> None:
        if not url.lower().startswith(("http://", "https://")):
            raise ValueError("url: expected one that begins with http:// or https://")
        if not re.fullmatch("[!-~]*", token := token.strip()):
            raise ValueError("token: expected one word of ASCII characters")
        self._transport = Transport(url, token, tls, timeout_seconds)
        self._sign, self._retries = sign, retries
        pinned = None if certificate is None else read_certificate(read_source(certificate))
        self._trust = Trust(pinned, self._ask)

    def bid(
        self,
        auction: str,
        mw: Megawatts,
        price: Price | Sequence[Price],
        *,
        id: str = "",
        document: str = "",
    ) -> Accepted:
        """Set one bid, in EUR per MW and hour, and keep your others.

        It replaces your bid with this `id`, or is added if there is none. Without an `id` it is
        your only bid in the auction, and is refused if you have several.
        """
        prices = (
            _price(price)
            if isinstance(price, int | float | str | Decimal)
            else list(map(_price, price))
        )
        fields = {"mw": _values(mw), "price": prices, "id": id, "document": document}
        return self._send_draft(f"auctions/{quote(auction, safe='')}/bids/draft", fields)

    def nominate(
        self,
        during: date | Interval,
        mw: Megawatts,
        *,
        direction: str = "",
        cai: str = "",
        partner: str = "",
    ) -> Accepted:
        """Set the MW of one trade for a day or a part of it, and keep all else that you nominate.

        If you have several rights or series, `direction`, `cai` or `partner` must single one out.
        """
        fields = {"mw": _values(mw), "direction": direction, "cai": cai, "partner": partner}
        return self._send_draft("nominations/draft", _times(during) | fields)

    def nominate_intraday(
        self,
        direction: str,
        during: Interval,
        mw: int,
        *,
        partner: str = "",
        cais: Sequence[str] = (),
    ) -> Accepted:
        """Set the MW with one partner for some hours, each under the intraday right that has it."""
        fields = {"direction": direction, "mw": mw, "partner": partner, "cais": list(cais)}
        return self.send(self._ask("intraday/nominations/draft", _times(during) | fields))

    def request_capacity(self, direction: str, during: Interval, mw: int, *, id: str) -> Grant:
        """Request intraday capacity, first come, first served, and return what was granted.

        The node serves each `id` once. With an id that it has served, this returns that grant, so
        a program that has crashed can safely make the same call again.
        """
        times = _times(during)

        def served() -> Grant | None:
            return next((g for g in self.requests(direction, during.first_day) if g.id == id), None)

        if (grant := served()) is None:
            fields = {"direction": direction, "mw": mw, "id": id}
            draft = self._ask("intraday/requests/draft", times | fields)
            rejection = None
            try:
                self.send(draft)
            except Rejected as error:
                # An earlier call that was still on its way may have taken the id.
                if not any(reason.code == ReasonCode.VERSION for reason in error.reasons):
                    raise
                rejection = error
            try:
                grant = served()
            except ClientError as error:
                raise OutcomeUnknown(str(error), draft, safe_to_repeat=True) from error
            if grant is None:
                raise rejection or OutcomeUnknown("The node lists no such request", draft, True)
        if grant.requested != (Band(during.start, during.end, mw),):
            raise ValueError(f"id: the request {id} was for other hours or MW; give a new id")
        return grant

    def requests(self, direction: str, day: date) -> list[Grant]:
        """Return your requests for intraday capacity, and what each was granted."""
        query = urlencode({"direction": direction, "day": day})
        return _decoded(self._ask(f"intraday/requests?{query}"), Grants).requests

    def position(self, day: date, *, step_minutes: int = 60, party: str = "") -> Position:
        """Return your MW by trade and time step. The operator or an auditor names the `party`."""
        query = urlencode({"day": day, "step": step_minutes, "party": party})
        return _decoded(self._ask(f"position?{query}"), Position)

    def send(self, document: Document | Source) -> Accepted:
        """Send a document, its bytes or a file, and verify the answer. May raise Rejected."""
        body = write(document) if isinstance(document, Document) else read_source(document)
        # A node that is not the pinned one must be noticed before it gets the document.
        self._trust.establish()
        reply = submit(
            self._transport, body, self._retries, self._sign(body) if self._sign else b""
        )
        try:
            return self._verdict(body, reply)
        except Rejected:
            raise
        except (ClientError, Refusal, ValueError) as error:
            cause = f"The acknowledgement cannot be verified. {error}"
            raise OutcomeUnknown(cause, body, is_safe_to_repeat(body)) from error

    def mailbox(self, after: int = 0) -> Iterator[Mail]:
        """Yield what the node has sent you after the entry `after`, oldest first."""
        while page := self._page(after, wait_seconds=0):
            yield from page
            after = page[-1].entry

    def wait_for_mail(self, after: int = 0, *, seconds: float = inf) -> Iterator[Mail]:
        """Yield the same as `mailbox`, and then each message as it comes, for so many `seconds`."""
        deadline = time.monotonic() + seconds
        longest = min(POLL_SECONDS, self._transport.timeout_seconds / 2)
        while True:
            asked = time.monotonic()
            wait = max(0, min(longest, deadline - asked))
            if page := self._page(after, wait):
                yield from page
                after = page[-1].entry
            elif time.monotonic() >= deadline:
                return
            else:
                # A node that is stopping answers at once, and must not be asked without a pause.
                time.sleep(max(0, asked + min(wait, 1) - time.monotonic()))

    def fetch(self, mail: Mail | int) -> Signed:
        """Return a message, or the entry with this number, once its signature has held."""
        entry = mail.entry if isinstance(mail, Mail) else mail
        body, signature = self._ask(f"archive/{entry}"), self._ask(f"archive/{entry}/signature")
        if isinstance(mail, Mail) and sha256(body).hexdigest() != mail.sha256:
            raise Untrusted(f"Entry {entry} is not the message that the mailbox lists.")
        self.verify(body, signature, entry)
        return Signed(body, signature)

    def verify(self, body: bytes, signature: bytes, entry: int) -> None:
        """Raise Untrusted unless the node has signed these bytes, with its key as of `entry`."""
        self._trust.verify(body, signature, entry)

    def certificate(self) -> bytes:
        """Return the node's present signing certificate as PEM, once it has been verified."""
        return as_pem(self._trust.refresh()).encode()

    def _ask(self, path: str, fields: dict[str, object] | None = None) -> bytes:
        """Return the reply to a request that changes nothing: a GET, or a POST of these fields."""
        method, body = ("GET", None) if fields is None else ("POST", msgspec.json.encode(fields))
        headers = {"Content-Type": "application/json"}
        last, _ = keep_trying(
            lambda: self._transport.request(method, f"/api/v1/{path}", body, headers),
            self._retries,
            is_safe_to_repeat=lambda: True,
        )
        if isinstance(last, Reply) and last.succeeded:
            return last.body
        raise last.failure() if isinstance(last, Reply) else last

    def _page(self, after: int, wait_seconds: float) -> list[Mail]:
        reply = self._ask(f"mailbox?after={after}&wait={wait_seconds:.3f}")
        return _decoded(reply, MailPage).messages

    def _send_draft(self, path: str, fields: dict[str, object]) -> Accepted:
        # The node drafts once. A second draft would be the next revision, and no repeat.
        draft = _decoded(self._ask(path, fields), Draft)
        return msgspec.structs.replace(self.send(draft.document.encode()), notes=draft.notes)

    def _verdict(self, body: bytes, reply: Reply) -> Accepted:
        """Return or raise what the signed acknowledgement says. The HTTP status is not signed."""
        entry = int(reply.headers["Tieline-Entry"])
        stamp = datetime.fromisoformat(reply.headers.get("Tieline-Stamp", ""))
        signed = Signed(reply.body, b64decode(reply.headers.get("Tieline-Signature", "")))
        # An acknowledgement is always the entry after the one that decides its document.
        self.verify(signed.body, signed.signature, entry + 1)
        acknowledgement = signed.read()
        if acknowledgement.kind is not Kind.ACKNOWLEDGEMENT:
            raise Untrusted("The reply is another of the node's messages.")
        verdict, *reasons = acknowledgement.reasons
        if verdict.code != ReasonCode.ACCEPTED:
            raise Rejected(entry, stamp, tuple(reasons), signed)
        if not _is_about(acknowledgement, body):
            raise Untrusted("It acknowledges another document.")
        return Accepted(
            entry=entry,
            stamp=stamp,
            repeated="Tieline-Repeat" in reply.headers,
            warnings=tuple(reasons),
            notes=(),
            document=body,
            acknowledgement=signed,
        )


def _is_about(acknowledgement: Document, body: bytes) -> bool:
    """Whether the acknowledgement has the document's id and revision, as far as both state them."""
    sent = Codec().read(body).document
    pairs = (
        (acknowledgement.source_document, sent and sent.id),
        (acknowledgement.source_revision, sent and sent.revision),
    )
    return all(named == own for named, own in pairs if named and own)


def _decoded(body: bytes, type_: type[T]) -> T:
    try:
        return msgspec.json.decode(body, type=type_)
    except msgspec.DecodeError as error:
        raise RequestFailed(f"the reply is not Tieline's: {error}", 200) from None


def _times(during: date | Interval) -> dict[str, object]:
    if isinstance(during, datetime):
        raise TypeError("during: expected a date or an Interval, not a datetime")
    hours = during if isinstance(during, Interval) else Interval.of_day(during)
    return {"start": hours.start, "end": hours.end}


def _values(mw: Megawatts) -> object:
    return list(mw) if isinstance(mw, Sequence) else mw


def _price(price: Price | float) -> str:
    if isinstance(price, float):
        raise TypeError(f'price: a float is not exact; give a str such as "{price}", or a Decimal')
    return f"{price:f}" if isinstance(price, Decimal) else str(price)
