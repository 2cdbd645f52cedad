"""Finding words in free text that would change the meaning of a table's values.

Examples are another unit or currency, a factor, a sign convention, shifted hours and linked bids.
None of these is supported. To ignore "in kW" in a title would misread every value, so such a table
is refused.

The patterns for a direction, such as "HU->HR", are here too. A direction is no fault in itself: the
callers check that it agrees with the rest of the table.

Part of the frozen reader of releases 0.1.0 to 0.2.1: never change what it does.
"""

import re
from typing import NamedTuple

from adapter.core.values.codes import ReasonCode


class Bearing(NamedTuple):
    """Unsupported words, with the reason code and the "expected ..." text of their refusal."""

    code: str
    words: str
    expected: str


def _words(pattern: str) -> re.Pattern[str]:
    """Compile a pattern that ignores case, and matches only where no letter adjoins it."""
    # [^\W\d_] is a letter of any alphabet. Unlike \b, this lets a digit adjoin, as in "100kW".
    return re.compile(rf"(?i)(?<![^\W\d_])(?:{pattern})(?![^\W\d_])")


_MW, _EUR = "values in MW", "prices in EUR/MWh"
# The supported unit of price. It is removed first, so that its "MWh" is not taken for energy.
_PRICE_UNIT = re.compile(r"(?i)(eur(os?)?|€) ?(/|per) ?MW(h|/h| and hour| per hour)(?![a-z])")
# Each entry has a reason code, what is expected instead, and the pattern of the unsupported words.
# The words are in English and in the languages of the region.
_ANY_TABLE = (
    # "KW 2" is German for calendar week 2, and "GW Energy" is a company's name.
    (ReasonCode.QUANTITY, _MW, _words(r"kw(?! ?\d)|gw(?! (?-i:[A-Z][a-z]))")),
    (ReasonCode.QUANTITY, _MW, _words(r"[kmgt]wh|[km]va|kwt|gwt|[mg]j")),
    (ReasonCode.QUANTITY, _MW, _words(
        r"(kilo|giga)?watts?(\W?hours?)?|megawatt\W?hours?|(?<=in )w"
    )),
    (ReasonCode.QUANTITY, _MW, _words(
        r"(kilo|giga)watt\w+|megawatt(stunde|ór|or[ăe])\w*|квт\w*"
    )),
    # "MW*h" with any multiplication dot or a hyphen; "thousand" in German, Hungarian and Romanian.
    (ReasonCode.QUANTITY, _MW, _words(r"mw ?[*\u00b7\u22c5-] ?h|tausend\w*|ezer|(?<=în )mii")),
    (ReasonCode.QUANTITY, _MW, _words(
        r"(as|in|is|are) energy|energy (per|in|values?|amounts?)|^energy$"
    )),
    (ReasonCode.QUANTITY, _MW, _words(
        r"thousands?|tenths?|hundredths?|hundreds|tsd|per ?cent(age)?s?"
    )),
    (ReasonCode.QUANTITY, _MW, _words(
        r"factor|faktor|multipl(y|ied|ier)|divided?|scaled?|scaling"
    )),
    (ReasonCode.QUANTITY, _MW, _words(
        r"cumulat\w*|deltas?|increment\w*|on top of|in addition to"
    )),
    # A percent sign, or a factor such as "x1000", "/ 10" or "*0.001"; not "box 10" or "2027/10".
    (ReasonCode.QUANTITY, _MW, re.compile(r"(?i)%|(?<![a-z\d])[x*/\u00d7] ?(10+|0[.,]0*1)\b")),
    # Thousands written as "'000" or "(000s)", or a scaled unit such as "0.1 MW" or "in 100 MW".
    (ReasonCode.QUANTITY, _MW, re.compile(r"(?i)['(]000|\b0[.,]0*1 ?MW|\b(in|of) 10+ ?MW")),
    # "Please sign" and "sign and return" are about a signature, not about plus and minus.
    (ReasonCode.NEGATIVE, "no sign, since the areas give the direction", _words(
        r"negativ\w*|positiv\w*|minus|(?<!please )signs?(?! and)|vorzeichen"
        r"|revers\w+|invert\w+|opposite|swapped"
        r"|counter.?flow|netted|gegenrichtung"
    )),
    (ReasonCode.INTERVAL, "times in CET/CEST that name the beginning of their step", _words(
        r"hour.?ending|(period|interval).?ending|end of (the |each )?(hour|step|period|interval)"
        r"|shift(ed)? by|shifted|offset|gas.?day|daylight|dst|sommerzeit|winterzeit|ortszeit"
        r"|(an|one|two|\d) ?(hours?|h) (ahead|behind|earlier|later)|(next|previous) day"
    )),
)  # fmt: skip
_CURRENCIES = (
    "AED|AUD|BAM|BGN|BYN|CAD|CHF|CNY|CZK|DKK|GBP|GEL|HKD|HRK|HUF|ILS|INR|ISK|JPY|MDL|MKD|NOK|NZD"
    "|PLN|RON|RSD|RUB|SEK|SGD|TRY|UAH|USD|ZAR"
)
_OTHER_CURRENCY = re.compile(
    # A code in capitals, unless a hyphen makes it part of an id such as "11X-RON-TRADE". Or a sign:
    # the two ranges are Unicode's currency signs without the euro's, U+20AC.
    rf"(?<![A-Za-z])(?<![A-Z\d]-)({_CURRENCIES})(?![A-Za-z-])|[$£¥\u20a0-\u20ab\u20ad-\u20c0]"
    # A currency's name.
    r"|(?i:\b(forint\w*|dollars?|pounds?|francs?|zlotys?|koruna|dinars?|kuna)\b)"
    # "Currency: xyz" in English, German or Hungarian, unless xyz is EUR. Or a multiple, as "kEUR".
    r"|(?i:\b(currency|w(ä|ae)hrung|deviza\w*)\W+(?!EUR)[a-z]{3}\b)|\b[kKMT]EUR\b"
)
# Further entries, which apply only to a table of bids.
_BIDS = (
    (ReasonCode.MARKET_RULE, _EUR, _OTHER_CURRENCY),
    # Unlike the entry above, this also takes currency codes in lower case. Some are then words or
    # names ("try", "Ron"), so a code counts only after "in", except for the eight listed here.
    (ReasonCode.MARKET_RULE, _EUR, _words(
        rf"(?<=in )({_CURRENCIES})|huf|bgn|usd|chf|gbp|czk|pln|hrk"
    )),
    # Currencies' local abbreviations and names, cents, and prices that are gross or a lump sum.
    (ReasonCode.MARKET_RULE, _EUR, _words(
        r"ft|kč|lei|zł|лв|ct|(euro)?cents?|forints?|leva?|kuna|dinars?|dollars?|pounds?|francs?"
        r"|zlotys?|koruna|[kmt]eur|currenc\w+|incl(\.|uding|usive of)? vat|gross|lump sum"
    )),
    # A price that is not per MWh: "per day", "for the month", "per MW". But "bids for the day" is
    # only a title.
    (ReasonCode.MARKET_RULE, _EUR, _words(
        r"(per|for the whole|(?<!bids )(?<!bid )for the) (day|month|year|period|quarter\W?(hour)?)"
        r"|(per|pro) mw|total price"
    )),
    # The same with a slash, as in "EUR/MW" or "EUR/month".
    (ReasonCode.MARKET_RULE, _EUR, re.compile(r"(?i)/ ?(mw|day|month|year|period)(?![a-z])")),
    (ReasonCode.MARKET_RULE, "bids that may each be cut to fit", _words(
        r"(in|non.?|not )divisible|divisibility|unteilbar|linked|link|blocks?|exclusive"
        r"|all.or.no(ne|thing)|fill.or.kill|fok|aon|minimum|min\.? (mw|quantity|volume)"
        r"|partial\w*|in full|nicht teilbar|teilannahme|oszthatatlan|indivizibil\w*|nedjeljiv\w*"
    )),
    (ReasonCode.MARKET_RULE, "bids to buy", _words(
        r"sell|resell|resale|verkauf\w*|eladás|vânzare"
    )),
)  # fmt: skip
_COUNTRIES = {
    "austria": "AT", "bulgaria": "BG", "croatia": "HR", "czechia": "CZ", "germany": "DE",
    "greece": "GR", "hungary": "HU", "poland": "PL", "romania": "RO", "serbia": "RS",
    "slovakia": "SK", "slovenia": "SI", "ukraine": "UA",
}  # fmt: skip
_COUNTRY = _words("|".join(_COUNTRIES))
_ZONE = r"[A-Z]{2}"  # A bidding zone, such as HU.
# What may stand between two zones: "->", ">", "=>", an arrow, "to", "nach", a slash or a dash.
_ARROW = r"\s*(?P<arrow>-{0,2}>+|=>|\u2192|\s(?i:to|nach)\s|[-/\u2013])\s*"
# A direction within a text, such as "HU->HR", unless it is part of a longer id like HU-HR-D-2027.
DIRECTION = re.compile(rf"(?<![\w-])(?P<out>{_ZONE}){_ARROW}(?P<into>{_ZONE})(?![\w-])")
# A text that is nothing but a direction may have longer names of zones, as in "DK1 to DK2".
_WHOLE_DIRECTION = re.compile(rf"(?P<out>[A-Z0-9]{{2,6}}){_ARROW}(?P<into>[A-Z0-9]{{2,6}})")
EXPORT, IMPORT = _words(r"exports?|ausfuhr|izvoz"), _words(r"imports?|einfuhr|uvoz")


def other_currency(text: str) -> str:
    """Return the first mention of a currency other than the plain euro, or ""."""
    # Only the start of a very long text is searched, to bound the time.
    return found[0] if (found := _OTHER_CURRENCY.search(text[:2000])) else ""


def bearing_of(text: str, priced: bool) -> Bearing | None:
    """Return the first unsupported words in the text, or None. `priced` means a table of bids."""
    text = _PRICE_UNIT.sub("", text)
    # Multiplying by `priced` includes `_BIDS` only if that is true.
    for code, expected, pattern in (*_ANY_TABLE, *_BIDS * priced):
        if found := pattern.search(text):
            return Bearing(code, found[0].strip(), expected)
    return None


def with_zone_codes(text: str) -> str:
    """Replace country names by their codes, so that `DIRECTION` matches "Hungary to Croatia"."""
    return _COUNTRY.sub(lambda name: _COUNTRIES.get(name[0].lower(), name[0]), text)


def direction_in(text: str) -> str:
    """Return the direction in the form HU-HR if the text is nothing but one, or else ""."""
    found = _WHOLE_DIRECTION.fullmatch(text)
    return f"{found['out']}-{found['into']}" if found else ""
