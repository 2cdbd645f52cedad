"""One request for a page: who asks, what was typed, and the ways to answer."""

import hmac
import secrets
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, nullcontext
from datetime import UTC, date, datetime
from hashlib import sha256
from typing import IO

from aiohttp import web
from aiohttp.typedefs import Handler

from adapter.channels.http.arrival import keeping_place, last_byte
from adapter.channels.http.common import node_of, serve_for
from adapter.core.ground.calendar import DAY, day_of
from adapter.core.ground.faults import Refusal
from adapter.core.machinery.senders import Role
from adapter.portal.forms import MAX_FORM_BYTES, Form, as_text, read_day, read_form
from adapter.portal.rendering import environment, link
from adapter.service.access import logins
from adapter.service.access.once import once
from adapter.service.access.users import User
from adapter.service.callers.allowance import ASKING
from adapter.service.callers.tokens import Principal
from adapter.service.clock import SandboxClock
from adapter.service.errors import Forbidden

EVERYONE = tuple(Role)
_ANONYMOUS_BYTES = 1 << 13


class Visit:
    def __init__(self, request: web.Request) -> None:
        self.request, self.node = request, node_of(request)
        self.user: User | None = None
        self.form = Form()
        # When the form's last byte arrived, which is the stamp of whatever it sends.
        self.came: datetime | None = None
        # Closed when the form's document is handed in. Until then, nothing later is decided.
        self.place = ExitStack()
        self.query = {name: as_text(text).strip() for name, text in request.query.items()}
        self.secure = request.secure or request.headers.get("X-Forwarded-Proto") == "https"
        # Browsers share cookies between the ports of a host, so each node has a name of its own.
        self.cookie = f"{'__Host-' * self.secure}tieline-{self.node.settings.node.eic}"
        self.secret = request.cookies.get(self.cookie, "")

    @property
    def who(self) -> Principal:
        assert self.user is not None, "the page names the roles that may see it"
        return self.user.principal

    @property
    def now(self) -> datetime:
        return self.node.clock.now()

    @property
    def today(self) -> date:
        return day_of(self.now)

    @property
    def csrf(self) -> str:
        """Only someone who can read the cookie, or a page made for it, knows this."""
        return hmac.new(self.secret.encode("utf-8", "replace"), b"csrf", "sha256").hexdigest()

    def typed(self, name: str) -> str:
        return self.form.fields.get(name, self.query.get(name, "")).strip()

    def part(self, name: str) -> str:
        return as_text(self.request.match_info[name])[:300]

    def day(self, default: date | None = None) -> date:
        """By default tomorrow, which is what most of a day's business is about."""
        text = self.typed("day")
        return read_day("day", text) if text else default or self.today + DAY

    def set_cookie(self, response: web.StreamResponse) -> None:
        response.set_cookie(
            self.cookie,
            self.secret,
            max_age=int(logins.LIFETIME.total_seconds()) if self.secret else 0,
            httponly=True,
            samesite="Lax",
            secure=self.secure,
        )

    def render(self, template: str, status: int = 200, **values: object) -> web.Response:
        text = (
            environment()
            .get_template(f"{template}.html")
            .render(
                {"problems": (), **values},
                visit=self,
                now=self.now,
                role=self.user.role if self.user else "",
                sandbox=isinstance(self.node.clock, SandboxClock),
                nonce=lambda: secrets.token_hex(12),
            )
        )
        body = text.encode("utf-8", "replace")
        return web.Response(body=body, status=status, content_type="text/html", charset="utf-8")

    @property
    def form_key(self) -> str:
        """The same whenever this form is sent again."""
        if not (nonce := self.form.fields.get("once", "")[:60]):
            raise Forbidden("The form is incomplete. Open the page again.")
        return sha256(f"{self.csrf}/{nonce}".encode(errors="replace")).hexdigest()[:32]

    async def once(self, work: Callable[[], Awaitable[str]]) -> web.Response:
        """Do what the form asks and go to the address that `work` returns; a repeat only goes."""
        return redirect(await once(self.node, self.form_key, datetime.now(UTC), work))


VISIT = web.RequestKey("visit", Visit)
Page = Callable[[Visit], Awaitable[web.Response]]


def redirect(address: str) -> web.Response:
    return web.Response(status=303, headers={"Location": address})


def download(body: bytes | IO[bytes], media_type: str, name: str) -> web.Response:
    """`name` must be of the node's own making."""
    headers = {
        "Content-Disposition": f'attachment; filename="{name}"',
        "Content-Security-Policy": "sandbox; default-src 'none'",
    }
    return web.Response(body=body, content_type=media_type, headers=headers)


def causes(refusal: Refusal) -> list[str]:
    return [reason.text for reason in refusal.reasons]


def page(
    *roles: Role, max_bytes: int = MAX_FORM_BYTES, sends: bool = False
) -> Callable[[Page], Handler]:
    """Without roles, a page is public. Every form must prove that it came from a page of ours.

    A page that `sends` makes a document of its form, which keeps its place in the order meanwhile.
    """

    def wrap(show: Page) -> Handler:
        async def handle(request: web.Request) -> web.StreamResponse:
            request[VISIT] = visit = Visit(request)
            if visit.secret:
                visit.user = await _user_of(visit, sends)
            if visit.user:
                serve_for(request, visit.user.party)
            if roles and visit.user is None:
                if request.method == "POST":
                    raise Forbidden("You are no longer logged in, and nothing was submitted.")
                return redirect(link("/login", next=request.raw_path[:1000]))
            if roles:
                visit.who.require(*roles)
            if request.method == "POST":
                visit.form = await read_form(request, max_bytes if roles else _ANONYMOUS_BYTES)
                visit.came = last_byte(request)
                _require_own_form(visit)
            with visit.place:
                if sends and visit.typed("do") not in ("check", "add"):
                    visit.place.enter_context(visit.node.keeping_place(visit.came))
                return await show(visit)

        return handle

    return wrap


async def _user_of(visit: Visit, sends: bool) -> User | None:
    """Not in the public's turn, for which anyone could make a trader's form wait."""
    asking = ASKING.set(None)
    try:
        with keeping_place(visit.request) if sends else nullcontext():
            return await visit.node.read(logins.user_of, visit.secret, datetime.now(UTC))
    finally:
        ASKING.reset(asking)


def _require_own_form(visit: Visit) -> None:
    stated = visit.form.fields.get("csrf", "").encode()
    foreign = visit.request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
    if foreign or not (visit.secret and hmac.compare_digest(stated, visit.csrf.encode())):
        raise Forbidden(
            "This form is from another site or an earlier login, and nothing was submitted. "
            "Open the page again; it needs cookies."
        )
