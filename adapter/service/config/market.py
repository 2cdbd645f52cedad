"""Building the market's configuration and conventions from the settings, for the journal.

Together they hold every setting that decisions depend on. The *configuration* is the borders and
their rulebooks. The *conventions* are the rest: holidays, clock changes, codes and the release.
"""

from collections import Counter
from collections.abc import Iterable
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

import msgspec
from msgspec.structs import replace

from adapter.core.engine.amendments import AMENDMENTS
from adapter.core.engine.conventions import Conventions
from adapter.core.engine.setup import Border, Edition, Matching, Regime, Setup, Software
from adapter.core.market.configuration.applying import Configuration
from adapter.core.values.timeframes import Timeframe
from adapter.documents.codec import CodeTables, shipped_codes
from adapter.documents.xml.read import Codes
from adapter.service.config.calendars import clock_changes, installed_holidays
from adapter.service.config.channel_settings import LimitsSection
from adapter.service.config.rulebooks import load_edition, locate_rulebook, shipped_rulebooks
from adapter.service.config.settings import BorderSection, Settings
from adapter.service.config.toml_files import decode, read_text


def market_configuration(
    settings: Settings, earlier: Iterable[Edition] = ()
) -> tuple[Configuration, Conventions]:
    """Return the configuration and the conventions that the settings describe.

    `earlier` holds the rulebook editions that were in force before. Their countries' holidays are
    included, since auctions and invoices that began under them still need those.
    """
    node, sections = settings.node, settings.file.borders
    editions: dict[str, Edition] = {}
    borders = [
        _border(settings, f"border[{index}]", section, editions)
        for index, section in enumerate(sections)
    ]
    # Each area and each direction must be unique. The border HU-HR has directions HU-HR and HR-HU.
    names = [direction.name for border in borders for direction in border.directions]
    areas = [node.area, *(border.neighbour_area for border in borders)]
    for setting, values in {"name": names, "neighbour_area": areas}.items():
        [(commonest, count)] = Counter(values).most_common(1)
        if count > 1:
            raise settings.fault(
                f"border.{setting}", f"{commonest} is used twice; expected it once"
            )
    countries = {edition.rules.calendar.holidays for edition in (*earlier, *editions.values())}
    conventions = replace(
        own_conventions(settings),
        holidays={country: installed_holidays(country) for country in sorted(countries)},
        directions=directions_of(borders),
        home=node.area,
    )
    calendar_data = msgspec.json.encode([conventions.holidays, conventions.zone], order="sorted")
    setup = Setup(
        name=node.name,
        eic=node.eic,
        area=node.area,
        borders=tuple(borders),
        # With this digest, the setup counts as changed if the holidays or the clock changes differ.
        almanac=sha256(calendar_data).hexdigest()[:16],
    )
    return Configuration(setup, tuple(editions.values())), conventions


def own_conventions(settings: Settings | None) -> Conventions:
    """Return the conventions that need no rulebook or border.

    If `settings` is None, the defaults apply. The holidays are left empty, since the rulebooks say
    which countries' holidays are needed.
    """
    return Conventions(
        release=release(),
        amendments=tuple(AMENDMENTS),
        holidays={},
        zone=clock_changes(),
        codes=_codes(settings),
        schemas=_schemas_digest(official_schemas(settings) if settings else None),
        # The most time series that one document of a trader may have.
        trader_series=(settings.file.limits if settings else LimitsSection()).trader_series,
    )


@cache
def release() -> str:
    """Return the installed version of Tieline."""
    return version("tieline")


def directions_of(borders: Iterable[Border]) -> dict[str, tuple[str, str]]:
    """Return the out area and the in area of each direction, by its name, such as HU-HR."""
    return {
        direction.name: (direction.out_area, direction.in_area)
        for border in borders
        for direction in border.directions
    }


def official_schemas(settings: Settings) -> Path | None:
    """Return the folder of ENTSO-E's own XSDs, or None if the settings name none."""
    if not (name := settings.file.documents.official_schemas):
        return None
    if not any((folder := settings.resolve(name)).glob("*.xsd")):
        raise settings.fault("documents.official_schemas", f"expected XSD files in {folder}")
    return folder


def _schemas_digest(schemas: Path | None) -> str:
    """Return one digest of all the XSD files in the folder; empty if there is no folder."""
    if schemas is None:
        return ""
    digests = sorted(sha256(path.read_bytes()).digest() for path in schemas.glob("*.xsd"))
    return sha256(b"".join(digests)).hexdigest()


def _codes(settings: Settings | None) -> dict[str, Codes]:
    """Return the code tables by kind of document: the operator's own, or else the shipped ones."""
    name = settings.file.documents.codes if settings else None
    path = settings.resolve(name) if settings and name else None
    own = decode(path, read_text(path), CodeTables) if path else {}
    return {kind.value: codes for kind, codes in (shipped_codes() | own).items()}


def _border(
    settings: Settings, table_name: str, section: BorderSection, editions: dict[str, Edition]
) -> Border:
    """Build a border from its table in the settings, and add its rulebooks to `editions`.

    `table_name`, such as "border[0]", is what errors call the table.
    """
    regimes: dict[Timeframe, Regime] = {}
    by_rulebook = section.matching if isinstance(section.matching, dict) else {}
    matching = section.matching if isinstance(section.matching, Matching) else Matching.BOTH
    for name in section.rulebooks:
        if not (path := locate_rulebook(name, settings.path.parent)):
            known = ", ".join(shipped_rulebooks())
            raise settings.fault(
                f"{table_name}.rulebooks", f"expected a file or one of {known}, got {name!r}"
            )
        edition = load_edition(path)
        timeframe = edition.rules.timeframe
        if timeframe in regimes:
            raise settings.fault(
                f"{table_name}.rulebooks",
                "expected at most one daily and one long-term, and one intraday",
            )
        editions[edition.id] = edition
        # This node is the office under the rulebooks that `allocates` lists. Under any other, the
        # office is the third party whose EIC is `allocator`, or the neighbour if that is empty.
        regimes[timeframe] = Regime(
            edition.id,
            office=name in section.allocates,
            allocator=section.allocator_of(name),
            matching=by_rulebook.get(name),
        )
        if section.allocator_of(name) == settings.node.eic:
            raise settings.fault(f"{table_name}.allocator", "for this node itself, use allocates")
    if section.neighbour == settings.node.eic:
        raise settings.fault(f"{table_name}.neighbour", "expected another TSO's code than node.eic")
    # `section.auctions` is the calendar of long-term auctions: the `[[border.auction]]` tables.
    if section.auctions and Timeframe.LONG_TERM not in regimes:
        raise settings.fault(
            f"{table_name}.auction", "expected a long-term rulebook for these dates"
        )
    # Two TSOs can both match only if both run Tieline.
    modes = by_rulebook.values() or [matching]
    assumed_software: Software = "tieline" if Matching.BOTH in modes else "unknown"
    return Border(
        name=section.name,
        area=settings.node.area,
        neighbour=section.neighbour,
        neighbour_area=section.neighbour_area,
        code=section.code or "",
        daily=regimes.get(Timeframe.DAILY),
        long_term=regimes.get(Timeframe.LONG_TERM),
        intraday=regimes.get(Timeframe.INTRADAY),
        calendar=section.auctions,
        matching=matching,
        price_area=section.price_area or "",
        neighbour_price_area=section.neighbour_price_area or "",
        neighbour_software=section.neighbour_software or assumed_software,
    )
