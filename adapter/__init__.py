"""Tieline: cross-border capacity auctions, schedule matching and a signed archive.

The names in `__all__` read, build and write documents. They are imported when first used, so that
the command starts quickly. The package `tieline` is the public API, with these and the client.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from adapter.core.values.calendar import Interval
    from adapter.core.values.faults import Refusal
    from adapter.core.values.messages import Document, Period, TimeSeries
    from adapter.documents.api import DocumentWarning, read, validate, write
    from adapter.documents.drafts import bid_series, bids, nomination, schedule_series
    from adapter.documents.review.locate import Fault
    from adapter.documents.xml.write import Unwritable

__all__ = [
    "Document",
    "DocumentWarning",
    "Fault",
    "Interval",
    "Period",
    "Refusal",
    "TimeSeries",
    "Unwritable",
    "bid_series",
    "bids",
    "nomination",
    "read",
    "schedule_series",
    "validate",
    "write",
]

# The public names, by the module that `__getattr__` imports them from.
_MODULES = {
    "core.values.calendar": ("Interval",),
    "core.values.faults": ("Refusal",),
    "core.values.messages": ("Document", "Period", "TimeSeries"),
    "documents.api": ("DocumentWarning", "read", "validate", "write"),
    "documents.drafts": ("bid_series", "bids", "nomination", "schedule_series"),
    "documents.review.locate": ("Fault",),
    "documents.xml.write": ("Unwritable",),
}


def __getattr__(name: str) -> object:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
