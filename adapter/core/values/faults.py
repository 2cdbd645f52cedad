"""The exceptions by which an input is refused, with a reason code and a sentence per fault."""

from adapter.core.values.codes import ReasonCode
from adapter.core.values.messages import Reason

# The most reasons that `Faults` puts into a refusal after the first.
MAX_FAULTS = 200


class Refusal(Exception):
    """The rejection of an input, which then changes nothing. `reasons` says why."""

    def __init__(self, code: str, text: str, *more: Reason) -> None:
        self.reasons = (Reason(code, text), *more)
        super().__init__(" ".join(reason.text for reason in self.reasons))

    def __reduce__(self) -> tuple[object, ...]:
        # A refusal is pickled on its way back from a worker process.
        return _unpickle, (type(self), self.reasons)


def _unpickle(type_: type[Refusal], reasons: tuple[Reason, ...]) -> Refusal:
    """Rebuild a pickled refusal. It bypasses the subclass's constructor, whose arguments vary."""
    refusal = type_.__new__(type_)
    Refusal.__init__(refusal, reasons[0].code, reasons[0].text, *reasons[1:])
    return refusal


class Failure(Refusal):
    """A refusal for which the node itself is at fault, and not the sender."""


class BadSignature(Refusal):
    """A refusal because the signature is missing or invalid."""


class BadWrapping(Refusal):
    """A refusal because the message around the document, such as a SOAP envelope, is faulty."""


class Unknown(Refusal):
    """A refusal because the input names something that does not exist."""

    def __init__(self, text: str) -> None:
        super().__init__(ReasonCode.MARKET_RULE, text)


class Faults:
    """A collector of one input's faults, so that its sender can correct them all at once."""

    def __init__(self) -> None:
        # A dict serves as an ordered set.
        self._found: dict[Reason, None] = {}

    def add(self, code: str, text: str) -> None:
        self._found[Reason(code, text)] = None

    def collecting(self) -> "Faults":
        """Return a context manager that catches a `Refusal` and adds its reasons to the faults."""
        return self

    # `contextlib.contextmanager` is several times slower, and a large schedule enters this context
    # 27,000 times.
    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        if isinstance(error, Refusal):
            self._found.update(dict.fromkeys(error.reasons))
        return isinstance(error, Refusal)

    def refuse_if_any(self) -> None:
        """Raise one `Refusal` with the faults collected so far, if there are any."""
        if not self._found:
            return
        first, *more = self._found
        if len(more) > MAX_FAULTS:
            # The last place goes to a count of the faults that are left out.
            rest = f"{len(more) - MAX_FAULTS + 1} more faults are not listed."
            more[MAX_FAULTS - 1 :] = [Reason(ReasonCode.INFORMATION, rest)]
        raise Refusal(first.code, first.text, *more)
