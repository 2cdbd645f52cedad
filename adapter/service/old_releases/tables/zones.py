"""Finding the time zone that a table states anywhere in its text. All mentions must agree.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from adapter.core.values.calendar import HOUR, MINUTE, Interval, market_zone
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal
from adapter.service.old_releases.tables.measures import MOMENT


class Zone(NamedTuple):
    """A time zone that a table mentions."""

    # The mention as it is written, and where it stands in the table, such as "Cell B2".
    words: str
    where: str
    # Gives the zone's offset from UTC at an instant.
    ahead: Callable[[datetime], timedelta]
    # Whether it is a fixed offset such as UTC+1, and not the name of a zone.
    is_offset: bool = False

    def over(self, period: Interval) -> list[timedelta]:
        """Return the offsets from UTC at the start, middle and end of the period."""
        middle = period.start + (period.end - period.start) / 2
        return [self.ahead(instant) for instant in (period.start, middle, period.end - MINUTE)]


def _beside_market(hours: int) -> Callable[[datetime], timedelta]:
    """Return the offset function of a zone that is so many hours ahead of the market's.

    European zones all change their clocks at the same instant, so the difference holds all year.
    """
    return lambda at: (at.astimezone(market_zone()).utcoffset() or timedelta()) + HOUR * hours


MARKET = Zone("CET/CEST", "", _beside_market(0))
# By hours ahead of the market: a pattern for the zone's names, and places in the zone. A place
# counts only in a text that speaks of time, as "Budapest time" does.
_KNOWN = {
    0: (
        r"(?i:CES?T|MES?Z|central europe(an)?( summer| standard)? time)",
        "Amsterdam Austria Belgrade Berlin Bern Bratislava Brussels Budapest Croatia Germany "
        "German Hungary Hungarian Ljubljana Paris Prague Rome Stockholm Vienna Warsaw Zagreb",
    ),
    1: (
        r"(?i:EES?T|OES?Z|osteuropäische\w*( zeit)?|eastern europe(an)?( summer| standard)? time)",
        "Athens Bukarest Bucharest Bucuresti Bulgaria Greece Greek Helsinki Kiev Kyiv Romania "
        "României Sofia",
    ),
    -1: (
        r"WES?T|BST|(?i:western europe(an)?( summer| standard)? time)",
        "British Dublin Lisbon London Portugal UK",
    ),
}
# A mention of a zone, as a whole word, perhaps `negated` as in "not UTC". It is one of:
# - a `base` with `hours` and perhaps `minutes`, as in "UTC+01:00" or "CET+1";
# - `utc` alone;
# - an `iana` name, such as "Europe/Sofia";
# - a name from `_KNOWN`. A group's name can have no minus sign, so the hours -1, 0 and 1 have the
#   groups named0, named1 and named2.
_STATEMENT = re.compile(
    r"(?<![A-Za-z])(?P<negated>(?i:not|nicht|no) )?(?:"
    r"(?P<base>(?i:UTC|GMT|CET|MEZ)) ?(?P<hours>[+\u2212-] ?\d\d?)(?::?(?P<minutes>\d\d))?(?![:\d])"
    r"|(?P<utc>(?i:UTC|GMT|zulu|(greenwich mean|universal) time))"
    r"|(?P<iana>(?:Europe|Etc|Asia|America|Atlantic|Africa)/[\w+-]{2,30})"
    + "".join(f"|(?P<named{hours + 1}>{names})" for hours, (names, _) in _KNOWN.items())
    + r")(?![A-Za-z])"
)
# By hours ahead of the market: a pattern for the places. The "n?" also takes "Romanian".
_PLACES = {
    hours: re.compile(rf"(?i)\b({'|'.join(places.split())})n?\b")
    for hours, (_, places) in _KNOWN.items()
}
# Words which show that a text speaks of time.
_OF_TIME = re.compile(r"(?i)\b(times?|zone|timezone|hours?|clock|ora|zeit|utc|gmt)\b")
# Words that may stand before "time" without naming a zone, as in "delivery time".
_USUAL = (
    "the|a|in|of|by|and|any|each|per|on|at|no|all|delivery|start|starting|end|ending|market|local"
    "|export|creation|print|date|this|same|lead|closure|closing|cut-off|off|gate"
    "|submission|real|sending|update|processing|response"
)
# What looks like a zone, in a text from which the known zones have been removed. The three lines
# match "Moscow time" (but not "delivery time" or "hourly time series"), "Time zone: X", and "PST".
_UNKNOWN = re.compile(
    rf"(?i:\b(?!(?:{_USUAL})\b)[^\W\d_]+ time\b(?! series| step| stamp| interval| zone)"
    r"|\btime.?zone\W+\w+)"
    r"|\b(?:[AECMP][SD]T|IST|JST|MSK|TRT|FET)\b"
)
# The middle of two joined timestamps, as in "12.01.2027 00:00 UTC to 13.01.2027 00:00 UTC".
_SPAN = re.compile(r"(?i)\d:\d\d ?[a-z]{3,4}\)? (to|until|bis|[-\u2013]) \d")
_LOCAL = re.compile(r"(?i)\blocal\b")
# The beginnings of the EICs of the areas whose own time is not the market's.
_ABROAD = re.compile(r"10Y(RO|CA-BULG|GR|FI|UA|TR|MD|PT|GB|IE|LT|LV|EE)")


def without_zones(text: str) -> str:
    """Return the text without any name of a time zone, or of a place that stands for one."""
    text = _STATEMENT.sub(" ", text)
    for places in _PLACES.values():
        text = places.sub(" ", text)
    return text


def _doubt(where: str, words: str, cause: str) -> Refusal:
    """Return the refusal for a mention of a zone that leaves the table's zone in doubt."""
    return Refusal(
        ReasonCode.INTERVAL, f"{where} says {words[:60]!r}, {cause}; expected CET/CEST or EET."
    )


def _zone(found: re.Match[str], where: str) -> Zone:
    """Return the zone for a match of `_STATEMENT`."""
    words = found[0]
    if found["base"]:
        hours = int(found["hours"].replace(" ", "").replace("\u2212", "-"))
        if found["base"].upper() in ("CET", "MEZ"):
            return Zone(words, where, _beside_market(hours))
        # The minutes take the sign of the hours, as in "UTC-03:30".
        ahead = HOUR * hours + MINUTE * int(found["minutes"] or 0) * (-1 if hours < 0 else 1)
        return Zone(words, where, lambda _: ahead, is_offset=True)
    if found["utc"]:
        return Zone(words, where, lambda _: timedelta())
    if found["iana"]:
        try:
            zone = ZoneInfo(words)
        except (ValueError, OSError, ZoneInfoNotFoundError):
            raise _doubt(where, words, "which is no known zone") from None
        return Zone(words, where, lambda at: at.astimezone(zone).utcoffset() or timedelta())
    return Zone(words, where, _beside_market(next(h for h in _KNOWN if found[f"named{h + 1}"])))


def _statements(where: str, text: str) -> Iterator[Zone]:
    """Yield the zones that a text mentions.

    Refuse a text that names an unknown zone, or that only says what the zone is not.
    """
    # A lone timestamp (`MOMENT`) is taken for the time at which the file was made, and is removed
    # with its zone. Two joined ones (`_SPAN`) say what the table covers, so their zone counts.
    text = text if _SPAN.search(text) else MOMENT.sub(" ", text)
    found = list(_STATEMENT.finditer(text))
    yield from (_zone(match, where) for match in found if not match["negated"])
    # Known zones and places are replaced with a comma, so that the words on either side do not join
    # into something like "Monday time", which `_UNKNOWN` would match.
    rest = _STATEMENT.sub(",", text)
    for hours, places in _PLACES.items() if _OF_TIME.search(text) else ():
        if place := places.search(rest):
            yield Zone(place[0], where, _beside_market(hours))
            rest = places.sub(",", rest)
    if found and all(match["negated"] for match in found):
        raise _doubt(where, found[0][0], "and not what the zone is")
    if unknown := _UNKNOWN.search(rest):
        raise _doubt(where, unknown[0], "which is no known zone")


def zone_of(texts: Iterable[tuple[str, str]], period: Interval, areas: Iterable[str]) -> Zone:
    """Return the table's time zone: `MARKET` itself if it states none or an equivalent one.

    `texts` are pairs of (where in the table, text). `areas` are the EICs of the table's areas. If
    any of them lies in another zone than the market's, "local time" alone is refused as ambiguous.
    """
    texts = list(texts)
    stated = [zone for where, text in texts for zone in _statements(where, text)]
    local = next((where for where, text in texts if _LOCAL.search(text)), None)
    if local and not stated and any(map(_ABROAD.match, areas)):
        raise _doubt(local, "local", "but the two sides of this border have different times")
    named = [mention for mention in stated if not mention.is_offset]
    offsets = {mention.ahead(period.start) for mention in stated}
    # Two offsets an hour apart, as in "UTC+2/UTC+3", are the winter and summer time of one zone.
    if not named and len(offsets) == 2 and max(offsets) - min(offsets) == HOUR:
        # The smaller offset is winter's, when the market is at UTC+1. So UTC+2 is 1 hour ahead of
        # the market. From here on, that zone counts as named.
        named = [stated[0]._replace(ahead=_beside_market(min(offsets) // HOUR - 1))]
    # The table's zone is the first that is named, or else the first offset. All others must agree.
    zone = next(iter(named or stated), MARKET)
    # The zone's offsets in winter (January) and in summer (July).
    seasons = {zone.ahead(datetime(period.start.year, month, 1, tzinfo=UTC)) for month in (1, 7)}
    for other in stated:
        # If a zone is named, a mention of its winter or summer offset only explains the name. So
        # "CET (UTC+1)" is no contradiction, even in a table for the summer.
        explains = named and other.is_offset and other.ahead(period.start) in seasons
        if not explains and other.over(period) != zone.over(period):
            # `zone.where`, such as "Cell B2", gets a small first letter in mid-sentence.
            cause = f"but {zone.where.lower()[:1]}{zone.where[1:]} says {zone.words!r}"
            raise _doubt(other.where, other.words, cause)
    return MARKET if zone.over(period) == MARKET.over(period) else zone
