"""Failures that are not the market rules' doing."""


class CannotStart(Exception):
    """Says what is wrong with the settings or the data, in words for the operator."""


class Unavailable(Exception):
    """The journal cannot be written just now. Nothing was acknowledged; send it again."""


class Forbidden(Exception):
    """The caller is known, but its role does not allow this."""
