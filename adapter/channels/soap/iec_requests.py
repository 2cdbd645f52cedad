"""Parsing a request to the IEC 62325-504 server, and checking its parameters.

Each failure is a `SoapFault` with one of the standard's error codes, such as HAND-002.
"""

from datetime import UTC, datetime
from typing import NamedTuple

from adapter.channels.soap.envelopes import SoapFault
from adapter.core.values.calendar import YEARS
from adapter.documents.xml.parse import Element
from adapter.documents.xml.wrappings import MESSAGE

_NAMESPACES = {"m": MESSAGE}
# A number with more digits might not fit the database's 64-bit integers.
_MAX_DIGITS = 18


class Request(NamedTuple):
    """A request's verb (get or create), its noun (what it asks for) and its parameters."""

    verb: str
    noun: str
    # The request's Option elements by name, and also its StartTime and EndTime.
    parameters: dict[str, str]

    def allow_only(self, code: str, *names: str) -> None:
        """Raise a fault with the error `code` if the request has a parameter not in `names`."""
        if unknown := self.parameters.keys() - set(names):
            first = min(unknown)
            raise SoapFault(code, f"{first[:60]!r} is unknown here; expected {', '.join(names)}.")

    def whole_number(self, name: str, negative_code: str, malformed_code: str) -> int | None:
        """Return a parameter as a whole number, or None if it is absent.

        The last two arguments are the error codes for a negative and for a malformed value.
        """
        if (text := self.parameters.get(name)) is None:
            return None
        digits = text.removeprefix("-")
        is_number = digits.isascii() and digits.isdigit() and len(digits) <= _MAX_DIGITS
        if not is_number or text.startswith("-"):
            cause = f"{name} is {text[:40]!r}; expected a whole number that is not negative."
            raise SoapFault(negative_code if is_number else malformed_code, cause)
        return int(digits)

    def time(self, name: str) -> datetime | None:
        """Return a parameter as a time, in UTC unless it has a zone, or None if it is absent."""
        if (text := self.parameters.get(name)) is None:
            return None
        try:
            if (instant := datetime.fromisoformat(text)).year in YEARS:
                return instant if instant.tzinfo else instant.replace(tzinfo=UTC)
        except ValueError:
            pass
        cause = f"{name} is {text[:40]!r}; expected a time such as 2027-01-11T23:00:00Z."
        raise SoapFault("HAND-002", cause)


def parse_request(root: Element) -> Request:
    def value(parent: Element, path: str) -> str:
        return (parent.findtext(path, namespaces=_NAMESPACES) or "").strip()

    verb, noun = value(root, "m:Header/m:Verb"), value(root, "m:Header/m:Noun")
    if root.tag != f"{{{MESSAGE}}}RequestMessage" or not (verb and noun):
        raise SoapFault("HAND-002", "Expected a RequestMessage with Header/Verb and Header/Noun.")
    options = root.findall("m:Request/m:Option", _NAMESPACES)
    pairs = [(value(option, "m:name"), value(option, "m:value")) for option in options]
    pairs += [
        (name, text)
        for name in ("StartTime", "EndTime")
        if (text := value(root, f"m:Request/m:{name}"))
    ]
    if len(dict(pairs)) < len(pairs):
        raise SoapFault("HAND-002", "A parameter is given twice.")
    return Request(verb, noun, dict(pairs))
