"""The part of the settings that decisions depend on, as it goes into the journal."""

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
from adapter.core.engine.setup import Border, Edition, Matching, Regime, Setup
from adapter.core.market.planning import Configuration
from adapter.documents.codec import CodeTables, shipped_codes
from adapter.documents.xml.read import Codes
from adapter.service.config.almanac import clock_changes, installed_holidays
from adapter.service.config.channel_settings import LimitsSection
from adapter.service.config.rulebooks import load_edition, locate_rulebook, shipped_rulebooks
from adapter.service.config.settings import BorderSection, Settings
from adapter.service.config.toml_files import decode, read_text


def market_configuration(
    settings: Settings, earlier: Iterable[Edition] = ()
) -> tuple[Configuration, Conventions]:
    """What began under the `earlier` editions still needs their holidays."""
    node, sections = settings.node, settings.file.borders
    editions: dict[str, Edition] = {}
    borders = [_border(settings, f"border[{n}]", one, editions) for n, one in enumerate(sections)]
    names = [direction.name for border in borders for direction in border.directions]
    areas = [node.area, *(border.neighbour_area for border in borders)]
    for key, values in ("name", names), ("neighbour_area", areas):
        ((value, count),) = Counter(values).most_common(1)
        if count > 1:
            raise settings.fault(f"border.{key}", f"{value} is used twice; expected it once")
    countries = {one.rules.calendar.holidays for one in (*earlier, *editions.values())}
    conventions = replace(
        own_conventions(settings),
        holidays={country: installed_holidays(country) for country in sorted(countries)},
        directions=directions_of(borders),
        home=node.area,
    )
    days = msgspec.json.encode([conventions.holidays, conventions.zone], order="sorted")
    setup = Setup(
        name=node.name,
        eic=node.eic,
        area=node.area,
        borders=tuple(borders),
        almanac=sha256(days).hexdigest()[:16],
    )
    return Configuration(setup, tuple(editions.values())), conventions


def own_conventions(settings: Settings | None) -> Conventions:
    """Those that need no rulebook; without settings, the shipped ones."""
    return Conventions(
        release=release(),
        amendments=tuple(AMENDMENTS),
        holidays={},
        zone=clock_changes(),
        codes=_codes(settings),
        schemas=digest_of(official_schemas(settings) if settings else None),
        trader_series=(settings.file.limits if settings else LimitsSection()).trader_series,
    )


@cache
def release() -> str:
    return version("tieline")


def directions_of(borders: Iterable[Border]) -> dict[str, tuple[str, str]]:
    return {one.name: (one.out_area, one.in_area) for b in borders for one in b.directions}


def official_schemas(settings: Settings) -> Path | None:
    if not (name := settings.file.documents.official_schemas):
        return None
    if not any((folder := settings.resolve(name)).glob("*.xsd")):
        raise settings.fault("documents.official_schemas", f"expected XSD files in {folder}")
    return folder


def digest_of(schemas: Path | None) -> str:
    if schemas is None:
        return ""
    digests = sorted(sha256(path.read_bytes()).digest() for path in schemas.glob("*.xsd"))
    return sha256(b"".join(digests)).hexdigest()


def _codes(settings: Settings | None) -> dict[str, Codes]:
    name = settings.file.documents.codes if settings else None
    path = settings.resolve(name) if settings and name else None
    own = decode(path, read_text(path), CodeTables) if path else {}
    return {kind.value: codes for kind, codes in (shipped_codes() | own).items()}


def _border(
    settings: Settings, key: str, section: BorderSection, editions: dict[str, Edition]
) -> Border:
    regimes: dict[bool, Regime] = {}
    for name in section.rulebooks:
        if not (path := locate_rulebook(name, settings.path.parent)):
            known = ", ".join(shipped_rulebooks())
            raise settings.fault(
                f"{key}.rulebooks", f"expected a file or one of {known}, got {name!r}"
            )
        edition = load_edition(path)
        if edition.rules.is_long_term in regimes:
            raise settings.fault(f"{key}.rulebooks", "expected at most one daily and one long-term")
        editions[edition.id] = edition
        regimes[edition.rules.is_long_term] = Regime(
            edition.id, name in section.allocates, section.allocator_of(name)
        )
        if section.allocator_of(name) == settings.node.eic:
            raise settings.fault(f"{key}.allocator", "for this node itself, use allocates")
    if section.neighbour == settings.node.eic:
        raise settings.fault(f"{key}.neighbour", "expected another TSO's code than node.eic")
    if section.auctions and True not in regimes:
        raise settings.fault(f"{key}.auction", "expected a long-term rulebook for these dates")
    return Border(
        name=section.name,
        area=settings.node.area,
        neighbour=section.neighbour,
        neighbour_area=section.neighbour_area,
        code=section.code or "",
        daily=regimes.get(False),
        long_term=regimes.get(True),
        calendar=section.auctions,
        matching=section.matching,
        price_area=section.price_area or "",
        neighbour_price_area=section.neighbour_price_area or "",
        # Two TSOs can both match only if both run Tieline.
        neighbour_software=section.neighbour_software
        or ("tieline" if section.matching is Matching.BOTH else "unknown"),
    )
