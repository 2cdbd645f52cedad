"""Finding a party by its name, however its accents are typed, or by the beginning of its EIC."""

import re
import unicodedata
from functools import lru_cache

from adapter.core.engine.records import Records
from adapter.core.engine.setup import setup_of
from adapter.core.market.parties import Party
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal

# The letters of Europe's Latin alphabets that Unicode does not split into a letter and an accent.
_PLAIN = str.maketrans(
    {"đ": "d", "ð": "d", "ħ": "h", "ı": "i", "ł": "l", "ø": "o", "æ": "ae", "œ": "oe", "þ": "th"}  # noqa: RUF001
)
# How some letters are spelled out where a keyboard lacks them, as in Djakovo or Mueller.
_SPELLED_OUT = str.maketrans({"đ": "dj", "ä": "ae", "ö": "oe", "ü": "ue", "ø": "oe", "å": "aa"})
_MAX_LISTED = 5


@lru_cache(maxsize=4096)
def _spellings(name: str) -> tuple[str, str]:
    """Return the name in small letters without accents, and the same with some spelled out."""

    def plain(text: str) -> str:
        return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text)).translate(_PLAIN)

    small = unicodedata.normalize("NFC", " ".join(name.casefold().split()))
    return plain(small), plain(small.translate(_SPELLED_OUT))


def parties_named(records: Records, text: str) -> dict[str, str]:
    """Return by EIC the names of the parties whose code begins with `text` or whose name has it.

    Refuse if there is none.
    """
    setup = setup_of(records)
    names = {setup.eic: setup.name} | {party.eic: party.name for party in records.find(Party)}
    found = {
        eic: name
        for eic, name in names.items()
        if eic.startswith(text.upper())
        or any(part in whole for part in _spellings(text) for whole in _spellings(name))
    }
    if not found:
        raise Refusal(ReasonCode.PARTY, "party: No party has such a name or code.")
    return found


def party_named(records: Records, text: str) -> str:
    """Return the EIC of the one party that `text` names, or refuse. A whole name beats a part."""
    found = parties_named(records, text)
    whole = [eic for eic, name in found.items() if {*_spellings(text)} & {*_spellings(name)}]
    if len(fitting := whole or list(found)) > 1:
        some = "; ".join(f"{found[eic]} ({eic})" for eic in fitting[:_MAX_LISTED])
        raise Refusal(
            ReasonCode.PARTY,
            f"party: {len(fitting)} parties fit, such as {some}. Type more, or the EIC.",
        )
    return fitting[0]
