"""A request of IEC 62325-504 that asks for something, and its parameters."""

from datetime import UTC, datetime
from typing import NamedTuple

from adapter.channels.soap.envelopes import Fault
from adapter.core.values.calendar import YEARS
from adapter.documents.xml.parse import Element
from adapter.documents.xml.wrappings import MESSAGE

_M = {"m": MESSAGE}


class Request(NamedTuple):
    verb: str
    noun: str
    # The options, with StartTime and EndTime among them.
    parameters: dict[str, str]

    def allow(self, code: str, *names: str) -> None:
        if stray := self.parameters.keys() - set(names):
            raise Fault(code, f"{min(stray)[:60]!r} is unknown here; expected {', '.join(names)}.")

    def whole_number(self, name: str, if_negative: str, otherwise: str) -> int | None:
        if (stated := self.parameters.get(name)) is None:
            return None
        digits = stated.removeprefix("-")
        sound = digits.isascii() and digits.isdigit() and len(digits) <= 18
        if not sound or digits != stated:
            cause = f"{name} is {stated[:40]!r}; expected a whole number that is not negative."
            raise Fault(if_negative if sound else otherwise, cause)
        return int(digits)

    def time(self, name: str) -> datetime | None:
        if (stated := self.parameters.get(name)) is None:
            return None
        try:
            if (instant := datetime.fromisoformat(stated)).year in YEARS:
                return instant if instant.tzinfo else instant.replace(tzinfo=UTC)
        except ValueError:
            pass
        cause = f"{name} is {stated[:40]!r}; expected a time such as 2027-01-11T23:00:00Z."
        raise Fault("HAND-002", cause)


def request_in(root: Element) -> Request:
    def value(parent: Element, path: str) -> str:
        return (parent.findtext(path, namespaces=_M) or "").strip()

    verb, noun = value(root, "m:Header/m:Verb"), value(root, "m:Header/m:Noun")
    if root.tag != f"{{{MESSAGE}}}RequestMessage" or not (verb and noun):
        raise Fault("HAND-002", "Expected a RequestMessage with Header/Verb and Header/Noun.")
    options = root.findall("m:Request/m:Option", _M)
    pairs = [(value(one, "m:name"), value(one, "m:value")) for one in options]
    pairs += [(n, v) for n in ("StartTime", "EndTime") if (v := value(root, f"m:Request/m:{n}"))]
    if len(dict(pairs)) < len(pairs):
        raise Fault("HAND-002", "A parameter is given twice.")
    return Request(verb, noun, dict(pairs))
