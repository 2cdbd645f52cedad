"""Recognising a direction of trade in a table's text, such as "HU-HR" or "Hungary to Croatia"."""

import re

from adapter.documents.tables.unsupported_terms import whole_words

_COUNTRIES = {
    "austria": "AT", "bulgaria": "BG", "croatia": "HR", "czechia": "CZ", "germany": "DE",
    "greece": "GR", "hungary": "HU", "poland": "PL", "romania": "RO", "serbia": "RS",
    "slovakia": "SK", "slovenia": "SI", "ukraine": "UA",
}  # fmt: skip
_COUNTRY = whole_words("|".join(_COUNTRIES))
_ZONE = r"[A-Z]{2}"
# What stands between the two zones: "->", ">", "=>", an arrow, " to ", " nach ", "/" or a dash.
_ARROW = r"\s*(?P<arrow>-{0,2}>+|=>|\u2192|\s(?i:to|nach)\s|[-/\u2013])\s*"
# A direction that is written from right to left, such as "HR <- HU".
_BACKWARDS = re.compile(r"\b([A-Z]{2}) ?(?:<+-{0,2}|<=|\u2190) ?([A-Z]{2})\b")
# "HU-HR" within a text, but not as part of a longer word or of an id such as HU-HR-D-20270112.
_DIRECTION = re.compile(rf"(?<![\w-])(?P<out>{_ZONE}){_ARROW}(?P<into>{_ZONE})(?![\w-])")
# For a text that is nothing but a direction. Its zones may then have longer names, such as DK1.
_WHOLE_DIRECTION = re.compile(rf"(?P<out>[A-Z0-9]{{2,6}}){_ARROW}(?P<into>[A-Z0-9]{{2,6}})")
# These words in English, German and Croatian.
EXPORT, IMPORT = whole_words(r"exports?|ausfuhr|izvoz"), whole_words(r"imports?|einfuhr|uvoz")


def find_directions(text: str) -> list[re.Match[str]]:
    """Return each direction that the text mentions, as a match with `out`, `arrow` and `into`.

    Countries' names are first replaced by their codes, and "HR <- HU" by "HU->HR".
    """
    text = _COUNTRY.sub(lambda name: _COUNTRIES.get(name[0].lower(), name[0]), text)
    return list(_DIRECTION.finditer(_BACKWARDS.sub(r"\2->\1", text)))


def direction_in(text: str) -> str:
    """Return the direction in the form HU-HR if the text is nothing but a direction, or else ""."""
    found = _WHOLE_DIRECTION.fullmatch(text)
    return f"{found['out']}-{found['into']}" if found else ""


def country_of(area: str) -> str:
    """Return the country code in an area's EIC, such as HU in 10YHU-MAVIR----U, or else ""."""
    # Bulgaria's EIC does not follow the pattern.
    if area.startswith("10YCA-BULG"):
        return "BG"
    return area[3:5] if area.startswith("10Y") else ""
