"""For each alarm, the page on which its cause is looked at or ended."""

import re
from collections.abc import Callable
from urllib.parse import quote

from adapter.portal.links import link

Cure = tuple[str, str]
_SESSION = r"(?P<border>[A-Z0-9]+-[A-Z0-9]+)-(?P<rights>[LD])-(?P<day>[0-9]{8})"
_PARTY = r"(?P<party>[0-9]{2}[A-Z][A-Z0-9-]{13})"


def _day(found: re.Match[str]) -> str:
    return f"{found['day'][:4]}-{found['day'][4:6]}-{found['day'][6:]}"


def _session(verb: str) -> Callable[[re.Match[str]], str]:
    return lambda found: link(
        f"/actions/{verb}",
        border=found["border"],
        day=_day(found),
        rights="long_term" if found["rights"] == "L" else "daily",
    )


def _named(path: str) -> Callable[[re.Match[str]], str]:
    return lambda found: link(path, **found.groupdict())


def _flows(found: re.Match[str]) -> str:
    return link("/flows", border=found["border"], day=_day(found))


def _party(path: str) -> Callable[[re.Match[str]], str]:
    return lambda found: f"{path}/{quote(found['party'])}"


# By how an alarm's id begins. The first that fits holds.
_CURES: dict[str, tuple[str, Callable[[re.Match[str]], str]]] = {
    rf"neighbour/{_SESSION}": (
        "Confirm without the neighbour",
        _session("confirm-without-neighbour"),
    ),
    rf"confirmation/{_SESSION}": ("Accept the confirmation", _session("accept-confirmation")),
    "disputed/": ("Uphold the results", _named("/actions/uphold-results")),
    rf"(revised|left-out|curtailed)/{_SESSION}": ("See the flows", _flows),
    r"(overload|register)/(?P<border>[A-Z0-9]+-[A-Z0-9]+)-(?P<day>[0-9]{8})": (
        "See the flows",
        _flows,
    ),
    r"limit/(?P<direction>[^/]+)": ("Curtail", _named("/actions/curtail")),
    r"capacity/(?P<auction>.+)": ("Enter the capacity", _named("/capacity")),
    r"complaint/(?P<complaint>.+)": ("Answer it", _named("/actions/answer-complaint")),
    "held/|restored": ("Release the gates", _named("/actions/release-gates")),
    "issuer": ("Set the issuer", _named("/actions/set-issuer")),
    "prices/": ("Upload the prices", _named("/upload")),
    rf"default/{_PARTY}": ("Confirm the default", _named("/actions/confirm-default")),
    rf"guarantee/{_PARTY}": ("Record a guarantee", _named("/actions/record-guarantee")),
    rf"(debtor|unpaid)/{_PARTY}": ("See the account", _party("/accounts")),
    r"certificate/(?P<eic>.+)": ("Set its certificates", _named("/actions/set-certificates")),
    "stranger/": ("See the parties", _named("/parties")),
    rf"(stuck|undelivered)/[^/]+/{_PARTY}": ("See its channels", _party("/parties")),
    rf"(poll|poll-skipped|folder|witness-silent)/{_PARTY}": (
        "See its channels",
        _party("/parties"),
    ),
}


def cure(alarm: str, entry: int) -> Cure:
    """Its words and its address. Where no page can end it, that of the entry which raised it."""
    for pattern, (words, address) in _CURES.items():
        if found := re.match(pattern, alarm):
            return words, address(found)
    return "See its cause", f"/archive/{entry}"
