"""Pages for logging in and out, and for changing one's own password."""

import math
import re
import secrets
from datetime import UTC, datetime

from aiohttp import web

from adapter.core.engine.senders import Role
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.portal.visit import EVERYONE, Visit, page, reason_texts, redirect
from adapter.service.access import idempotency, logins, users
from adapter.service.errors import Throttled

_HOMES = {
    Role.TRADER: "/today",
    Role.OPERATOR: "/board",
    Role.AUDITOR: "/board",
    Role.TSO: "/archive",
    Role.ALLOCATOR: "/archive",
}
# A path on this site, such as "/archive?day=2027-01-12". The letter after the slash excludes
# "//example.org" and the like, which a browser would read as another host.
_OWN_PATH = re.compile(r"/[a-z][A-Za-z0-9/?&=%+._~:-]{0,1000}")
# `visit.secret` is the value of the portal's cookie. Before logging in, it is a random value that
# matches this pattern, and from which the CSRF token of the login form is made.
_FORM_SECRET = re.compile("[0-9a-f]{32}")
routes = web.RouteTableDef()


@routes.get("/")
@page()
async def home(visit: Visit) -> web.Response:
    return redirect(_HOMES[visit.user.role] if visit.user else "/auctions")


def _page_after_login(visit: Visit, user: users.User) -> str:
    """Return the path in the parameter "next" if it is a page here, or else the home page."""
    wanted = visit.param("next")
    return wanted if _OWN_PATH.fullmatch(wanted) else _HOMES[user.role]


@routes.get("/login")
@page()
async def login_form(visit: Visit) -> web.Response:
    if visit.user:
        return redirect(_page_after_login(visit, visit.user))
    # This cookie only ties the form to the browser; logging in replaces it.
    visit.secret = visit.secret if _FORM_SECRET.fullmatch(visit.secret) else secrets.token_hex(16)
    response = visit.render("login")
    visit.set_cookie(response)
    return response


async def _authenticate(visit: Visit, name: str, password: str) -> users.User:
    address = visit.request.remote or ""
    return await logins.authenticate(visit.node, name, password, address, datetime.now(UTC))


async def _start_login(visit: Visit, user: users.User, address: str) -> web.Response:
    """Log the user in, set the cookie, and redirect to `address`."""
    now = datetime.now(UTC)
    visit.secret = await logins.log_in(visit.node, user, now)
    # A login is also the occasion to delete the expired keys that guard against sending twice.
    await visit.node.write(idempotency.forget_old_claims, now)
    response = redirect(address)
    visit.set_cookie(response)
    return response


@routes.post("/login")
@page()
async def log_in(visit: Visit) -> web.Response:
    name, password = visit.param("name").lower(), visit.form.fields.get("password", "")
    try:
        user = await _authenticate(visit, name, password)
    except Refusal as refusal:
        return visit.render("login", 422, problems=reason_texts(refusal))
    except Throttled as error:
        response = visit.render("login", 429, problems=[str(error)])
        response.headers["Retry-After"] = str(math.ceil(error.wait_seconds))
        return response
    return await _start_login(visit, user, _page_after_login(visit, user))


@routes.post("/logout")
@page()
async def log_out(visit: Visit) -> web.Response:
    if visit.user:
        await logins.log_out(visit.node, visit.secret)
    visit.secret = ""  # With this value, `set_cookie` deletes the cookie.
    response = redirect("/login")
    visit.set_cookie(response)
    return response


@routes.get("/password")
@page(*EVERYONE)
async def password_form(visit: Visit) -> web.Response:
    return visit.render("password", shortest=users.MIN_PASSWORD)


@routes.post("/password")
@page(*EVERYONE)
async def change_password(visit: Visit) -> web.Response:
    assert visit.user is not None
    name = visit.user.name
    current, new, again = (
        visit.form.fields.get(field, "") for field in ("current", "new", "again")
    )
    try:
        if new != again:
            raise Refusal(ReasonCode.PARTY, "The two new passwords differ.")
        await _authenticate(visit, name, current)
        user = await users.set_password(visit.node, visit.who, name, new)
    except Refusal as refusal:
        return visit.render(
            "password", 422, shortest=users.MIN_PASSWORD, problems=reason_texts(refusal)
        )
    # A new password ends all of the user's logins, so this browser needs a new one.
    return await _start_login(visit, user, "/password?done=1")
