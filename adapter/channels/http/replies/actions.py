"""The shapes of the results of actions."""

from datetime import date, datetime
from decimal import Decimal
from typing import Literal, get_type_hints

from msgspec import Struct

from adapter.channels.http.replies.market import AuctionState
from adapter.channels.http.schemas import OneOf, Shape
from adapter.core.engine.actions import Action
from adapter.core.market.model.auctions import Auction
from adapter.core.values.phases import SessionPhase
from adapter.service.views.effects.summary import Effects


class SessionState(Struct):
    id: str
    phase: SessionPhase
    gate: datetime
    cut_off: datetime


class CurtailmentCut(Struct):
    """What a curtailment takes from one offer, right or schedule, for a time.

    `compensation_cents` is null while a day-ahead price is missing.
    """

    group: str
    what: Literal["offer", "right", "schedule"]
    id: str
    holder: str
    start: datetime
    end: datetime
    before_mw: int
    after_mw: int
    compensation_cents: int | None


class RecordedPayments(Struct):
    recorded: int
    already_known: int


_LIFTED = {"curtailment": int, "lifted": list[str]}
# The results of the actions whose `apply` returns a dict. Any other's is what `apply` says.
_DICT_RESULTS: dict[str, Shape] = {
    "accept-confirmation": OneOf(SessionState, {"accepted": list[SessionState]}),
    "confirm-default": {"excluded": str, "forfeited": list[str], "to_draw_eur": Decimal},
    "confirm-without-neighbour": SessionState,
    "curtail": {"curtailment": int | None, "cuts": list[CurtailmentCut], "warnings": list[str]},
    "draw-guarantee": {"drawn_eur": Decimal, "left_eur": Decimal},
    "import-payments": RecordedPayments,
    "lift-curtailment": _LIFTED,
    "mark-paid": {"cai": str, "paid": list[str]},
    "move-gate": SessionState,
    "notify-party": {"notified": str},
    "record-payment": RecordedPayments,
    "reissue-invoice": {"credit_note": str, "invoice": str},
    "release-gates": {"released": list[str]},
    "release-rights": {"released": list[str]},
    "resume-allocation": {"auctions": list[str]},
    "reverse-payment": {"reversed": str, "party": str},
    "shorten-curtailment": _LIFTED,
    "state-no-prices": {"border": str, "day": date, "original_prices": bool},
    "suspend-allocation": {"auctions": list[str]},
    "uphold-results": {"upheld": str},
}
# An auction is sent as its public view: see `presentable` in adapter.service.actions.
_PRESENTED: dict[object, Shape] = {Auction: AuctionState, list[Auction]: list[AuctionState]}


def carried_out(result: Shape) -> dict[str, Shape]:
    """Return the shape of the reply to an action that has been journaled."""
    return {"entry": int, "result": result}


def reply_to(action: type[Action]) -> Shape:
    """Return the shape of the reply to an operator's action, or to its preview."""
    returned = get_type_hints(action.apply)["return"]
    result = _DICT_RESULTS.get(action.verb) or _PRESENTED.get(returned, returned)
    return OneOf(carried_out(result), {"entry": None, "result": result, "effects": Effects})
