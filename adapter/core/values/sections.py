"""The base class of all settings that are read from TOML files."""

from msgspec import Struct


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of a TOML file. A misspelt key is an error, never a silent default."""
