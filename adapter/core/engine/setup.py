"""Who this node is, which borders it works, and under which rules."""

from datetime import date
from enum import StrEnum
from typing import ClassVar, Literal

from msgspec import Struct

from adapter.core.engine.records import Record, Records
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.rulebook import Rulebook, Section


class Edition(Record, frozen=True, kw_only=True):
    """One text of a rulebook. Auctions and rights keep the edition they began under."""

    kind: ClassVar[str] = "edition"
    id: str
    text: str
    rules: Rulebook

    @property
    def key(self) -> str:
        return self.id


def rules_of(records: Records, edition: str) -> Rulebook:
    found = records.get(Edition, edition)
    assert found is not None, "editions are never removed"
    return found.rules


class AuctionDates(Section, frozen=True, kw_only=True):
    """One line of a border's calendar of long-term auctions; it serves both directions."""

    product: Literal["yearly", "monthly"]
    delivery: date
    offer: date
    closes: date
    results: date

    def __post_init__(self) -> None:
        if self.delivery.day != 1 or (self.product == "yearly" and self.delivery.month != 1):
            whole = self.product.removesuffix("ly")
            raise ValueError(f"delivery: expected the first day of a {whole}")
        if not self.offer <= self.closes <= self.results < self.delivery:
            raise ValueError("expected offer, closes, results and delivery in that order")


class Direction(Struct, frozen=True, array_like=True):
    name: str
    out_area: str
    in_area: str


class Regime(Struct, frozen=True):
    """A rulebook on a border, and whether this node is the auction office for it."""

    edition: str
    office: bool
    # The auction office, if it is neither this node nor the neighbour.
    allocator: str = ""


class Matching(StrEnum):
    """Which TSO compares the two sides' schedules."""

    BOTH = "both"
    HERE = "here"
    NEIGHBOUR = "neighbour"


Software = Literal["tieline", "other", "unknown"]


class Border(Struct, frozen=True, kw_only=True):
    name: str
    area: str
    neighbour: str
    neighbour_area: str
    code: str = ""
    daily: Regime | None = None
    long_term: Regime | None = None
    calendar: tuple[AuctionDates, ...] = ()
    matching: Matching = Matching.BOTH
    neighbour_software: Software = "tieline"
    # The bidding zones, where they have other codes than the two areas.
    price_area: str = ""
    neighbour_price_area: str = ""

    @property
    def directions(self) -> tuple[Direction, Direction]:
        home, abroad = self.name.split("-")
        return (
            Direction(self.name, self.area, self.neighbour_area),
            Direction(f"{abroad}-{home}", self.neighbour_area, self.area),
        )

    @property
    def domain(self) -> str:
        return self.code or self.area

    def zone_of(self, area: str) -> str:
        return (self.price_area if area == self.area else self.neighbour_price_area) or area

    def regime(self, long_term: bool) -> Regime | None:
        return self.long_term if long_term else self.daily

    def office_abroad(self, long_term: bool) -> str:
        """Who gives these rights, unless this node does."""
        regime = self.regime(long_term)
        return "" if regime is None or regime.office else regime.allocator or self.neighbour

    @property
    def allocators(self) -> list[str]:
        return sorted({one.allocator for one in (self.long_term, self.daily) if one} - {""})

    def opposite(self, direction: Direction) -> Direction:
        export, import_ = self.directions
        return import_ if direction == export else export


class Setup(Record, frozen=True, kw_only=True):
    kind: ClassVar[str] = "setup"
    name: str
    eic: str
    area: str
    borders: tuple[Border, ...]
    # A digest of the holidays and clock changes, so that a change in them lays the days out anew.
    almanac: str = ""

    @property
    def key(self) -> str:
        return ""

    def heading(self, name: str) -> tuple[Border, Direction]:
        """The border and direction of a name such as `HU-HR`."""
        for border in self.borders:
            for direction in border.directions:
                if direction.name == name:
                    return border, direction
        names = ", ".join(border.name for border in self.borders)
        raise Unknown(f"There is no border {name} here; expected one of {names}.")

    def border(self, name: str) -> Border:
        return self.heading(name)[0]

    def crossing(self, series: str, out_area: str, in_area: str) -> tuple[Border, Direction]:
        """The border and direction that a series runs along."""
        for border in self.borders:
            if {out_area, in_area} == {border.area, border.neighbour_area}:
                return border, border.directions[out_area != border.area]
        abroad = ", ".join(border.neighbour_area for border in self.borders)
        raise Refusal(
            ReasonCode.AREA,
            f"Series {series} runs from {out_area or 'no area'} to {in_area or 'no area'}; "
            f"expected {self.area} on one side and {abroad} on the other.",
        )

    def crosses(self, out_area: str, in_area: str) -> bool:
        return any({out_area, in_area} == {b.area, b.neighbour_area} for b in self.borders)

    def is_domain(self, code: str) -> bool:
        return any(code in (b.area, b.neighbour_area, b.domain) for b in self.borders)


def setup_of(records: Records) -> Setup:
    setup = records.get(Setup, "")
    assert setup is not None, "the setup is the first thing a node decides"
    return setup
