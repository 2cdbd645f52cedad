"""One request for a portal page: the user, the submitted form, and ways to respond.

The decorator `page` turns a function of a `Visit` into an aiohttp handler.
"""

import hmac
import secrets
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, nullcontext
from datetime import UTC, date, datetime
from hashlib import sha256

from aiohttp import web
from aiohttp.typedefs import Handler

from adapter.channels.http.arrival import arrival_time, keeping_place
from adapter.channels.http.common import node_of, serve_for
from adapter.core.engine.senders import Role
from adapter.core.values.calendar import DAY, day_of
from adapter.core.values.faults import Refusal
from adapter.core.values.timeframes import Timeframe
from adapter.portal.formatting import link
from adapter.portal.forms import MAX_FORM_BYTES, Form, clean_text, read_day, read_form, read_time
from adapter.portal.frame import Frame, frame_of
from adapter.portal.rendering import environment
from adapter.service.access import logins
from adapter.service.access.idempotency import run_once
from adapter.service.access.users import User
from adapter.service.callers.allowance import CURRENT_PARTY
from adapter.service.callers.tokens import Principal
from adapter.service.clock import SandboxClock
from adapter.service.errors import Forbidden

EVERYONE = tuple(Role)
# The size limit for a form on a public page.
_ANONYMOUS_BYTES = 1 << 13
# A form's field "do" names the button that was pressed. These buttons submit no message.
_STEPS_THAT_SEND_NOTHING = "add", "check", "edit", "preview"


class LoginEnded(Forbidden):
    """A form came without a valid login or CSRF token. The user may log in and open it again."""


class Visit:
    """A request with its user and its form. Templates get it as `visit`."""

    def __init__(self, request: web.Request) -> None:
        self.request, self.node = request, node_of(request)
        self.user: User | None = None
        self.form = Form()
        # What every page shows besides its content: parties' names, banners, and the menu's count
        # of alarms or unread messages.
        self.frame = Frame()
        # The label of each form field, by its name. Error messages use these labels.
        self.labels: dict[str, str] = {}
        # When the form's last byte arrived. A message that the form submits gets this stamp.
        self.arrived_at: datetime | None = None
        # For a form that submits a message, `page` puts a hold on the decider in here. Until that
        # message is submitted, the node then decides nothing that arrived after the form. Otherwise
        # a later gate could fire first, and the message could not be stamped with `arrived_at`.
        self.decider_hold = ExitStack()
        self.query = {name: clean_text(text).strip() for name, text in request.query.items()}
        self.secure = request.secure or request.headers.get("X-Forwarded-Proto") == "https"
        # Browsers share cookies between the ports of a host, so the name includes the node's EIC.
        # With the prefix __Host-, a browser accepts the cookie only from this host, over HTTPS.
        prefix = "__Host-" if self.secure else ""
        self.cookie = f"{prefix}tieline-{self.node.settings.node.eic}"
        # The cookie's value: a login's secret, or before logging in a random value.
        self.secret = request.cookies.get(self.cookie, "")

    @property
    def who(self) -> Principal:
        """The logged-in user as a caller of the node. Use it only if a user is logged in."""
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
        """The CSRF token. Only someone who has the cookie, or a page made for it, can know it."""
        return hmac.new(self.secret.encode("utf-8", "replace"), b"csrf", "sha256").hexdigest()

    def param(self, name: str) -> str:
        """Return a form field, or else the query parameter of that name, or else ""."""
        return self.form.fields.get(name, self.query.get(name, "")).strip()

    def path_part(self, name: str) -> str:
        """Return a variable part of the URL's path, cut to a safe length."""
        return clean_text(self.request.match_info[name])[:300]

    def day(self, default: date | None = None) -> date:
        """Return the parameter "day", or else `default`, or else the day that is being traded.

        That is tomorrow, or today at a node that has only intraday rulebooks.
        """
        if text := self.param("day"):
            return read_day("day", text)
        only_intraday = self.frame.timeframes == {Timeframe.INTRADAY}
        return default or (self.today if only_intraday else self.today + DAY)

    @property
    def day_to_copy(self) -> date | None:
        """The day whose values the user asked to copy into a grid, or None.

        It is None for a posted form too, since the grid then holds what the user has typed.
        """
        text = self.query.get("copy")
        return read_day("copy", text) if text and not self.form.fields else None

    def time(self, name: str) -> datetime:
        """Return a parameter as a time. A time without a date is today's."""
        return read_time(name, self.param(name), self.today)

    def remember_label(self, name: str, text: str) -> str:
        """Remember a field's label for error messages, and return it. Templates call this."""
        self.labels[name] = text.removesuffix(" (optional)")
        return text

    def set_cookie(self, response: web.StreamResponse) -> None:
        """Store `secret` in the browser's cookie, or delete the cookie if `secret` is empty."""
        response.set_cookie(
            self.cookie,
            self.secret,
            max_age=int(logins.LIFETIME.total_seconds()) if self.secret else 0,
            httponly=True,
            samesite="Lax",
            secure=self.secure,
        )

    def render(self, template: str, status: int = 200, **values: object) -> web.Response:
        """Render the named template. The value `problems` lists error messages to show on top."""
        text = (
            environment()
            .get_template(f"{template}.html")
            .render(
                {"problems": (), **values},
                visit=self,
                now=self.now,
                role=self.user.role if self.user else "",
                sandbox=isinstance(self.node.clock, SandboxClock),
                # Each form gets a nonce in its hidden field "once": see `form_key`.
                nonce=lambda: secrets.token_hex(12),
            )
        )
        body = text.encode("utf-8", "replace")
        return web.Response(body=body, status=status, content_type="text/html", charset="utf-8")

    @property
    def form_key(self) -> str:
        """The form's idempotency key, which is the same whenever this form is sent again."""
        if not (nonce := self.form.fields.get("once", "")[:60]):
            raise Forbidden("The form is incomplete. Open the page again.")
        return sha256(f"{self.csrf}/{nonce}".encode(errors="replace")).hexdigest()[:32]

    async def run_once(self, work: Callable[[], Awaitable[str]]) -> web.Response:
        """Run `work` and redirect to the URL that it returns.

        If the same form is sent again, redirect to the same URL without running `work`.
        """
        return redirect(await run_once(self.node, self.form_key, datetime.now(UTC), work))


VISIT = web.RequestKey("visit", Visit)
Page = Callable[[Visit], Awaitable[web.Response]]


def redirect(address: str) -> web.Response:
    return web.Response(status=303, headers={"Location": address})


def reason_texts(refusal: Refusal) -> list[str]:
    return [reason.text for reason in refusal.reasons]


def page(
    *roles: Role, max_bytes: int = MAX_FORM_BYTES, sends: bool = False
) -> Callable[[Page], Handler]:
    """Return a decorator that turns a function of a `Visit` into an aiohttp handler.

    Only logged-in users with one of `roles` may see the page; without roles, it is public. A posted
    form may be up to `max_bytes` long, and must carry the CSRF token.

    `sends` marks a page whose form becomes a document or an action. While such a form is handled,
    the node decides nothing that arrived later: see `Visit.decider_hold`.
    """

    def wrap(show: Page) -> Handler:
        async def handle(request: web.Request) -> web.StreamResponse:
            request[VISIT] = visit = Visit(request)
            if visit.secret:
                visit.user = await _logged_in_user(visit, sends)
            if visit.user:
                serve_for(request, visit.user.party)  # From here on, that party's limits apply.
            if roles and visit.user is None:
                if request.method == "POST":
                    raise LoginEnded("You are no longer logged in, and nothing was submitted.")
                return redirect(link("/login", next=request.raw_path[:1000]))
            if roles:
                visit.who.require(*roles)
            if request.method == "POST":
                visit.form = await read_form(request, max_bytes if roles else _ANONYMOUS_BYTES)
                visit.arrived_at = arrival_time(request)
                _require_csrf_token(visit)
            with visit.decider_hold:
                submitting = sends and _submits_message(visit)
                if submitting:
                    visit.decider_hold.enter_context(visit.node.holding_watermark(visit.arrived_at))
                if visit.user:
                    # With `submitting`, `frame_of` skips its slower queries to keep the hold short.
                    visit.frame = await visit.node.read(frame_of, visit.user, visit.now, submitting)
                return await show(visit)

        return handle

    return wrap


def _submits_message(visit: Visit) -> bool:
    """Whether the form was posted to be carried out, and not only to be checked or edited."""
    return visit.request.method == "POST" and visit.param("do") not in _STEPS_THAT_SEND_NOTHING


async def _logged_in_user(visit: Visit, sends: bool) -> User | None:
    """Return the user whose login the cookie holds, or None.

    A login expires by the real time, since a sandbox's clock stands still or jumps by days.
    """
    # Until its user is known, a request's queries wait in the queue of the anonymous public, which
    # anyone could fill to delay a trader's form. So this query runs as the node's own work.
    previous_party = CURRENT_PARTY.set(None)
    try:
        # The form is not read yet, but may have arrived. `keeping_place` holds the decider during
        # this query, for the same reason as `Visit.decider_hold` does afterwards.
        with keeping_place(visit.request) if sends else nullcontext():
            return await visit.node.read(logins.user_of, visit.secret, datetime.now(UTC))
    finally:
        CURRENT_PARTY.reset(previous_party)


def _require_csrf_token(visit: Visit) -> None:
    """Raise `LoginEnded` unless the form came from a page that was made for this cookie."""
    stated = visit.form.fields.get("csrf", "").encode()
    # "same-site" is another host or port of the same domain. The portal's own are "same-origin".
    foreign = visit.request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
    if foreign or not (visit.secret and hmac.compare_digest(stated, visit.csrf.encode())):
        raise LoginEnded(
            "This form is from another site or an earlier login, and nothing was submitted. "
            "Open the page again; it needs cookies."
        )
