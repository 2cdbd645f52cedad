"""Replies that the handlers make themselves: failures, the node's state, and new credentials."""

from datetime import datetime

from msgspec import UNSET, Struct, UnsetType


class ErrorReply(Struct):
    """A failure, as a sentence. A refusal by the rules also has ENTSO-E reason codes."""

    error: str
    codes: list[str] | UnsetType = UNSET


class JaoError(Struct):
    """A malformed request or an empty result, as JAO's API reports it."""

    status: int
    message: str


class Liveness(Struct):
    alive: bool


class Readiness(Struct):
    ready: bool
    leader: bool


class NodeTime(Struct):
    """The node's time. Only a sandbox says when its next gate is due."""

    now: datetime
    sandbox: bool
    next_gate: datetime | None


class IssuedToken(Struct):
    """A new token. This is the only time that its secret is shown."""

    eic: str
    token: str
    token_id: str


class EnrolledCertificate(Struct):
    eic: str
    token_id: str


class OfferStep(Struct):
    """What is left of the intraday offer in one time step."""

    start: datetime
    end: datetime
    left_mw: int
    auction: str
    continuous: bool
    opens: datetime
    closes: datetime
    suspended: bool


class NetPositionStep(Struct):
    """The confirmed exports less the imports in one time step: in all, and by border."""

    start: datetime
    end: datetime
    net_mw: int
    borders: dict[str, int]
