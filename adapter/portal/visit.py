"""One request for a page: who asks, what was typed, and the ways to answer."""

import hmac
import secrets
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import ExitStack, nullcontext
from datetime import UTC, date, datetime
from hashlib import sha256
from typing import IO

from aiohttp import web
from aiohttp.typedefs import Handler

from adapter.archive.entry import CSV
from adapter.channels.http.arrival import keeping_place, last_byte
from adapter.channels.http.common import node_of, serve_for
from adapter.core.engine.senders import Role
from adapter.core.values.calendar import DAY, day_of
from adapter.core.values.faults import Refusal
from adapter.documents.tables.delimited import write_csv
from adapter.portal.forms import MAX_FORM_BYTES, Form, as_text, read_day, read_form, read_time
from adapter.portal.frame import Frame, frame_of
from adapter.portal.links import link
from adapter.portal.rendering import environment
from adapter.service.access import logins
from adapter.service.access.once import once
from adapter.service.access.users import User
from adapter.service.callers.allowance import ASKING
from adapter.service.callers.tokens import Principal
from adapter.service.clock import SandboxClock
from adapter.service.errors import Forbidden

EVERYONE = tuple(Role)
_ANONYMOUS_BYTES = 1 << 13
_STEPS_THAT_SEND_NOTHING = "add", "check", "edit", "preview"


class LoginEnded(Forbidden):
    """The same form can be opened again, after logging in if need be."""


class Visit:
    def __init__(self, request: web.Request) -> None:
        self.request, self.node = request, node_of(request)
        self.user: User | None = None
        self.form, self.frame = Form(), Frame()
        # By a field's name, what the page calls it.
        self.labels: dict[str, str] = {}
        # When the form's last byte arrived, which is the stamp of whatever it sends.
        self.came: datetime | None = None
        # Closed when what the form sends is handed in. Until then, nothing later is decided.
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

    @property
    def day_to_copy(self) -> date | None:
        text = self.query.get("copy")
        return read_day("copy", text) if text and not self.form.fields else None

    def time(self, name: str) -> datetime:
        """One without a date is today's."""
        return read_time(name, self.typed(name), self.today)

    def label(self, name: str, text: str) -> str:
        self.labels[name] = text.removesuffix(" (optional)")
        return text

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


def as_csv(name: str, heading: Sequence[str], rows: Iterable[Sequence[object]]) -> web.Response:
    return download(write_csv([heading, *rows]), CSV, f"{name}.csv")


def causes(refusal: Refusal) -> list[str]:
    return [reason.text for reason in refusal.reasons]


def page(
    *roles: Role, max_bytes: int = MAX_FORM_BYTES, sends: bool = False
) -> Callable[[Page], Handler]:
    """Without roles, a page is public. Every form must prove that it came from a page of ours.

    A page that `sends` makes a document or an action of its form, which keeps its place meanwhile.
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
                    raise LoginEnded("You are no longer logged in, and nothing was submitted.")
                return redirect(link("/login", next=request.raw_path[:1000]))
            if roles:
                visit.who.require(*roles)
            if request.method == "POST":
                visit.form = await read_form(request, max_bytes if roles else _ANONYMOUS_BYTES)
                visit.came = last_byte(request)
                _require_own_form(visit)
            with visit.place:
                if in_haste := sends and _is_meant(visit):
                    visit.place.enter_context(visit.node.keeping_place(visit.came))
                if visit.user:
                    visit.frame = await visit.node.read(frame_of, visit.user, visit.now, in_haste)
                return await show(visit)

        return handle

    return wrap


def _is_meant(visit: Visit) -> bool:
    return visit.request.method == "POST" and visit.typed("do") not in _STEPS_THAT_SEND_NOTHING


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
        raise LoginEnded(
            "This form is from another site or an earlier login, and nothing was submitted. "
            "Open the page again; it needs cookies."
        )
