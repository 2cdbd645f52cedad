"""For each alarm, a link to the page on which the operator can examine or end its cause."""

import re
from collections.abc import Callable
from urllib.parse import quote

from adapter.portal.formatting import link

# An alarm's id is a topic and what the alarm is about, as in "neighbour/HU-HR-D-20270112". These
# patterns match a nomination session like that one (L is long-term, D daily), and a party's EIC.
_SESSION = r"(?P<border>[A-Z0-9]+-[A-Z0-9]+)-(?P<rights>[LD])-(?P<day>[0-9]{8})"
# An intraday day, such as HU-HR-I-20270112.
_INTRADAY = r"(?P<border>[A-Z0-9]+-[A-Z0-9]+)-I-(?P<day>[0-9]{8})"
_DIRECTION = r"(?P<direction>[A-Z0-9]+-[A-Z0-9]+)"
_PARTY = r"(?P<party>[0-9]{2}[A-Z][A-Z0-9-]{13})"


def _iso_day(match: re.Match[str]) -> str:
    return f"{match['day'][:4]}-{match['day'][4:6]}-{match['day'][6:]}"


def _session_action_url(verb: str) -> Callable[[re.Match[str]], str]:
    """Return a function that links to the action's form, filled in for the alarm's session."""
    return lambda match: link(
        f"/actions/{verb}",
        border=match["border"],
        day=_iso_day(match),
        rights="long_term" if match["rights"] == "L" else "daily",
    )


def _url_with_groups(path: str) -> Callable[[re.Match[str]], str]:
    """Return a function that links to `path`, with the match's named groups as the query."""
    return lambda match: link(path, **match.groupdict())


def _flows_url(match: re.Match[str]) -> str:
    return link("/flows", border=match["border"], day=_iso_day(match))


def _accept_windows_url(match: re.Match[str]) -> str:
    terms = {"border": match["border"], "day": _iso_day(match), "rights": "intraday"}
    return link("/actions/accept-confirmation", **terms)


def _curtail_url(match: re.Match[str]) -> str:
    return link("/actions/curtail", direction=match["direction"], on=_iso_day(match))


def _resume_url(match: re.Match[str]) -> str:
    """Return the link to the form that resumes allocation, filled in for the whole day."""
    whole_day = {"on": _iso_day(match), "start": "00:00", "end": "24:00"}
    return link("/actions/resume-allocation", direction=match["direction"], **whole_day)


def _party_url(path: str) -> Callable[[re.Match[str]], str]:
    """Return a function that links to the page of the alarm's party below `path`."""
    return lambda match: f"{path}/{quote(match['party'])}"


# Maps a pattern for the start of an alarm's id to the link's label and a function that makes its
# URL from the match. The first pattern that matches is used.
_LINKS: dict[str, tuple[str, Callable[[re.Match[str]], str]]] = {
    rf"neighbour/{_SESSION}": (
        "Confirm without the neighbour",
        _session_action_url("confirm-without-neighbour"),
    ),
    rf"confirmation/{_SESSION}": (
        "Accept the confirmation",
        _session_action_url("accept-confirmation"),
    ),
    r"neighbour/(?P<border>[A-Z0-9]+-[A-Z0-9]+)-I$": (
        "See the windows",
        _url_with_groups("/board/windows"),
    ),
    rf"confirmation/{_INTRADAY}": ("Accept the confirmations", _accept_windows_url),
    rf"(revised|left-out|curtailed|closed-steps)/{_INTRADAY}": ("See the flows", _flows_url),
    rf"closed-steps/{_SESSION}": ("See the flows", _flows_url),
    rf"oversold/{_DIRECTION}-(?P<day>[0-9]{{8}})": ("Curtail", _curtail_url),
    rf"late-capacity/{_DIRECTION}-[YMDS]-(?P<day>[0-9]{{8}})": ("Curtail", _curtail_url),
    rf"suspended/{_DIRECTION}-I-(?P<day>[0-9]{{8}})": ("Resume the allocation", _resume_url),
    r"held/cut_off/(?P<subject>.+-I-[0-9]{8})$": (
        "Release the gates",
        _url_with_groups("/actions/release-gates"),
    ),
    "disputed/": ("Uphold the results", _url_with_groups("/actions/uphold-results")),
    rf"(revised|left-out|curtailed)/{_SESSION}": ("See the flows", _flows_url),
    r"(overload|register)/(?P<border>[A-Z0-9]+-[A-Z0-9]+)-(?P<day>[0-9]{8})": (
        "See the flows",
        _flows_url,
    ),
    r"limit/(?P<direction>[^/]+)": ("Curtail", _url_with_groups("/actions/curtail")),
    r"capacity/(?P<auction>.+)": ("Enter the capacity", _url_with_groups("/capacity")),
    r"complaint/(?P<complaint>.+)": ("Answer it", _url_with_groups("/actions/answer-complaint")),
    "held/|restored": ("Release the gates", _url_with_groups("/actions/release-gates")),
    "issuer": ("Set the issuer", _url_with_groups("/actions/set-issuer")),
    "prices/": ("Upload the prices", _url_with_groups("/upload")),
    rf"default/{_PARTY}": ("Confirm the default", _url_with_groups("/actions/confirm-default")),
    rf"guarantee/{_PARTY}": ("Record a guarantee", _url_with_groups("/actions/record-guarantee")),
    rf"(debtor|unpaid)/{_PARTY}": ("See the account", _party_url("/accounts")),
    r"certificate/(?P<eic>.+)": (
        "Set its certificates",
        _url_with_groups("/actions/set-certificates"),
    ),
    "stranger/": ("See the parties", _url_with_groups("/parties")),
    # The part in the middle is the channel's name.
    rf"(stuck|undelivered)/[^/]+/{_PARTY}": ("See its channels", _party_url("/parties")),
    rf"(poll|poll-skipped|folder|witness-silent)/{_PARTY}": (
        "See its channels",
        _party_url("/parties"),
    ),
}


def alarm_link(alarm: str, entry: int) -> tuple[str, str]:
    """Return the label and URL of an alarm's link; by default, to the entry that raised it."""
    for pattern, (label, make_url) in _LINKS.items():
        if match := re.match(pattern, alarm):
            return label, make_url(match)
    return "See its cause", f"/archive/{entry}"
