"""The service's own errors, as opposed to refusals by the market rules."""


class CannotStart(Exception):
    """A fault in the settings or the data. Its text is worded for the operator."""


class Unavailable(Exception):
    """The node cannot take the message just now. Nothing was acknowledged; send it again."""


class Throttled(Unavailable):
    """The sender has used up its allowance. The message was not stamped."""

    def __init__(self, text: str, wait_seconds: float) -> None:
        super().__init__(text)
        self.wait_seconds = wait_seconds


class Forbidden(Exception):
    """The caller is known, but its role does not allow this."""
