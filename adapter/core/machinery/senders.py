"""Who an entry comes from."""

from enum import StrEnum

from msgspec import Struct


class Role(StrEnum):
    TRADER = "trader"
    TSO = "tso"
    AUDITOR = "auditor"
    OPERATOR = "operator"


class Sender(Struct, frozen=True):
    """Who a channel has proved the sender to be. The operator has the node's own code."""

    eic: str
    role: Role
