"""Finding words in free text that would give a table's values a meaning that is not supported.

Examples are another unit or currency, a factor, a sign convention, shifted hours and linked bids.
To ignore "in kW" in a title would misread every value, so such a table is refused. Time zones,
dates and directions are not matched here, since they can be compared with the rest of the table.
"""

import re
from typing import NamedTuple

from adapter.core.values.codes import ReasonCode


class UnsupportedTerm(NamedTuple):
    """Words with an unsupported meaning, the code to refuse them with, and what is expected."""

    code: str
    words: str
    expected: str


def whole_words(pattern: str) -> re.Pattern[str]:
    """Compile a pattern that ignores case, and matches only where no letter adjoins it."""
    # [^\W\d_] is a letter of any alphabet. Unlike \b, this lets a digit adjoin, as in "100kW".
    return re.compile(rf"(?i)(?<![^\W\d_])(?:{pattern})(?![^\W\d_])")


_MW, _EUR = "values in MW", "prices in EUR/MWh"
# The supported unit of price. It is removed first, so that its "MWh" is not taken for energy.
_PRICE_UNIT = re.compile(r"(?i)(eur(os?)?|€) ?(/|per) ?MW(h|/h| and hour| per hour)(?![a-z])")
# Each entry has a reason code, what is expected instead, and the pattern of the unsupported words.
# The words are in English and in the languages of the region.
_TERMS_OF_ANY_TABLE = (
    # kW and GW, but not "KW 2", German for calendar week 2, or a name such as "GW Energy".
    (ReasonCode.QUANTITY, _MW, whole_words(r"kw(?! ?\d)|gw(?! (?-i:[A-Z][a-z]))")),
    (ReasonCode.QUANTITY, _MW, whole_words(r"[kmgt]wh|[km]va|kwt|gwt|[mg]j")),
    (ReasonCode.QUANTITY, _MW, whole_words(
        r"(kilo|giga)?watts?(\W?hours?)?|megawatt\W?hours?|(?<=in )w"
    )),
    (ReasonCode.QUANTITY, _MW, whole_words(
        r"(kilo|giga)watt\w+|megawatt(stunde|ór|or[ăe])\w*|квт\w*"
    )),
    # "MW*h" with any multiplication dot or a hyphen; "thousand" in German, Hungarian and Romanian.
    (ReasonCode.QUANTITY, _MW, whole_words(r"mw ?[*\u00b7\u22c5-] ?h|tausend\w*|ezer|(?<=în )mii")),
    (ReasonCode.QUANTITY, _MW, whole_words(
        r"(as|in|is|are) energy|energy (per|in|values?|amounts?)|^energy$"
    )),
    (ReasonCode.QUANTITY, _MW, whole_words(
        r"thousands?|tenths?|hundredths?|hundreds|tsd|per ?cent(age)?s?"
    )),
    (ReasonCode.QUANTITY, _MW, whole_words(
        r"factor|faktor|multipl(y|ied|ier)|divided?|scaled?|scaling"
    )),
    (ReasonCode.QUANTITY, _MW, whole_words(
        r"cumulat\w*|deltas?|increment\w*|on top of|in addition to"
    )),
    # A percent sign, or a factor such as "x1000", "/ 10" or "*0.001"; not "box 10" or "2027/10".
    (ReasonCode.QUANTITY, _MW, re.compile(r"(?i)%|(?<![a-z\d])[x*/\u00d7] ?(10+|0[.,]0*1)\b")),
    # Thousands written as "'000" or "(000s)", or a scaled unit such as "0.1 MW" or "in 100 MW".
    (ReasonCode.QUANTITY, _MW, re.compile(r"(?i)['(]000|\b0[.,]0*1 ?MW|\b(in|of) 10+ ?MW")),
    # Sign conventions. "Please sign" and "sign and return" mean a signature, and do not match.
    (ReasonCode.NEGATIVE, "no sign, since the areas give the direction", whole_words(
        r"negativ\w*|positiv\w*|minus|(?<!please )signs?(?! and)|vorzeichen"
        r"|revers\w+|invert\w+|opposite|swapped"
        r"|counter.?flow|netted|gegenrichtung"
    )),
    (ReasonCode.INTERVAL, "times in CET/CEST that name the beginning of their step", whole_words(
        r"hour.?ending|(period|interval).?ending|end of (the |each )?(hour|step|period|interval)"
        r"|shift(ed)? by|shifted|offset|gas.?day|daylight|dst|sommerzeit|winterzeit|ortszeit"
        r"|(an|one|two|\d) ?(hours?|h) (ahead|behind|earlier|later)|(next|previous) day"
    )),
)  # fmt: skip
# The currencies that traders on these borders are most likely to use in place of the euro.
LIKELY_CURRENCIES = "BAM|BGN|CHF|CZK|DKK|GBP|HRK|HUF|MKD|NOK|PLN|RON|RSD|SEK|UAH|USD"
_CURRENCIES = (
    f"{LIKELY_CURRENCIES}|AED|AUD|BYN|CAD|CNY|GEL|HKD|ILS|INR|ISK|JPY|MDL|NZD|RUB|SGD|TRY|ZAR"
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
_TERMS_OF_BIDS = (
    (ReasonCode.MARKET_RULE, _EUR, _OTHER_CURRENCY),
    # Currency codes in lower case too, which `_OTHER_CURRENCY` does not find. Most of them count
    # only after "in", since some are also words or names ("try", "Ron").
    (ReasonCode.MARKET_RULE, _EUR, whole_words(
        rf"(?<=in )({_CURRENCIES})|huf|bgn|usd|chf|gbp|czk|pln|hrk"
    )),
    # Currencies' local abbreviations and names, cents, and prices that are gross or a lump sum.
    (ReasonCode.MARKET_RULE, _EUR, whole_words(
        r"ft|kč|lei|zł|лв|ct|(euro)?cents?|forints?|leva?|kuna|dinars?|dollars?|pounds?|francs?"
        r"|zlotys?|koruna|[kmt]eur|currenc\w+|incl(\.|uding|usive of)? vat|gross|lump sum"
    )),
    # A price that is not per MWh: "per day", "for the month", "per MW". But "bids for the day" is
    # only a title.
    (ReasonCode.MARKET_RULE, _EUR, whole_words(
        r"(per|for the whole|(?<!bids )(?<!bid )for the) (day|month|year|period|quarter\W?(hour)?)"
        r"|(per|pro) mw|total price"
    )),
    # The same with a slash, as in "EUR/MW" or "EUR/month".
    (ReasonCode.MARKET_RULE, _EUR, re.compile(r"(?i)/ ?(mw|day|month|year|period)(?![a-z])")),
    (ReasonCode.MARKET_RULE, "bids that may each be cut to fit", whole_words(
        r"(in|non.?|not )divisible|divisibility|unteilbar|linked|link|blocks?|exclusive"
        r"|all.or.no(ne|thing)|fill.or.kill|fok|aon|minimum|min\.? (mw|quantity|volume)"
        r"|partial\w*|in full|nicht teilbar|teilannahme|oszthatatlan|indivizibil\w*|nedjeljiv\w*"
    )),
    (ReasonCode.MARKET_RULE, "bids to buy", whole_words(
        r"sell|resell|resale|verkauf\w*|eladás|vânzare"
    )),
)  # fmt: skip


def other_currency(text: str) -> str:
    """Return the first mention of a currency other than the plain euro, or ""."""
    # Only the start of a very long text is searched, to bound the time.
    return found[0] if (found := _OTHER_CURRENCY.search(text[:2000])) else ""


def find_unsupported_term(text: str, priced: bool) -> UnsupportedTerm | None:
    """Return the first unsupported term in the text, or None.

    `priced` says that the text belongs to bids, so that terms of price and bidding count too.
    """
    text = _PRICE_UNIT.sub("", text)
    for code, expected, pattern in (*_TERMS_OF_ANY_TABLE, *(_TERMS_OF_BIDS if priced else ())):
        if found := pattern.search(text):
            return UnsupportedTerm(code, found[0].strip(), expected)
    return None
