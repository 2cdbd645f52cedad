"""A trade, the values that a session has confirmed for it, and their packed form."""

from base64 import b32encode
from collections.abc import Sequence
from functools import lru_cache
from hashlib import sha256
from urllib.parse import quote, unquote

from msgspec import Struct
from msgspec.structs import astuple

from adapter.core.values.series import stretch


class Trade(Struct, frozen=True, array_like=True, order=True, cache_hash=True):
    """The identity of a cross-border trade, which a series shares with its counterpart."""

    out_area: str
    in_area: str
    out_party: str
    in_party: str
    contract: str
    cai: str

    @property
    def series_id(self) -> str:
        """The id for this trade's series in documents to other systems.

        It is the same in every revision, as those systems demand, and does not reveal the id that
        the trader chose.
        """
        # Ten bytes give 16 characters of base32, without padding.
        return b32encode(sha256(" ".join(astuple(self)).encode()).digest()[:10]).decode()

    def party_in(self, area: str) -> str:
        return self.out_party if self.out_area == area else self.in_party

    @property
    def text(self) -> str:
        """The six fields, separated by spaces. Any space or comma in a field is escaped."""
        return _text_of(self)

    @classmethod
    def from_text(cls, text: str) -> "Trade":
        return _trade_from(text)


# The same few thousand trades come up in every window of a day.
@lru_cache(maxsize=1 << 13)
def _text_of(trade: Trade) -> str:
    return " ".join(map(_escaped, astuple(trade)))


# Trades share their areas, parties and CAIs.
@lru_cache(maxsize=1 << 12)
def _escaped(field: str) -> str:
    return quote(field, safe="")


@lru_cache(maxsize=1 << 13)
def _trade_from(text: str) -> Trade:
    return Trade(*map(unquote, text.split(" ")))


class Flow(Struct, frozen=True, array_like=True):
    """The confirmed values of one trade, for each hour or quarter-hour of its session."""

    trade: Trade
    # The result of matching.
    matched_mw: tuple[int, ...]
    # What is left of that after the curtailments since the cut-off.
    mw: tuple[int, ...]


class PackedFlows(Struct, frozen=True):
    """The flows of one intraday window, as a table with a row for each time step.

    Each final confirmation and each finalised schedule reads all windows of the day so far. In this
    form that takes a few objects for each window, and not a dozen for each of its flows.
    """

    # Each trade's `text`, with commas between them. The rows have a value for each, in this order.
    trades: str
    matched_mw: tuple[tuple[int, ...], ...]
    # The same after curtailments, or None if they have taken nothing.
    curtailed_mw: tuple[tuple[int, ...], ...] | None = None

    @classmethod
    def of(cls, flows: Sequence[Flow]) -> "PackedFlows":
        """Pack the flows, which must be sorted by trade. There must be at least one."""
        count = max(max(len(flow.matched_mw), len(flow.mw)) for flow in flows)
        matched = tuple(zip(*(stretch(flow.matched_mw, count) for flow in flows), strict=True))
        left = tuple(zip(*(stretch(flow.mw, count) for flow in flows), strict=True))
        trades = ",".join(flow.trade.text for flow in flows)
        return cls(trades, matched, None if left == matched else left)

    @property
    def texts(self) -> list[str]:
        return self.trades.split(",")

    @property
    def mw(self) -> tuple[tuple[int, ...], ...]:
        return self.curtailed_mw or self.matched_mw

    def unpacked(self) -> tuple[Flow, ...]:
        columns = zip(*self.matched_mw, strict=True), zip(*self.mw, strict=True)
        return tuple(map(Flow, map(Trade.from_text, self.texts), *columns))

    def total(self, out_area: str, curtailed: bool) -> list[int]:
        """Return the sum of the flows out of this area, in each step."""
        # A border has two areas, and the trades out of one come before those out of the other.
        start = f"{out_area} "
        count = self.trades.count(f",{start}") + self.trades.startswith(start)
        rows = self.mw if curtailed else self.matched_mw
        if self.trades.startswith(start):
            return [sum(row[:count]) for row in rows]
        return [sum(row[len(row) - count :]) for row in rows]
