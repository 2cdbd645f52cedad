"""Tieline's Python API: a client for a running node, and documents without one.

The names in `__all__` are the whole API. Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from adapter import (
        Document,
        DocumentWarning,
        Fault,
        Interval,
        Period,
        Refusal,
        TimeSeries,
        Unwritable,
        bid_series,
        bids,
        nomination,
        read,
        schedule_series,
        validate,
        write,
    )
    from adapter.client.errors import (
        ClientError,
        OutcomeUnknown,
        Rejected,
        RequestFailed,
        Unreachable,
        Untrusted,
    )
    from adapter.client.results import Accepted, Signed
    from adapter.client.retries import Retries
    from adapter.client.trader import Client
    from adapter.core.values.messages import Reason
    from adapter.core.values.phases import SessionPhase
    from adapter.core.values.position import (
        DirectionTotal,
        Loss,
        LossCause,
        Mismatch,
        Position,
        PositionStep,
        TotalStep,
        TradePosition,
    )
    from adapter.core.values.timeframes import Timeframe
    from adapter.payloads import Band, Grant, Mail

__all__ = [
    "Accepted",
    "Band",
    "Client",
    "ClientError",
    "DirectionTotal",
    "Document",
    "DocumentWarning",
    "Fault",
    "Grant",
    "Interval",
    "Loss",
    "LossCause",
    "Mail",
    "Mismatch",
    "OutcomeUnknown",
    "Period",
    "Position",
    "PositionStep",
    "Reason",
    "Refusal",
    "Rejected",
    "RequestFailed",
    "Retries",
    "SessionPhase",
    "Signed",
    "TimeSeries",
    "Timeframe",
    "TotalStep",
    "TradePosition",
    "Unreachable",
    "Untrusted",
    "Unwritable",
    "bid_series",
    "bids",
    "nomination",
    "read",
    "schedule_series",
    "validate",
    "write",
]

# The names by the module of `adapter` that has them. The rest are those of `adapter` itself.
_MODULES = {
    "client.errors": "ClientError OutcomeUnknown Rejected RequestFailed Unreachable Untrusted",
    "client.results": "Accepted Signed",
    "client.retries": "Retries",
    "client.trader": "Client",
    "core.values.messages": "Reason",
    "core.values.phases": "SessionPhase",
    "core.values.position": (
        "DirectionTotal Loss LossCause Mismatch Position PositionStep TotalStep TradePosition"
    ),
    "core.values.timeframes": "Timeframe",
    "payloads": "Band Grant Mail",
}

# A type checker that saw `__getattr__` would let a misspelt name pass.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        homes = (f"adapter.{module}" for module, names in _MODULES.items() if name in names.split())
        return getattr(import_module(next(homes, "adapter")), name)


def __dir__() -> list[str]:
    return __all__
