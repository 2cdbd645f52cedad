"""Who gets in, and who sees and does what."""

import re
from datetime import UTC, datetime

import pytest
from click.testing import CliRunner

from adapter.cli.users import user
from adapter.service.access import logins
from tests.portal.afternoon import PASSWORD
from tests.support.daemons import assert_refused
from tests.support.market import HU, SHADOW, A, B, C

TRADERS_PAGES = "/today /bids /nominations /matching /upload /rights /archive /explain /complaints"
OPERATORS_PAGES = f"/board /actions /actions/curtail /parties /parties/{A}"
NOT_OWN_FORM = "from another site or an earlier login"
WRONG_LOGIN = "name or the password is wrong"


def test_without_a_login_only_the_public_pages_open(site):
    stranger = site.surfer()
    for path in f"{TRADERS_PAGES} {OPERATORS_PAGES} /archive/1/file /evidence /template".split():
        assert stranger.get(path).headers["Location"].startswith("/login?next="), path
    for path in "/auctions", f"/auctions/{SHADOW}", "/curtailments", "/curtailments.csv":
        assert stranger.get(path).status == 200, path


def test_a_trader_gets_nothing_of_another_trader_or_of_the_operator(site):
    entry, trader = (
        site.entries(B, "kind=schedule&direction=in")[0]["entry"],
        site.surfer("trader-a"),
    )
    for form in "", "/file", "/receipt":
        assert_refused(trader.get(f"/archive/{entry}{form}"), 404, f"no entry {entry} for you")
    cai = site.cai(SHADOW, B)
    assert_refused(trader.get(f"/rights/{cai}"), 404, f"no right with CAI {cai} for you")
    assert_refused(trader.get(f"/accounts/{B}"), 404, f"no account of {B} for you")
    asked = (
        "/matching?",
        "/archive?",
        "/archive.csv?",
        "/evidence?border=HU-HR&",
        f"/explain?auction={SHADOW}&",
    )
    for path in *(f"{query}party={B}" for query in asked), *OPERATORS_PAGES.split():
        assert_refused(trader.get(path), 403, "yours is trader")
    for path in *TRADERS_PAGES.split(), f"/auctions/{SHADOW}":
        shown = trader.get(path)
        assert shown.status == 200 and B.encode() not in shown.body, path


def test_an_auditor_reads_and_changes_nothing(site):
    auditor = site.surfer("auditor")
    for (
        path
    ) in f"/board /parties /accounts /rights /archive /complaints /matching?party={C}".split():
        shown = auditor.get(path)
        assert (shown.status, shown.find("//main//form[@method='post']")) == (200, []), path
    form = {"csrf": auditor.csrf, "once": "1", "do": "confirm"}
    for path in f"/actions/curtail /clock /resend /parties /parties/{A} /submit /matching /accounts /complaints /transfers".split():
        assert_refused(auditor.post(path, form), 403, "yours is auditor")


def test_a_form_needs_the_token_of_its_own_login(site):
    operator, form = (
        site.surfer("operator"),
        {"do": "confirm", "once": "2", "alarm": "forged", "reason": "No."},
    )
    for token in "", "é", site.surfer("trader-a").csrf:
        assert_refused(
            operator.post("/actions/raise-alarm", form | {"csrf": token}), 403, NOT_OWN_FORM
        )
    foreign = {"Sec-Fetch-Site": "cross-site"}
    shown = operator.post("/actions/raise-alarm", form | {"csrf": operator.csrf}, **foreign)
    assert_refused(shown, 403, NOT_OWN_FORM)
    assert b"forged" not in site.daemon.operator.fetch("/api/v1/alarms")
    assert_refused(
        site.surfer().post("/login", {"name": "operator", "password": PASSWORD}), 403, NOT_OWN_FORM
    )


def test_guessing_is_throttled_for_that_name_alone(site):
    site.add_user("guessed", A)
    guesser = site.surfer()
    wrong = [guesser.log_in("guessed", "wrong") for _ in range(logins.MAX_FOR_NAME_AT_ADDRESS)]
    assert {(shown.status, WRONG_LOGIN in shown.text) for shown in wrong} == {(422, True)}
    assert wrong[0].form()[1]["name"] == "guessed"
    refused = guesser.log_in("guessed", PASSWORD)
    assert (refused.status, "Retry-After" in refused.headers) == (429, True)
    assert WRONG_LOGIN in guesser.log_in("nobody", "wrong").text


def test_a_user_is_added_logs_in_and_is_shut_out_by_the_command(site):
    def command(*arguments, typed=None):
        return CliRunner().invoke(user, [*arguments, "--config", str(site.daemon.config)], typed)

    assert "12 to 200 characters" in command("add", "night", "--operator", typed="short\n").output
    assert command("add", "night", "--operator", typed=f"{PASSWORD}\n").exit_code == 0
    night = site.surfer()
    form = night.get("/login")
    before = night.cookie
    entered = night.submit(form, name="Night", password=PASSWORD, next="//elsewhere.example")
    assert entered.headers["Location"] == "/board"
    assert night.cookie != before
    assert {"HttpOnly", "SameSite=Lax", "Max-Age=43200"} <= set(
        entered.headers["Set-Cookie"].split("; ")
    )
    with site.database.read() as connection:
        secret, now = night.cookie.partition("=")[2], datetime.now(UTC)
        assert logins.user_of(connection, secret, now).name == "night"
        assert logins.user_of(connection, secret, now + logins.LIFETIME) is None

    assert command("disable", "night").exit_code == 0
    assert night.get("/board").status == 303
    assert_refused(night.log_in("night", PASSWORD), 422, WRONG_LOGIN)
    assert "disabled" in command("list").output
    noted = site.entries(HU.tso, "kind=add-user")[-1]["entry"]
    assert set(site.daemon.operator.call("GET", f"/api/v1/archive/{noted}")) == {
        "name",
        "party",
        "role",
        "added",
        "disabled",
    }


def test_changing_the_password_or_logging_out_ends_a_login(site):
    site.add_user("changer", A)
    own, copy, new = site.surfer(), site.surfer(), "something longer"
    own.log_in("changer", PASSWORD)
    copy.cookie = own.cookie
    own.submit(own.get("/password"), current=PASSWORD, new=new, again=new)
    assert (own.get("/today").status, copy.get("/today").status) == (200, 303)
    copy.cookie = own.cookie
    own.post("/logout", {"csrf": own.csrf})
    assert copy.get("/today").status == 303


def test_behind_tls_the_cookie_is_secure(site):
    cookie = (
        site.surfer()
        .request("GET", "/login", **{"X-Forwarded-Proto": "https"})
        .headers["Set-Cookie"]
    )
    assert cookie.startswith("__Host-") and "Secure" in cookie.split("; ")


@pytest.mark.parametrize("path", ["/login", f"/auctions/{SHADOW}", "/no-such-page"])
def test_pages_run_and_load_only_the_nodes_own_files(site, path):
    shown = site.surfer().get(path)
    policy = shown.headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'") and "unsafe" not in policy
    assert shown.find("//script[not(@src)] | //style | //*[@style]") == []
    loaded = shown.find("//@src | //link/@href")
    assert loaded and all(re.match("/[^/]", address) for address in loaded)
