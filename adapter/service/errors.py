"""Failures that are not the market rules' doing."""


class CannotStart(Exception):
    """Says what is wrong with the settings or the data, in words for the operator."""


class Unavailable(Exception):
    """The journal cannot be written just now. Nothing was acknowledged; send it again."""


class Throttled(Unavailable):
    """The sender has used up its allowance. The message was not stamped."""

    def __init__(self, text: str, wait_seconds: float) -> None:
        super().__init__(text)
        self.wait_seconds = wait_seconds


class Forbidden(Exception):
    """The caller is known, but its role does not allow this."""
