"""The capacity that this TSO has stated for a border, and the next revision of it."""

from collections.abc import Mapping
from datetime import date, datetime

from msgspec import Struct
from msgspec.structs import replace

from adapter.core.engine.records import Records
from adapter.core.engine.revisions import Submission, slot_of
from adapter.core.engine.setup import Border, setup_of
from adapter.core.market.auctions.capacity import Capacity
from adapter.core.market.auctions.stated_capacity import StatedCapacity
from adapter.core.market.model.auctions import Auction, Horizon
from adapter.core.market.model.timetable import auctions_of_day
from adapter.core.values.bands import Bands
from adapter.core.values.calendar import Interval
from adapter.core.values.codes import Kind
from adapter.core.values.messages import Document
from adapter.core.values.series import period_of_bands
from adapter.documents import drafts


class StandingCapacity(Struct, frozen=True):
    border: Border
    horizon: Horizon
    period: Interval
    document: str
    revision: int
    # By direction, the MW and whether they are the final offer, not the NTC.
    stated: dict[str, tuple[Bands, bool]]
    auctions: list[Auction]


def standing(records: Records, border: Border, horizon: Horizon, day: date) -> StandingCapacity:
    """For the year, month or day that has `day` in it."""
    own, period = setup_of(records).eic, horizon.delivery(day)
    kept = records.find(
        StatedCapacity, border.name, period, lambda one: (one.sender, one.horizon) == (own, horizon)
    )
    stated = {
        one.direction.name: (one.mw, one.final) for one in sorted(kept, key=lambda one: one.final)
    }
    # An auction that is held here knows which of the two was stated last.
    every = auctions_of_day(records, border, period.first_day)
    auctions = [one for one in every if one.horizon.contract is horizon.contract]
    for auction in auctions:
        if last := records.get(Capacity, f"{auction.id}/{own}"):
            stated[auction.direction.name] = last.mw, last.final
    name = f"CAP-{border.name}-{horizon}-{period.first_day:%Y%m%d}"
    sent = records.get(Submission, slot_of(Document(kind=Kind.CAPACITY, sender=own, id=name)))
    return StandingCapacity(
        border, horizon, period, name, sent.revision if sent else 0, stated, auctions
    )


def revised(
    records: Records,
    last: StandingCapacity,
    stated: Mapping[str, tuple[Bands, bool]],
    now: datetime,
) -> Document:
    series = []
    for way in (one for one in last.border.directions if one.name in stated):
        mw, final = stated[way.name]
        blank = drafts.capacity_series(way.out_area, way.in_area, last.period, 0, ntc=not final)
        series.append(replace(blank, id=way.name, periods=(period_of_bands(last.period, mw),)))
    own, created = setup_of(records).eic, now.replace(microsecond=0)
    draft = drafts.capacity(
        last.document, own, own, series, revision=last.revision + 1, created=created
    )
    # Under the directions' names, so that a fault names its column.
    return replace(draft, series=tuple(series))
