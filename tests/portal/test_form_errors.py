"""What a form says about a faulty field: its own label, and a sentence for people."""

import re
from datetime import date

import pytest
from playwright.sync_api import expect

from adapter.core.values.faults import Refusal
from adapter.portal import action_forms, formatting, forms, struct_forms
from adapter.service.delivery.deliveries import CHOICES
from tests.portal.afternoon import FEBRUARY
from tests.support.market import TUESDAY, B, D

# What gives away the decoder, a regular expression, a type or a field's name in the code.
JARGON = re.compile(
    r"`|\$\.|\\A|regex|RFC|\b(str|int|float|bool|null|None|enum|array|object|decimal)\b|in quotes"
    r"|\b[a-z]+_[a-z]+\b|^[a-z]|Invalid|[<>]=|The form is incomplete"
)
# No field takes the last, which is too long and has a control character.
SLIPS = "", "12o", "-1", "9" * 25, "1.000", "a b=", "9999-12-31", "x" * 301, "\x07" * 100_001
TYPES = {
    **{
        verb: (kind, action_forms.fields_of(kind))
        for verb, kind in action_forms.FORM_ACTIONS.items()
    },
    **{c.channel.name: (c.target, struct_forms.fields_of(c.target)) for c in CHOICES},
}
CURTAIL = {"direction": "HU-HR", "start": "22:00", "end": "23:00", "to_mw": "5", "reason": "Ice."}


def problems(name, typed):
    kind, fields = TYPES[name]
    try:
        forms.read_as(kind, struct_forms.values_of(fields, typed, lambda _: TUESDAY))
    except Refusal as refusal:
        labels = {field.name: field.label for field in fields}
        return [formatting.with_field_labels(reason.text, labels) for reason in refusal.reasons]
    return []


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ({"to_mw": "12o"}, ["To MW: '12o' is not a whole number."]),
        ({"to_mw": "1.000"}, ["To MW: '1.000' is not a whole number."]),
        ({"to_mw": "null"}, ["To MW: 'null' is not a whole number."]),
        ({"to_mw": "to_mw"}, ["To MW: 'to_mw' is not a whole number."]),
        ({"to_mw": "-1"}, ["To MW: -1 is too small; the least is 0."]),
        ({"to_mw": "100001"}, ["To MW: 100001 is too large; the most is 100\u202f000."]),
        ({"to_mw": "08"}, []),
        ({"reason": "x" * 301}, ["Reason: this has 301 characters; the most is 300."]),
        (
            {"direction": "", "start": "noon", "to_mw": "x", "reason": " "},
            [
                "Direction: this must be filled in.",
                "Reason: this must be filled in.",
                "Start: 'noon' is not a time such as 14:30 or 2027-01-11 14:30.",
                "To MW: 'x' is not a whole number.",
            ],
        ),
    ],
)
def test_each_faulty_field_gets_one_sentence(typed, expected):
    assert sorted(problems("curtail", CURTAIL | typed)) == expected


def test_a_channels_own_check_is_listed_with_the_other_faults():
    (name,) = (name for name, (_, fields) in TYPES.items() if "after" in (f.name for f in fields))
    found = problems(name, {"url": "ftp://example.org", "after": "x"})
    assert sorted(text.partition(":")[0] for text in found) == ["After", "URL"]


@pytest.mark.parametrize("end", ["00:00", "0:00", "00:00 CET", "2027-01-12 00:00"])
def test_midnight_as_an_end_names_24_00(end):
    (problem,) = problems("curtail", CURTAIL | {"end": end})
    assert problem.startswith("End: ") and "type 24:00" in problem


@pytest.mark.parametrize("end", ["24:00", "2027-01-13 00:00"])
def test_the_end_of_the_day_is_taken_in_both_spellings(end):
    assert problems("curtail", CURTAIL | {"end": end}) == []
    assert forms.read_time("end", end, TUESDAY) == forms.read_time(
        "start", "0:00", date(2027, 1, 13)
    )


@pytest.mark.parametrize("name", TYPES)
def test_no_field_of_a_generated_form_is_refused_in_jargon(name):
    fields = [field for field in TYPES[name][1] if field.control != "checkbox"]
    for slip in SLIPS:
        found = problems(name, {field.name: slip for field in fields})
        assert [text for text in found if JARGON.search(text)] == []
    assert {text.partition(": ")[0] for text in found} >= {
        field.label for field in fields if field.name not in ("inbound", "outbound", "names")
    }


def _pages(site):
    yield from (("operator", f"/actions/{verb}") for verb in action_forms.FORM_ACTIONS)
    yield from (("operator", f"/parties/{B}/channels/{c.channel.name}") for c in CHOICES)
    for path in "/parties", f"/parties/{B}", f"/parties/{B}/formats", "/archive", "/explain":
        yield "operator", path
    for path in "/complaints", "/upload", f"/rights/{site.cai(FEBRUARY, D)}":
        yield "trader-d", path
    yield "", "/auctions"


@pytest.mark.slow
def test_no_form_of_any_page_is_refused_in_jargon(site):
    """Every field gets the same slip. None of these slips lets a form change anything."""
    typed_into = ".//input[not(@type='hidden' or @type='file')]|.//select|.//textarea"
    for user, path in _pages(site):
        surfer, refusals = site.surfer(user), 0
        for form in surfer.get(path).find("//main//form"):
            names = [field.name for field in form.xpath(typed_into) if field.name != "sure"]
            button = {"do": form.xpath("string(.//button[@name='do']/@value)")}
            for slip in ("~" * 301, "1 \x07") if names else ():
                values = dict(form.form_values()) | button | dict.fromkeys(names, slip)
                if form.method == "POST":
                    shown = surfer.post(form.action or path, values)
                else:
                    shown = surfer.get(formatting.link(form.action or path, **values))
                found = [item.text_content() for item in shown.find("//*[@role='alert']//li")]
                assert 400 <= shown.status < 500 and found, (path, names)
                assert [text for text in found if JARGON.search(text)] == [], path
                refusals += 1
        assert refusals, path


@pytest.mark.slow
def test_a_form_lists_all_its_faults_under_its_own_labels(tab):
    page = tab("/actions/curtail", "operator")
    for name, text in (CURTAIL | {"end": "00:00", "to_mw": "12o"}).items():
        page.locator(f"[name={name}]").fill(text)
    page.get_by_role("button", name="Preview").click()
    expect(page.get_by_role("alert").get_by_role("listitem")).to_have_count(2)
    expect(page.get_by_role("alert")).to_contain_text("To MW: '12o' is not a whole number.")
    expect(page.get_by_role("alert")).to_contain_text("For the end of that day, type 24:00.")
