"""Users, channels, complaints, the archive and uploads in Chromium."""

import io
import zipfile

import pytest
from cryptography import x509
from playwright.sync_api import expect

from adapter.service.access.logins import MAX_FOR_NAME_AT_ADDRESS
from tests.portal import february_rights
from tests.portal.afternoon import PASSWORD
from tests.portal.february_rights import NAMES, cai_on
from tests.support.market import A, B, C, X

pytestmark = pytest.mark.slow
NEW_PASSWORD = "another twelve or more"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with february_rights.running(tmp_path_factory.mktemp("administration")) as site:
        yield site


def press(page, name):
    with page.expect_navigation():
        page.get_by_role("button", name=name).first.click()


def fill_user(page, name, button):
    page.get_by_label("User name").fill(name)
    page.get_by_label("Password").fill(NEW_PASSWORD)
    press(page, button)


def download_of(page, control):
    with page.expect_download() as download:
        control.click()
    return download.value


def as_file(name, content):
    return {"name": name, "mimeType": "text/plain", "buffer": content}


def test_a_partys_page_changes_no_other_partys_user_or_token(site, tab):
    site.surfer("trader-a"), site.surfer("trader-b")
    page = tab(f"/parties/{A}", "operator")
    fill_user(page, "trader-b", "Set this user's password")
    expect(page.get_by_role("alert")).to_have_text("User name: this party has no user 'trader-b'.")

    operator = site.surfer("operator")
    (token,) = operator.get(f"/parties/{B}").find("//input[@name='token']/@value")
    for step in "disable-user", "enable-user", "revoke-token":
        form = operator.get(f"/parties/{A}")
        shown = operator.submit(form, do=step, name="trader-b", token=token, sure="on")
        assert shown.status == 422 and "has no " in shown.text, step
    assert site.surfer("trader-b").get("/password").status == 200
    assert site.entries(B, "limit=1")


def test_a_refused_user_sends_no_warning(site, tab):
    site.surfer("trader-b")
    before, page = site.entries(A, "kind=memo"), tab(f"/parties/{A}", "operator")
    fill_user(page, "trader-b", "Add the user")
    expect(page.get_by_role("alert")).to_contain_text("There is already a user trader-b.")
    assert site.entries(A, "kind=memo") == before
    fill_user(page, "newcomer", "Add the user")
    assert len(site.entries(A, "kind=memo")) > len(before)


def test_a_new_password_ends_a_lock_out(site, tab):
    site.add_user("forgetful", C)
    for _ in range(MAX_FOR_NAME_AT_ADDRESS):
        site.surfer().log_in("forgetful", "a wrong guess")
    assert site.surfer().log_in("forgetful", PASSWORD).status == 429
    fill_user(tab(f"/parties/{C}", "operator"), "forgetful", "Set this user's password")
    assert site.surfer().log_in("forgetful", NEW_PASSWORD).status == 303


def test_a_user_is_not_changed_from_a_page_that_is_out_of_date(site, tab):
    site.add_user("shared", B)
    first, second = (tab(f"/parties/{B}", "operator") for _ in range(2))
    fill_user(first, "shared", "Set this user's password")
    fill_user(second, "shared", "Set this user's password")
    expect(second.get_by_role("alert")).to_contain_text("users were changed after this page")
    fill_user(second, "shared", "Set this user's password")
    expect(second.get_by_role("status")).to_contain_text("The password is set")


@pytest.mark.parametrize(
    ("path", "field", "values"),
    [
        ("formats", "format", ("ess-3.3", "")),
        ("channels/mades", "default_type", ("FIRST", "SECOND")),
    ],
)
def test_a_setting_is_replaced_only_knowingly_and_only_once(site, path, field, values):
    operator, path = site.surfer("operator"), f"/parties/{C}/{path}"

    def save(form, value):
        return operator.submit(form, to=path, **{field: value})

    def stored():
        return operator.get(path).form()[1][field]

    first, second = operator.get(path), operator.get(path)
    assert save(first, values[0]).status == 303
    refused = save(second, values[1])
    assert "changed after this page was opened" in refused.text
    assert (stored(), refused.form()[1][field]) == values
    assert save(refused, values[1]).status == 303
    assert save(first, values[0]).status == 303  # A repeat, which changes nothing.
    assert stored() == values[1]


def test_a_refused_complaint_keeps_its_files_and_its_rights_are_never_guessed(tab):
    page, name = tab("/complaints", "trader-a"), "Жалба №1.txt"
    for label in "Contact", "Subject", "What happened":
        page.get_by_label(label).fill("Kept.")
    page.set_input_files("[type=file]", [as_file(name, b"proof\r\n\xff"), as_file("slip", b"x")])
    press(page, "File the complaint")
    expect(page.get_by_role("alert")).to_contain_text("Rights: choose")

    page.get_by_label("Border").select_option("HU-RO")
    page.get_by_label("Day of the event").fill("2027-01-04")
    page.get_by_label("Still attach slip").uncheck()
    press(page, "File the complaint")
    # HU-RO's one rulebook allows two working days, and the 6th and 7th are holidays.
    expect(page.get_by_role("alert")).to_contain_text("had to be filed by 2027-01-08")

    page.get_by_label("Day of the event").fill("2027-01-11")
    page.set_input_files("[type=file]", as_file("later.txt", b"more"))
    press(page, "File the complaint")
    links = page.locator("a[href*=attachments]")
    expect(links).to_have_text([name, "later.txt"])
    saved = download_of(page, links.first)
    assert saved.suggested_filename.endswith("-1-Жалба _1.txt")
    assert saved.path().read_bytes() == b"proof\r\n\xff"


@pytest.mark.parametrize(
    ("typed", "party"),
    [("Cakovec", B), ("dakovacka", B), ("Djakov", B), ("lodz-tromso gross", C), ("fuer mit", A)],
)
def test_the_archive_finds_a_name_that_is_typed_without_its_accents(tab, typed, party):
    names = tab(f"/archive?party={typed}", "operator").locator("tbody .name")
    assert set(names.all_inner_texts()) == {NAMES[party]}


def test_evidence_takes_a_name_and_links_the_certificate(tab):
    page = tab("/explain", "operator")
    certificate = download_of(page, page.get_by_role("link", name="the node's certificate"))
    assert x509.load_pem_x509_certificate(certificate.path().read_bytes())

    form = page.locator("form", has_text="Download evidence")
    form.get_by_label("Delivery day").fill("2027-02-01")
    form.get_by_label("Party").fill("Elektro")
    press(page, "Download the evidence")
    expect(page.get_by_role("alert")).to_contain_text("Party: 2 parties fit")
    form.get_by_label("Party").fill("cakovec")
    bundle = download_of(page, form.get_by_role("button"))
    assert B in bundle.suggested_filename
    assert zipfile.ZipFile(io.BytesIO(bundle.path().read_bytes())).namelist()


def test_a_file_is_told_of_an_unreadable_cell_and_of_a_breach_of_the_rules_together(site, tab):
    february = dict.fromkeys(("first_month", "last_month"), "2027-02-01")
    site.act("register-partnership", border="HU-HR", party=A, partner=X, **february)
    values = {3: "12o", 8: "41"}
    rows = [
        "Document id,TWO\nDelivery day,2027-02-01\nSeries,1\nDirection,HU-HR",
        f"Out party,{A}\nIn party,{X}\nCAI,{cai_on(site, 'HU-HR')}\nTime,MW",
        *(f"{hour:02}:00-{hour + 1:02}:00,{values.get(hour, 10)}" for hour in range(24)),
    ]
    page = tab("/upload", "trader-a")
    page.set_input_files("#file", as_file("two.csv", "\n".join(rows).encode()))
    expect(page.get_by_role("alert")).to_contain_text("'12o'")
    expect(page.locator("div.notice.warn")).to_contain_text(["41 MW exceeds the 40 MW"])

    unknown_right = "\n".join(rows).replace(cai_on(site, "HU-HR"), "HU-HR-M-20270201-AAAAAAAAAA")
    page.set_input_files("#file", as_file("two.csv", unknown_right.encode()))
    expect(page.get_by_role("alert").locator("li")).to_contain_text(["'12o'", "holds a right"])


def test_back_to_the_answer_to_a_form_shows_the_form(tab):
    for path, button in ("/parties", "Preview"), ("/board", "Move"):
        page = tab(path, "operator")
        form = page.locator("main form", has=page.get_by_role("button", name=button)).last
        with page.expect_navigation():
            form.evaluate("form => { form.elements.to?.remove(); form.submit(); }")
        expect(page.get_by_role("alert").first).to_be_visible()
        page.get_by_role("link", name="operator").click()
        page.go_back()
        expect(page.get_by_role("button", name=button).last).to_be_visible()
