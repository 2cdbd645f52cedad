"""The node's configuration as records: its identity, its borders and their rulebooks."""

from datetime import date
from enum import StrEnum
from typing import ClassVar, Literal

from msgspec import Struct

from adapter.core.engine.records import Record, Records
from adapter.core.values.codes import ReasonCode
from adapter.core.values.faults import Refusal, Unknown
from adapter.core.values.rulebook import Rulebook
from adapter.core.values.sections import Section
from adapter.core.values.timeframes import Timeframe


class Edition(Record, frozen=True, kw_only=True):
    """One version of a rulebook. Auctions and rights keep the edition that they began under."""

    kind: ClassVar[str] = "edition"
    id: str
    # The TOML text from which `rules` was parsed.
    text: str
    rules: Rulebook

    @property
    def key(self) -> str:
        return self.id


def rules_of(records: Records, edition: str) -> Rulebook:
    """Return the rulebook of the edition with this id."""
    found = records.get(Edition, edition)
    assert found is not None, "editions are never removed"
    return found.rules


class AuctionDates(Section, frozen=True, kw_only=True):
    """One line of a border's calendar of long-term auctions; it serves both directions."""

    product: Literal["yearly", "monthly"]
    # The first day of the year or month that is sold.
    delivery: date
    # The days on which the offer is published, bidding closes, and the results are published.
    offer: date
    closes: date
    results: date

    def __post_init__(self) -> None:
        if self.delivery.day != 1 or (self.product == "yearly" and self.delivery.month != 1):
            year_or_month = self.product.removesuffix("ly")
            raise ValueError(f"delivery: expected the first day of a {year_or_month}")
        if not self.offer <= self.closes <= self.results < self.delivery:
            raise ValueError("expected offer, closes, results and delivery in that order")


class Direction(Struct, frozen=True, array_like=True):
    """One direction of a border, with a name such as HU-HR for the flow from HU to HR."""

    name: str
    out_area: str
    in_area: str


class Matching(StrEnum):
    """Which TSO compares the two sides' schedules."""

    BOTH = "both"
    HERE = "here"
    NEIGHBOUR = "neighbour"


class Regime(Struct, frozen=True):
    """How one timeframe of a border is sold and matched: under which rulebook, and by whom."""

    edition: str
    # Whether this node is the auction office.
    office: bool
    # The EIC of the auction office, if that is neither this node nor the neighbour.
    allocator: str = ""
    # Which TSO matches this timeframe's schedules, if not the one that the border names.
    matching: Matching | None = None


# What the neighbour runs. Another Tieline understands some messages beyond the standard ones.
Software = Literal["tieline", "other", "unknown"]


class Border(Struct, frozen=True, kw_only=True):
    """One border between this node's control area and a neighbour's."""

    # The same as the name of the export direction, such as HU-HR on the Hungarian node.
    name: str
    # The EICs of this node's area, the neighbouring TSO and its area.
    area: str
    neighbour: str
    neighbour_area: str
    # The border's own EIC, if it has one.
    code: str = ""
    daily: Regime | None = None
    long_term: Regime | None = None
    intraday: Regime | None = None
    calendar: tuple[AuctionDates, ...] = ()
    matching: Matching = Matching.BOTH
    neighbour_software: Software = "tieline"
    # The EICs of this node's bidding zone and of the neighbour's. Empty means the area's own EIC.
    price_area: str = ""
    neighbour_price_area: str = ""

    @property
    def directions(self) -> tuple[Direction, Direction]:
        """The export direction, and then the import direction."""
        home, abroad = self.name.split("-")
        return (
            Direction(self.name, self.area, self.neighbour_area),
            Direction(f"{abroad}-{home}", self.neighbour_area, self.area),
        )

    @property
    def domain(self) -> str:
        """The EIC that this node's documents about the border give as their domain."""
        return self.code or self.area

    def zone_of(self, area: str) -> str:
        """Return the EIC of the bidding zone whose day-ahead price applies to the area."""
        return (self.price_area if area == self.area else self.neighbour_price_area) or area

    def regime(self, timeframe: Timeframe) -> Regime | None:
        # Each regime is stored in the field that has its timeframe's name.
        regime: Regime | None = getattr(self, timeframe)
        return regime

    @property
    def regimes(self) -> dict[Timeframe, Regime]:
        """The regime of each timeframe that the border has, from long-term to intraday."""
        return {timeframe: regime for timeframe in Timeframe if (regime := self.regime(timeframe))}

    def matching_of(self, timeframe: Timeframe) -> Matching:
        regime = self.regime(timeframe)
        return regime.matching if regime and regime.matching else self.matching

    def external_office(self, timeframe: Timeframe) -> str:
        """Return the EIC of the auction office for these rights, if it is another party.

        The result is empty if this node is the office, or if the border has no such rights.
        """
        regime = self.regime(timeframe)
        if regime is None or regime.office:
            return ""
        return regime.allocator or self.neighbour

    @property
    def allocators(self) -> list[str]:
        """The EICs of the border's third-party auction offices."""
        return sorted({regime.allocator for regime in self.regimes.values()} - {""})

    def opposite(self, direction: Direction) -> Direction:
        export, import_ = self.directions
        return import_ if direction == export else export


class Setup(Record, frozen=True, kw_only=True):
    """The node's name, its own EIC and area, and its borders. A node has one such record."""

    kind: ClassVar[str] = "setup"
    name: str
    eic: str
    area: str
    borders: tuple[Border, ...]
    # A digest of the holidays and clock changes. Any change to this record makes the node plan the
    # coming auctions and sessions again, and the digest is here so that a new holiday does so too.
    almanac: str = ""
    # The borders that have left the settings after being used. Their past can still be looked up.
    former_borders: tuple[Border, ...] = ()

    @property
    def key(self) -> str:
        return ""

    @property
    def all_borders(self) -> tuple[Border, ...]:
        """The present borders and then the former ones, for whatever looks at the past."""
        return (*self.borders, *self.former_borders)

    def direction_named(self, name: str) -> tuple[Border, Direction]:
        """Return the border and direction for a name such as `HU-HR`. Refuses an unknown name."""
        for border in self.borders:
            for direction in border.directions:
                if direction.name == name:
                    return border, direction
        names = ", ".join(border.name for border in self.borders)
        raise Unknown(f"There is no border {name} here; expected one of {names}.")

    def border(self, name: str) -> Border:
        """Return the border, present or former, that has a direction of this name."""
        for border in self.former_borders:
            if name in (direction.name for direction in border.directions):
                return border
        return self.present_border(name)

    def present_border(self, name: str) -> Border:
        """Return the border for new business, which a former one cannot have."""
        return self.direction_named(name)[0]

    def direction_between(
        self, series_id: str, out_area: str, in_area: str
    ) -> tuple[Border, Direction]:
        """Return the border and direction from one area to the other.

        Refuses areas that share no border of this node, naming the series in the message.
        """
        for border in self.borders:
            if {out_area, in_area} == {border.area, border.neighbour_area}:
                export, import_ = border.directions
                return border, export if out_area == border.area else import_
        abroad = ", ".join(border.neighbour_area for border in self.borders)
        raise Refusal(
            ReasonCode.AREA,
            f"Series {series_id} runs from {out_area or 'no area'} to {in_area or 'no area'}; "
            f"expected {self.area} on one side and {abroad} on the other.",
        )

    def crosses(self, out_area: str, in_area: str) -> bool:
        """Whether a flow between these areas crosses one of this node's borders."""
        return any({out_area, in_area} == {b.area, b.neighbour_area} for b in self.borders)

    def is_domain(self, code: str) -> bool:
        """Whether a document may give this EIC as its domain."""
        return any(code in (b.area, b.neighbour_area, b.domain) for b in self.all_borders)


def setup_of(records: Records) -> Setup:
    setup = records.get(Setup, "")
    assert setup is not None, "the setup is the first thing a node decides"
    return setup
