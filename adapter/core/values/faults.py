"""Saying no: a refusal carries a reason code and a sentence for each fault."""

from adapter.core.values.codes import ReasonCode
from adapter.core.values.messages import Reason

MAX_FAULTS = 200


class Refusal(Exception):
    """The input changes nothing, for these reasons."""

    def __init__(self, code: str, text: str, *more: Reason) -> None:
        self.reasons = (Reason(code, text), *more)
        super().__init__(" ".join(reason.text for reason in self.reasons))

    def __reduce__(self) -> tuple[object, ...]:
        return _restored, (type(self), self.reasons)


def _restored(type_: type[Refusal], reasons: tuple[Reason, ...]) -> Refusal:
    refusal = type_.__new__(type_)
    Refusal.__init__(refusal, reasons[0].code, reasons[0].text, *reasons[1:])
    return refusal


class Failure(Refusal):
    """The input changes nothing, and the fault is the node's own."""


class BadSignature(Refusal):
    """The signature is missing, or does not hold."""


class BadWrapping(Refusal):
    """The message around the document is faulty."""


class Unknown(Refusal):
    """What an action names does not exist."""

    def __init__(self, text: str) -> None:
        super().__init__(ReasonCode.MARKET_RULE, text)


class Faults:
    """Collects the faults of one input, so that its sender can mend them all at once."""

    def __init__(self) -> None:
        self._found: dict[Reason, None] = {}

    def add(self, code: str, text: str) -> None:
        self._found[Reason(code, text)] = None

    def collecting(self) -> "Faults":
        """Return a context that notes a refusal from its block, and goes on after it."""
        return self

    # A generator would cost several times as much, and a large schedule enters this 27,000 times.
    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        if isinstance(error, Refusal):
            self._found.update(dict.fromkeys(error.reasons))
        return isinstance(error, Refusal)

    def refuse_if_any(self) -> None:
        if not self._found:
            return
        first, *more = self._found
        if len(more) > MAX_FAULTS:
            rest = f"{len(more) - MAX_FAULTS + 1} more faults are not listed."
            more[MAX_FAULTS - 1 :] = [Reason(ReasonCode.INFORMATION, rest)]
        raise Refusal(first.code, first.text, *more)
